"""From a fitted model to the distribution of its forecast, and from that to tables."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from qdecast.arrays import Bools, Floats
from qdecast.distribution.derived import mixture, over_blocks
from qdecast.distribution.predictive import Distribution
from qdecast.errors import QdecastError, notice, recorded_notices
from qdecast.forecasting.announcing import announce_limits
from qdecast.forecasting.components import components_table
from qdecast.forecasting.fitted import FittedSeries, exact_outputs
from qdecast.forecasting.hierarchy.coherent import Hierarchy
from qdecast.forecasting.horizons import scenarios_for
from qdecast.forecasting.state import State
from qdecast.forecasting.statistics import Numbers, Scenarios, StatisticOptions, Statistics
from qdecast.forecasting.tables import long_table
from qdecast.model.checks import whole_number
from qdecast.series.dataset import SeriesId
from qdecast.series.future import SCENARIO
from qdecast.series.panel import Observed
from qdecast.series.timeline import Timeline


class Forecast(NamedTuple):
    """Of the rows after one history."""

    history: Observed
    distribution: Distribution
    blanks: Bools
    stream: str
    """The name of its paths' random numbers. The series of a hierarchy share theirs."""


@dataclass(frozen=True)
class Outlook:
    """Fitted series with their inputs over a horizon, and a device's outputs if one ran them."""

    series: Sequence[FittedSeries]
    futures: Sequence[Floats]
    device_outputs: Sequence[tuple[Floats, Floats]] | None = None
    """For each series, its outputs and the RMS error that the device adds to them."""
    hierarchy: Sequence[str] = ()

    def __iter__(self) -> Iterator[Forecast]:
        """One at a time, so that only one series' paths are ever in memory."""
        exact = ((own, None) for own in exact_outputs(self.series, self.futures))
        measured: Iterable[tuple[Floats, Floats | None]] = self.device_outputs or exact
        own = zip(self.series, self.futures, measured, strict=True)
        laws: Iterable[Distribution] = (one.distribution(u, *given) for one, u, given in own)
        if self.hierarchy:
            laws = Hierarchy(self.series, self.hierarchy).reconciled(list(laws))
        for one, future, law in zip(self.series, self.futures, laws, strict=True):
            stream = "" if self.hierarchy else one.name
            yield Forecast(one.history, law, one.blanks(len(future)), stream)

    def components(self) -> pd.DataFrame:
        """In a hierarchy, one more part is what the reconciliation adds to a series' own."""
        table = components_table(self.series, self.futures)
        if self.hierarchy and len(self.futures[0]):
            added = []
            for one, future, whole in zip(self.series, self.futures, self, strict=True):
                change = (whole.distribution.output - one.in_units(one.outputs(future)))[:, 0]
                added += [np.zeros(one.length), np.where(whole.blanks, np.nan, change)]
            table.insert(len(table.columns) - 1, "reconciliation", np.concatenate(added))
        return table


