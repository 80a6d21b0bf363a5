"""Arrays, Series and data frames of any shape, split into one block of rows a series."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from qdecast.arrays import Floats
from qdecast.errors import QdecastError, notice
from qdecast.series.categories import Categories, code_labels
from qdecast.series.dataset import (
    DEFAULT_ID,
    Block,
    Dataset,
    group_rows,
    plain_id,
    rows_by_code,
    side_by_side,
)
from qdecast.series.dataset import SeriesId as SeriesId
from qdecast.series.dates import read_dates
from qdecast.series.labelled_arrays import is_labelled_array, labelled_frame
from qdecast.series.labels import coded, label_by_series, series_names
from qdecast.series.stamps import Stamps, to_stamps
from qdecast.series.timeline import Timeline

# Keys in the attrs of a table from `read_table`.
COUNTED = "ds_counts_rows"  # the file had no times, so ds only numbers its rows
NO_ID_COLUMN = "unique_id_is_a_header"  # the series are named after their columns
RECORD = "read_as"  # how the file was read, as JSON
GRIDS = "grids"  # each distinct first time with its timeline, as JSON

FOLDER_ADVICE = (
    "This is a folder. The commands forecast, predict, update and backtest take a folder of "
    "Parquet files. In Python, use qdecast.cluster."
)

_TIME_NAMES = ("ds", "date", "datetime", "timestamp", "time")
_TIME_TYPES = ("date", "datetime", "datetime64", "period")


def to_dataset(
    data: Any, inputs: Sequence[str] = (), joint: bool = False, labels: Sequence[str] = ()
) -> Dataset:
    """The series of any supported container, in order of appearance.

    Without a column unique_id, the `labels` name the series. With one, they may be absent.
    """
    if isinstance(data, Dataset):
        return with_inputs(data, inputs)
    if is_labelled_array(data):
        frame, fields = labelled_frame(data, inputs)
        dataset = to_dataset(frame, inputs, joint, labels)
        return replace(dataset, fields=[vars(field) for field in fields])
    if not inputs and not labels and (lone := _lone_series(data)):
        return Dataset([lone])
    frame = to_frame(data, inputs)
    if not frame.size:
        raise QdecastError("The data is empty. Give at least one series with values.")
    long, attrs = "ds" in frame.columns, frame.attrs
    frame, time, stamps = find_times(frame, labels)
    drivers, categories = inputs_in(frame, inputs)
    record = json.loads(attrs[RECORD]) if RECORD in attrs else None
    described: dict[str, dict[str, SeriesId]] = {}
    if "unique_id" in frame.columns or labels:
        whole = Block(DEFAULT_ID, stamps, side_by_side([numbers_in(frame, "y"), *drivers]))
        blocks, described = split_by_series(whole, _with_id_column(frame, record, labels), labels)
    else:
        blocks = [
            Block(plain_id(name), stamps, side_by_side([numbers_in(frame, name), *drivers]))
            for name in _value_columns(frame, [time, *inputs], long, joint)
        ]
    has_ids = ("unique_id" in frame.columns or bool(labels)) and not attrs.get(NO_ID_COLUMN)
    grids = {first: Timeline.from_dict(grid) for first, grid in json.loads(attrs.get(GRIDS, "[]"))}
    return Dataset(blocks, tuple(inputs), categories, has_ids, record, described, grids=grids)


def _with_id_column(
    frame: pd.DataFrame, record: dict[str, Any] | None, labels: Sequence[str]
) -> pd.DataFrame:
    """`read_table` renames a file's only id column unique_id, but it may be wanted as a label."""
    ids = (record or {}).get("id", [])
    if len(ids) == 1 and ids[0] in labels and ids[0] not in frame and "unique_id" in frame:
        return frame.assign(**{ids[0]: frame["unique_id"]})
    return frame


def _lone_series(data: Any) -> Block | None:
    """An array or a dated Series of floats, for which a frame would be most of the work."""
    if type(data) is np.ndarray and data.ndim == 1 and data.size and data.dtype == np.float64:
        return Block(DEFAULT_ID, None, data[:, None])
    dated = isinstance(data, pd.Series) and isinstance(
        data.index, pd.DatetimeIndex | pd.PeriodIndex
    )
    if not (dated and data.size and data.dtype == np.float64 and not data.attrs):
        return None
    name = DEFAULT_ID if data.name in (None, "") else plain_id(data.name)
    return Block(name, to_stamps(data.index), data.to_numpy()[:, None])


