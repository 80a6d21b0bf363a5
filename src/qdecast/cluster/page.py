"""The web page of a run: the workers' ratings, and the few series that are drawn in full."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from qdecast.arrays import Floats
from qdecast.cluster.computing import Operation, compute
from qdecast.cluster.folders import NOTICES, Parts
from qdecast.cluster.partition import MODELS, Assignment, Partition, load_input, with_uniform_ids
from qdecast.errors import collected_notices, notices_so_far
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.horizons import futures_for
from qdecast.forecasting.settings import Settings
from qdecast.forecasting.showing import BANDS, ShownRun
from qdecast.forecasting.statistics import Statistics
from qdecast.report.page import write_ranking
from qdecast.report.tables import MOST_CELLS


def write_report(
    path: Path,
    assignment: Assignment,
    partition: Callable[[int], Partition],
    failures: pd.DataFrame,
) -> None:
    trust, operation = assignment.targets["trust"], assignment.operation
    saved = assignment.targets.get(MODELS) or assignment.models
    again = Operation(
        "predict" if saved else "forecast", operation.blank, operation.horizon, Statistics.of(BANDS)
    )

    def tables() -> Iterator[pd.DataFrame]:
        for number in trust.numbers():
            yield pd.read_parquet(trust.file(number)).assign(partition=number)

    def named_alike(one: FittedSeries) -> FittedSeries:
        ids = one.history.ids if assignment.integer_ids else (one.name,)
        return replace(one, history=replace(one.history, ids=ids))

    def reopen(rows: pd.DataFrame) -> tuple[ShownRun, Settings]:
        """From the saved models, or else fitted again, which gives the same."""
        assert operation.horizon is not None
        series: list[FittedSeries] = []
        futures: list[Floats] = []
        forecasts = []
        for number in sorted(set(rows["partition"])):
            own = partition(number)
            own = own._replace(has_model=True, rows=None) if saved else own
            names = [str(name) for name in rows["unique_id"][rows["partition"] == number]]
            given = load_input(replace(assignment, models=saved), own).only(names)
            result = compute(again, given)
            with collected_notices():  # The workers have given them.
                inputs = replace(given, state=result.state).inputs()
                futures += futures_for(result.state, operation.horizon, inputs)
            series += map(named_alike, result.state.series)
            forecasts.append(with_uniform_ids(result.tables["out"], assignment.integer_ids))
        table = bands = pd.concat(forecasts, ignore_index=True)
        if "out" in assignment.targets and not operation.asked.paths:
            table = _written(assignment.targets["out"], rows)
            table.attrs = {"how": operation.asked.how}
        notes = (trust.path.parent / NOTICES).read_text("utf-8").splitlines()
        notices = list(dict.fromkeys([*notices_so_far(), *notes]))
        return ShownRun(series, bands, futures, table, notices), result.state.settings

    names = failures["unique_id"].fillna(failures["file"])
    write_ranking(path, tables(), dict(zip(names, failures["reason"], strict=True)), reopen)


def _written(out: Parts, drawn: pd.DataFrame) -> pd.DataFrame:
    """All the folder's forecasts if a page can hold them, and else those of the drawn series."""
    tables, cells = [], 0
    for number in out.numbers():
        tables.append(pd.read_parquet(out.file(number)))
        if (cells := cells + tables[-1].size) > MOST_CELLS:
            own = (pd.read_parquet(out.file(k)) for k in sorted(set(drawn["partition"])))
            tables = [one[one["unique_id"].isin(drawn["unique_id"])] for one in own]
            break
    return pd.concat(tables, ignore_index=True)
