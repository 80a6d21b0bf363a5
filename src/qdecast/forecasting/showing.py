"""What a picture or a page shows of a run."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from qdecast.arrays import Floats
from qdecast.distribution.derived import How, over_blocks
from qdecast.errors import QdecastError, collected_notices
from qdecast.forecasting.announcing import some_names
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.predicting import Forecast, ForecastDistribution
from qdecast.forecasting.state import State
from qdecast.forecasting.statistics import Statistics
from qdecast.forecasting.tables import long_table

BANDS = (80, 95)


@dataclass(frozen=True)
class ShownRun:
    series: Sequence[FittedSeries]
    bands: pd.DataFrame
    """The forecast that is drawn, with the limits of `BANDS`. Scenarios are combined.

    A device's also has the column `exact`, and the device's name in `attrs`.
    """
    futures: Sequence[Floats]
    """Each series' inputs over the horizon, in the first scenario."""
    table: pd.DataFrame
    """The forecast as the user asked for it."""
    notices: Sequence[str] = ()
    distribution: ForecastDistribution | None = None
    """That of `bands`, unless only a table was given."""

    @property
    def scenarios(self) -> int:
        return len(self.distribution._outlooks) if self.distribution else 1

    def only(self, names: Sequence[Any]) -> Self:
        """These series in this order, or all if none is named."""
        numbers = {str(n): k for k, one in enumerate(self.series) for n in one.history.ids}
        if unknown := [name for name in names if str(name) not in numbers]:
            raise QdecastError(
                f"There is no series {unknown[0]!r}. The model has {some_names(list(numbers))}."
            )
        if not names:
            return self
        kept = dict.fromkeys(numbers[str(name)] for name in names)
        return replace(
            self,
            series=[self.series[k] for k in kept],
            bands=self.bands[self.bands["unique_id"].astype(str).isin(list(map(str, names)))],
            futures=[self.futures[k] for k in kept],
        )

    def over_horizon(self, hows: Sequence[How], level: float) -> pd.DataFrame:
        """As `predict` with one block gives them: for each series, a row for each of `hows`."""
        assert self.distribution
        asked = Statistics.of(level)

        def tabulate(forecasts: Iterable[Forecast]) -> pd.DataFrame:
            histories, blocks = [], []
            for history, law, blanks, _ in forecasts:
                laws = (over_blocks(law, np.zeros(1, int), how, blanks) for how in hows)
                histories.append(history)
                blocks.append(np.concatenate(list(map(asked.columns, laws)), axis=1))
            return long_table(histories, [pd.Index(hows)] * len(blocks), asked.names, blocks)

        table = self.distribution._by_scenario(tabulate, combined=True)
        return table[["unique_id", "ds", *asked.names]].rename(columns={"ds": "how"})


def shown_run(
    state: State,
    horizon: int | str,
    inputs: Any,
    forecast: pd.DataFrame | ForecastDistribution | None,
    table: pd.DataFrame | None = None,
    notices: Sequence[str] = (),
) -> ShownRun:
    def exact() -> ForecastDistribution:
        with collected_notices():  # The user's own run has given them.
            return ForecastDistribution(state, horizon, inputs)

    if forecast is None or isinstance(forecast, ForecastDistribution):
        run = distribution = forecast or ForecastDistribution(state, horizon, inputs)
        bands = run.table(BANDS, scenarios="combined")
    else:
        run, distribution, bands = exact(), None, forecast
    ids = {name for one in state.series for name in one.history.ids}
    columns = set(getattr(bands, "columns", ()))
    whole = {"unique_id", *Statistics.of(BANDS).names} <= columns and ids <= set(bands["unique_id"])
    if not whole or "end" in columns or bands.duplicated(["unique_id", "ds"]).any():
        raise QdecastError(
            "forecast must be this model's predict(horizon, level=[80, 95]), with any scenarios "
            "combined."
        )
    table = bands if table is None else table
    if not {"unique_id", "ds"} <= set(getattr(table, "columns", ())):
        raise QdecastError("table must be one from this model's predict, with unique_id and ds.")
    every = [*notices, *state.notices, *run.notices, *bands.attrs.get("notices", ())]
    if device := bands.attrs.get("device"):
        with collected_notices():
            true = (exact() if run.device else run).table(scenarios="combined")
        true = true[["unique_id", "ds", "forecast"]].rename(columns={"forecast": "exact"})
        bands = bands.merge(true, "left", ["unique_id", "ds"])
        bands.attrs = {"device": device}
    told = list(dict.fromkeys(every))
    return ShownRun(state.series, bands, run._futures, table, told, distribution)
