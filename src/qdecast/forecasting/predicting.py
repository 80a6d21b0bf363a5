"""From a fitted model to the distribution of its forecast, and from that to tables."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qdecast.arrays import Bools, Floats
from qdecast.distribution.derived import over_blocks
from qdecast.distribution.predictive import Distribution
from qdecast.errors import notice
from qdecast.forecasting.announcing import announce_limits
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.statistics import Statistics
from qdecast.forecasting.tables import long_table
from qdecast.series.panel import Observed


class Forecast(NamedTuple):
    """Of the rows after one history."""

    history: Observed
    distribution: Distribution
    blanks: Bools


@dataclass(frozen=True)
class Outlook:
    """Fitted series with their inputs over a horizon, and a device's outputs if one ran them."""

    series: Sequence[FittedSeries]
    futures: Sequence[Floats]
    device_outputs: Sequence[tuple[Floats, Floats]] | None = None
    """For each series, its outputs and the RMS error that the device adds to them."""

    @classmethod
    def run(
        cls,
        series: Sequence[FittedSeries],
        futures: Sequence[Floats],
        device: Any = None,
        options: Mapping[str, Any] | None = None,
    ) -> Outlook:
        measured = None
        if device is not None:
            from qdecast.forecasting import on_device

            outputs, noise = on_device.outputs(series, futures, device, options or {})
            measured = list(zip(outputs, noise, strict=True))
        announce_limits(series, [len(future) for future in futures])
        return cls(series, futures, measured)

    def __iter__(self) -> Iterator[Forecast]:
        """One at a time, so that only one series' paths are ever in memory."""
        for number, (one, future) in enumerate(zip(self.series, self.futures, strict=True)):
            measured = self.device_outputs[number] if self.device_outputs else ()
            yield Forecast(
                one.history, one.distribution(future, *measured), one.blanks(len(future))
            )


def forecast_table(forecasts: Outlook | Sequence[Forecast], asked: Statistics) -> pd.DataFrame:
    """unique_id, ds and each statistic. A block of steps runs from its `ds` to its `end`."""
    histories, blocks, firsts, lasts, short = [], [], [], [], {}
    for history, law, blanks in forecasts:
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


def paths_table(forecasts: Outlook | Sequence[Forecast], paths: int, seed: int) -> pd.DataFrame:
    """unique_id, ds, path and y. A series' paths depend on the seed and its own name alone."""
    histories, blocks, times = [], [], []
    for history, law, blanks in forecasts:
        rng = np.random.default_rng([seed, zlib.crc32(history.name.encode())])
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


def _times(history: Observed, rows: Any) -> pd.Index[Any]:
    """Of these rows of the forecast."""
    times = history.timeline.times(len(history.values), int(rows[-1]) + 1)
    return times if len(rows) == len(times) else times.take(rows)
