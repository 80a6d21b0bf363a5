"""qdecast as a sktime forecaster. Needs the `sktime` extra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from qdecast.arrays import Ints
from qdecast.errors import QdecastError, collected_notices, import_extra, notice
from qdecast.forecaster import Forecaster
from qdecast.forecasting.announcing import BLANKS
from qdecast.series.grid import find_grid
from qdecast.series.stamps import to_stamps

if TYPE_CHECKING:
    from sktime.forecasting.base import BaseForecaster
else:
    BaseForecaster = import_extra("sktime.forecasting.base", "sktime").BaseForecaster

__all__ = ["QDEForecaster"]

_OWN_COLUMNS = ("unique_id", "ds", "y")


class QDEForecaster(BaseForecaster):  # type: ignore[misc]
    """`qdecast.Forecaster`, with its automatic architecture, behind sktime's interface.

    The columns of `X` are its inputs.

    Args:
        periods: Periods that you know of, as steps or spans.
        max_channels: The most channels to use for each series.
        bounds: The lowest and highest value for forecasts and intervals. Either may be None.
        holidays: A country or region whose public holidays matter, such as "DE" or "DE-BY".
        events: Your own dated events: a table or file of name, ds and an optional end.
        seed: Seeds the circuits of a nonlinear model.
        point: "mean" or "median". By default the forecast is the circuits' output.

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
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:missing_values": True,
        "capability:update": True,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
    }

    def __init__(
        self,
        periods: Sequence[float | str] | None = None,
        max_channels: int | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        holidays: str | None = None,
        events: Any = None,
        seed: int = 0,
        point: str | None = None,
    ) -> None:
        self.periods = periods
        self.max_channels = max_channels
        self.bounds = bounds
        self.holidays = holidays
        self.events = events
        self.seed = seed
        self.point = point
        super().__init__()

    def _fit(self, y: pd.Series[float], X: Any = None, fh: Any = None) -> Self:
        inputs = _as_inputs(X)
        # sktime keeps only the offset's name, which says nothing of its hours or holidays.
        self._offset = y.index.freq if isinstance(y.index, pd.DatetimeIndex) else None
        self._numbered = self._offset is not None and not _has_grid(y.index)
        if self._numbered:
            notice(
                f"The steps of {self._offset} differ in length, so the rows are numbered, and "
                "their dates play no part. Give any periods as numbers of steps."
            )
        self._first = y.index[0]
        self.forecaster_, self._seen, self._inputs = self._fitted(y, inputs), y, inputs
        return self

    def _update(self, y: pd.Series[float], X: Any = None, update_params: bool = True) -> Self:
        """Newer and revised rows move the state on. Withdrawn ones need a new fit."""
        everything, inputs = y.combine_first(self._seen).loc[: y.index[-1]], self._with_known(X)
        if update_params or y.index[-1] < self._seen.index[-1]:
            self.forecaster_ = self._fitted(everything, inputs)
        else:
            self.forecaster_.update(self._rows(everything.loc[y.index[0] :], inputs))
        self._seen, self._inputs = everything, inputs
        return self

    def _predict(self, fh: Any, X: Any = None) -> pd.Series[float]:
        forecast = self._table(fh, X, point=self.point)["forecast"]
        forecast.name = self._seen.name
        return forecast

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> pd.DataFrame:
        shares = np.clip(np.round(alpha, 9), 5e-7, 1 - 5e-7)
        distinct, which = np.unique(shares, return_inverse=True)
        table = self._table(fh, X, quantiles=distinct.tolist()).iloc[:, which - len(distinct)]
        return table.set_axis(self._get_columns("predict_quantiles", alpha=alpha), axis=1)

    def predict_statistics(self, fh: Any = None, X: Any = None, **options: Any) -> pd.DataFrame:
        """The table of `Forecaster.predict`, up to the last time in `fh`.

        `options` are that method's, such as over, how, above and below.
        """
        model, _, rows, inputs = self._ahead(self._checked(fh), X)
        return model.predict(int(rows.max()) + 1, inputs=inputs, **options)

    def sample(
        self, fh: Any = None, X: Any = None, paths: int = 100, seed: int = 0
    ) -> pd.DataFrame:
        """Possible futures: a row for each time in `fh`, and a column for each path."""
        model, times, rows, inputs = self._ahead(self._checked(fh), X)
        drawn = model.sample(int(rows.max()) + 1, paths, seed=seed, inputs=inputs)["y"]
        return pd.DataFrame(drawn.to_numpy().reshape(paths, -1).T[rows], times)

    def _checked(self, fh: Any) -> Any:
        self.check_is_fitted()
        if not hasattr(self, "_seen"):
            raise QdecastError("Paths and totals are for one series. Use qdecast.Forecaster.")
        return self._check_fh(fh)

    def _fitted(self, y: pd.Series[float], inputs: pd.DataFrame | None) -> Forecaster:
        names = [] if inputs is None else list(inputs.columns)
        settings = {k: v for k, v in self.get_params(deep=False).items() if k != "point"}
        return Forecaster(inputs=names, **settings).fit(self._rows(y, inputs))

    def _rows(self, y: pd.Series[float], inputs: pd.DataFrame | None) -> pd.DataFrame:
        rows = y.to_frame("y") if inputs is None else inputs.reindex(y.index).assign(y=y)
        return rows.set_axis(self._ds(y.index)).rename_axis("ds").reset_index()

    def _ds(self, times: pd.Index[Any]) -> pd.Index[Any]:
        """The times as the model has them: unchanged, or as the numbers of the offset's steps."""
        if not self._numbered:
            return times
        numbers = self._steps_to(times.max()).get_indexer(times)
        if (numbers < 0).any():
            raise QdecastError(
                f"The time {times[numbers < 0][0]} is not a step of {self._offset} from "
                f"{self._first}. Give times that are."
            )
        return pd.Index(numbers)

    def _steps_to(self, last: Any) -> pd.DatetimeIndex:
        return pd.date_range(self._first, last, freq=self._offset)

    def _times(self, fh: Any) -> pd.Index[Any]:
        """The times that `fh` asks for, counting steps as the series' own index does."""
        steps = fh.to_pandas()
        if self._offset is None or not fh.is_relative or steps.dtype.kind != "i":
            times: pd.Index[Any] = fh.to_absolute_index(self.cutoff)
            return times
        start = self.cutoff[0] + self._offset
        ahead = pd.date_range(start, periods=steps.max(), freq=self._offset, name=self.cutoff.name)
        return ahead if len(steps) == len(ahead) else ahead[steps.to_numpy() - 1]

    def _with_known(self, X: Any) -> pd.DataFrame | None:
        """The inputs seen so far, under those in X."""
        given = _as_inputs(X)
        if given is None or self._inputs is None:
            return self._inputs
        return given.reindex(columns=self._inputs.columns).combine_first(self._inputs)

    def _ahead(self, fh: Any, X: Any) -> tuple[Forecaster, pd.Index[Any], Ints, Any]:
        """The model, the times asked for, their rows in its forecast, and its inputs up to them.

        Rows are matched by time, as sktime's steps may skip some of ours, such as the nights.
        """
        times, model, inputs = self._times(fh), self.forecaster_, self._with_known(X)
        if inputs is not None and X is None and not times.isin(inputs.index).any():
            notice("predict was given no X, so this forecast is from a fit without X.")
            model, inputs = self._fitted(self._seen, None), None
        history = model._histories[0]
        rows = history.timeline.positions(self._ds(times)) - len(history.values)
        horizon = int(rows.max()) + 1
        if inputs is not None:
            self._check_inputs(inputs, fh, times)
            ahead = history.timeline.times(len(history.values), horizon)
            ahead = self._steps_to(times.max())[ahead] if self._numbered else ahead
            inputs = inputs.sort_index().ffill().reindex(ahead, method="ffill")
            inputs = inputs.reset_index(drop=True)
        return model, times, rows, inputs

    def _table(self, fh: Any, X: Any, **options: Any) -> pd.DataFrame:
        model, times, rows, inputs = self._ahead(fh, X)
        with collected_notices() as notices:
            table = model.predict(int(rows.max()) + 1, inputs=inputs, **options).iloc[rows]
        for text in notices:
            # Blanks at times that sktime skips are none of the user's concern.
            if text.kind != BLANKS or table["forecast"].hasnans:
                notice(text)
        return pd.DataFrame(table).set_axis(times)

    def _check_inputs(self, inputs: pd.DataFrame, fh: Any, times: pd.Index[Any]) -> None:
        """sktime asks for X at the times of `fh` only, but the circuits take every step."""
        absent = inputs.reindex(times).isna()
        if len(places := np.argwhere(absent)):
            row, column = places[0]
            raise QdecastError(
                f"X has no value of {absent.columns[column]!r} for {absent.index[row]}. "
                "Give every column of X for every time in fh."
            )
        complete = inputs.dropna().index
        known = (complete > self._seen.index[-1]) & (complete <= absent.index.max())
        if known.sum() < fh.to_relative(self.cutoff).to_numpy().max():
            notice("X lacks steps between those of fh. Each takes the last value before it.")

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [{}, {"periods": [4], "max_channels": 3}]


def _as_inputs(X: pd.DataFrame | None) -> pd.DataFrame | None:
    """X under names that an input may have."""
    if X is None or X.empty:
        return None
    return X.rename(columns=lambda name: f"X.{name}" if name in _OWN_COLUMNS else str(name))


def _has_grid(times: pd.Index[Any]) -> bool:
    try:
        find_grid(to_stamps(times))
    except QdecastError:
        return False
    return True
