"""Bringing the rows of each series together in one partition, however the files divide them.

Workers list the series in the files, one of them deals the new series into partitions, and then
they copy the rows into scratch files that are sorted by partition. The main process sees no row,
and no series' name.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from qdecast.arrays import Ints
from qdecast.cluster.columns import Columns, stacked
from qdecast.cluster.sources import SourceFile
from qdecast.errors import QdecastError
from qdecast.outputs import atomic_path
from qdecast.parallel import Pool
from qdecast.progress import track

# A partition is seconds to minutes of work, and its model file stays far below the size limit.
MOST_SERIES, MOST_ROWS = 250, 1_000_000
# Rows that a worker reads at a time, and holds while it sorts.
_READ_ROWS, _SORT_ROWS = 250_000, 1_000_000
# Beyond this many, neighbouring files share a task, and so may share a partition.
_MOST_TASKS = 256
_EVERY_PARTITION = -1
_INDEX = pa.schema([("unique_id", pa.large_string()), ("partition", pa.int64())])
_INDEX_BLOCK = 100 * MOST_SERIES
_COUNTS = pa.schema([("unique_id", pa.large_string()), ("rows", pa.int64()), ("batch", pa.int64())])

FileBatch: TypeAlias = tuple[int, Sequence[SourceFile]]


class PartitionRows(NamedTuple):
    """Where the rows of one partition wait: scratch files, and the block in each."""

    columns: Columns
    blocks: list[tuple[str, int]]

    def load(self) -> Any:
        """An Arrow table in the order of the files, or None if there are no rows."""
        tables = []
        for path, block in self.blocks:
            with pa.OSFile(path) as file:
                tables.append(pa.Table.from_batches([pa.ipc.open_file(file).get_batch(block)]))
        return stacked(tables) if tables else None


@dataclass
class SortedRows:
    columns: Columns
    files: dict[str, Ints] = field(default_factory=dict)
    """For each scratch file, the partition of each of its blocks, in rising order."""
    unread: dict[str, str] = field(default_factory=dict)
    """The reason for each of the user's files that could not be read."""

    @property
    def partitions(self) -> set[int]:
        return {number for numbers in self.files.values() for number in numbers.tolist()}

    def of(self, partition: int) -> PartitionRows:
        wanted = partition if self.columns.ids else _EVERY_PARTITION
        blocks = []
        for path, numbers in self.files.items():
            if (block := int(numbers.searchsorted(wanted))) < len(numbers) and numbers[
                block
            ] == wanted:
                blocks.append((path, block))
        return PartitionRows(self.columns, blocks)


def extend_index(
    pool: Pool,
    files: Sequence[SourceFile],
    columns: Columns,
    old: Path,
    new: Path,
    scratch: Path,
) -> bool:
    """Write the index with the files' new series added. True if all names are whole numbers."""
    batches = _batches(files)
    listed = pool.all(partial(_list_series, columns, scratch), batches)
    lists = sorted(track(listed, "Listing the series", len(batches)))
    return pool.call(partial(_deal, lists, old, new))


def sort_rows(
    pool: Pool, files: Sequence[SourceFile], columns: Columns, index: Path, stem: Path
) -> SortedRows:
    """Rows of series that are not in the index are dropped."""
    batches, whole = _batches(files), SortedRows(columns)
    parts = pool.all(partial(_sort, columns, index, stem), batches)
    for part in track(parts, "Sorting the rows", len(batches)):
        whole.files |= part.files
        whole.unread |= part.unread
    return SortedRows(columns, dict(sorted(whole.files.items())), whole.unread)


def read_index(path: Path, partition: int | None = None) -> Any:
    """The table of unique_id, as text, and partition."""
    try:
        only = None if partition is None else [("partition", "==", partition)]
        return pq.read_table(path, filters=only, partitioning=None).cast(_INDEX)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise QdecastError(
            f"Cannot read {path} ({error}). Restore it from a copy, or fit into a new folder."
        ) from error


