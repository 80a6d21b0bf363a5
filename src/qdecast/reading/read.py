"""The ways to read a file, and the steps that all of them take."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from qdecast.errors import QdecastError, notice
from qdecast.reading.aggregating import aggregated
from qdecast.reading.assembling import assemble
from qdecast.reading.cells import CellRows
from qdecast.reading.clean_csv import clean_sheet
from qdecast.reading.context import Context
from qdecast.reading.layout.body import find_table
from qdecast.reading.options import ReadOptions, input_columns
from qdecast.reading.sheet import NoRows, Sheet
from qdecast.reading.sources import json_tables, nem12, netcdf, parquet, tsf, workbooks
from qdecast.reading.sources.decoding import decode
from qdecast.reading.sources.files import Readable, load_bytes, source_name
from qdecast.reading.sources.splitting import split_text
from qdecast.reading.table import to_table
from qdecast.reading.values.columns import read_labels
from qdecast.series.dataset import Dataset, SeriesId
from qdecast.series.future import SCENARIO, scenario_rows, split_scenarios
from qdecast.series.panel import Observed
from qdecast.series.placing import one_of_each_kind


class FileError(QdecastError):
    """A file that cannot be read. `reason` is the message without the file's name."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


class Inspection(NamedTuple):
    """A table, and how its file was understood."""

    table: pd.DataFrame
    facts: dict[str, str]


def read_table(path: Readable, **options: Unpack[ReadOptions]) -> pd.DataFrame:
    """Read a file as a table of unique_id, ds and y.

    `path` may also be an open file, or "-" for standard input. The format, encoding, layout and
    columns are found from the file, and the options settle what it leaves open. A column is named
    by its header, or by its number counted from 1.

    Options:
        time: the column of times, or its parts, such as ["year", "month"].
        value: the column to forecast, or several, each of which becomes a series.
        id: the column, or columns, that name the series of a long table.
        inputs: columns to keep beside y. They may hold numbers, flags or categories.
        sheet: the sheet of a workbook, or the member of a zip archive.
        freq: a step such as "1h" on which to put the rows.
        aggregate: how rows in one step combine: mean, sum, median, min, max, first or last.
        dayfirst: whether 01/02/2024 is in February.
        dates: False keeps times such as 45292 as numbers; True reads them as dates.
        decimal: "." or ",".
        encoding: such as "cp1252".
        missing: cells that stand for a missing value. "none" keeps codes such as -999 as data.
        header: the line that names the columns, counted from 1; 0 if none does.
        skip: how many lines to ignore at the top.
        past_inputs: further columns to keep beside y, for `Forecaster(past_inputs=)`.
        labels: columns that describe each series, for `Forecaster(pool=)` or `hierarchy=`.
            Several id columns are kept as labels anyway.
        fill: whether a step with no row is "zero", as in a log of orders, or a "gap".
    """
    context = Context.start(options)
    with _errors_named(path):
        return to_table(_read(path, context), context.facts)


def read_series(path: Readable, **options: Unpack[ReadOptions]) -> Dataset:
    """Read a file for `Forecaster.fit`, as `read_table` does but without building the table.

    The result's `ids` name its series, and its `inputs` the columns that were kept beside y.
    """
    with _errors_named(path):
        return _read(path, Context.start(options))


def read_next(
    path: Readable,
    record: Mapping[str, Any] | None,
    known: Sequence[Observed],
    **options: Unpack[ReadOptions],
) -> Dataset:
    """Read newer rows for a model, in the way that `record` says its own file was read."""
    with _errors_named(path):
        try:
            return _read(path, Context.start(options, record, known))
        except NoRows:
            notice(f"{source_name(path)} has no rows, so nothing is new.")
            return Dataset(
                [],
                tuple(map(str, input_columns(options))),
                record=dict(record) if record else None,
            )


def read_inputs(
    path: Readable,
    record: Mapping[str, Any] | None = None,
    known: Sequence[Observed] = (),
    **options: Unpack[ReadOptions],
) -> Dataset:
    """Read the future values of `inputs`, whatever other columns the file has."""
    with _errors_named(path):
        return _read(path, Context.start(options, record, known, with_values=False))