def with_inputs(dataset: Dataset, inputs: Sequence[str]) -> Dataset:
    """The dataset with just these inputs, in this order."""
    if tuple(inputs) == dataset.inputs:
        return dataset
    if absent := [name for name in inputs if name not in dataset.inputs]:
        raise QdecastError(f"The file was read without {absent[0]!r}. Name it in inputs=.")
    kept = [0, *(dataset.inputs.index(name) + 1 for name in inputs)]
    blocks = [Block(block.id, block.stamps, block.columns[:, kept]) for block in dataset.blocks]
    categories = {name: dataset.categories[name] for name in inputs if name in dataset.categories}
    return replace(dataset, blocks=blocks, inputs=tuple(inputs), categories=categories)


def split_by_series(
    whole: Block, frame: pd.DataFrame, labels: Sequence[str]
) -> tuple[list[Block], dict[str, dict[str, SeriesId]]]:
    """A long table's blocks, and each series' labels as `Dataset.labels` has them."""
    if "unique_id" in frame.columns:
        columns = {name: coded(frame[name]) for name in labels if name in frame.columns}
        groups = group_rows(frame["unique_id"])
    else:
        columns = {name: coded(_column(frame, name)) for name in labels}
        names = series_names(list(columns.values()))
        groups = list(zip(names.values, rows_by_code(names.codes), strict=True))
    described = {name: label_by_series(name, column, groups) for name, column in columns.items()}
    return [whole.take(rows, name) for name, rows in groups], described


def to_frame(data: Any, inputs: Sequence[str] = ()) -> pd.DataFrame:
    """Any supported container as a pandas frame. The data may be shared, so never write to it."""
    if type(data).__module__.partition(".")[0] == "polars":
        data = data.collect() if hasattr(data, "collect") else data
        data = data.to_pandas()
    if _is_long_dask_frame(data):
        notice(
            "The Dask DataFrame was collected into this process. "
            "qdecast.cluster.forecast leaves it on the workers."
        )
        data = data.compute()
    if is_labelled_array(data):
        return labelled_frame(data, inputs)[0]
    if isinstance(data, pd.Series):
        return data.to_frame(DEFAULT_ID if data.name in (None, "") else data.name)
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | PathLike):
        if len(str(data)) < 256 and Path(data).is_dir():
            raise QdecastError(FOLDER_ADVICE)
        raise QdecastError(f"Expected data, not a path. Pass qdecast.read_table({str(data)!r}).")
    if hasattr(data, "read"):
        raise QdecastError("Expected data, not an open file. Pass qdecast.read_table(file).")
    try:
        if isinstance(data, Mapping):
            return pd.DataFrame(dict(data))
        array = data if np.ma.isMaskedArray(data) else np.asarray(data)
    except (ValueError, TypeError) as error:
        raise QdecastError(f"The data is not a table: {error}") from error
    if array.ndim not in (1, 2):
        raise QdecastError(
            "Expected a table, a Series, or an array with time along its first axis, not "
            f"{type(data).__name__} with {array.ndim} dimensions."
        )
    frame = pd.DataFrame(array[:, None] if array.ndim == 1 else array)
    return frame.set_axis([DEFAULT_ID], axis=1) if frame.shape[1] == 1 else frame


def _is_long_dask_frame(data: Any) -> bool:
    is_frame = type(data).__module__.startswith("dask") and hasattr(data, "columns")
    return is_frame and "unique_id" in (*data.columns, data.index.name)


def find_times(
    frame: pd.DataFrame, labels: Sequence[str] = ()
) -> tuple[pd.DataFrame, Any, Stamps | None]:
    """The frame with unique_id and ds as columns, the name of its time column, and the times."""
    if not frame.columns.is_unique:
        name = frame.columns[frame.columns.duplicated()][0]
        raise QdecastError(f"Two columns are named {name!r}. Rename or drop one.")
    levels = [name for name in frame.index.names if name in ("unique_id", "ds", *labels)]
    if levels := [name for name in levels if name not in frame.columns]:
        frame = frame.reset_index(levels)
    name = _time_column(frame)
    if name == "ds" and frame.attrs.get(COUNTED) and _counts_from_zero(frame["ds"].to_numpy()):
        return frame, name, None
    if name is not None:
        return frame, name, _read_times(frame[name])
    index = frame.index
    if isinstance(index, pd.MultiIndex):
        raise QdecastError(
            "Cannot tell which level of the index is the time. Name the levels unique_id and ds."
        )
    counts_rows = index.dtype.kind == "i" and index.name is None
    if counts_rows and (
        labels or "unique_id" in frame.columns or index.equals(pd.RangeIndex(len(index)))
    ):
        return frame, None, None
    return frame, None, _read_times(index)


