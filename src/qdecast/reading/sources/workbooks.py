"""Workbooks as cells of text, so that one set of rules reads every format."""

from __future__ import annotations

import io
import re
import zipfile
from datetime import date, datetime, time, timedelta
from typing import Any

from qdecast.errors import QdecastError, notice
from qdecast.reading.cells import CellRows, check_cell_count, is_datum, texts
from qdecast.reading.context import Context
from qdecast.reading.sources.files import ZIP_MARK
from qdecast.reading.values.numbers import shown_decimal

MARKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")


def workbook_rows(data: bytes, context: Context) -> CellRows:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        if data.startswith(ZIP_MARK):
            _check_extent(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        usual = context.earlier.sheet if context.earlier.sheet in book.sheet_names else None
        names = _sheets_to_try(book.sheet_names, context.options.get("sheet") or usual)
        hidden = {s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible}
        grids = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except (QdecastError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        raise QdecastError(
            f"Cannot open the workbook ({error}). Save it again without a password, or as CSV."
        ) from error
    sizes = {name: sum(map(_holds_data, grid)) for name, grid in grids.items()}
    # Covers and notes have a few numbers too, but far fewer than the data.
    shown = [name for name in names if name not in hidden and sizes[name] > 2] or names
    least = max(sizes[name] for name in shown) / 10
    tables = [name for name in shown if sizes[name] > least] or names
    tables += [name for name in names if name not in shown and sizes[name] > max(least, 2)]
    if len(tables) > 1:
        others = ", ".join(map(repr, tables[1:20]))
        notice(f"Read the sheet {tables[0]!r}. --sheet chooses another: {others}.")
    context.facts["sheet"] = context.record.sheet = tables[0]
    return typed_rows(grids[tables[0]], context.options.get("decimal"))


def _sheets_to_try(names: list[str], wanted: str | int | None) -> list[str]:
    if wanted is None and names:
        return names
    by_name = [name for name in names if name.strip().lower() == str(wanted).strip().lower()]
    by_number = [name for number, name in enumerate(names, 1) if str(number) == str(wanted)]
    if not by_name + by_number:
        raise QdecastError(f"No sheet is named {wanted!r}. Give --sheet one of: {names}.")
    return (by_name + by_number)[:1]


def _holds_data(row: list[Any]) -> bool:
    return any(not isinstance(cell, str) or is_datum(cell) for cell in row if cell != "")


def _check_extent(data: bytes) -> None:
    """One stray cell far from the rest makes the reader allocate everything in between."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            found = re.findall(rb' r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', archive.read(name))
            letters = {letters for letters, _ in found}
            columns = [sum((c - 64) * 26**i for i, c in enumerate(s[::-1])) for s in letters]
            rows = max((int(row) for _, row in found), default=0)
            check_cell_count(rows * max(columns, default=0))


def typed_rows(grid: list[list[Any]], decimal: str | None) -> CellRows:
    decimal = decimal or decimal_of([cell for row in grid for cell in row])
    return CellRows.of(
        [[cell_text(cell, decimal) for cell in row] for row in grid], decimal=decimal
    )


def decimal_of(cells: list[Any]) -> str | None:
    """The mark for writing true numbers: that of the numbers stored as text beside them."""
    typed = any(isinstance(cell, float) and not cell.is_integer() for cell in cells)
    shown = shown_decimal(texts([cell.strip() for cell in cells if isinstance(cell, str)]))
    return shown or ("." if typed else None)


def cell_text(cell: Any, decimal: str | None) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal or ".")
    if isinstance(cell, datetime) and cell.year < 9999:
        # Spreadsheets keep times as fractions of a day, which miss by a millisecond or so.
        nearest = (cell + timedelta(milliseconds=500)).replace(microsecond=0)
        return str(nearest if abs(nearest - cell) < timedelta(milliseconds=2) else cell)
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else str(cell)
