"""Forecasts from past origins, each made from the rows before it alone, beside naive rivals."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from qdecast import signals
from qdecast.arrays import Floats
from qdecast.baselines.naive import best_period, evident_periods, seasonal_error, seasonal_naive
from qdecast.baselines.qrc import QRC
from qdecast.errors import NoSeriesError, QdecastError, collected_notices, notice
from qdecast.forecasting.announcing import (
    LEFT_OUT,
    announce_briefly,
    announce_failures,
    some_names,
)
from qdecast.forecasting.fitting import Passes, fit_panels
from qdecast.forecasting.gaps import hold_inputs
from qdecast.forecasting.hierarchy.totals import check_parts, is_total, total_histories
from qdecast.forecasting.predicting import Outlook, forecast_table
from qdecast.forecasting.settings import Settings
from qdecast.forecasting.state import State
from qdecast.forecasting.statistics import Statistics
from qdecast.forecasting.updating import updated
from qdecast.limits import FEWEST_VALUES
from qdecast.model.checks import whole_number
from qdecast.series.panel import Observed, Panel
from qdecast.series.timeline import Timeline

RIVALS = ("seasonal_naive", "mean", "qrc")

_DECILES = np.arange(1, 10) / 10
# The reservoir learns from at most this many of the latest rows, to bound its time.
_QRC_ROWS = 20_000


@dataclass(frozen=True)
class Backtest:
    """The outcome of `Forecaster.backtest`."""

    scores: pd.DataFrame
    """unique_id, method, mae, rmse, mase, each level's coverage, bias and quantile_loss."""
    forecasts: pd.DataFrame = field(repr=False)
    """unique_id, ds, cutoff, y, forecast, its bounds, each baseline, MASE's scale, and lead."""
    failures: dict[str, str]
    """The reason for each series that could not be tested."""

    @property
    def by_lead(self) -> pd.DataFrame:
        """The scores for each number of steps ahead."""
        return score(self.forecasts, ["unique_id", "lead"])


