"""One column of a fitted series with its forecast: what a panel or a page is about."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from qdecast.arrays import Floats
from qdecast.forecasting.series import FittedSeries
from qdecast.report.axis import Axis, time_axis
from qdecast.tables.frames import SeriesId
from qdecast.tables.timeline import Timeline

LEVELS = (80, 95)
FORECAST_COLUMNS = ["forecast", "lo-80", "hi-80", "lo-95", "hi-95"]

_FEWEST_SHOWN = 60
_CROWDED_CYCLES = 120
_CLOSE_CYCLES = 14


@dataclass(frozen=True)
class Subject:
    fit: FittedSeries
    column: int
    forecast: pd.DataFrame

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
    def axis(self) -> Axis:
        return time_axis(self.timeline, self.end)

    def lead_in(self, start: int, steps: int) -> int:
        """The first row worth showing before a forecast of `steps` that begins at `start`."""
        cycles = min(3 * max(self._strong_periods(), default=0), 30 * steps)
        shown = int(max(3 * steps, cycles, _FEWEST_SHOWN))
        if start <= 1.5 * shown:
            return 0
        last_seen = np.flatnonzero(~np.isnan(self.y[:start])).max(initial=0)
        return max(int(last_seen) + 1 - shown, 0)

    def close_up(self) -> int | None:
        """Steps in which single cycles can be made out, if the whole picture blurs them."""
        period = min(self._strong_periods(), default=np.inf)
        shown = self.end - self.lead_in(self.fit.length, self.horizon)
        if shown <= max(_CROWDED_CYCLES * period, 600):
            return None
        return min(round(_CLOSE_CYCLES * period), self.horizon)

    def _strong_periods(self) -> list[float]:
        cycles = [part for part in self.fit.components if part.role in ("cycle", "trained")]
        floor = 0.2 * max((part.share for part in cycles), default=0)
        return [part.period for part in cycles if part.period and part.share >= floor]


def subjects(series: Sequence[FittedSeries], forecast: pd.DataFrame) -> Iterator[Subject]:
    tables = forecast.groupby("unique_id", sort=False)
    for one in series:
        for column, name in enumerate(one.history.ids):
            yield Subject(one, column, tables.get_group(name))
