"""A tide's named constituents, and the high and low waters of its forecast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from qdecast.arrays import Bools, Floats
from qdecast.errors import QdecastError, notice
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.methods.driven import DrivenSeries
from qdecast.forecasting.methods.structural import StructuralSeries, calendar_of
from qdecast.series.spans import DAY, HOUR
from qdecast.structural.detection import tides
from qdecast.structural.fitting import fit_model
from qdecast.structural.modes import Modes
from qdecast.transforms import Transform

# A spline of this degree follows even the quick overtides between hourly rows.
_DEGREE = 7
# Its slope is tried this often for a change of sign, in microseconds.
_FINE_STEP = HOUR // 12
# A high and a low water that differ by under this share of the spread are a stand of the tide.
_STAND = 0.05


def has_tides(series: FittedSeries) -> bool:
    """Whether the two tables can be made for this series."""
    return _obstacle(series) is None


def constituents_table(series: Sequence[FittedSeries]) -> pd.DataFrame:
    """unique_id, name, period in hours, amplitude, and Greenwich phase lag in degrees."""
    tables = []
    for one in _tidal(series):
        timeline, day = one.history.timeline, DAY / one.history.timeline.step_length
        if timeline.zone is None:
            notice(
                f"The times of {one.name!r} have no time zone, so its phases take them for UTC. If "
                "they are local times, give them their offset, as in 2024-03-31T18:00+02:00.",
                series=one.name,
            )
        last = timeline.stamps(one.length - 1, 1).ticks[0] / DAY
        for column, name in enumerate(one.history.ids):
            seen = np.flatnonzero(~np.isnan(one.history.values[:, column]))
            span = seen[0] - (one.length - 1), seen[-1] - (one.length - 1)
            table = pd.DataFrame(tides.constituents(_modes(one, column), day, last, span))
            table.insert(0, "unique_id", name)
            tables.append(table)
    return pd.concat(tables, ignore_index=True)


def waters_table(series: Sequence[FittedSeries], futures: Sequence[Floats]) -> pd.DataFrame:
    """unique_id, ds, water ("high" or "low") and height, within the forecast's rows."""
    tables, futures_of = [], {id(one): future for one, future in zip(series, futures, strict=True)}
    for one in _tidal(series):
        future, timeline = futures_of[id(one)], one.history.timeline
        if timeline.step_length > HOUR:
            notice(
                f"The rows of {one.name!r} are {timeline.spacing}, so its waters may be timed "
                "badly where the tide is distorted, as in an estuary. Hourly rows avoid that.",
                series=one.name,
            )
        # Rows past the horizon steady the spline's end. They would need inputs of their own.
        ahead = future if future.shape[1] else np.empty((len(future) + _DEGREE, 0))
        heights, blank = one.in_units(one.outputs(ahead)), one.blanks(len(ahead))
        start = timeline.times(one.length, 1)[0]
        start = start.start_time if isinstance(start, pd.Period) else start
        for name, own in zip(one.history.ids, heights.T, strict=True):
            rows, levels, high = _turns(own, int(np.ceil(timeline.step_length / _FINE_STEP)))
            kept = (rows <= len(future) - 1) & (np.interp(rows, range(len(blank)), blank) == 0)
            seconds = np.rint(rows[kept] * timeline.step_length / 1e6).astype("m8[s]")
            table = {
                "unique_id": name,
                "ds": start + pd.TimedeltaIndex(seconds),
                "water": np.where(high[kept], "high", "low"),
                "height": np.clip(levels[kept], *one.bounds),
            }
            tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def _tidal(series: Sequence[FittedSeries]) -> list[FittedSeries]:
    """Those that have tides. The others are named, and it is an error if none is left."""
    obstacles = [_obstacle(one) for one in series]
    if all(obstacles):
        raise QdecastError(str(obstacles[0]))
    for one, obstacle in zip(series, obstacles, strict=True):
        if obstacle:
            notice(f"{obstacle} It is left out of the table.", series=one.name)
    return [one for one, obstacle in zip(series, obstacles, strict=True) if not obstacle]


def _obstacle(series: FittedSeries) -> str | None:
    timeline, name = series.history.timeline, series.name
    if not timeline.dated:
        return (
            f"Tides need dates and times, but those of {name!r} are not dates. Give it a column of "
            "times (ds, --time)."
        )
    day = calendar_of(timeline, ()).day
    if day is None or day < tides.FEWEST_ROWS_A_DAY:
        return (
            f"The rows of {name!r} are {timeline.spacing}, which cannot show a tide that turns "
            "every six hours. Use hourly rows or finer."
        )
    if not all(tides.show_in(values, day) for values in series.history.values.T):
        return (
            f"No lunar tide stands out in the history of {name!r}. Tide tables need a water level "
            "or a current, over at least a few days, and over a month for good phases."
        )
    return None


def _modes(series: FittedSeries, column: int) -> Modes:
    """The model's own, unless they are not those of the heights themselves in real time."""
    base = series.structural if isinstance(series, DrivenSeries) else series
    values = base.history.values[:, column]
    plain = isinstance(base, StructuralSeries) and not (base.clock.local or base.clock.open_times)
    if plain and base.transform is Transform.IDENTITY:
        return cast(StructuralSeries, base).model.estimate(values).modes
    calendar = calendar_of(series.history.timeline, ())
    return fit_model(values, calendar, Transform.IDENTITY)[1].modes


def _turns(heights: Floats, parts: int) -> tuple[Floats, Floats, Bools]:
    """Where between the rows the heights turn, at what height, and whether that is a peak."""
    if len(heights) < 3:
        return np.zeros(0), np.zeros(0), np.zeros(0, bool)
    curve = make_interp_spline(np.arange(len(heights)), heights, min(_DEGREE, len(heights) - 1))
    slopes = curve(np.arange((len(heights) - 1) * parts + 1) / parts, 1)
    before = np.flatnonzero((slopes[:-1] > 0) != (slopes[1:] > 0))
    rows = (before + slopes[before] / (slopes[before] - slopes[before + 1])) / parts
    levels, kept = curve(rows), np.arange(len(rows))
    while True:
        # Of neighbouring stands the slightest goes first, which leaves the highest high water.
        ranges = np.pad(np.abs(np.diff(levels[kept])), 1, constant_values=np.inf)
        slightest = (ranges[1:-1] < ranges[:-2]) & (ranges[1:-1] <= ranges[2:])
        if not len(stands := np.flatnonzero(slightest & (ranges[1:-1] < _STAND * heights.std()))):
            return rows[kept], levels[kept], slopes[before[kept]] > 0
        kept = np.delete(kept, [stands, stands + 1])
