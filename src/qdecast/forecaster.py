"""`Forecaster`: the library's front door for tables, dates and the user's own units."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from os import PathLike as AnyPath
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
import pandas as pd

from qdecast.distribution.derived import How
from qdecast.errors import QdecastError, recorded_notices
from qdecast.forecasting import backtesting, summary
from qdecast.forecasting.alerts import surprises_table
from qdecast.forecasting.bounds import checked_bounds
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.fitting import fitted_state
from qdecast.forecasting.horizons import (
    count_steps,
    futures_for,
    several,
    usual_horizon,
    with_inputs_ahead,
)
from qdecast.forecasting.predicting import ForecastDistribution, Outlook
from qdecast.forecasting.settings import Settings, TrainingOptions, listed_events
from qdecast.forecasting.showing import BANDS, shown_run
from qdecast.forecasting.state import State
from qdecast.forecasting.statistics import Numbers, Point, Scenarios, Statistics
from qdecast.forecasting.tables import history_table
from qdecast.forecasting.updating import updated
from qdecast.model.qde import QDE
from qdecast.outputs import PathLike
from qdecast.reading.options import ReadOptions
from qdecast.reading.read import read_next
from qdecast.reading.record import check_same_reading
from qdecast.series.panel import Observed, Panel
from qdecast.structural.effects.public_holidays import check_holidays

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qdecast.devices import Plan


class Forecaster:
    """Forecasts one series or many with banks of shallow circuits. It needs no settings.

    Args:
        periods: Periods that you know of, as steps or spans such as "12.42h". The day, week
            and year are tried anyway, and others are found from the data.
        max_channels: The most channels (circuits) to use for each series.
        model: An architecture to train in place of the automatic one.
        inputs: Columns that drive the series. `predict` then needs their future values.
        joint: Model the series together, as variables that drive each other.
        training: Arguments for `train`. With `inputs` or `joint` and no `model`, they train a
            small default architecture.
        seed: Seeds the starts of training, and the circuits of a nonlinear model.
        n_jobs: Processes to spread the series or starts over; -1 for all cores.
        bounds: The lowest and highest value for forecasts and intervals. Either may be None.
            Counts, and series that rest on zero, stay non-negative unless the lowest is given.
        holidays: A country or region whose holidays matter, and any categories: "DE", "GB-ENG"
            or "AT+bank".
        events: Your own dated events: a table or file of name, ds and an optional end.
        shots: Fit for a device that takes this many shots of each circuit.
        hidden_state: True forces, and False forbids, trained channels in which inputs fill and
            drain a hidden state. By default they are kept if held-out rows bear them out.
        pool: True learns across all series, and a column's name within that column's groups.
        hierarchy: The columns that name the series. Their totals are forecast too, and add up.
        past_inputs: Columns that may lead the series, and are known only up to its last row.

    >>> model = Forecaster().fit([3, 5, 4, 1, 2] * 6)
    >>> model.predict(3).round(2)
      unique_id  ds  forecast
    0         y  30       3.0
    1         y  31       5.0
    2         y  32       4.0
    """

    def __init__(
        self,
        *,
        periods: Sequence[float | str] = (),
        max_channels: int | None = None,
        model: QDE | None = None,
        inputs: Sequence[str] = (),
        joint: bool = False,
        training: TrainingOptions | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        holidays: str | None = None,
        events: Any = None,
        shots: int | None = None,
        hidden_state: bool | None = None,
        pool: bool | str = False,
        hierarchy: Sequence[str] = (),
        past_inputs: Sequence[str] = (),
    ) -> None:
        settings = Settings(
            periods=several(periods),
            max_channels=max_channels,
            model=model.replace() if isinstance(model, QDE) else model,
            inputs=several(inputs),
            joint=bool(joint),
            training=TrainingOptions(**training or {}),
            seed=seed,
            bounds=checked_bounds(bounds),
            holidays=None if holidays is None else check_holidays(holidays),
            events=listed_events(events),
            shots=shots,
            hidden_state=hidden_state,
            pool=pool or False,
            hierarchy=several(hierarchy),
            past_inputs=several(past_inputs),
        )
        self._state, self._n_jobs = State(settings), n_jobs

    @property
    def failures(self) -> dict[str, str]:
        """The reason for each series that the last `fit` or `update` had to leave out."""
        return dict(self._state.failures)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the columns that drive the model."""
        return self._state.settings.inputs

    @property
    def models(self) -> dict[str, QDE]:
        """A copy of each series' main bank of channels, at its last row."""
        return {one.name: one.qde.replace() for one in self._series}

    @property
    def banks(self) -> dict[str, dict[str, QDE]]:
        """Copies of all of each series' banks, by the names in `summary`. Their outputs add up."""
        return {one.name: {b.name: b.qde.replace() for b in one.banks} for one in self._series}

    @property
    def history(self) -> pd.DataFrame:
        """Every row that the model holds: unique_id, ds, y and the inputs."""
        return history_table(self._histories, self._state.settings)

    @property
    def findings(self) -> pd.DataFrame:
        """The level shifts, outages and the like in the history: kind, first, last and text."""
        return summary.findings_table(self._series)

    @property
    def surprises(self) -> pd.DataFrame:
        """The last update's new rows: unique_id, ds, y, expected, lo-95, hi-95, surprise, alert.

        `surprise` is the miss over the distance to the 95% limit, so ±1 lies on a limit.
        """
        return surprises_table(self._state.surprises)

    def fit(self, data: Any, *, horizon: int | str | None = None, inputs: Any = None) -> Self:
        """Fit each series, forgetting any earlier fit.

        Args:
            data: A table of unique_id, ds and y; a Series; a wide DataFrame with a column for
                each series; an array; or what `read_series` returns. pandas, Polars and xarray
                all do. NaN marks a gap.
            horizon: How far ahead you will forecast. The fit favours what does well that far.
            inputs: With a horizon, what you will give to `predict`. They are only checked, so
                that a slip in them needn't wait for a long fit.
        """
        with recorded_notices() as notices:
            panel = self._state.settings.panel(data)
            settings = self._state.settings.expecting(horizon, panel.series)
            state = fitted_state(settings, panel, inputs, self._n_jobs)
        self._state = replace(state, notices=notices)
        return self

    def predict(
        self,
        horizon: int | str,
        level: float | Sequence[float] | None = None,
        *,
        inputs: Any = None,
        device: Any = None,
        quantiles: Numbers = None,
        point: Point | None = None,
        over: int | str | None = None,
        how: How | None = None,
        above: Numbers = None,
        below: Numbers = None,
        scenarios: Scenarios | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The table of unique_id, ds and forecast. The model is left as it was.

        Args:
            horizon: A number of steps, a span such as "30d" or "10y", or a last date.
            level: Intervals in percent, such as [80, 95]. Each adds columns like lo-80, hi-80.
            inputs: The inputs' values over the horizon, as a table or the path of a file. By
                default, the rows that ended the model's file with inputs and no value.
            device: Run the circuits on "aer", "wukong-sim", "ibm:NAME", "pennylane:NAME",
                "origin:local" or "origin:NAME"; a Qiskit backend or SamplerV2; a PennyLane
                device; or a `Noise`. Intervals then include shot noise.
            quantiles: Shares such as [0.1, 0.95]. Each adds a column like q-0.95.
            point: "mean" or "median". Only means add up. By default the forecast is the
                circuits' output, and with `over` the median.
            over: Give a row for each block of so many steps, or for each span such as "1w".
            how: What to take over a block: "sum" (the default), "mean", "max" or "min".
            above: Thresholds. Each adds the chance of a higher value, as a column like p-above-8.
            below: Likewise, the chance of a lower value.
            scenarios: If the inputs have a column `scenario`: "each" (the default) gives a
                forecast for each, and "combined" one distribution over all.
            options: With a device: shots, tolerance, seconds, mitigate, calibration, qubits,
                spacing, seed, journal, resend, budget, timeout, session and yes. See
                docs/devices.md.
        """
        asked: Any = {"quantiles": quantiles, "point": point, "over": over, "how": how}
        asked |= {"above": above, "below": below, "scenarios": scenarios}
        Statistics.of(level, **asked).check_size(self._histories, horizon)
        run = self.distribution(horizon, inputs=inputs, device=device, **options)
        return run.table(level, **asked)

    def sample(
        self,
        horizon: int | str,
        paths: int = 100,
        *,
        seed: int = 0,
        inputs: Any = None,
        scenarios: Scenarios | None = None,
        device: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Possible futures, as a table of unique_id, ds, path and y.

        They follow the distribution that `predict` describes, and a path's steps depend on each
        other as the forecast's errors do. The other arguments are those of `predict`.
        """
        Statistics.of(scenarios=scenarios, paths=paths).check_size(self._histories, horizon)
        options |= {} if device is None else {"seed": seed}
        run = self.distribution(horizon, inputs=inputs, device=device, **options)
        return run.sample(paths, seed=seed, scenarios=scenarios)

    def distribution(
        self, horizon: int | str, *, inputs: Any = None, device: Any = None, **options: Any
    ) -> ForecastDistribution:
        """Run the circuits once, for several tables and samples. Arguments are as for `predict`."""
        return ForecastDistribution(self._fitted_state, horizon, inputs, device, options)

    def forecastable(self, horizon: int | str, *, inputs: Any = None) -> Self:
        """A copy without the series whose inputs fall short of the horizon. `failures` names them.

        `predict` refuses if any do, which a job that runs unattended may not want.
        """
        model = copy(self)
        model._state = with_inputs_ahead(self._fitted_state, horizon, inputs)
        return model

    def components(self, horizon: int | str | None = None, *, inputs: Any = None) -> pd.DataFrame:
        """History and forecast as parts: unique_id, ds, the trend, each season and each effect.

        In each row the parts add up to the value, or to the forecast, in your units. The last,
        `remainder`, is what the model leaves unexplained. Before it comes `bounds`, if the sum of
        the others has to be held within them.
        """
        if horizon is None:
            futures = [np.empty((0, len(self.inputs))) for _ in self._series]
        else:
            futures = futures_for(self._fitted_state, horizon, inputs, columns=9)
        return Outlook(self._series, futures, None, self._state.settings.hierarchy).components()

    def constituents(self) -> pd.DataFrame:
        """A tide's constituents: unique_id, name, period in hours, amplitude, Greenwich phase."""
        from qdecast.forecasting.tides import constituents_table

        return constituents_table(self._series)

    def high_and_low_waters(self, horizon: int | str, *, inputs: Any = None) -> pd.DataFrame:
        """A tide table, timed between the rows: unique_id, ds, water and height."""
        from qdecast.forecasting.tides import waters_table

        return waters_table(self._series, futures_for(self._state, horizon, inputs))

    def dry_run(
        self, horizon: int | str, *, device: Any, inputs: Any = None, **options: Any
    ) -> Plan:
        """What `predict` would cost on a device, and its error. Nothing is sent."""
        from qdecast.forecasting import on_device

        series = self._series
        return on_device.dry_run(series, futures_for(self._state, horizon, inputs), device, options)

    def fine_tune(
        self,
        horizon: int | str,
        *,
        device: Any,
        inputs: Any = None,
        iterations: int = 8,
        **options: Any,
    ) -> Self:
        """A copy, tuned by parameter shift so that the device's forecast nears the exact one."""
        from qdecast.forecasting import on_device

        series, futures, tuned = self._series, futures_for(self._state, horizon, inputs), copy(self)
        series = on_device.fine_tuned(series, futures, device, iterations, options)
        tuned._state = replace(self._state, series=series)
        return tuned

    def update(
        self,
        data: Any = None,
        *,
        refit: bool = False,
        force: bool = False,
        **options: Unpack[ReadOptions],
    ) -> Self:
        """Take in newer rows, without training. On an error nothing changes.

        Rows that the model has seen are skipped, and revised ones replace them. Rows without
        times follow the last one seen. A new series is fitted and added once it has enough rows.
        One that fails is named in `failures`, and the rest go on. `surprises` then holds each new
        value beside what was expected.

        Args:
            data: As for `fit`, or a file or its path, which is read as the model's own was.
            refit: Afterwards, fit again from the whole stored history. `data` may then be None.
            force: Take the rows even if they seem to be in another unit.
            options: For a file, those of `read_table`, where it differs from the model's own.
        """
        state, histories = self._state, self._histories
        is_file = isinstance(data, str | AnyPath) or hasattr(type(data), "read")
        if options and not is_file:
            raise QdecastError(f"Without a file, update has no option {', '.join(options)}.")
        if data is None and not refit:
            raise QdecastError("Give newer rows, or fit again from the stored ones (--refit).")
        with recorded_notices() as notices:
            if is_file:
                data = read_next(data, state.reading, histories, **state.settings.reading | options)
            panel = Panel() if data is None else state.settings.panel(data, histories)
            check_same_reading(state.reading, panel.record)
            state = updated(state, panel, self._n_jobs, refit=refit, force=force)
        self._state = replace(state, notices=notices)
        return self

    def backtest(
        self,
        horizon: int | str,
        level: float | Sequence[float] | None = BANDS,
        *,
        data: Any = None,
        origins: int = 3,
        qrc: bool = False,
        step: int | str | None = None,
        cutoffs: Any = None,
        refit: bool = True,
        quantiles: Numbers = None,
        point: Point | None = None,
    ) -> backtesting.Backtest:
        """Forecast from past origins, and score the forecasts against naive ones.

        Args:
            horizon: How far ahead each origin forecasts.
            level: The intervals whose coverage to measure.
            data: The series to test on. By default, those that were fitted.
            origins: How many origins. The last forecast ends at the last row.
            qrc: Score a quantum reservoir as well.
            step: The distance between origins, in steps or as a span. By default the horizon.
            cutoffs: In place of origins and step, the time of the last row before each forecast.
            refit: False fits at the first origin only, and then updates, as a daily job would.
            quantiles: As for `predict`, for the table of forecasts. Likewise `point`.
        """
        settings, asked = self._state.settings, Statistics.of(level, quantiles, point)
        cuts = backtesting.Origins.of(origins, step, cutoffs, refit)
        panel = Panel(self._histories) if data is None else settings.panel(data)
        steps = count_steps(panel.series, horizon, len(asked.names), copies=cuts.count)
        settings = settings.expecting(horizon, panel.series)
        result = backtesting.backtest(panel, steps, settings, cuts, asked, qrc, self._n_jobs)
        backtesting.announce_losers(result.scores)
        return result

    def to_xarray(self, table: pd.DataFrame) -> Any:
        """A table of this model's as an xarray Dataset, on the grid of the data, with its units."""
        from qdecast.series.fields import to_field

        return to_field(table, self._state.reading)

    def write(self, table: pd.DataFrame, path: PathLike) -> None:
        """Write a table of this model's as .csv, .tsv, .xlsx, .parquet, .json or .nc."""
        from qdecast.series.writing import write_table

        write_table(table, path, self._state.reading)

    def summary(self) -> pd.DataFrame:
        """A row for each channel: its role, period, amplitude, decay, variance share and bank."""
        return summary.summary_table(self._series, self._state.settings)

    def describe(self) -> str:
        """A few lines on the strongest parts of the first series, as the command line prints."""
        return summary.describe(self._series, self._state.settings)

    def plot(
        self,
        horizon: int | str | None = None,
        *,
        inputs: Any = None,
        forecast: pd.DataFrame | ForecastDistribution | None = None,
        series: Any = None,
    ) -> Figure:
        """A Matplotlib figure of the history and, by default, a quarter as much forecast.

        Args:
            forecast: What to draw in place of a new forecast, such as a device's: the result of
                `distribution`, or a table from `predict` with the levels 80 and 95.
            series: The name or names of the series to draw. By default the first few.
        """
        from qdecast.report.figure import draw_forecast

        horizon = usual_horizon(self._fitted_state, inputs) if horizon is None else horizon
        run = shown_run(self._fitted_state, horizon, inputs, forecast).only(several(series))
        return draw_forecast(run.series, run.bands, run.futures)

    def report(
        self,
        path: PathLike,
        horizon: int | str,
        *,
        inputs: Any = None,
        forecast: pd.DataFrame | ForecastDistribution | None = None,
        table: pd.DataFrame | None = None,
        notices: Sequence[str] = (),
    ) -> None:
        """Write one self-contained web page: forecast, backtest, components and circuits.

        Args:
            forecast: As for `plot`.
            table: A table from `predict` to list and to offer for download, such as one of totals.
            notices: Any to list besides those of the fit and the forecast.
        """
        from qdecast.report.page import write_page

        state = self._fitted_state
        run = shown_run(state, horizon, inputs, forecast, table, notices)
        write_page(path, run, state.settings, state.failures, self._n_jobs)

    def save(self, path: PathLike) -> None:
        """Write the model, with its history, as JSON. `qdecast.load` reads it back."""
        from qdecast.forecasting.storage import model_file

        model_file.write(self._fitted_state, path)

    def export(
        self,
        folder: PathLike,
        *,
        format: str = "qasm",
        horizon: int | str | None = None,
        inputs: Any = None,
    ) -> None:
        """Write each channel as "qasm" (OpenQASM 3) or "originir", with a recipe.json.

        With a horizon, and the inputs over it, the folder also gets the signals that drive the
        circuits, and replay.py, which computes the forecast with Qiskit alone.
        """
        from qdecast.forecasting.storage.export import export

        series, state = self._series, self._state
        if horizon is None and (inputs is not None or state.futures):
            horizon = usual_horizon(state, inputs)
        futures = None if horizon is None else futures_for(state, horizon, inputs)
        export(
            series,
            futures,
            folder,
            format,
            state.settings.bounds != (None, None),
            state.settings.hierarchy,
        )

    def __repr__(self) -> str:
        if not (series := self._state.series):
            return "<Forecaster, not fitted>"
        return f"<Forecaster: {len(series):,} series, {summary.count_channels(series)}>"

    def _repr_html_(self) -> str:
        return f"<p><b>{repr(self)[1:-1]}</b></p>{summary.as_html(self._state.series)}"

    @property
    def _fitted_state(self) -> State:
        if not self._state.series:
            raise QdecastError("The Forecaster has not been fitted. Call fit(data) first.")
        return self._state

    @property
    def _series(self) -> list[FittedSeries]:
        return self._fitted_state.series

    @property
    def _histories(self) -> list[Observed]:
        return self._fitted_state.parts.histories


def load(path: PathLike, *, n_jobs: int | None = None) -> Forecaster:
    """Read a model written by `Forecaster.save`, in this release or any earlier one."""
    from qdecast.forecasting.storage import model_file

    model = Forecaster(n_jobs=n_jobs)
    model._state = model_file.read(path)
    return model