def _batches(files: Sequence[SourceFile]) -> list[FileBatch]:
    size = -(-len(files) // _MOST_TASKS)
    return list(enumerate(files[start : start + size] for start in range(0, len(files), size)))


def _list_series(columns: Columns, scratch: Path, batch: FileBatch) -> Path:
    """Write the batch's series with their numbers of rows, in order of appearance."""
    number, files = batch

    def counts() -> Iterator[Any]:
        for file in files:
            # Sorting meets the same fault, and reports it.
            with suppress(QdecastError):
                for table in file.tables(_READ_ROWS, columns.ids):
                    names = columns.names(_with_text_ids(table, columns))
                    names, rows = pc.value_counts(names).flatten()
                    yield pa.table([names, rows, pa.repeat(number, len(rows))], schema=_COUNTS)

    pq.write_table(_summed(counts()), path := scratch / f"series-{number:06d}")
    return path


def _summed(tables: Iterable[Any]) -> Any:
    """Each series once, in order of appearance, with all its rows and its first batch."""
    held, waiting = [_COUNTS.empty_table()], 0
    for table in chain(tables, [None]):
        if table is not None:
            held.append(table)
            waiting += len(table)
        # Summing only when the rows have doubled keeps both the time and the memory linear.
        if table is None or waiting > len(held[0]):
            every = pa.concat_tables(held).combine_chunks()
            codes = every["unique_id"].combine_chunks().dictionary_encode().indices.to_numpy()
            first = every.take(np.unique(codes, return_index=True)[1])
            rows = np.bincount(codes, every["rows"].to_numpy()).astype(np.int64)
            held, waiting = [first.set_column(1, "rows", pa.array(rows))], 0
    return held[0]


def _deal(lists: Sequence[Path], old: Path, new: Path) -> bool:
    """A series keeps its partition for good, so that a change elsewhere leaves its work valid."""
    index = read_index(old) if old.exists() else _INDEX.empty_table()
    listed = _summed(pq.read_table(path, partitioning=None) for path in lists)
    fresh = listed.filter(pc.invert(pc.is_in(listed["unique_id"], index["unique_id"])))
    first = int(index["partition"].to_numpy().max(initial=-1)) + 1
    numbers = _numbers(fresh["batch"].to_pylist(), fresh["rows"].to_pylist(), first)
    added = pa.table([fresh["unique_id"], pa.array(numbers, pa.int64())], schema=_INDEX)
    with atomic_path(new) as scratch:
        pq.write_table(pa.concat_tables([index, added]), scratch, row_group_size=_INDEX_BLOCK)
    whole = pc.match_substring_regex(listed["unique_id"], r"^(0|-?[1-9]\d{0,17}|)$")
    return bool(pc.all(whole, min_count=0).as_py())


def _numbers(batches: list[int], sizes: list[int], first: int) -> list[int]:
    """A partition ends when it is full, or with the files in which its series first appear."""
    numbers: list[int] = []
    number, series, rows, last = first - 1, 0, 0, None
    for batch, size in zip(batches, sizes, strict=True):
        if batch != last or series == MOST_SERIES or rows + size > MOST_ROWS:
            number, series, rows, last = number + 1, 0, 0, batch
        series, rows = series + 1, rows + size
        numbers.append(number)
    return numbers


def _sort(columns: Columns, index_path: Path, stem: Path, batch: FileBatch) -> SortedRows:
    number, files = batch
    index, done = read_index(index_path), SortedRows(columns)
    for count, table in enumerate(_loads(files, columns, done.unread)):
        partitions = np.full(len(table), _EVERY_PARTITION)
        if columns.ids:
            places = pc.index_in(columns.names(table), index["unique_id"])
            table = table.filter(pc.is_valid(places))
            partitions = index["partition"].take(places.drop_null()).to_numpy()
        order = np.argsort(partitions, kind="stable")
        numbers, starts = np.unique(partitions[order], return_index=True)
        path, packed = f"{stem}-{number:06d}-{count:06d}", pa.ipc.IpcWriteOptions(compression="lz4")
        table = table.combine_chunks()
        with pa.ipc.new_file(path, table.schema, options=packed) as writer:
            for rows in np.split(order, starts[1:]) if len(order) else ():
                writer.write_batch(table.take(rows).to_batches()[0])
        done.files[path] = numbers
    return done


def _loads(files: Sequence[SourceFile], columns: Columns, unread: dict[str, str]) -> Iterator[Any]:
    """The files' rows, in tables that are as large as a worker should hold."""
    held: list[Any] = []
    rows = 0
    for file in files:
        try:
            for table in file.tables(_READ_ROWS, columns.needed):
                table = _with_text_ids(table, columns)
                if held and (rows >= _SORT_ROWS or table.schema != held[0].schema):
                    yield pa.concat_tables(held)
                    held, rows = [], 0
                held.append(table)
                rows += len(table)
        except QdecastError as error:
            unread[file.name] = str(error)
    if held:
        yield pa.concat_tables(held)


def _with_text_ids(table: Any, columns: Columns) -> Any:
    """Files may hold the same name as a number and as text."""
    for name in columns.ids:
        try:
            text = table[name].cast(pa.large_string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise QdecastError(
                f"Its column {name!r} must hold text or numbers ({error})."
            ) from error
        table = table.set_column(table.column_names.index(name), name, text)
    return table
