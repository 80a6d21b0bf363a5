"""qdecast as a sktime forecaster. Needs the `sktime` extra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from qdecast.errors import import_extra
from qdecast.forecaster import Forecaster

if TYPE_CHECKING:
    from sktime.forecasting.base import BaseForecaster
else:
    BaseForecaster = import_extra("sktime.forecasting.base", "sktime").BaseForecaster

__all__ = ["QDEForecaster"]


class QDEForecaster(BaseForecaster):  # type: ignore[misc]
    """`qdecast.Forecaster`, with its automatic architecture, behind sktime's interface.

    Args:
        periods: Periods that you know of, as steps or spans.
        max_channels: The most channels to use for each series.

    >>> import pandas as pd
    >>> from qdecast.sktime import QDEForecaster
    >>> y = pd.Series([3.0, 5.0, 4.0, 1.0, 2.0] * 6)
    >>> QDEForecaster().fit(y).predict([1, 2]).round(2).tolist()
    [3.0, 5.0]
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "qdecast",
        "maintainers": "qdecast",
        "y_inner_mtype": "pd.Series",
        "requires-fh-in-fit": False,
        "capability:exogenous": False,
        "capability:missing_values": True,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
    }

    def __init__(
        self, periods: Sequence[float | str] | None = None, max_channels: int | None = None
    ) -> None:
        self.periods = periods
        self.max_channels = max_channels
        super().__init__()

    def _fit(self, y: pd.Series[float], X: Any = None, fh: Any = None) -> Self:
        model = Forecaster(periods=self.periods or (), max_channels=self.max_channels)
        self.forecaster_, self._seen = model.fit(y.rename("y")), y
        return self

    def _update(self, y: pd.Series[float], X: Any = None, update_params: bool = True) -> Self:
        """Newer rows move the state on. Revised or withdrawn ones need a new fit."""
        everything = y.combine_first(self._seen).loc[: y.index[-1]]
        if update_params or not everything.iloc[: len(self._seen)].equals(self._seen):
            return self._fit(everything)
        if len(everything) > len(self._seen):
            self.forecaster_.update(everything.iloc[len(self._seen) :].rename("y"))
        self._seen = everything
        return self

    def _predict(self, fh: Any, X: Any = None) -> pd.Series[float]:
        forecast = self._table(fh, [])["forecast"]
        forecast.name = self._seen.name
        return forecast

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> pd.DataFrame:
        levels = np.clip(np.round(200 * abs(np.array(alpha) - 0.5), 4), 0, 99.9999)
        table = self._table(fh, [level for level in levels if level > 1])
        columns = [
            f"{'lo' if a < 0.5 else 'hi'}-{level:g}" if level > 1 else "forecast"
            for a, level in zip(alpha, levels, strict=True)
        ]
        return table[columns].set_axis(self._get_columns("predict_quantiles", alpha=alpha), axis=1)

    def _table(self, fh: Any, levels: list[float]) -> pd.DataFrame:
        steps = fh.to_relative(self.cutoff).to_numpy()
        table = self.forecaster_.predict(int(steps.max()), levels).iloc[steps - 1]
        return pd.DataFrame(table).set_axis(fh.to_absolute_index(self.cutoff))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [{}, {"periods": [4], "max_channels": 3}]
