"""A table as an Excel workbook, with dates as dates and text that no spreadsheet will run."""

from __future__ import annotations

import math
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.utils import get_column_letter

from qdecast.errors import QdecastError, notice

# Excel's own limits. It counts a 29 February 1900, and keeps 15 digits of a number.
_MOST_ROWS = 2**20 - 1
_MOST_COLUMNS = 2**14
_FIRST_DATE = datetime(1900, 3, 1)
_LARGEST_EXACT = 10**15
# Column widths, in characters.
_NARROWEST, _WIDEST = 12, 50


def write_workbook(table: pd.DataFrame, path: Path) -> None:
    if len(table) > _MOST_ROWS or table.shape[1] > _MOST_COLUMNS:
        raise QdecastError(
            f"The table has {len(table):,} rows and {table.shape[1]:,} columns, more than a "
            "spreadsheet can hold. Write it as .csv or .parquet."
        )
    columns = [_plain(column) for _, column in table.items()]
    # The file is opened first, since a workbook that is never saved leaves its own scratch file.
    with path.open("wb") as file:
        book = Workbook(write_only=True)
        sheet = book.create_sheet("qdecast")
        sheet.freeze_panes = "A2"
        for number, (name, (cells, _)) in enumerate(zip(table.columns, columns, strict=True), 1):
            longest = max(
                len(str(c)) for c in (name, *cells[:200]) if c is name or not isinstance(c, float)
            )
            width = min(max(longest + 2, _NARROWEST), _WIDEST)
            sheet.column_dimensions[get_column_letter(number)].width = width
        sheet.append([_cell(sheet, str(name), None) for name in table.columns])
        for row in range(len(table)):
            sheet.append([_cell(sheet, cells[row], form) for cells, form in columns])
        book.save(file)


def _plain(column: pd.Series[Any]) -> tuple[list[Any], str | None]:
    """The cells as Python's own types, and the format that shows them if they are dates."""
    form = None
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        notice(f"A workbook has no time zones, so {column.name} is on the clock of {column.dt.tz}.")
        column = column.dt.tz_localize(None)
    if column.dtype.kind == "M":
        times = column.dropna().dt
        form = "yyyy-mm-dd"
        if (times.normalize() != column.dropna()).any():
            form += " hh:mm:ss.000" if times.microsecond.any() else " hh:mm:ss"
    return column.astype(object).where(column.notna(), None).tolist(), form


def _cell(sheet: Any, value: Any, form: str | None) -> Any:
    if value is None or isinstance(value, float):
        return value if value is not None and math.isfinite(value) else None
    if isinstance(value, pd.Timedelta) or (isinstance(value, int) and abs(value) < _LARGEST_EXACT):
        return value
    if form and value >= _FIRST_DATE:
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = form
        return cell
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
    # Otherwise =1+1 is a formula, now or once the cell is edited.
    cell.data_type, cell.quotePrefix = "s", True
    return cell
