"""What a command makes of some series. It is the work of one process, on one partition."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qdecast.cluster.columns import Columns
from qdecast.errors import NoSeriesError, QdecastError, collected_notices, notice
from qdecast.forecaster import Forecaster
from qdecast.forecasting.announcing import announce_no_rows
from qdecast.forecasting.fitting import too_short
from qdecast.forecasting.state import State
from qdecast.forecasting.updating import updated
from qdecast.series.dataset import Dataset
from qdecast.series.panel import to_panel

# The page's intervals.
BANDS = (80.0, 95.0)


@dataclass(frozen=True)
class Operation:
    """All that a partition's results depend on, besides its rows and its model."""

    command: Literal["forecast", "predict", "update", "backtest"]
    blank: State
    """The settings, and how the first data was read. It has no series."""
    horizon: int | str | None
    levels: tuple[float, ...]
    options: dict[str, Any] = field(default_factory=dict)
    """More arguments for the Forecaster's method."""
    components: bool = False
    trust: bool = False


@dataclass(frozen=True)
class Given:
    """The rows of some series in one source. The table is None if the source has none of them."""

    columns: Columns
    table: Any

    def names(self) -> list[str]:
        return list(pc.unique(self.columns.names(self.table)).to_pylist()) if self.table else []

    def only(self, names: Sequence[str]) -> Given:
        if not (self.table and self.columns.ids):
            return self
        wanted = pc.is_in(self.columns.names(self.table), pa.array(names, pa.large_string()))
        return Given(self.columns, self.table.filter(wanted))

    def read(self, state: State) -> Dataset:
        if not self.table:
            return Dataset([], state.settings.inputs, has_id_column=True)
        return self.columns.read(self.table, state.reading, state.histories)


@dataclass(frozen=True)
class Material:
    """What there is to work on."""

    state: State
    rows: Given | None
    future: Given | None

    def only(self, names: Sequence[str]) -> Material:
        series = [one for one in self.state.series if one.name in names]
        return Material(
            replace(self.state, series=series),
            self.rows and self.rows.only(names),
            self.future and self.future.only(names),
        )

    def with_rows_of(self, names: Sequence[str]) -> Material:
        return replace(self, rows=self.rows and self.rows.only(names))

    def inputs(self) -> Dataset | None:
        return self.future.read(self.state) if self.future else None


@dataclass
class Made:
    state: State
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def make(operation: Operation, material: Material) -> Made:
    made = Made(material.state)
    with collected_notices() as notices:
        if material.rows or operation.command == "update":
            names = material.rows.names() if material.rows else []
            work = partial(_backtest if operation.command == "backtest" else _fit, operation)
            made = _without_culprits(work, material, names, material.with_rows_of)
        if operation.horizon is not None and made.state.series:
            material = replace(material, state=made.state)
            names = [one.name for one in made.state.series]
            ahead = _without_culprits(partial(_predict, operation), material, names, material.only)
            made = Made(made.state, ahead.tables, ahead.failures | made.failures)
    told = tuple(f"Series {name!r} was left out" for name in made.failures)
    return replace(made, notices=[text for text in notices if not text.startswith(told)])


def _without_culprits(
    work: Callable[[Material], Made],
    material: Material,
    names: list[str],
    narrowed: Callable[[list[str]], Material],
) -> Made:
    """If the work fails as a whole, try each series alone, and do it without those that fail."""
    if not isinstance(made := _attempt(work, material), str):
        return made
    with collected_notices():
        trials = ((name, _attempt(work, material.only([name]))) for name in names)
        culprits = {name: trial for name, trial in trials if isinstance(trial, str)}
    rest = [name for name in names if name not in culprits]
    if culprits and not rest:
        return Made(material.state, failures=culprits)
    if not culprits or isinstance(made := _attempt(work, narrowed(rest)), str):
        raise QdecastError(made)
    return replace(made, failures=made.failures | culprits)


def _attempt(work: Callable[[Material], Made], material: Material) -> Made | str:
    """The result, or the reason why there is none. No series may stop a run over a million."""
    try:
        with collected_notices() as notices:
            made = work(material)
    except (MemoryError, OSError):
        raise
    except NoSeriesError as error:
        return Made(material.state, failures=error.failures)
    except QdecastError as error:
        return str(error)
    except Exception as error:
        return f"qdecast broke down on it ({type(error).__name__}: {error}). Please report this."
    for text in notices:
        notice(text)
    return made


def _fit(operation: Operation, material: Material) -> Made:
    state, rows = material.state, material.rows
    data = rows.read(state) if rows and rows.table else None
    if rows and not data and state.series:
        announce_no_rows([one.name for one in state.series])
    model = forecaster_of(replace(state, failures={}))
    if state.series and (data or operation.options["refit"]):
        model.update(data, **operation.options)
    elif data and operation.command == "update":
        panel = to_panel(data, inputs=state.settings.inputs)
        model._state = updated(state, replace(panel, series=[], new=panel.series), 1)
    elif data:
        try:
            model.fit(data, horizon=operation.horizon, inputs=material.inputs())
        except NoSeriesError as error:
            # Beside other series, short ones would wait in the model. So they do here.
            short = too_short(to_panel(data, inputs=state.settings.inputs).series)
            return Made(replace(state, reading=data.record, waiting=short), {}, error.failures)
    return Made(model._state, failures=model.failures)


def _backtest(operation: Operation, material: Material) -> Made:
    assert material.rows is not None and operation.horizon is not None
    model, data = forecaster_of(material.state), material.rows.read(material.state)
    result = model.backtest(operation.horizon, operation.levels, data=data, **operation.options)
    return Made(material.state, {"out": result.scores}, result.failures)


def _predict(operation: Operation, material: Material) -> Made:
    assert operation.horizon is not None
    state, model, inputs = material.state, forecaster_of(material.state), material.inputs()
    table = model.predict(
        operation.horizon, [*operation.levels, *BANDS * operation.trust], inputs=inputs
    )
    tables = {"out": table.iloc[:, : 3 + 2 * len(operation.levels)]}
    if operation.components:
        tables["components"] = model.components(operation.horizon, inputs=inputs)
    if operation.trust:
        from qdecast.report.ranking import trust_table

        tables["trust"] = trust_table(state.series, table, state.settings, 1)
    return Made(state, tables)


def forecaster_of(state: State) -> Forecaster:
    """It keeps to one core, as the workers have one each."""
    model = Forecaster(n_jobs=1)
    model._state = state
    return model
