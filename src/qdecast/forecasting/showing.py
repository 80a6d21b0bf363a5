"""What a picture or a page shows of a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from qdecast.arrays import Floats
from qdecast.errors import QdecastError, collected_notices
from qdecast.forecasting.announcing import some_names
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.predicting import ForecastDistribution
from qdecast.forecasting.state import State

BANDS = (80, 95)


@dataclass(frozen=True)
class ShownRun:
    series: Sequence[FittedSeries]
    bands: pd.DataFrame
    """The forecast that is drawn, with the limits of `BANDS`. Scenarios are combined."""
    futures: Sequence[Floats]
    """Each series' inputs over the horizon, in the first scenario."""
    table: pd.DataFrame
    """The forecast as the user asked for it."""
    device: str | None = None
    notices: Sequence[str] = ()

    def only(self, names: Sequence[Any]) -> Self:
        """These series in this order, or all if none is named."""
        numbers = {str(n): k for k, one in enumerate(self.series) for n in one.history.ids}
        if unknown := [name for name in names if str(name) not in numbers]:
            raise QdecastError(
                f"There is no series {unknown[0]!r}. The model has {some_names(list(numbers))}."
            )
        kept = dict.fromkeys(numbers[str(name)] for name in names) or range(len(self.series))
        return replace(
            self, series=[self.series[k] for k in kept], futures=[self.futures[k] for k in kept]
        )


def shown_run(
    state: State,
    horizon: int | str,
    inputs: Any,
    forecast: pd.DataFrame | ForecastDistribution | None,
    table: pd.DataFrame | None = None,
    notices: Sequence[str] = (),
) -> ShownRun:
    if forecast is None or isinstance(forecast, ForecastDistribution):
        run = forecast or ForecastDistribution(state, horizon, inputs)
        bands, device, told = run.table(BANDS, scenarios="combined"), run.device, run.notices
    else:
        with collected_notices() as told:  # `predict` has given them.
            run = ForecastDistribution(state, horizon, inputs)
        bands, facts = forecast, getattr(forecast, "attrs", {})
        device, told = facts.get("device"), [*told, *facts.get("notices", ())]
    wanted = {"unique_id", "forecast", *(f"{s}-{p}" for p in BANDS for s in ("lo", "hi"))}
    ids, columns = (
        {n for one in state.series for n in one.history.ids},
        getattr(bands, "columns", ()),
    )
    if not (wanted <= set(columns) and ids <= set(bands["unique_id"])) or "end" in columns:
        raise QdecastError("forecast must be this model's predict(horizon, level=[80, 95]).")
    every = list(dict.fromkeys([*notices, *state.notices, *told]))
    return ShownRun(
        state.series, bands, run._futures, bands if table is None else table, device, every
    )
