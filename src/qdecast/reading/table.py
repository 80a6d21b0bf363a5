"""A file's series as the long table that `read_table` returns."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qdecast.errors import QdecastError, notice
from qdecast.limits import MAX_TABLE_ROWS
from qdecast.series.categories import BLANK
from qdecast.series.dataset import Block, Dataset, SeriesId
from qdecast.series.frames import COUNTED, GRIDS, NO_ID_COLUMN, RECORD
from qdecast.series.panel import empty_end_note
from qdecast.series.placing import Placed, on_own_grid, one_of_each_kind
from qdecast.series.stamps import Stamps, to_index
from qdecast.series.timeline import Timeline


@one_of_each_kind
def to_table(dataset: Dataset, facts: dict[str, str]) -> pd.DataFrame:
    """Each series on its grid. One that has none is left as it is, unless all are like that."""
    grids: dict[Timeline, float] = {}  # each with its first time
    blocks, faults, rows = [], [], 0
    settled: Stamps | None = None  # times that have proved to be a whole grid, in order
    for block in dataset.blocks:
        if _is_full_at(block, settled):
            blocks.append(block)
            rows += len(block.columns)
            continue
        try:
            placed = on_own_grid(block, dataset.categorical, from_file=True)
        except QdecastError as error:
            faults.append(f"Series {block.id!r}: {error}" if dataset.blocks[1:] else str(error))
        else:
            grids[placed.timeline] = placed.timeline.stamps(0, 1).ticks[0].item()
            if placed.length == len(block.columns) and _is_full_at(block, placed.block.stamps):
                settled = block.stamps
            block = _without_empty_end(_with_gap_rows(placed))
        blocks.append(block)
        rows += len(block.columns)
        if rows > MAX_TABLE_ROWS:
            raise QdecastError(
                f"With their gaps, the series pass the limit of {MAX_TABLE_ROWS:,} rows in all. "
                "Read fewer at a time, or use a coarser --freq."
            )
    if len(faults) == len(blocks):
        raise QdecastError(faults[0])
    if faults:
        notice(faults[0])
    facts["frequency"] = ", ".join(list(dict.fromkeys(grid.frequency for grid in grids))[:5])
    table = stacked_table(replace(dataset, blocks=blocks))
    table.attrs[GRIDS] = json.dumps([(first, grid.to_dict()) for grid, first in grids.items()])
    return table


def _is_full_at(block: Block, times: Stamps | None) -> bool:
    """Whether it has a value at each of these times and no other, as most series of a table do."""
    if times is None or block.stamps is None or len(times) != len(block.stamps):
        return False
    return bool((times.ticks == block.stamps.ticks).all() and not np.isnan(block.columns).any())


def _with_gap_rows(placed: Placed) -> Block:
    stamps = placed.block.stamps
    if stamps is None or placed.length == len(stamps):
        return placed.block
    # Rows keep their own times, which may be rounded or fall anywhere in their month.
    grid = placed.timeline.stamps(0, placed.length)
    ticks, wall = grid.ticks.copy(), grid.wall.copy()
    ticks[placed.positions], wall[placed.positions] = stamps.ticks, stamps.wall
    return Block(placed.block.id, replace(stamps, ticks=ticks, wall=wall), placed.with_gaps())


def _without_empty_end(block: Block) -> Block:
    """Rows with inputs but no value stay, since they are the future."""
    if not np.isnan(block.columns[-1]).all():
        return block
    # A series with no values at all stays whole, so that `fit` can name it.
    empty = int(np.argmin(np.isnan(block.columns[::-1]).all(axis=1)))
    if empty:
        notice(empty_end_note(block.id, empty))
    return block.take(slice(len(block.columns) - empty))


def _end_to_end(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """A lone part is not copied, unless it is a read-only view of Arrow's memory."""
    return np.concatenate(parts) if parts[1:] else np.require(parts[0], requirements=["C", "W"])


def _repeated(ids: list[SeriesId], counts: list[int]) -> Any:
    """As `pandas.Index(ids).repeat(counts)`, without the index of every row that it builds."""
    names = pd.Index(ids)
    if not isinstance(names.array, pd.arrays.ArrowStringArray):
        return names.repeat(counts)
    runs = pa.RunEndEncodedArray.from_arrays(np.cumsum(counts), pa.array(ids, pa.large_string()))
    return pd.array(pc.run_end_decode(runs), names.dtype)


def stacked_table(dataset: Dataset) -> pd.DataFrame:
    blocks = dataset.blocks
    counts = [len(block.columns) for block in blocks]
    times = [block.stamps for block in blocks if block.stamps is not None]
    ds: Any = _end_to_end([stamps.ticks for stamps in times] or list(map(np.arange, counts)))
    if times:
        ds = to_index(replace(times[0], ticks=ds))
    columns: dict[str, Any] = {"unique_id": _repeated(dataset.ids, counts), "ds": ds}
    for number, name in enumerate(["y", *dataset.inputs]):
        columns[name] = _end_to_end([block.columns[:, number] for block in blocks])
    for name, labels in dataset.categories.items():
        codes = np.nan_to_num(columns[name], nan=-1).astype(np.int64)
        columns[name] = pd.Categorical.from_codes(codes, pd.Index(labels))
    record = dataset.record or {}
    for name, by_series in dataset.labels.items():
        # The only id column is there already, as unique_id.
        if name not in columns and (name in record.get("labels", ()) or record.get("id", ())[1:]):
            columns[name] = _repeated(
                [by_series.get(str(id_), BLANK) for id_ in dataset.ids], counts
            )
    table = pd.DataFrame(columns, copy=False)
    # As text, the record costs nothing when pandas copies attrs with each operation.
    table.attrs[RECORD] = json.dumps(dataset.record)
    if not times:
        table.attrs[COUNTED] = True
    if not dataset.has_id_column:
        table.attrs[NO_ID_COLUMN] = True
    return table
