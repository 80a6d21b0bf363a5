"""Parquet's columns. Numbers and times keep their type, and become text only if a rule needs it."""

from __future__ import annotations

import io
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qdecast.errors import QdecastError, notice
from qdecast.limits import MAX_FILE_BYTES
from qdecast.reading.cells import check_cell_count
from qdecast.reading.sheet import Column, NoRows, Parsed, Sheet, sampled_rows
from qdecast.series.spans import FIRST_DATE, LAST_DATE

MARK = b"PAR1"

# Bytes of this length or less, such as a UUID, may name a series.
_LONGEST_CODE = 20


def open_parquet(source: Any) -> Any:
    import pyarrow.parquet

    # Until pandas has handed Arrow a period, Arrow reads a column of periods as integers.
    pa.array(pd.PeriodIndex([], freq="D").array)
    return pyarrow.parquet.ParquetFile(source, pre_buffer=False)


def period_starts(cells: Any) -> Any:
    """pandas' periods as the times at which they start, and any other column as it is."""
    if getattr(cells.type, "extension_name", "") != "pandas.period":
        return cells
    return pa.array(cells.type.to_pandas_dtype().__from_arrow__(cells).to_timestamp())


def parquet_sheet(data: bytes) -> Sheet:
    try:
        file = open_parquet(io.BytesIO(data))
        about = file.metadata
        check_cell_count(about.num_rows * about.num_columns)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        if size > MAX_FILE_BYTES:
            raise QdecastError("Unpacked, the file passes the size limit. Keep fewer columns.")
        table = file.read()
        lines = np.arange(1, len(table) + 1)
        stored = [
            _stored_column(field.name, number, table.column(number - 1).combine_chunks(), lines)
            for number, field in enumerate(table.schema, 1)
        ]
    except (pa.ArrowException, OSError, ValueError) as error:
        raise QdecastError(f"Cannot read the Parquet data ({error}). Write it again.") from error
    columns = [column for column in stored if column]
    if not columns or not len(lines):
        raise NoRows
    if others := [name for name, one in zip(table.column_names, stored, strict=True) if not one]:
        notice(f"Left out columns of lists, records or raw bytes: {', '.join(others[:20])}.")
    return Sheet(columns, decimal=".")


def _stored_column(name: str, number: int, cells: Any, lines: Any) -> Column | None:
    name = "" if name.startswith("__index_level") else name
    cells = period_starts(cells)
    cells = cells.storage if isinstance(cells, pa.ExtensionArray) else cells
    cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    kind, zone = cells.type, getattr(cells.type, "tz", None)
    if pa.types.is_nested(kind):
        return None
    if zone:
        cells = cells.cast(pa.timestamp(kind.unit))
    if pa.types.is_floating(kind):
        cells = cells.cast(pa.float64())
    if pa.types.is_floating(kind) or pa.types.is_integer(kind):
        numbers = np.asarray(cells.to_numpy(zero_copy_only=False), np.float64)
        return Column(name, number, _parsed(cells, numbers=numbers), lines, decimal=".")
    if (
        (pa.types.is_timestamp(kind) or pa.types.is_date(kind))
        and len(cells)
        and not cells.null_count
    ):
        ticks = cells.to_numpy(zero_copy_only=False).astype("M8[us]", copy=False).view(np.int64)
        if ticks.min() >= FIRST_DATE and ticks.max() <= LAST_DATE:
            return Column(name, number, _parsed(cells, ticks=ticks), lines, zone)
    if (text := label_text(cells)) is None:
        return None
    return Column(
        name, number, text, lines, zone, decimal="." if pa.types.is_decimal(kind) else None
    )


def _parsed(cells: Any, **typed: Any) -> Parsed:
    sampled = label_text(cells.take(sampled_rows(len(cells)))).to_pylist()
    return Parsed(partial(label_text, cells), sampled, **typed)


def label_text(cells: Any) -> Any:
    """The cells as text. Short bytes that are no UTF-8 become hex digits, and long ones None."""
    if "binary" not in str(cells.type):
        return pc.utf8_trim_whitespace(cells.cast(pa.large_string())).fill_null("")
    cells = cells.cast(pa.large_binary()).fill_null(b"")
    with suppress(pa.ArrowInvalid):
        return label_text(cells.cast(pa.large_string()))
    if pc.max(pc.binary_length(cells)).as_py() > _LONGEST_CODE:
        return None
    return pa.array([cell.hex() for cell in cells.to_pylist()], pa.large_string())
