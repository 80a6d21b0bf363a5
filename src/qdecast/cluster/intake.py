"""From the user's data to Parquet files whose columns have their roles."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from qdecast.cluster.columns import Columns, find_columns
from qdecast.cluster.sources import SourceFile, files_in, is_parquet, write_frame
from qdecast.errors import QdecastError
from qdecast.parallel import Pool
from qdecast.reading.read import read_inputs, read_next
from qdecast.reading.table import stacked_table
from qdecast.series.dataset import Dataset
from qdecast.series.frames import COUNTED

# These act on all of a series' rows, so they wait until its partition has them.
_LATER = ("freq", "aggregate", "fill")


class DataFiles(NamedTuple):
    files: list[SourceFile]
    columns: Columns


def path_of(data: Any) -> Path | None:
    """None for data in memory."""
    return absolute(data) if isinstance(data, str | PathLike) else None


def absolute(path: str | PathLike[str]) -> Path:
    """Workers have a current folder of their own."""
    if "://" in str(path):
        raise QdecastError(f"{path} is an address. Give a folder that every worker has mounted.")
    return Path(path).expanduser().resolve()


def open_source(
    pool: Pool,
    data: Any,
    options: Mapping[str, Any],
    usual: Mapping[str, Any],
    record: Mapping[str, Any] | None,
    scratch: Path,
    with_values: bool = True,
) -> DataFiles | None:
    """None if the data has no rows.

    `usual` and `record` say how earlier data was read. `scratch` is a folder yet to be made.
    """
    path = path_of(data)
    if path and (path.is_dir() or (path.is_file() and is_parquet(path))):
        files = files_in(path)
    else:
        if path:
            if not (dataset := _read_whole(data, options, record, with_values)).blocks:
                return None
            later = {name: options[name] for name in _LATER if name in options}
            past = options.get("past_inputs", [])
            later["inputs"] = [name for name in dataset.inputs if name not in past]
            later["labels"] = [name for name in options.get("labels", ()) if name in dataset.labels]
            data, usual, options = _as_table(dataset), {}, later | {"past_inputs": past}
        files = write_frame(data, scratch, pool.client)
    columns = pool.call(partial(find_columns, files, options, usual, with_values))
    return DataFiles(files, columns) if columns else None


def _read_whole(
    path: Any, options: Mapping[str, Any], record: Mapping[str, Any] | None, with_values: bool
) -> Dataset:
    """A file of another kind, such as a day's CSV."""
    now: Any = {name: value for name, value in options.items() if name not in _LATER}
    earlier = record and {name: value for name, value in record.items() if name not in _LATER}
    return (read_next if with_values else read_inputs)(path, earlier, (), **now)


def _as_table(dataset: Dataset) -> Any:
    table = stacked_table(dataset)
    absent = {
        "unique_id": not dataset.has_id_column and len(dataset.blocks) == 1,
        "ds": table.attrs.get(COUNTED),
    }
    return table.drop(columns=[name for name in absent if absent[name]])
