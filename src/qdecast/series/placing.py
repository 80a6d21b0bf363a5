"""Putting a series' rows on its grid: sorting them, settling repeats and finding the gaps."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np

from qdecast.arrays import Bools, Floats, Ints
from qdecast.errors import QdecastError, collected_notices, notice
from qdecast.limits import MAX_TABLE_ROWS
from qdecast.series import months
from qdecast.series.dataset import Block
from qdecast.series.grid import check_length, check_size, find_grid, looks_like_log, summing_advice
from qdecast.series.months import weekday_of
from qdecast.series.spans import DAY, HOUR
from qdecast.series.stamps import Stamps, all_times
from qdecast.series.strays import check_strays
from qdecast.series.timeline import Timeline

_Args = ParamSpec("_Args")
_Result = TypeVar("_Result")

# Fewer values than this could fall on a coarser grid by chance.
_FEWEST_TO_COARSEN = 12
# The months in which clocks change, north and south of the equator.
CLOCK_CHANGE_MONTHS = (2, 3, 4, 9, 10, 11)


class Placed(NamedTuple):
    """Sorted, distinct rows, and where each lies on a timeline."""

    timeline: Timeline
    positions: Ints
    block: Block

    @property
    def length(self) -> int:
        """The number of rows, with the gaps between them."""
        return int(self.positions[-1] - self.positions[0]) + 1

    def with_gaps(self) -> Floats:
        """The columns with a row of NaN for each gap. Without gaps they are not copied."""
        columns = self.block.columns
        if self.length == len(columns):
            return columns
        filled = np.full((self.length, columns.shape[1]), np.nan)
        filled[self.positions - self.positions[0]] = columns
        return filled


def on_own_grid(block: Block, categorical: Sequence[int] = (), from_file: bool = False) -> Placed:
    """Find the grid of the rows."""
    if block.stamps is None:
        check_length(len(block.columns), has_times=False)
        return Placed(Timeline(), np.arange(len(block.columns)), block)
    stamps, columns = one_row_a_time(block.stamps, block.columns, categorical)
    if from_file and stamps is not block.stamps and out_of_order(block.stamps):
        notice("The rows were out of order, and were sorted by time.")
    if from_file and np.isnan(columns).any():
        stamps, columns = _without_filler(stamps, columns)
    timeline, positions = find_grid(stamps)
    check_strays(timeline, positions)
    placed = Placed(timeline, positions, Block(block.id, stamps, columns))
    if from_file and (gaps := placed.length - len(positions)):
        after = stamps.show(int(np.argmax(np.diff(positions) > 1)))
        notice(
            f"Times without a row are gaps: {gaps:,}, first after {after}. "
            "If they stand for 0, give --fill zero."
        )
    return placed


def on_found_grid(block: Block, grids: Mapping[float, Timeline]) -> Placed | None:
    """The rows on a grid that was found for them before, if they are still its first steps."""
    stamps = block.stamps
    if stamps is None or (timeline := grids.get(stamps.ticks[0].item())) is None:
        return None
    positions = np.arange(len(stamps))
    due = timeline.stamps_at(positions)
    same = (due.kind, due.zone) == (stamps.kind, stamps.zone) and (due.ticks == stamps.ticks).all()
    return Placed(timeline, positions, block) if same else None


def on_known_grid(block: Block, timeline: Timeline, categorical: Sequence[int] = ()) -> Placed:
    """Place rows on a model's grid. Undated rows are numbered from 0. None may be left."""
    if block.stamps is None:
        return on_own_grid(block)._replace(timeline=timeline)
    stamps, columns = one_row_a_time(block.stamps, block.columns, categorical)
    # A short table may have been padded to a finer grid than the model's, with empty rows.
    on_grid = timeline.place(stamps)[1]
    kept = on_grid | ~np.isnan(columns).all(axis=1)
    if timeline.rule == "weekdays":
        closed = ~on_grid & ~np.isin(weekday_of(stamps.wall), timeline.weekdays)
        if (kept & closed).any():
            notice(
                "Left out rows on days of the week that the model does not have, first at "
                f"{stamps.show(int(np.argmax(kept & closed)))}. To add those days, fit a new model."
            )
            kept &= ~closed
            if not kept.any():
                return Placed(timeline, np.arange(0), Block(block.id, None, columns[:0]))
    if kept.any() and not kept.all():
        stamps, columns = stamps.take(kept), columns[kept]
    positions = timeline.positions(stamps)
    check_size(stamps, positions)
    if not np.diff(positions).all():
        row = int(np.argmin(np.diff(positions)))
        raise QdecastError(f"Two rows fall in the step at {stamps.show(row)}. Keep one.")
    return Placed(timeline, positions, Block(block.id, stamps, columns))


def one_of_each_kind(work: Callable[_Args, _Result]) -> Callable[_Args, _Result]:
    """Many series share a fault, so a function gives only its first notice of each kind."""

    @wraps(work)
    def briefly(*args: _Args.args, **keywords: _Args.kwargs) -> _Result:
        with collected_notices() as notices:
            result = work(*args, **keywords)
        firsts: dict[str, str] = {}
        for one in notices:
            firsts.setdefault(one.kind, one)
        for first in firsts.values():
            notice(first)
        return result

    return briefly


