"""One column of a fitted series with its forecast: what a panel or a page is about."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from qdecast.arrays import Floats
from qdecast.errors import collected_notices
from qdecast.forecasting.components import components
from qdecast.forecasting.fitted import Finding, FittedSeries
from qdecast.series.frames import SeriesId
from qdecast.series.spans import DAY, HOUR, MINUTE, SECOND, YEAR
from qdecast.series.stamps import to_stamps
from qdecast.series.timeline import Timeline

FORECAST_COLUMNS = ["forecast", "lo-80", "hi-80", "lo-95", "hi-95"]

_FEWEST_SHOWN = 60
_CROWDED_CYCLES = 120
_CLOSE_CYCLES = 14
_MOST_MARKS = 12
_UNITS = {
    "years": YEAR,
    "days": DAY,
    "hours": HOUR,
    "minutes": MINUTE,
    "seconds": SECOND,
    "milliseconds": 1000,
}


@dataclass(frozen=True)
class Axis:
    """Any kind of time as plain numbers that a chart can place."""

    x: Floats
    """For each position. Dates are milliseconds since 1970, on the series' own clock."""
    dated: bool
    label: str


@dataclass(frozen=True)
class Subject:
    fit: FittedSeries
    column: int
    forecast: pd.DataFrame
    future: Floats
    """The inputs over the horizon."""
    device: str | None = None

    @property
    def id(self) -> SeriesId:
        return self.fit.history.ids[self.column]

    @property
    def y(self) -> Floats:
        return self.fit.history.values[:, self.column]

    @property
    def timeline(self) -> Timeline:
        return self.fit.history.timeline

    @property
    def horizon(self) -> int:
        return len(self.forecast)

    @property
    def end(self) -> int:
        return self.fit.length + self.horizon

    @cached_property
    def filled(self) -> int:
        return self.fit.history.filled

    @cached_property
    def axis(self) -> Axis:
        return _time_axis(self.timeline, self.end)

    @cached_property
    def components(self) -> dict[str, Floats]:
        with collected_notices():  # The forecast itself has given them.
            split = components(self.fit, self.future)
        return {name: part[: self.end, self.column] for name, part in split.items()}

    @cached_property
    def exact(self) -> Floats:
        """The forecast without a device's noise."""
        return self.forecast["exact" if self.device else "forecast"].to_numpy(float)

    @cached_property
    def noise(self) -> Floats:
        """What a device added to each step."""
        return np.asarray(self.forecast["forecast"].to_numpy(float) - self.exact)

    @property
    def reached(self) -> int:
        """The steps before a device's run stopped, or all."""
        lost = np.isnan(self.noise) & ~np.isnan(self.exact)
        return int(lost.argmax()) if lost.any() else self.horizon

    def first_shown(self) -> int:
        """The first row of history that is worth showing beside the forecast."""
        cycles = min(3 * max(self._strong_periods(), default=0), 30 * self.horizon)
        # A chaotic history says little about the forecast, so it gets less room.
        horizons = 3 if self.fit.trusted_steps is None else 1
        shown = int(max(horizons * self.horizon, cycles, _FEWEST_SHOWN))
        return 0 if self.filled <= 1.5 * shown else self.filled - shown

    def close_up(self) -> int | None:
        """Steps in which single cycles can be made out, if the whole picture blurs them."""
        if (trusted := self.fit.trusted_steps) and self.horizon > 5 * trusted:
            return 2 * trusted
        period = min(self._strong_periods(), default=np.inf)
        shown = self.end - self.first_shown()
        if shown <= max(_CROWDED_CYCLES * period, 600):
            return None
        steps = round(min(_CLOSE_CYCLES * period, self.horizon))
        return steps if self.forecast["forecast"].iloc[:steps].notna().any() else None

    def marked_findings(self) -> list[Finding]:
        """The latest of those that concern a stretch of the history, and not all of it."""
        dated = [one for one in self.fit.findings if one.last - one.first + 1 < self.fit.length]
        # Where there are too many, lone spikes are the first to go.
        kept = sorted(dated, key=lambda one: (one.kind != "spike", one.last))[-_MOST_MARKS:]
        return sorted(kept, key=lambda one: one.first)

    def bounds_reached(self) -> list[float]:
        """The bounds that cut off the forecast or its bands."""
        edges = self.forecast[["lo-95", "hi-95"]].to_numpy(float)
        return [bound for bound in self.fit.bounds if (edges == bound).any()]

    def _strong_periods(self) -> list[float]:
        cycles = [part for part in self.fit.channels if part.role in ("cycle", "trained")]
        floor = 0.2 * max((part.share for part in cycles), default=0)
        return [part.period for part in cycles if part.period and part.share >= floor]


def subjects(
    series: Sequence[FittedSeries], forecast: pd.DataFrame, futures: Sequence[Floats]
) -> Iterator[Subject]:
    """Of the series that have rows in `forecast`, which is as `ShownRun.bands`."""
    rows, device = forecast.groupby("unique_id", sort=False).indices, forecast.attrs.get("device")
    for one, future in zip(series, futures, strict=True):
        for column, name in enumerate(one.history.ids):
            if name in rows:
                yield Subject(one, column, forecast.take(np.asarray(rows[name])), future, device)


def _time_axis(timeline: Timeline, length: int) -> Axis:
    x = to_stamps(timeline.times(0, length)).wall.astype(float)
    if timeline.dated:
        return Axis(x / 1000, True, f"time in {timeline.zone}" if timeline.zone else "")
    if timeline.rule != "duration":
        return Axis(x, False, "")
    unit = next((u for u, size in _UNITS.items() if x[-1] - x[0] >= 3 * size), "microseconds")
    return Axis(x / _UNITS.get(unit, 1), False, unit)