@one_of_each_kind
def read_scenarios(
    data: Any,
    record: Mapping[str, Any] | None = None,
    known: Sequence[Observed] = (),
    **options: Unpack[ReadOptions],
) -> dict[SeriesId | None, Any]:
    """A table or file of future inputs, split by its column `scenario`, for `future_inputs`.

    Without that column, the only key is None. A file is read as by `read_inputs`.
    """
    if not isinstance(data, str | PathLike):
        return split_scenarios(data)
    context = Context.start(options, record, known, with_values=False)
    with _errors_named(data):
        sheet = _load(data, context)
        columns = sheet.columns if isinstance(sheet, Sheet) else []
        column = next((c for c in columns if c.name.lower() == SCENARIO), None)
        if isinstance(sheet, Dataset) or column is None:
            return {None: _series_in(sheet, context)}
        rest, rows = (
            replace(sheet, columns=[c for c in columns if c is not column]),
            np.arange(len(sheet)),
        )
        scenarios = scenario_rows(read_labels(column.filled_down()))
        return {name: _series_in(rest.take(rows[own]), context) for name, own in scenarios}


def inspect_table(path: Readable, **options: Unpack[ReadOptions]) -> Inspection:
    """Read a file as `read_table` does, and say how it was understood."""
    context = Context.start(options)
    facts = context.facts
    with _errors_named(path):
        dataset = _read(path, context)
        table = to_table(dataset, facts)
    facts["series"] = f"{len(dataset.blocks):,}"
    past = table[table.groupby("unique_id", observed=True)["y"].bfill().notna()]
    facts["rows"] = f"{len(past):,}"
    facts["gaps"] = f"{past['y'].isna().sum():,}"
    facts["first time"], facts["last time"] = str(past["ds"].min()), str(past["ds"].max())
    if dataset.inputs and len(past) < len(table):
        facts["future rows"] = f"{len(table) - len(past):,}, to {table['ds'].max()}"
    facts["values"] = f"{table['y'].min():.10g} to {table['y'].max():.10g}"
    return Inspection(table, facts)


def _read(path: Readable, context: Context) -> Dataset:
    return _series_in(_load(path, context), context)


def _series_in(source: Sheet | Dataset, context: Context) -> Dataset:
    dataset = source if isinstance(source, Dataset) else assemble(source, context)
    return replace(aggregated(dataset, context), record=context.record.to_dict())


@contextmanager
def _errors_named(path: Readable) -> Iterator[None]:
    try:
        yield
    except QdecastError as error:
        raise FileError(f"{source_name(path)}: {error}", str(error)) from error.__cause__


def _load(path: Readable, context: Context) -> Sheet | Dataset:
    """The file's columns, or its series if the format itself says what those are."""
    data, facts = load_bytes(path, context), context.facts
    cells: CellRows | Sheet
    if data.startswith(netcdf.MARKS):
        facts["format"] = "NetCDF"
        return netcdf.netcdf_series(data, context)
    if data.startswith(workbooks.MARKS):
        facts["format"] = "workbook"
        cells = workbooks.workbook_rows(data, context)
    elif data.startswith(parquet.MARK):
        facts["format"] = "Parquet"
        cells = parquet.parquet_sheet(data)
    elif (sheet := clean_sheet(data, context)) is not None:
        cells = sheet
    elif _is_json(text := decode(data, context), context):
        facts["format"] = "JSON"
        cells = json_tables.json_cells(text, context.options.get("decimal"))
    elif tsf.is_tsf(text):
        facts["format"] = "TSF"
        cells = tsf.tsf_sheet(text)
    else:
        cells = split_text(text, context)
    if isinstance(cells, CellRows) and nem12.is_nem12(cells):
        facts["format"] = "NEM12"
        return nem12.nem12_sheet(cells)
    return cells if isinstance(cells, Sheet) else find_table(cells, context)


def _is_json(text: str, context: Context) -> bool:
    """Lines that the user skips may look like anything."""
    placed = any(context.options.get(name) for name in ("skip", "header")) or context.earlier.skip
    return not placed and bool(re.match(json_tables.START, text))
