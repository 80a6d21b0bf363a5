"""New rows against their forecast: how surprising each is, alerts, and slips of the unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage

from qdecast.arrays import Bools, Floats, Ints
from qdecast.errors import QdecastError, collected_notices, notice
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.gaps import hold_inputs
from qdecast.forecasting.tables import long_table
from qdecast.series.panel import Observed

LEVEL = 95
ALERTS = "alerts"

_COLUMNS = ("y", "expected", f"lo-{LEVEL}", f"hi-{LEVEL}", "surprise", "alert")
# A value twice as far out as the 95% limit is four standard deviations out, if errors are normal.
_ALERT_SURPRISE = 2.0
# Likewise for the move from one row to the next. Both were set by hand, and checked on real loads.
_ALERT_JUMP = 3.0
# Demand that is mostly zero has a 95% limit near zero, so an alert must pass this one too.
_RARE_LEVEL = 99.9
# An exact series has next to no interval. A miss below this share of its spread is none.
_SMALLEST_MARGIN = 0.01
# Between units: cents, kilo and mega; and minutes and hours.
_UNIT_FACTORS = (1e3, 1e6, 1e9, 100, 1e4, 60, 3600, 10)
# A slip puts values at least so many times outside all that was seen or expected.
_OUT_OF_RANGE = 3
# The factor must make at least this share of such values ordinary.
_EXPLAINED_SHARE = 0.7
# So many rows make a slip. One is enough for a rise by 100 or more, if it is all that is new.
_SLIPPED_ROWS = 3


@dataclass(frozen=True)
class Surprises:
    """Of the rows that an update added to one history. Arrays are (rows, data)."""

    history: Observed
    rows: Ints
    expected: Floats
    limits: Floats
    """(2, rows, data)."""
    surprise: Floats
    """The miss over the distance to the limit on that side: ±1 on the limits."""
    alerts: Bools


def surprises_of(before: FittedSeries, history: Observed) -> Surprises | None:
    """None if `history` has no new value."""
    values = history.values[before.length :]
    if not len(seen := np.flatnonzero(~np.isnan(values).all(axis=1))):
        return None
    values = values[: seen[-1] + 1]
    # Taking the rows in says all that there is to say about them.
    with collected_notices():
        inputs = hold_inputs(history.inputs[: before.length + len(values)], "", before.length)
        law = before.distribution(inputs)
        limits, rare = law.intervals(np.array([LEVEL, _RARE_LEVEL]))
    least, misses = smallest_margin(before.history.values), values - law.output
    margins = np.maximum(abs(limits - law.output), np.maximum(least, law.whole) + 1e-100)
    surprise = misses / np.where(misses < 0, *margins)
    # Far ahead the interval is wide, but a sudden move shows against the first step's.
    widths = margins.mean(axis=0)
    usual_jump = 2**0.5 * np.maximum(widths[0], widths / _ALERT_JUMP)
    jumps = np.sign(misses) * np.diff(misses, axis=0, prepend=np.nan) / usual_jump
    extreme = (abs(surprise) > _ALERT_SURPRISE) | (jumps > _ALERT_JUMP)
    if before.support != "real":
        extreme &= (values < rare[0]) | (values > rare[1])
    alerts = _runs_with(extreme, surprise > 1) | _runs_with(extreme, surprise < -1)
    own = law.output[seen], limits[:, seen], surprise[seen], alerts[seen]
    return Surprises(history, before.length + seen, *own)


def check_unit(old: Observed, history: Observed, found: Sequence[Surprises]) -> None:
    """Refuse values that would be ordinary in another unit, and are absurd in this one."""
    was, now = old.values, history.values[: len(old.values)]
    revised = np.isfinite(was) & (was != 0) & (now != was)
    for factor in (f**sign for f in _UNIT_FACTORS for sign in (1, -1)):
        slipped = np.argwhere(revised & np.isclose(now, factor * was, rtol=0.02, atol=0))
        if len(slipped) >= max(_SLIPPED_ROWS, revised.sum() / 2):
            _refuse(history, slipped[:, 0], factor, "their earlier values")
        for new in found:
            rows = _slipped_rows(new, factor, old)
            lone = factor >= 100 and len(rows) == len(new.rows)
            if len(rows) >= _SLIPPED_ROWS or lone:
                _refuse(history, rows, factor, "what was expected")


def smallest_margin(past: Floats) -> Floats:
    """For each column, the size below which a miss does not count."""
    return np.asarray(
        _SMALLEST_MARGIN * np.nanstd(past, axis=0) + 1e-9 * np.nanmax(abs(past), axis=0)
    )


def surprises_table(found: Sequence[Surprises]) -> pd.DataFrame:
    if not found:
        return pd.DataFrame(columns=["unique_id", "ds", *_COLUMNS]).astype({"alert": bool})
    blocks = [
        np.array([s.history.values[s.rows], s.expected, *s.limits, s.surprise, s.alerts])
        for s in found
    ]
    times = [
        s.history.timeline.times(s.rows[0], int(np.ptp(s.rows)) + 1).take(s.rows - s.rows[0])
        for s in found
    ]
    table = long_table([one.history for one in found], times, _COLUMNS, blocks)
    return table.dropna(subset="y", ignore_index=True).astype({"alert": bool})


def announce_alerts(found: Sequence[Surprises]) -> None:
    if not (alerted := [one for one in found if one.alerts.any()]):
        return
    worst = max(alerted, key=lambda one: abs(one.surprise[one.alerts]).max())
    sizes = np.where(worst.alerts, abs(worst.surprise), 0)
    row, column = np.unravel_index(sizes.argmax(), sizes.shape)
    history, position = worst.history, int(worst.rows[row])
    count, time = sum(one.alerts.sum() for one in alerted), history.timeline.stamps(position, 1)
    notice(
        f"{count:,} new value(s) are far from what was expected. The furthest is "
        f"{history.ids[column]!r} at {time.show(0)}: {history.values[position, column]:.6g} "
        f"against {worst.expected[row, column]:.6g}. `surprises` and --alerts list them.",
        kind=ALERTS,
    )


def _runs_with(marked: Bools, outside: Bools) -> Bools:
    """The runs of rows outside the interval that hold a marked row."""
    runs, _ = ndimage.label(outside, [[0, 1, 0]] * 3)
    return outside & np.isin(runs, runs[marked & outside])


def _slipped_rows(new: Surprises, factor: float, old: Observed) -> Ints:
    values, (low, high) = new.history.values[new.rows], new.limits
    slack = (high - low) / 2 + 0.02 * abs(new.expected)
    # Where zero is expected, any value is some multiple of an ordinary one.
    clear = (low > 0) | (high < 0)
    ordinary = clear & (low - slack <= values / factor) & (values / factor <= high + slack)
    if factor > 1:
        absurd = abs(values) > _OUT_OF_RANGE * np.maximum(np.nanmax(abs(old.values)), high)
    else:
        # A closure or an outage is a fall too, but one to zero, or by less.
        absurd = (values > 0) & (_OUT_OF_RANGE * values < low - slack) & (factor < 1 / 50)
    slipped = ordinary & absurd
    explained = slipped.sum() >= _EXPLAINED_SHARE * (absurd & clear).sum()
    return np.asarray(new.rows[slipped.any(axis=1) & explained])


def _refuse(history: Observed, rows: Ints, factor: float, reference: str) -> None:
    times = f"{factor:,.0f} times" if factor > 1 else f"1/{1 / factor:,.0f} of"
    raise QdecastError(
        f"{len(rows):,} value(s) from {history.timeline.stamps(int(rows[0]), 1).show(0)} on are "
        f"about {times} {reference}, as if the unit had changed, so no row was taken in. Convert "
        "them, or if they are right, insist (--force, force=True)."
    )