class ForecastDistribution:
    """One run of the circuits, from `Forecaster.distribution`. It answers any number of questions.

    Attributes:
        device: The name of the device that ran them, or None.
        complete: False if a device had to stop early, so that the last rows are empty.
        notices: What the run had to say.
    """

    def __init__(
        self,
        state: State,
        horizon: int | str,
        inputs: Any = None,
        device: Any = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        if options and device is None:
            raise QdecastError(f"Without a device, predict has no option {', '.join(options)}.")
        self._state, self._horizon, series = state, horizon, state.series
        self.device = None if device is None else _name_of(device)
        with recorded_notices() as self.notices:
            scenarios = scenarios_for(state, horizon, inputs)
            every = [future for futures in scenarios.values() for future in futures]
            measured, self.complete = None, True
            if device is not None:
                from qdecast.forecasting import on_device

                outputs = on_device.outputs(series * len(scenarios), every, device, options or {})
                measured = iter(zip(*outputs, strict=True))
                self.complete = not any(np.isnan(own).any() for own in outputs[0])
            announce_limits(series, [len(future) for future in every[: len(series)]])
        self._outlooks: dict[SeriesId | None, Outlook] = {
            name: Outlook(
                series,
                futures,
                [next(measured) for _ in series] if measured else None,
                state.settings.hierarchy,
            )
            for name, futures in scenarios.items()
        }

    def table(self, level: Numbers = None, **options: Unpack[StatisticOptions]) -> pd.DataFrame:
        """That of `Forecaster.predict`, whose arguments these are."""
        return self._answer(Statistics.of(level, **options))

    def sample(
        self, paths: int = 100, *, seed: int = 0, scenarios: Scenarios | None = None
    ) -> pd.DataFrame:
        """That of `Forecaster.sample`."""
        return self._answer(Statistics.of(scenarios=scenarios, paths=paths), seed)

    def _answer(self, asked: Statistics, seed: int = 0) -> pd.DataFrame:
        asked.check_size(self._state.histories, self._horizon, len(self._outlooks))
        if (paths := asked.paths) is None:
            table = self._by_scenario(lambda own: forecast_table(own, asked), asked.combined)
            if asked.over is not None:
                table.attrs["how"] = asked.how
            return table
        seed = whole_number("seed", seed, 0, 2**64)
        return self._by_scenario(lambda own: paths_table(own, paths, seed), asked.combined)

    @property
    def _futures(self) -> Sequence[Floats]:
        """Those of the first scenario."""
        return next(iter(self._outlooks.values())).futures

    def _by_scenario(
        self, tabulate: Callable[[Iterable[Forecast]], pd.DataFrame], combined: bool
    ) -> pd.DataFrame:
        with recorded_notices() as notices:
            if None in self._outlooks:
                table = tabulate(self._outlooks[None])
            elif combined:
                table = tabulate(
                    own[0]._replace(distribution=mixture([one.distribution for one in own]))
                    for own in zip(*self._outlooks.values(), strict=True)
                )
            else:
                tables = {name: tabulate(outlook) for name, outlook in self._outlooks.items()}
                table = pd.concat(tables, names=[SCENARIO, None]).reset_index(SCENARIO)
                table.insert(2, SCENARIO, table.pop(SCENARIO))
                table = table.reset_index(drop=True)
        self.notices += [one for one in dict.fromkeys(notices) if one not in self.notices]
        if self.device:
            table.attrs |= {"device": self.device, "notices": list(map(str, self.notices))}
        return table


def forecast_table(forecasts: Iterable[Forecast], asked: Statistics) -> pd.DataFrame:
    """unique_id, ds and each statistic. A block of steps runs from its `ds` to its `end`."""
    histories, blocks, firsts, lasts, short = [], [], [], [], {}
    for history, law, blanks, _ in forecasts:
        rows = np.arange(len(blanks))
        if asked.over is None:
            blocks.append(np.where(blanks[:, None], np.nan, asked.columns(law)))
        else:
            edges = asked.block_edges(history, len(blanks))
            rows, ends = edges[:-1], np.minimum(edges[1:], len(blanks))
            blocks.append(asked.columns(over_blocks(law, rows, asked.how, blanks)))
            lasts += [_times(history, ends - 1)] * len(history.ids)
            if edges[-1] > len(blanks):
                short[history.name] = (ends[-1] - rows[-1], edges[-1] - rows[-1])
        histories.append(history)
        firsts.append(_times(history, rows))
    table = long_table(histories, firsts, asked.names, blocks)
    if lasts:
        table.insert(2, "end", lasts[0].append(lasts[1:]))
    if short:
        have, whole = next(iter(short.values()))
        notice(
            f"over={asked.over} does not divide the horizon, so the last row's {asked.how} covers "
            f"only {have:,} of {whole:,} steps. The column `end` gives each row's last step."
        )
    return table


def paths_table(forecasts: Iterable[Forecast], paths: int, seed: int) -> pd.DataFrame:
    """unique_id, ds, path and y. A series' paths depend on the seed and its stream alone."""
    histories, blocks, times = [], [], []
    for history, law, blanks, stream in forecasts:
        rng = np.random.default_rng([seed, zlib.crc32(stream.encode())])
        drawn = np.concatenate(list(law.batches(rng, paths)))
        drawn[:, blanks] = np.nan
        steps = np.arange(len(blanks))
        histories.append(history)
        blocks.append(drawn.reshape(1, -1, drawn.shape[-1]))
        times.append(_times(history, steps).take(np.tile(steps, paths)))
    table = long_table(histories, times, ["y"], blocks)
    numbers = [
        np.tile(np.arange(paths).repeat(len(own) // paths), len(history.ids))
        for history, own in zip(histories, times, strict=True)
    ]
    table.insert(2, "path", np.concatenate(numbers))
    return table


def _name_of(device: Any) -> str:
    name = device if isinstance(device, str) else getattr(device, "name", None)
    return name if isinstance(name, str) else type(device).__name__


# The series of a table mostly have the same times, which take as long to make as a forecast.
_shared_times = lru_cache(1)(Timeline.times)


def _times(history: Observed, rows: Any) -> pd.Index[Any]:
    """Of these rows of the forecast."""
    times = _shared_times(history.timeline, len(history.values), int(rows[-1]) + 1)
    return times if len(rows) == len(times) else times.take(rows)
