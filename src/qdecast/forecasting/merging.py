"""Newer rows laid over a history, which they may repeat, revise or continue."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdecast.arrays import Bools, Floats
from qdecast.errors import QdecastError
from qdecast.forecasting.histories import columns_of
from qdecast.limits import FEWEST_VALUES, MAX_SERIES_ROWS
from qdecast.series.panel import Observed

# Another export may print fewer digits, or add up a step's rows in another order.
_SAME = 1e-9
# A weekend without rows is no news, even if the history had none.
_LONGEST_PLAIN_GAP = 2
# Undated rows must vary this much before a match with the history is more than chance.
_FEWEST_DISTINCT = 3


@dataclass(frozen=True)
class Merged:
    history: Observed
    notes: dict[str, str]
    """What the user should know, by topic."""


def merged(old: Observed, new: Observed, from_file: bool) -> Merged:
    """An empty cell in `new` is no news: it never erases a value."""
    length, notes = len(old.values), {}
    before, given = (np.hstack(columns_of(one)) for one in (old, new))
    start = new.start
    if start is None:
        start = _undated_start(before, given) if from_file else length
        if start < length:
            notes["Rows were repeated"] = (
                f"The rows have no times, but the first {min(length - start, len(given)):,} "
                "repeat the history, so they were not added again."
            )
    if start < 0:
        notes["Rows came before the history"] = (
            f"{min(-start, len(given)):,} row(s) come before the history, which begins at "
            f"{_time(old, 0)}, and were skipped. To use them, fit again on the whole file."
        )
        start, given = 0, given[-start:]
    if (end := start + len(given)) > MAX_SERIES_ROWS:
        raise QdecastError(
            f"The new rows begin at {_time(old, start)}, long after {_time(old, length - 1)}, and "
            f"would pass the limit of {MAX_SERIES_ROWS:,} rows. Check their times."
        )
    rows = np.vstack([before, np.full((max(end - length, 0), before.shape[1]), np.nan)])
    news = ~np.isnan(given) & ~_same(given, rows[start:end])
    notes |= _revisions(old, start, rows[start:end], given, news)
    rows[start:end][news] = given[news]
    edges = np.cumsum([len(old.ids), old.inputs.shape[1]])
    values, inputs, past = (part.copy() for part in np.hsplit(rows, edges))
    # Newer rows may bring labels, or show the time zone behind an offset.
    history = replace(old, timeline=new.timeline, categories=new.categories)
    history = replace(history, values=values, inputs=inputs, past_inputs=past)
    return Merged(history, notes | _long_gap(old, history))


def _same(first: Floats, second: Floats) -> Bools:
    return np.isclose(first, second, rtol=_SAME, atol=0, equal_nan=True)


def _time(history: Observed, row: int) -> str:
    return history.timeline.stamps(int(row), 1).show(0)


def _undated_start(before: Floats, given: Floats) -> int:
    """Where a file without times begins: within the history if it repeats it, or else after it."""
    length, head = len(before), given[:FEWEST_VALUES]
    if len(head) > length or len(np.unique(given[~np.isnan(given)])) < _FEWEST_DISTINCT:
        return length
    starts = np.arange(length - len(head) + 1)
    for offset, row in enumerate(head):
        starts = starts[_same(before[starts + offset], row).all(axis=1)]
    for start in starts[starts + len(given) >= length]:
        # A whole new export may have revised some rows.
        if start == 0 or _same(before[start:], given[: length - start]).all():
            return int(start)
    return length


def _revisions(
    old: Observed, start: int, was: Floats, given: Floats, news: Bools
) -> dict[str, str]:
    seen = news[: max(len(old.values) - start, 0)]
    notes = {}
    if len(cells := np.argwhere(seen & ~np.isnan(was[: len(seen)]))):
        row, column = cells[0]
        notes["Values were revised"] = (
            f"{len(cells):,} earlier value(s) were revised. The first, "
            f"{'an input ' if column >= len(old.ids) else ''}at {_time(old, start + row)}, "
            f"went from {was[row, column]:.10g} to {given[row, column]:.10g}."
        )
    if len(cells := np.argwhere(seen & np.isnan(was[: len(seen)]))):
        notes["Gaps were filled"] = (
            f"{len(cells):,} earlier gap(s) now have a value, the first at "
            f"{_time(old, start + cells[0, 0])}."
        )
    return notes


def _long_gap(old: Observed, history: Observed) -> dict[str, str]:
    """A gap is long if the history had none like it."""
    seen = np.flatnonzero(~np.isnan(history.values).all(axis=1))
    gaps, is_new = np.diff(seen) - 1, seen[1:] >= len(old.values)
    if gaps[is_new].max(initial=0) <= gaps[~is_new].max(initial=_LONGEST_PLAIN_GAP):
        return {}
    longest = int(np.argmax(gaps * is_new))
    return {
        "There was a long gap": (
            f"There is a gap of {gaps[longest]:,} steps between {_time(old, seen[longest])} and "
            f"{_time(old, seen[longest + 1])}, longer than any before. If you have those rows, "
            "update with them too."
        )
    }
