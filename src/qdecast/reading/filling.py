"""--fill: whether a step with no row is zero, as in a log of orders, or a gap, as for a meter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdecast.arrays import Ints
from qdecast.errors import QdecastError, notice
from qdecast.limits import MAX_TABLE_ROWS
from qdecast.reading.context import Context
from qdecast.series.dataset import DEFAULT_ID, Block, Dataset
from qdecast.series.grid import check_length, check_size, looks_like_log
from qdecast.series.stamps import Stamps
from qdecast.series.strays import check_strays
from qdecast.series.timeline import Timeline


def settle_fill(dataset: Dataset, context: Context) -> None:
    """Record what an empty step is: as given, as for the model's own file, or as the rows look."""
    record, earlier = context.record, context.earlier
    record.fill = context.options.get("fill") or earlier.fill
    if record.fill or earlier.aggregate or not context.with_values:
        return
    by_default = record.freq and not context.options.get("aggregate")
    if record.aggregate != "sum" and not by_default:
        return
    times = [b.stamps.ticks[~np.isnan(b.columns[:, 0])] for b in dataset.blocks if b.stamps]
    is_log = looks_like_log(times)
    if record.aggregate == "sum":
        record.fill = "zero" if is_log else "gap"
    elif is_log:
        notice(
            "The rows in each step were averaged. If they are events, such as orders, add them up "
            "with --aggregate sum."
        )


def mention_gaps(positions: list[Ints], context: Context) -> None:
    """Say so if the empty steps of a sum were assumed to be gaps."""
    assumed = context.record.fill == "gap" and not (context.options.get("fill") or context.known)
    if assumed and (empty := sum(int(np.ptp(own)) + 1 - len(own) for own in positions)):
        notice(
            f"The rows look like regular readings, so {empty:,} step(s) with no row are gaps. "
            "If nothing happened in them, give --fill zero."
        )


def with_zeros(
    dataset: Dataset, grid: Timeline, positions: list[Ints], context: Context
) -> Dataset:
    """Each series with 0 at every step without a value, up to the end of the whole file.

    A product that has not sold for a month has no rows for it. So a model's series go on from
    their last row, also those that a next file does not mention.
    """
    blocks, positions = list(dataset.blocks), list(positions)
    # Later rows with inputs but no value are the future.
    dated = [
        own[~np.isnan(block.columns[:, 0])] if dataset.inputs else own
        for block, own in zip(blocks, positions, strict=True)
    ]
    if not len(steps := np.unique(np.concatenate(dated))):
        return dataset
    # Zeros would hide a mistyped date from the checks that follow.
    ends = [_first_new_step(name, grid, context) for name in context.known_names[:1]]
    if ends and ends[0] is not None and ends[0] < steps[0]:
        _check_resumes(grid, ends[0], int(steps[0]), context)
    check_size(grid.stamps_at(steps), steps)
    check_strays(grid, steps)
    if dataset.has_id_column:
        given = set(map(str, dataset.ids))
        absent = [id_ for one in context.known for id_ in one.ids if str(id_) not in given]
        blocks += [Block(id_, None, np.empty((0, 1 + len(dataset.inputs)))) for id_ in absent]
        positions += [np.arange(0)] * len(absent)
    filled, zeros, rows = [], 0, 0
    for block, own in zip(blocks, positions, strict=True):
        whole, count = _one_series(block, own, int(steps[-1]), grid, context)
        filled += [whole] if len(whole.columns) else []
        zeros, rows = zeros + count, rows + len(whole.columns)
        if rows > MAX_TABLE_ROWS:
            raise QdecastError(
                f"With their zeros, the series pass the limit of {MAX_TABLE_ROWS:,} rows in all. "
                "Read fewer at a time, or use a coarser --freq."
            )
    if zeros and not context.options.get("fill"):
        notice(
            f"The rows {'are' if context.earlier.fill else 'look like'} a log of events, so "
            f"{zeros:,} step(s) with no row sum to 0. If their rows are missing, give --fill gap."
        )
    return replace(dataset, blocks=filled)


def _one_series(
    block: Block, own: Ints, last: int, grid: Timeline, context: Context
) -> tuple[Block, int]:
    """The series with its zeros, and their number. None replaces what a model holds."""
    name = str(block.id)
    first = _first_new_step(name, grid, context)
    first = int(own.min(initial=last + 1)) if first is None else first
    check_length(last - first)
    due = np.setdiff1d(np.arange(first, last + 1), _waiting(name, grid, context))
    positions = np.union1d(own, due)
    columns = np.full((len(positions), block.columns.shape[1]), np.nan)
    columns[np.searchsorted(positions, own)] = block.columns
    empty = np.isnan(columns[:, 0]) & np.isin(positions, due)
    columns[empty, 0] = 0
    return Block(block.id, grid.stamps_at(positions), columns), int(empty.sum())


def _first_new_step(name: str, grid: Timeline, context: Context) -> int | None:
    """The step after a series' history, if the model has one."""
    history, _ = context.known_columns.get(name, (None, 0))
    if history is None and name == DEFAULT_ID and len(context.known) == 1:
        history = context.known[0]
    if history is None:
        return None
    return int(grid.place(history.timeline.stamps(len(history.values), 1))[0][0])


def _waiting(name: str, grid: Timeline, context: Context) -> Ints:
    """Steps whose rows are held back until they are complete. They are not empty."""
    edges = context.record.edges.get(name) or context.earlier.edges.get(name)
    if edges is None or not edges.ticks:
        return np.arange(0)
    kind = grid.stamps(0, 1).kind
    return grid.steps_of(Stamps(kind, np.array(edges.ticks), np.array(edges.wall), grid.zone))


def _check_resumes(grid: Timeline, due: int, first: int, context: Context) -> None:
    """A log may be still for a while, but not for longer than the model's whole history."""
    if first - due > max(len(history.values) for history in context.known):
        times = grid.stamps_at(np.array([due, first]))
        raise QdecastError(
            f"The rows were due from {times.show(0)}, but begin at {times.show(1)}. Correct the "
            "date if it is mistyped. If rows are missing, give --fill gap."
        )