def _read_times(times: Any) -> Stamps:
    """Text is read as it would be in a file, so that 01/02/2024 is never a guess."""
    if isinstance(times.dtype, np.dtype) and times.dtype.kind == "M":
        return to_stamps(times)
    index = pd.Index(times)
    if index.hasnans or index.inferred_type not in ("string", "datetime"):
        return to_stamps(index)
    cells = [str(time).strip() for time in index.tolist()]

    def place(row: int) -> str:
        return f"{cells[row][:60]!r} ({index.name or 'the index'}, row {row + 1})"

    try:
        return read_dates(pa.array(cells, pa.large_string()), place).stamps
    except QdecastError as error:
        cause = str(error).partition(". ")[0]
        raise QdecastError(f"{cause}. Convert the times with pandas.to_datetime.") from None


def _counts_from_zero(ds: Any) -> bool:
    return bool(ds.dtype.kind == "i" and ((ds == 0) | (ds == np.r_[0, ds[:-1] + 1])).all())


def _time_column(frame: pd.DataFrame) -> Any:
    if "ds" in frame.columns:
        return "ds"
    if frame.index.dtype.kind in "Mm" or isinstance(frame.index, pd.PeriodIndex):
        return None
    found = [name for name in frame if pd.api.types.infer_dtype(frame[name]) in _TIME_TYPES]
    if not found and frame.shape[1] > 1:
        found = [name for name in frame if str(name).lower() in _TIME_NAMES]
    if len(found) > 1:
        raise QdecastError(
            f"Both {found[0]!r} and {found[1]!r} could be the time. Name the right column ds."
        )
    return found[0] if found else None


def _value_columns(frame: pd.DataFrame, taken: Sequence[Any], long: bool, joint: bool) -> list[Any]:
    others = [name for name in frame.columns.tolist() if name not in taken]
    if others == ["y"]:
        return others
    numeric = [name for name in others if frame[name].infer_objects().dtype.kind in "iuf"]
    if "y" in others and (long or not joint or len(numeric) < 2):
        if not long and len(numeric) > 1:
            notice("Only the column y is forecast. Rename it to forecast every column.")
        return ["y"]
    if not numeric and len(others) != 1:
        raise QdecastError("The data has no column of numbers. Name the one to forecast y.")
    if len({str(name) for name in numeric}) < len(numeric):
        raise QdecastError("Two columns have names that print alike. Rename one.")
    return numeric or others


def _column(frame: pd.DataFrame, name: Any) -> pd.Series[Any]:
    if name not in frame.columns:
        known = ", ".join(map(str, frame.columns[:20]))
        raise QdecastError(f"The data has no column {name!r}. Its columns are: {known}.")
    column: pd.Series[Any] = frame[name]
    return column


def numbers_in(frame: pd.DataFrame, name: Any) -> Floats:
    column = _column(frame, name)
    if column.dtype == np.float64:
        return np.asarray(column.to_numpy())
    try:
        if column.dtype.kind in "cmM":
            raise TypeError(f"its type is {column.dtype}")
        return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))
    except (ValueError, TypeError, OverflowError) as error:
        raise QdecastError(
            f"The column {name!r} must hold real numbers ({error}). Use NaN for a missing value."
        ) from error


def inputs_in(frame: pd.DataFrame, names: Sequence[str]) -> tuple[list[Floats], Categories]:
    """A column for each input, and the labels of those that are words or categories."""
    columns, categories = [], {}
    for name in names:
        if name in frame.columns and _holds_labels(frame[name]):
            codes, distinct = pd.factorize(frame[name])
            column, categories[name] = code_labels(name, codes, distinct.tolist())
        else:
            column = numbers_in(frame, name)
        columns.append(column)
    return columns, categories


def _holds_labels(column: pd.Series[Any]) -> bool:
    """Text that is mostly numbers is a column of numbers with faults, which get an error."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if pd.api.types.infer_dtype(column) not in ("string", "mixed", "mixed-integer"):
        return False
    filled = column.dropna()
    return bool(pd.to_numeric(filled, errors="coerce").isna().sum() > len(filled) / 2)
