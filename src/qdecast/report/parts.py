"""What a series is made of: its components and its usual pattern, or else its attractor."""

from __future__ import annotations

import calendar
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdecast.arrays import Floats
from qdecast.forecasting.components import BOUNDS, REMAINDER
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.methods.coupled import CoupledSeries
from qdecast.report.subjects import Subject
from qdecast.series.spans import DAY, HOUR, WEEK, YEAR
from qdecast.structural.effects.recurring import WEEKDAYS
from qdecast.transforms import Transform

REST = "the rest"

_UNNAMED = ("residual", BOUNDS, REMAINDER)
_SEASON = "season of "
_MEANINGS = {
    "trend": "the level, and where it is heading",
    "daily": "repeats every day",
    "weekly": "repeats every week",
    "yearly": "repeats every year",
    "tides": "the pull of the moon and the sun",
    "cycles": "swings found in the data",
    REST: "noise, and all that is not shown",
}
# A small chart blurs more cycles than this, and then shows so many on each side of the present.
_MOST_CYCLES, _CYCLES_A_SIDE = 20, 4
_FEWEST_CYCLES, _FEWEST_SPELLS = 2, 5
# An effect counts as at work where it passes this share of its largest size.
_AT_WORK = 0.1
# A pattern is averaged over so many of its last cycles, and left out if its range is under this
# share of the series' spread.
_USUAL_CYCLES, _FAINTEST_PATTERN = {"month": 1, "day": 8, "hour": 28}, 0.02
# Steps longer than this share of the orbit's spread make a tangle of a line, so dots are drawn.
_LONGEST_SMOOTH_STEP = 0.5


@dataclass(frozen=True)
class ShownPart:
    name: str
    """As in `Forecaster.components`."""
    first: int
    values: Floats
    """From the position `first` on, in the user's units."""
    view: tuple[float, float] | None = None
    """The range to draw, where that of the values would make much of nothing."""

    @property
    def meaning(self) -> str:
        return _MEANINGS.get(
            self.name, "repeats" if self.name.startswith(_SEASON) else "its effect"
        )


@dataclass(frozen=True)
class Portrait:
    """The orbit in two coordinates, each as (points, 2)."""

    labels: tuple[str, str]
    history: Floats
    forecast: Floats
    smooth: bool


class Usual(NamedTuple):
    """How a month, a weekday or an hour differs from the average one."""

    label: str
    size: float
    share: float | None
    """None for a series with negative values, of which a percentage says nothing."""


def shown_parts(subject: Subject, most: int, faintest: float) -> list[ShownPart]:
    """At most `most`, of which the last sums all others. None if the model is all of one piece.

    A part that never passes `faintest` times the usual remainder also goes into the last.
    """
    parts = subject.components
    named = [name for name in parts if name not in _UNNAMED]
    if "trend" not in named:
        return []
    floor = faintest * np.nanmedian(abs(parts[REMAINDER][: subject.fit.length]))
    clear = [name for name in named if name == "trend" or np.nanmax(abs(parts[name])) >= floor]
    largest = sorted(clear, key=lambda name: (name != "trend", -np.nanstd(parts[name])))
    kept = [name for name in named if name in largest[: most - 1] and name != REST]
    rest = np.sum([part for name, part in parts.items() if name not in kept], axis=0)
    shown = [_framed(subject, name, parts[name]) for name in kept]
    first = subject.first_shown()
    return [*shown, ShownPart(REST, first, rest[first:])]


