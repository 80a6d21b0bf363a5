"""What a command makes of some series. It is the work of one process, on one partition."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qdecast.cluster.columns import Columns
from qdecast.errors import Failure, NoSeriesError, Notice, QdecastError, collected_notices, notice
from qdecast.forecasting import alerts, backtesting
from qdecast.forecasting.announcing import LEFT_OUT, announce_no_rows
from qdecast.forecasting.components import components_table
from qdecast.forecasting.fitting import Passes, fitted_state, sorted_out, too_short
from qdecast.forecasting.horizons import SplitInputs, count_steps
from qdecast.forecasting.pooling.lessons import Lessons
from qdecast.forecasting.predicting import ForecastDistribution
from qdecast.forecasting.showing import BANDS
from qdecast.forecasting.state import State
from qdecast.forecasting.statistics import Statistics
from qdecast.forecasting.updating import updated
from qdecast.parallel import isolated
from qdecast.reading.record import check_same_reading
from qdecast.series.dataset import Dataset
from qdecast.series.panel import Panel


@dataclass(frozen=True)
class Operation:
    """All that a partition's results depend on, besides its rows and its model."""

    command: Literal["forecast", "predict", "update", "backtest"]
    blank: State
    """The settings, and how the first data was read. It has no series."""
    horizon: int | str | None
    asked: Statistics
    seed: int = 0
    """Of any paths."""
    options: dict[str, Any] = field(default_factory=dict)
    """More arguments for the update or the backtest."""
    tables: tuple[str, ...] = ()
    """The names of those that are wanted."""
    lessons: Mapping[int, Lessons] | None = None
    """What the first pass over all partitions found, if the series are pooled."""

    @property
    def learns(self) -> bool:
        """Whether it needs that first pass."""
        fits = self.command in ("forecast", "backtest") or self.options.get("refit", False)
        return bool(fits and self.blank.settings.pool)


@dataclass(frozen=True)
class SourceRows:
    """The rows of some series in one source. The table is None if the source has none of them."""

    columns: Columns
    table: Any

    def names(self) -> list[str]:
        return list(pc.unique(self.columns.names(self.table)).to_pylist()) if self.table else []

    def only(self, names: Sequence[str]) -> SourceRows:
        if not (self.table and self.columns.ids):
            return self
        wanted = pc.is_in(self.columns.names(self.table), pa.array(names, pa.large_string()))
        return SourceRows(self.columns, self.table.filter(wanted))

    def read(self, state: State) -> Dataset:
        if not self.table:
            return Dataset([], state.settings.inputs, has_id_column=True)
        return self.columns.read(self.table, state.reading, state.histories)


@dataclass(frozen=True)
class PartitionInput:
    """What there is to work on."""

    state: State
    rows: SourceRows | None
    future: SourceRows | None
    passes: Passes | None = None

    def only(self, names: Sequence[str]) -> PartitionInput:
        series = [one for one in self.state.series if one.name in names]
        return PartitionInput(
            replace(self.state, series=series),
            self.rows and self.rows.only(names),
            self.future and self.future.only(names),
            self.passes,
        )

    def with_rows_of(self, names: Sequence[str]) -> PartitionInput:
        return replace(self, rows=self.rows and self.rows.only(names))

    def inputs(self) -> Dataset | None:
        return self.future.read(self.state) if self.future else None


@dataclass
class PartitionResult:
    state: State
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def compute(operation: Operation, given: PartitionInput) -> PartitionResult:
    result = PartitionResult(given.state)
    with collected_notices() as notices:
        if given.rows or operation.command == "update":
            names = given.rows.names() if given.rows else []
            work = partial(_backtest if operation.command == "backtest" else _fit, operation)
            result = _without_culprits(work, given, names, given.with_rows_of)
        if operation.horizon is not None and result.state.series:
            given = replace(given, state=result.state)
            names = [one.name for one in result.state.series]
            ahead = _without_culprits(partial(_predict, operation), given, names, given.only)
            result = PartitionResult(
                result.state, result.tables | ahead.tables, ahead.failures | result.failures
            )
    return replace(result, notices=[one for one in notices if one.kind != LEFT_OUT])


