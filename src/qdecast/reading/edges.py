"""Steps that a file cuts in two, as an export made at 07:00 cuts a day.

A model keeps the rows of its last file's first and last step, so that the next file can complete
them. A part of any other step never replaces the whole.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdecast.arrays import Bools, Floats, Ints
from qdecast.errors import notice
from qdecast.reading.context import Context
from qdecast.reading.record import Edges
from qdecast.series.dataset import Block
from qdecast.series.stamps import Stamps
from qdecast.series.timeline import Timeline

# A step is cut if its rows leave more of it uncovered than they do in this share of all steps.
_USUAL = 0.98
# The same rows, added in another order, differ by at most this share.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class RawRows:
    """One series' rows in order of time, before they are combined."""

    name: str
    stamps: Stamps
    columns: Floats
    own: Bools  # False for a row that was kept from the file before

    @classmethod
    def of(cls, block: Block, kept: Edges | None) -> RawRows:
        """The file's rows, and the kept ones that lie outside their span."""
        stamps, columns = block.stamps, block.columns
        assert stamps is not None
        count, given = len(stamps), stamps.ticks[~np.isnan(columns[:, 0])]
        if kept and len(given) and {len(row) for row in kept.rows} == {columns.shape[1]}:
            ticks, wall = (np.array(own, stamps.ticks.dtype) for own in (kept.ticks, kept.wall))
            outside = (ticks < given.min()) | (ticks > given.max())
            ticks, wall = np.r_[stamps.ticks, ticks[outside]], np.r_[stamps.wall, wall[outside]]
            stamps = Stamps(stamps.kind, ticks, wall, stamps.zone, stamps.period_unit)
            columns = np.vstack([columns, np.array(kept.rows, float)[outside]])
        order = np.argsort(stamps.ticks, kind="stable")
        return cls(str(block.id), stamps.take(order), columns[order], order < count)


def usable_rows(
    rows: RawRows,
    steps: Ints,
    grid: Timeline,
    categorical: list[int],
    context: Context,
    log_ends: tuple[int, int] | None,
) -> Bools:
    """The rows to combine now. Those that the next file may complete go into the record.

    For a log, `log_ends` are the first and last step of the whole file. No other can be cut.
    """
    usable, filled = np.ones(len(steps), bool), ~np.isnan(rows.columns[:, 0])
    earlier, is_sum = context.earlier.edges.get(rows.name), context.record.aggregate == "sum"
    is_one_a_step = earlier is None and log_ends is None and np.diff(steps[filled]).all()
    if not filled.any() or is_one_a_step:
        return usable
    positions, margins = _uncovered(rows.stamps.ticks[filled], steps[filled], grid)
    usual = earlier.margins if earlier else _usual(margins, rows.stamps.ticks[filled])
    cut, own = positions[(margins > usual).any(axis=1)], steps[filled & rows.own]
    cut = cut[np.isin(cut, log_ends)] if log_ends else cut
    last = log_ends[1] if log_ends else positions[-1]
    kept = {*steps[~rows.own].tolist()}
    edges = {int(own[0]), int(own[-1]), int(positions[-1])}
    for step in sorted(edges | kept):
        inside, time = steps == step, grid.stamps(step, 1)
        value = _models_value(context, rows.name, time)
        held, is_part = value is not None and not np.isnan(value), step in cut
        if log_ends and value is not None:
            # A few events do not show where a file begins, but a part adds up to less.
            is_less = abs(np.nansum(rows.columns[inside, 0])) < abs(value) * (1 - _ROUNDING)
            is_timed = bool((rows.stamps.ticks[inside] != time.ticks[0]).any())
            is_part = step in log_ends and is_less and is_timed
        if held and step not in own:
            usable &= ~inside
        elif held and is_part and step not in kept:
            usable &= ~inside
            edges.discard(step)
            notice(
                f"The file has only a part of the step at {time.show(0)}, so the model's value "
                "for it stands."
            )
        elif is_sum and step in cut and step == last and value is not None and not held:
            usable &= ~inside
            notice(f"The step at {time.show(0)} is not complete yet, and waits for the rest.")
        elif is_sum and step in cut:
            notice("The first or last step has fewer rows than most, so its sum may be low.")
    context.record.edges[rows.name] = _edges(
        rows, filled & np.isin(steps, list(edges)), categorical, usual
    )
    return usable


def _uncovered(ticks: Ints, steps: Ints, grid: Timeline) -> tuple[Ints, Floats]:
    """Each step with rows, and the time before its first and after its last, as (steps, 2)."""
    positions, firsts, counts = np.unique(steps, return_index=True, return_counts=True)
    before = ticks[firsts] - grid.stamps_at(positions).ticks
    after = grid.stamps_at(positions + 1).ticks - ticks[firsts + counts - 1]
    return positions, np.column_stack([before, after]).astype(float)


def _usual(margins: Floats, ticks: Ints) -> tuple[float, float]:
    """A shop is shut every night, which cuts no day. Nor does a logger that is a little late."""
    inner = margins[1:-1] if len(margins) > 2 else margins.min(axis=0, keepdims=True)
    strides = np.diff(np.unique(ticks)).astype(float)
    slack = float(np.median(strides)) / 2 if len(strides) else 0.0
    before, after = np.quantile(inner, _USUAL, axis=0, method="higher") + slack
    return float(before), float(after)


def _models_value(context: Context, name: str, step: Stamps) -> float | None:
    """NaN if it has none for this step, and None if there is no model of this series."""
    history, column = context.known_columns.get(name, (None, 0))
    if history is None:
        return None
    (row,), (on_grid,) = history.timeline.place(step)
    inside = on_grid and 0 <= row < len(history.values)
    return float(history.values[row, column]) if inside else np.nan


def _edges(
    rows: RawRows, chosen: Bools, categorical: list[int], margins: tuple[float, float]
) -> Edges:
    stamps, columns = rows.stamps.take(chosen), rows.columns[chosen]
    # Each file numbers its labels in its own way.
    columns[:, categorical] = np.nan
    cells = np.where(np.isfinite(columns), columns, np.array(None)).tolist()
    return Edges(margins, stamps.ticks.tolist(), stamps.wall.tolist(), cells)
