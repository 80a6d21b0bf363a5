"""Forecasts from past origins, each fitted on the rows before it alone, beside naive rivals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from qdecast import signals
from qdecast.arrays import Floats
from qdecast.baselines.naive import best_period, evident_periods, seasonal_error, seasonal_naive
from qdecast.baselines.qrc import QRC
from qdecast.errors import Failure, QdecastError, notice
from qdecast.forecasting.announcing import announce_failures, some_names
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.fitting import fit_each
from qdecast.forecasting.gaps import hold_inputs
from qdecast.forecasting.histories import before
from qdecast.forecasting.predicting import Outlook, forecast_table
from qdecast.forecasting.settings import Settings
from qdecast.forecasting.statistics import Statistics
from qdecast.limits import FEWEST_VALUES
from qdecast.series.panel import Observed, Panel
from qdecast.series.timeline import Timeline

RIVALS = ("seasonal_naive", "mean", "qrc")

# The reservoir learns from at most this many of the latest rows, to bound its time.
_QRC_ROWS = 20_000


@dataclass(frozen=True)
class Backtest:
    """The outcome of `Forecaster.backtest`."""

    scores: pd.DataFrame
    """unique_id, method, mae, rmse, mase and each level's coverage, over all origins."""
    forecasts: pd.DataFrame = field(repr=False)
    """unique_id, ds, cutoff, y, forecast, its bounds, each baseline, and MASE's scale."""
    failures: dict[str, str]
    """The reason for each series that could not be tested."""


def backtest(
    panel: Panel,
    horizons: Sequence[int],
    settings: Settings,
    origins: int,
    levels: Sequence[float],
    qrc: bool,
    n_jobs: int | None,
) -> Backtest:
    failures, cases = dict(panel.failures), []
    for whole, steps in zip(panel.series, horizons, strict=True):
        try:
            cases += [(whole, cut, steps) for cut in cuts(whole.filled, steps, origins)]
        except QdecastError as error:
            failures[whole.name] = str(error)
    fits = fit_each([before(whole, cut) for whole, cut, _ in cases], settings, n_jobs, "Backtest")
    tables, reasons = [], {}
    for (whole, _, steps), fit in zip(cases, fits, strict=True):
        try:
            if isinstance(fit, Failure):
                raise QdecastError(fit.reason)
            tables += [_compare(whole, one, steps, levels, qrc) for one in fit]
            reasons[whole.name] = ""
        except QdecastError as error:
            reasons[whole.name] = str(error)
    # A series counts as failed only if its last origin, which has the most rows, did.
    failures |= {name: reason for name, reason in reasons.items() if reason}
    announce_failures(failures, len(tables))
    forecasts = pd.concat(tables, ignore_index=True)
    return Backtest(score(forecasts, levels), forecasts, failures)


def announce_losers(scores: pd.DataFrame) -> None:
    errors = scores.pivot_table(index="unique_id", columns="method", values="mae", sort=False)
    for baseline, words in (("seasonal_naive", "repeating the last season"), ("mean", "the mean")):
        if "qdecast" in errors and (lost := errors["qdecast"] >= errors[baseline]).any():
            names = some_names([str(name) for name in errors.index[lost]])
            notice(
                f"In the backtest, the forecast of {names} did not beat the naive forecast of "
                f"{words}. Treat it with caution."
            )


def _compare(
    whole: Observed, fit: FittedSeries, steps: int, levels: Sequence[float], qrc: bool
) -> pd.DataFrame:
    timeline, ahead = whole.timeline, slice(fit.length, fit.length + steps)
    future = hold_inputs(whole.inputs[: ahead.stop], whole.name, ahead.start)
    table = forecast_table(Outlook([fit], [future]), Statistics(tuple(levels)))
    table.insert(2, "cutoff", timeline.times(fit.length - 1, 1).repeat(len(table)))
    own = [whole.ids.index(name) for name in fit.history.ids]
    table.insert(3, "y", whole.values[ahead, own].T.ravel())
    columns = [rival_forecasts(y, timeline, steps, qrc) for y in fit.history.values.T]
    return table.assign(**{name: np.concatenate([c[name] for c in columns]) for name in columns[0]})


def cuts(length: int, steps: int, origins: int) -> list[int]:
    """Back to back from the end if they fit, and else overlapping, to leave half for fitting."""
    last = length - steps
    if last < FEWEST_VALUES:
        raise QdecastError(
            f"A backtest {steps:,} steps ahead needs at least {steps + FEWEST_VALUES:,} rows, "
            f"and there are {length:,}. Use a shorter horizon."
        )
    first = min(max(length - origins * steps, length // 2, FEWEST_VALUES), last)
    return sorted({round(cut) for cut in np.linspace(last, first, origins)})


def rival_forecasts(y: Floats, timeline: Timeline, steps: int, qrc: bool) -> dict[str, Floats]:
    """A column for each rival, and then `scale`."""
    period = best_period(y, [*timeline.calendar_periods(), *evident_periods(y)])
    forecasts = {
        "seasonal_naive": seasonal_naive(y, period, steps),
        "mean": np.full(steps, np.nanmean(y)),
    }
    if qrc:
        centre, span = signals.centre_and_span(y)
        reservoirs = QRC(ridge=1e-7, reservoirs=9).fit((y[-_QRC_ROWS:] - centre) / span)
        forecasts["qrc"] = centre + span * reservoirs.forecast(steps)
    return {**forecasts, "scale": np.full(steps, seasonal_error(y, period) or np.nan)}


def score(forecasts: pd.DataFrame, levels: Sequence[float]) -> pd.DataFrame:
    """A row for each series and method, with mae, rmse, mase and each level's coverage."""
    methods = {"qdecast": "forecast"} | {name: name for name in RIVALS if name in forecasts}
    y, parts = forecasts["y"], []
    for method, column in methods.items():
        error = (y - forecasts[column]).abs()
        measures = {"mae": error, "rmse": error**2, "mase": error / forecasts["scale"]}
        for level in levels if method == "qdecast" else ():
            inside = y.between(forecasts[f"lo-{level:g}"], forecasts[f"hi-{level:g}"])
            measures[f"coverage-{level:g}"] = inside.astype(float).where(error.notna())
        means = pd.DataFrame(measures).groupby(forecasts["unique_id"], sort=False).mean()
        means = means.assign(rmse=means["rmse"] ** 0.5).copy()
        means.insert(0, "method", method)
        parts.append(means.reset_index())
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