def first_pass(operation: Operation, given: PartitionInput) -> Passes:
    """The series' own fits, and what they tell of their groups."""
    passes = Passes()
    given = replace(given, passes=passes)
    work = partial(_backtest if operation.command == "backtest" else _fit, operation)
    with collected_notices():
        _without_culprits(work, given, given.rows.names() if given.rows else [], given.with_rows_of)
    return passes


def _without_culprits(
    work: Callable[[PartitionInput], PartitionResult],
    given: PartitionInput,
    names: list[str],
    narrowed: Callable[[list[str]], PartitionInput],
) -> PartitionResult:
    """If the work fails as a whole, try each series alone, and do it without those that fail."""
    if not isinstance(result := _attempt(work, given), Failure):
        return result
    with collected_notices():
        _, culprits = sorted_out({name: _attempt(work, given.only([name])) for name in names})
    rest = [name for name in names if name not in culprits]
    if culprits and not rest:
        return PartitionResult(given.state, failures=culprits)
    if not culprits or isinstance(result := _attempt(work, narrowed(rest)), Failure):
        raise QdecastError(result.reason)
    return replace(result, failures=result.failures | culprits)


def _attempt(
    work: Callable[[PartitionInput], PartitionResult], given: PartitionInput
) -> PartitionResult | Failure:
    """An attempt that fails keeps its notices to itself, as the next one will repeat them."""
    with collected_notices() as notices:
        result = isolated(work, given)
    if isinstance(result, Failure):
        named = isinstance(result.error, NoSeriesError) and result.error.failures
        return PartitionResult(given.state, failures=named) if named else result
    for one in notices:
        notice(one)
    return result


def _fit(operation: Operation, given: PartitionInput) -> PartitionResult:
    state, rows = replace(given.state, failures={}), given.rows
    data = rows.read(state) if rows and rows.table else None
    if rows and not data and state.series:
        announce_no_rows([one.name for one in state.series])
    panel = state.settings.panel(data, state.histories) if data else Panel()
    if operation.command == "update":
        if not state.series:
            panel = replace(panel, series=[], new=panel.series)
        if data or operation.options["refit"]:
            check_same_reading(state.reading, panel.record)
            state = updated(state, panel, 1, passes=given.passes, **operation.options)
    elif data:
        settings = state.settings.expecting(operation.horizon, panel.series)
        try:
            state = fitted_state(settings, panel, given.inputs() or SplitInputs(), 1, given.passes)
        except NoSeriesError as error:
            # Beside other series, short ones would wait in the model. So they do here.
            waiting = State(settings, reading=data.record, waiting=too_short(panel.series))
            return PartitionResult(waiting, {}, error.failures)
    wanted = "alerts" in operation.tables and state.surprises
    tables = {"alerts": alerts.surprises_table(state.surprises)} if wanted else {}
    return PartitionResult(state, tables, state.failures)


def _backtest(operation: Operation, given: PartitionInput) -> PartitionResult:
    assert given.rows is not None and operation.horizon is not None
    panel = given.state.settings.panel(given.rows.read(given.state))
    settings = given.state.settings.expecting(operation.horizon, panel.series)
    steps = count_steps(panel.series, operation.horizon)
    result = backtesting.backtest(
        panel,
        steps,
        settings,
        asked=operation.asked,
        n_jobs=1,
        passes=given.passes,
        **operation.options,
    )
    backtesting.announce_losers(result.scores)
    others = {n: getattr(result, n) for n in ("by_lead", "forecasts") if n in operation.tables}
    return PartitionResult(given.state, {"out": result.scores} | others, result.failures)


def _predict(operation: Operation, given: PartitionInput) -> PartitionResult:
    assert operation.horizon is not None
    state = given.state
    run = ForecastDistribution(state, operation.horizon, given.inputs())
    tables = {"out": run._answer(operation.asked, operation.seed)}
    if "components" in operation.tables:
        tables["components"] = components_table(state.series, run._futures)
    if "trust" in operation.tables:
        from qdecast.report.ranking import trust_table

        tables["trust"] = trust_table(state.series, run.table(BANDS), state.settings, 1)
    return PartitionResult(state, tables)
