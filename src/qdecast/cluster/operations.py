"""The four commands, for data and models that stay in partitions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias, Unpack

from qdecast.cluster.computing import Operation
from qdecast.cluster.intake import absolute
from qdecast.cluster.outcome import Outcome
from qdecast.cluster.partition import MODELS
from qdecast.cluster.preparing import Request
from qdecast.cluster.running import run
from qdecast.errors import QdecastError
from qdecast.forecaster import Forecaster
from qdecast.forecasting.horizons import several
from qdecast.forecasting.state import State
from qdecast.forecasting.statistics import Statistics
from qdecast.model.checks import whole_number
from qdecast.outputs import PathLike
from qdecast.parallel import pool_of
from qdecast.reading.options import ReadOptions, check_options
from qdecast.series.spans import parse_span
from qdecast.series.timeline import Timeline

Levels: TypeAlias = float | Sequence[float] | None


def forecast(
    data: Any,
    horizon: int | str,
    level: Levels = None,
    *,
    out: PathLike,
    save: PathLike | None = None,
    forecaster: Forecaster | None = None,
    future: Any = None,
    components: PathLike | None = None,
    report: PathLike | None = None,
    workers: Any = None,
    **options: Unpack[ReadOptions],
) -> Outcome:
    """Fit each series and forecast it. Partitions that an earlier run finished are skipped.

    Args:
        data: A folder of Parquet files or a Dask DataFrame, with a row for each series and time.
            One file or a pandas DataFrame will do too.
        horizon: A number of steps, or a span such as "30d".
        level: Intervals in percent, such as [80, 95].
        out: The folder for the forecasts. `pandas.read_parquet` reads it as one table.
        save: A folder for the models, which `predict` and `update` take.
        forecaster: A `Forecaster` with the settings to fit with. It is left as it was.
        future: The inputs over the horizon, in any form that `data` may have. By default, each
            series' last rows that have inputs and no value.
        components: A folder for the tables of `Forecaster.components`.
        report: The path of a web page that ranks the series by how far to trust them.
        workers: A number of local processes (-1 for all cores), a Dask client or its scheduler's
            address. By default the current Dask client, or else this process alone.
        options: Those of `read_table`, such as id, time and value.
    """
    operation = _operation("forecast", horizon, level, _blank(forecaster, options))
    targets = {"out": out, MODELS: save, "components": components}
    return _run(
        operation, data, future, options, None, targets, report, _workers(workers, forecaster)
    )


def predict(
    models: PathLike,
    horizon: int | str,
    level: Levels = None,
    *,
    out: PathLike,
    future: Any = None,
    components: PathLike | None = None,
    report: PathLike | None = None,
    workers: Any = None,
) -> Outcome:
    """Forecast from a folder of models. The other arguments are those of `forecast`."""
    operation, targets = (
        _operation("predict", horizon, level),
        {"out": out, "components": components},
    )
    return _run(operation, None, future, {}, models, targets, report, workers)


def update(
    models: PathLike,
    data: Any = None,
    horizon: int | str | None = None,
    level: Levels = None,
    *,
    refit: bool = False,
    out: PathLike | None = None,
    save: PathLike | None = None,
    future: Any = None,
    components: PathLike | None = None,
    report: PathLike | None = None,
    workers: Any = None,
    **options: Unpack[ReadOptions],
) -> Outcome:
    """Take newer rows into a folder of models, as `Forecaster.update` does, and save them.

    The rows may be divided among files in any way. With a horizon, forecast too. `save` writes
    the models to another folder, and leaves `models` as it is. `refit` then fits them again from
    their whole history. The other arguments are those of `forecast`.
    """
    if data is None and not refit:
        raise QdecastError("Give newer rows, or fit again from the stored ones (--refit).")
    if horizon is None and any(x is not None for x in (level, out, future, components, report)):
        raise QdecastError("Give a horizon (--horizon) to get a forecast.")
    operation = replace(_operation("update", horizon, level), options={"refit": bool(refit)})
    targets = {"out": out, MODELS: save or models, "components": components}
    return _run(operation, data, future, options, models, targets, report, workers)


def backtest(
    data: Any,
    horizon: int | str,
    level: Levels = (80, 95),
    *,
    out: PathLike,
    forecaster: Forecaster | None = None,
    origins: int = 3,
    qrc: bool = False,
    workers: Any = None,
    **options: Unpack[ReadOptions],
) -> Outcome:
    """Write the scores of `Forecaster.backtest` into the folder `out`.

    The arguments are those of that method and of `forecast`.
    """
    operation = _operation("backtest", horizon, level, _blank(forecaster, options))
    operation = replace(
        operation, options={"origins": whole_number("origins", origins, 1, 1000), "qrc": qrc}
    )
    return _run(
        operation, data, None, options, None, {"out": out}, None, _workers(workers, forecaster)
    )


def _blank(forecaster: Forecaster | None, options: ReadOptions) -> State:
    if not isinstance(forecaster := forecaster or Forecaster(), Forecaster):
        raise QdecastError(f"forecaster must be a qdecast.Forecaster, not {forecaster!r}.")
    settings = forecaster._state.settings
    if settings.joint:
        raise QdecastError(
            "Joint series are one model, which cannot be divided into partitions. "
            "Leave out --joint, or give the series as one file."
        )
    return State(replace(settings, inputs=settings.inputs or several(options.get("inputs"))))


def _workers(workers: Any, forecaster: Forecaster | None) -> Any:
    return forecaster._n_jobs if workers is None and forecaster else workers


def _operation(
    command: Any, horizon: int | str | None, level: Levels, blank: State | None = None
) -> Operation:
    # Whether a span suits a series only its worker can tell, but a slip needn't wait for that.
    if isinstance(horizon, str) and any(map(str.isalpha, horizon)):
        parse_span(horizon)
    elif horizon is not None:
        Timeline().steps(horizon, 0)
    return Operation(command, blank or Forecaster()._state, horizon, Statistics.of(level).levels)


def _run(
    operation: Operation,
    data: Any,
    future: Any,
    options: Any,
    models: PathLike | None,
    targets: dict[str, PathLike | None],
    report: PathLike | None,
    workers: Any,
) -> Outcome:
    check_options(options)
    if operation.horizon is not None and str(targets["out"] or "-") == "-":
        raise QdecastError("With partitions, the table goes into a folder. Name it with --out.")
    request = Request(
        replace(operation, components=bool(targets.get("components")), trust=bool(report)),
        data,
        future,
        {name: value for name, value in options.items() if value is not None},
        absolute(models) if models else None,
        {name: absolute(path) for name, path in targets.items() if path},
        absolute(report) if report else None,
    )
    with pool_of(workers) as pool:
        return run(request, pool)