def _without_filler(stamps: Stamps, columns: Floats) -> tuple[Stamps, Floats]:
    """Drop empty rows that lie between the steps, as when monthly values sit in a daily table."""
    filled = np.asarray(~np.isnan(columns).all(axis=1))
    if filled.all() or filled.sum() < _FEWEST_TO_COARSEN:
        return stamps, columns
    try:
        timeline, _ = find_grid(stamps.take(filled))
    except QdecastError:
        return stamps, columns
    positions, on_grid = timeline.locate(stamps)
    if timeline.any_day:
        on_grid &= filled | ~np.isin(positions, positions[filled])
        on_grid[1:] &= filled[1:] | (np.diff(positions) > 0)
    if not on_grid.all():
        notice(f"Empty rows between the values' steps of {timeline.frequency} were dropped.")
    return stamps.take(on_grid), columns[on_grid]


def joint_block(group: list[Block], categorical: Sequence[int]) -> Block:
    """One block with a column for each series, and then for each input that they share."""
    first, count = group[0], len(group)
    if count == 1:
        return first
    if all(block.stamps is first.stamps for block in group):
        if len({len(block.columns) for block in group}) > 1:
            raise QdecastError("Joint series without times must be equally long. Add a ds column.")
        columns = np.column_stack([*(b.columns[:, 0] for b in group), first.columns[:, 1:]])
        return replace(first, columns=columns)
    parts = [
        one_row_a_time(block.stamps, block.columns, categorical)
        for block in group
        if block.stamps is not None
    ]
    stamps = all_times([own for own, _ in parts])
    ticks = stamps.ticks
    if len(ticks) * count > MAX_TABLE_ROWS:
        raise QdecastError(f"The joint series pass the limit of {MAX_TABLE_ROWS:,} rows in all.")
    columns = np.full((len(ticks), count + first.columns.shape[1] - 1), np.nan)
    for number, (own, given) in enumerate(parts):
        rows = np.searchsorted(ticks, own.ticks)
        columns[rows, number] = given[:, 0]
        earlier = columns[rows, count:]
        if (np.abs(earlier - given[:, 1:]) > 0).any():
            raise QdecastError(
                f"Joint series share their inputs, but those of {group[number].id!r} differ "
                "from the others'. Give each series the same inputs, or fit them separately."
            )
        columns[rows, count:] = np.fmax(earlier, given[:, 1:])
    return Block(first.id, stamps, columns)


def one_row_a_time(
    stamps: Stamps, values: Floats, categorical: Sequence[int] = ()
) -> tuple[Stamps, Floats]:
    """Sort rows by time and merge repeats.

    The `categorical` columns hold indices of labels, which are never averaged.
    """
    if (stamps.ticks[1:] > stamps.ticks[:-1]).all():
        return stamps, values
    order = np.argsort(stamps.ticks, kind="stable")
    stamps, values = stamps.take(order), values[order]
    firsts = np.flatnonzero(np.r_[True, stamps.ticks[1:] != stamps.ticks[:-1]])
    if len(firsts) == len(stamps):
        return stamps, values
    low, high = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    counts = np.diff(firsts, append=len(stamps))
    given = stamps
    stamps, differ = stamps.take(firsts), np.asarray((low < high).any(axis=1))
    if not differ.any():
        first = stamps.show(int(np.argmax(counts > 1)))
        notice(f"Rows that repeat a time and its value were merged, first at {first}.")
        return stamps, low
    conflicts = differ & ~_clocks_went_back(stamps, counts, differ)
    if conflicts.any():
        row = int(np.argmax(conflicts))
        column = int(np.argmax(low[row] < high[row]))
        advice = (
            f"{summing_advice(given)} If they belong to different series, name the column that "
            "tells them apart with --id."
            if looks_like_log([given.ticks])
            else "If they belong to different series, name the column that tells them apart with "
            "--id. If the rest of the time is in another column, name both, as in --time "
            "date,hour. Otherwise combine them with --aggregate mean, sum, first or last (id= and "
            "aggregate= in read_table)."
        )
        raise QdecastError(
            f"The time {stamps.show(row)} has {counts[row]} rows with different values "
            f"({low[row, column]:.10g} and {high[row, column]:.10g}). {advice}"
        )
    notice(
        "The hour that repeats when daylight saving ends was averaged, "
        f"first at {stamps.show(int(np.argmax(differ)))}."
    )
    high[:, list(categorical)] = low[:, list(categorical)]
    return stamps, np.where(low < high, low / 2 + high / 2, low)


def out_of_order(stamps: Stamps) -> bool:
    """Whether the times ever go back, other than with the clocks when daylight saving ends."""
    strides = np.diff(stamps.ticks)
    back = np.flatnonzero(strides < 0)
    if stamps.kind != "date" or stamps.zone:
        return bool(len(back))
    return not (_on_night_of_change(stamps.wall[back]) & (strides[back] > -HOUR)).all()


def _on_night_of_change(wall: Ints) -> Bools:
    # Shifted by an hour, since some countries repeat 23:00 on the Saturday.
    shifted = wall + HOUR
    return np.asarray(
        (months.weekday_of(shifted) == 6)
        & (shifted % DAY <= 5 * HOUR)
        & np.isin(months.month_of(wall) % 12 + 1, CLOCK_CHANGE_MONTHS)
    )


def _clocks_went_back(stamps: Stamps, counts: Ints, differ: Bools) -> Bools:
    """Times that occur twice on a weekend night in spring or autumn, within one hour a year."""
    wall = stamps.wall
    if stamps.kind != "date" or stamps.zone or len(wall) < 2 or np.diff(wall).min() > HOUR:
        return np.zeros(len(wall), bool)
    plausible = (counts == 2) & _on_night_of_change(wall)
    repeated = wall[plausible & differ]
    if len(repeated):
        night_starts = repeated[np.searchsorted(repeated, repeated - 300 * DAY)]
        plausible[plausible & differ] = repeated - night_starts < HOUR
    return np.asarray(plausible)