def usual_patterns(subject: Subject) -> dict[str, list[Usual]]:
    """By "month", "day" or "hour": what the seasons did in their last cycles."""
    if not subject.axis.dated:
        return {}
    step, now = subject.timeline.step_length, subject.filled
    y, parts = subject.y[:now], {name: part[:now] for name, part in subject.components.items()}
    if subject.fit.transform is Transform.INCREMENTS:
        y = np.diff(y, prepend=np.nan)
        parts = {name: np.diff(part, prepend=np.nan) for name, part in parts.items()}
    times = pd.DatetimeIndex(subject.axis.x[:now].astype("M8[ms]"))
    quarters = [f"quarter {(month + 2) // 3}" for month in range(13)]
    months = quarters if step > YEAR / 5 else list(calendar.month_name)
    hours = [f"{hour:02d}:00" for hour in range(24)]
    clocks = {
        "month": (YEAR, YEAR / 3, ["yearly"], times.month, months),
        "day": (WEEK, 2 * DAY, ["weekly"], times.day_of_week, WEEKDAYS),
        "hour": (DAY, 12 * HOUR, ["daily", "weekly"], times.hour, hours),
    }
    patterns = {}
    for unit, (cycle, longest_step, names, slots, labels) in clocks.items():
        own = [parts[name] for name in names if name in parts]
        if not own or step > longest_step or now * step < 0.99 * cycle:
            continue
        season = np.sum(own, axis=0)
        rows = pd.DataFrame({"season": season, "level": y - parts[REMAINDER] - season}, slots)
        means = (
            rows.tail(round(_USUAL_CYCLES[unit] * cycle / step)).dropna().groupby(level=0).mean()
        )
        sizes = means["season"] - means["season"].mean()
        if len(means) < 2 or np.ptp(sizes) <= _FAINTEST_PATTERN * np.nanstd(y):
            continue
        shares = [None] * len(means)
        if np.nanmin(y) >= 0 and (means["level"] > 0).all():
            # Each against its own level, so that growth within the year is not taken for season.
            factors = 1 + means["season"] / means["level"]
            shares = (factors / factors.mean() - 1).tolist()
        patterns[unit] = list(map(Usual, [labels[k] for k in means.index], sizes, shares))
    return patterns


def portrait_of(series: FittedSeries) -> Portrait | None:
    """Of several variables, the two that are least alike, which spread the orbit out most."""
    if not isinstance(series, CoupledSeries):
        return None
    orbit = series.attractor()
    seen = orbit.history[np.isfinite(orbit.history).all(axis=1)]
    if len(seen) < 3 or not seen.std(axis=0).all():
        return None
    alike = np.asarray(abs(np.corrcoef(seen.T)))
    pair = list(min(combinations(range(len(orbit.labels)), 2), key=lambda two: alike[two]))
    if len(series.history.ids) == 1:
        pair = [0, 1]  # a longer delay folds the orbit over itself
    step = np.median(abs(np.diff(seen[:, pair], axis=0)) / seen[:, pair].std(axis=0))
    return Portrait(
        (orbit.labels[pair[0]], orbit.labels[pair[1]]),
        orbit.history[:, pair],
        orbit.forecast[:, pair],
        bool(step <= _LONGEST_SMOOTH_STEP),
    )


def _framed(subject: Subject, name: str, values: Floats) -> ShownPart:
    if name == "trend":
        low, high, least = np.nanmin(values), np.nanmax(values), np.nanstd(subject.y)
        middle = float(low + high) / 2
        view = (middle - least / 2, middle + least / 2) if high - low < least / 2 else None
        return ShownPart(name, 0, values, view)
    now, first, stop = subject.fit.length, subject.first_shown(), len(values)
    if name in _MEANINGS or name.startswith(_SEASON):
        period = _strongest_period(values)
        rows = int(np.clip(stop - first, _FEWEST_CYCLES * period, None))
        if rows > _MOST_CYCLES * period:
            rows = round(2 * _CYCLES_A_SIDE * period)
            ahead = values[now : now + rows // 2]
            stop = now + (len(ahead) if np.isfinite(ahead).any() else 0)
        first = max(stop - rows, 0)
    else:
        # Holidays and events are rare: go back until a few are in view.
        distances = np.nan_to_num(abs(values - np.nanmedian(values)))
        starts = np.flatnonzero(np.diff(distances > _AT_WORK * distances.max(), prepend=False))[::2]
        earliest = int(starts[-_FEWEST_SPELLS:].min(initial=stop))
        first = max(min(first, earliest - (stop - earliest) // 20 - 1), 0)
    return ShownPart(name, first, values[first:stop])


def _strongest_period(values: Floats) -> float:
    sizes = abs(np.fft.rfft(np.nan_to_num(values - np.nanmean(values))))
    return len(values) / (1 + int(sizes[1:].argmax()))