@dataclass(frozen=True)
class Origins:
    """Where the histories are cut into rows to fit and rows to test on."""

    count: int = 3
    step: int | str | None = None
    cutoffs: Sequence[Any] = ()
    """The time of the last row before each forecast."""
    refit: bool = True

    @classmethod
    def of(cls, count: int, step: int | str | None, cutoffs: Any, refit: bool) -> Origins:
        times = () if cutoffs is None else tuple(cutoffs) if is_list_like(cutoffs) else (cutoffs,)
        if times and step is not None:
            raise QdecastError("Give a step between the origins, or their cutoffs, but not both.")
        return cls(whole_number("origins", len(times) or count, 1, 1000), step, times, bool(refit))

    def cuts(self, history: Observed, steps: int) -> list[int]:
        """The number of rows before each origin, the earliest first."""
        last = history.filled - steps
        if len(self.cutoffs):
            return self._chosen(history)
        if last < FEWEST_VALUES:
            raise QdecastError(
                f"A backtest {steps:,} steps ahead needs at least {steps + FEWEST_VALUES:,} rows, "
                f"and there are {history.filled:,}. Use a shorter horizon."
            )
        count = self.count
        if self.step is not None:
            stride = history.timeline.steps(self.step, last - 1)
            return list(range(last, FEWEST_VALUES - 1, -stride)[:count])[::-1]
        # Back to back from the end if they fit, and else overlapping, to leave half for fitting.
        first = max(history.filled - count * steps, history.filled // 2, FEWEST_VALUES)
        return sorted({round(cut) for cut in np.linspace(last, min(first, last), count)})

    def _chosen(self, history: Observed) -> list[int]:
        cuts = history.timeline.positions(pd.Index(list(self.cutoffs))) + 1
        if not (usable := (cuts >= FEWEST_VALUES) & (cuts < history.filled)).any():
            first, last = (history.timeline.stamps(n, 1).show(0) for n in (0, history.filled - 1))
            raise QdecastError(
                f"No cutoff leaves {FEWEST_VALUES} rows before it and one after. "
                f"Choose among the times from {first} to {last}."
            )
        if not usable.all():
            notice(f"{(~usable).sum():,} cutoff(s) lie too near the ends of {history.name!r}.")
        return sorted(set(cuts[usable].tolist()))


def backtest(
    panel: Panel,
    horizons: Sequence[int],
    settings: Settings,
    origins: Origins,
    asked: Statistics,
    qrc: bool = False,
    n_jobs: int | None = None,
    passes: Passes | None = None,
) -> Backtest:
    failures, wholes, steps = dict(panel.failures), {}, {}
    # By how many origins follow, so that related series are cut together.
    rounds: dict[int, list[Observed]] = defaultdict(list)
    cases = [
        (whole, horizon)
        for whole, horizon in zip(panel.series, horizons, strict=True)
        if not is_total(whole, settings.hierarchy)
    ]
    longest = None
    if settings.hierarchy and cases:
        check_parts([whole for whole, _ in cases], settings.hierarchy)
        longest = max(cases, key=lambda case: len(case[0].values))
    for whole, own_horizon in cases:
        # The parts of a hierarchy are all cut where the longest is.
        model, horizon = longest or (whole, own_horizon)
        try:
            for back, cut in enumerate(origins.cuts(model, horizon)[::-1]):
                if (rows := cut - len(model.values) + len(whole.values)) > 0:
                    rounds[back].append(whole.head(rows))
        except QdecastError as error:
            failures[whole.name] = str(error)
        wholes[whole.name], steps[whole.name] = whole, horizon
    panels, tables, reasons = [rounds[back] for back in sorted(rounds, reverse=True)], [], {}
    with collected_notices() as notices:
        for state in _models(panels, settings, origins.refit, n_jobs, passes):
            # A series counts as failed only if its last origin, which has the most rows, did.
            reasons = dict(state.failures)
            if state.series:
                tables.append(_compared(state, wholes, steps, asked, qrc))
    announce_briefly(list(dict.fromkeys(one for one in notices if one.kind != LEFT_OUT)))
    announce_failures(failures := failures | reasons, len(tables))
    forecasts = pd.concat(tables, ignore_index=True)
    order = pd.Categorical(forecasts["unique_id"], tables[-1]["unique_id"].unique()).codes
    forecasts = forecasts.take(np.argsort(order, kind="stable")).reset_index(drop=True)
    return Backtest(score(forecasts, ["unique_id"]), forecasts, failures)


def announce_losers(scores: pd.DataFrame) -> None:
    errors = scores.pivot_table(index="unique_id", columns="method", values="mae", sort=False)
    for baseline, words in (("seasonal_naive", "repeating the last season"), ("mean", "the mean")):
        if "qdecast" in errors and (lost := errors["qdecast"] >= errors[baseline]).any():
            names = some_names([str(name) for name in errors.index[lost]])
            notice(
                f"In the backtest, the forecast of {names} did not beat the naive forecast of "
                f"{words}. Treat it with caution."
            )


def score(forecasts: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A row for each method and each value of the keys."""
    methods = {"qdecast": "forecast"} | {name: name for name in RIVALS if name in forecasts}
    levels = [name.removeprefix("lo-") for name in forecasts.columns if name.startswith("lo-")]
    y, parts = forecasts["y"], []
    for method, column in methods.items():
        error, ours = forecasts[column] - y, method == "qdecast"
        measures = {"mae": abs(error), "rmse": error**2, "mase": abs(error) / forecasts["scale"]}
        for level in levels:
            inside = y.between(forecasts[f"lo-{level}"], forecasts[f"hi-{level}"])
            measures[f"coverage-{level}"] = inside.astype(float).where(error.notna() & ours)
        # Of a forecast that is one number, the quantile loss is the absolute error.
        loss = forecasts["quantile_loss"] if ours else abs(error)
        table = pd.DataFrame(measures | {"bias": error, "quantile_loss": loss})
        means = table.groupby([forecasts[key] for key in keys], sort=False).mean()
        means = means.assign(rmse=means["rmse"] ** 0.5).reset_index()
        means.insert(len(keys), "method", method)
        parts.append(means)
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def _models(
    panels: Sequence[Sequence[Observed]],
    settings: Settings,
    refit: bool,
    n_jobs: int | None,
    passes: Passes | None,
) -> Iterator[State]:
    if refit:
        yield from fit_panels(panels, settings, n_jobs, "Backtest", passes)
        return
    state = State(settings)
    for histories in panels:
        known = {one.name for one in state.histories}
        old, new = ([h for h in histories if (h.name in known) == is_old] for is_old in (1, 0))
        try:
            state = updated(state, Panel(old, new=new), n_jobs, force=True, passes=passes)
            passes = None
        except NoSeriesError as error:
            state = State(settings, failures=error.failures)
        current = {(one.name, len(one.values)) for one in histories}
        current |= {(one.name, one.length) for one in state.totals}
        kept = zip(state.histories, state.groups, strict=True)
        fresh = [f for h, fits in kept if (h.name, len(h.values)) in current for f in fits]
        yield replace(state, series=fresh)


def _compared(
    state: State, wholes: dict[str, Observed], steps: dict[str, int], asked: Statistics, qrc: bool
) -> pd.DataFrame:
    """The forecasts of one origin, beside the truth and the rivals."""
    futures, columns, settings = [], defaultdict(list), state.settings
    if settings.hierarchy:
        parts = [wholes[one.name] for one in state.parts.series]
        totals = total_histories(parts, settings.hierarchy, settings.inputs)
        wholes = wholes | {one.name: one for one in totals}
        steps = steps | {one.name: steps[parts[0].name] for one in totals}
    for history, fits in zip(state.histories, state.groups, strict=True):
        whole, cut, timeline = wholes[history.name], len(history.values), history.timeline
        count = min(steps[history.name], len(whole.values) - cut)
        futures += [hold_inputs(whole.inputs[: cut + count], whole.name, cut)] * len(fits)
        for past, truth in zip(history.values.T, whole.values[cut : cut + count].T, strict=True):
            own = {"cutoff": timeline.times(cut - 1, 1).repeat(count), "y": truth}
            own |= _rivals(past, timeline, count, qrc) | {"lead": np.arange(1, count + 1)}
            for name, values in own.items():
                columns[name].append(pd.Series(values))
    every = replace(asked, quantiles=tuple(dict.fromkeys([*asked.quantiles, *_DECILES])))
    table = forecast_table(Outlook(state.series, futures, None, settings.hierarchy), every)
    known = {name: pd.concat(parts, ignore_index=True) for name, parts in columns.items()}
    misses = known["y"].to_numpy()[:, None] - table[[f"q-{q:g}" for q in _DECILES]].to_numpy()
    loss = 2 * np.maximum(_DECILES * misses, (_DECILES - 1) * misses).mean(axis=1)
    table = table.drop(columns=[name for name in every.names if name not in asked.names])
    for name in ("y", "cutoff"):
        table.insert(list(table.columns).index("ds") + 1, name, known.pop(name))
    return table.assign(**known, quantile_loss=loss)


def _rivals(y: Floats, timeline: Timeline, steps: int, qrc: bool) -> dict[str, Any]:
    """A column for each rival, and then MASE's `scale`. No model has a say in them."""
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
