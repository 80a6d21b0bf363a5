"""The four commands, for data and models that stay in partitions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from qdecast.cluster.computing import Operation
from qdecast.cluster.intake import absolute
from qdecast.cluster.outcome import Outcome
from qdecast.cluster.partition import MODELS
from qdecast.cluster.preparing import Request
from qdecast.cluster.running import run
from qdecast.errors import QdecastError
from qdecast.forecaster import Forecaster
from qdecast.forecasting.backtesting import Origins
from qdecast.forecasting.horizons import several
from qdecast.forecasting.state import State
from qdecast.forecasting.statistics import StatisticOptions, Statistics
from qdecast.model.checks import whole_number
from qdecast.outputs import PathLike
from qdecast.parallel import pool_of
from qdecast.reading.options import check_options
from qdecast.series.spans import parse_span
from qdecast.series.timeline import Timeline, end_date

Levels: TypeAlias = float | Sequence[float] | None

_ASKED = (*StatisticOptions.__annotations__, "paths")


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
    **options: Any,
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
        options: Those of `read_table`, such as id, time and value; those of
            `Forecaster.predict`, such as quantiles and over; or the paths and seed of `sample`.
    """
    operation = _operation("forecast", horizon, level, options, _blank(forecaster, options))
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
    **options: Any,
) -> Outcome:
    """Forecast from a folder of models. The other arguments are those of `forecast`."""
    operation = _operation("predict", horizon, level, options)
    if options:
        raise QdecastError(f"predict has no option {', '.join(options)}.")
    targets = {"out": out, "components": components}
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
    force: bool = False,
    alerts: PathLike | None = None,
    **options: Any,
) -> Outcome:
    """Take newer rows into a folder of models, as `Forecaster.update` does, and save them.

    The rows may be divided among files in any way. With a horizon, forecast too. `save` writes
    the models to another folder, and leaves `models` as it is. `refit` then fits them again from
    their whole history. `alerts` is a folder for `Forecaster.surprises`. The other arguments are
    those of `forecast`.
    """
    if data is None and not refit:
        raise QdecastError("Give newer rows, or fit again from the stored ones (--refit).")
    if horizon is None and any(x is not None for x in (level, out, future, components, report)):
        raise QdecastError("Give a horizon (--horizon) to get a forecast.")
    operation = _operation("update", horizon, level, options)
    operation = replace(operation, options={"refit": bool(refit), "force": bool(force)})
    targets = {"out": out, MODELS: save or models, "components": components, "alerts": alerts}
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
    step: int | str | None = None,
    cutoffs: Any = None,
    refit: bool = True,
    by_lead: PathLike | None = None,
    forecasts: PathLike | None = None,
    **options: Any,
) -> Outcome:
    """Write the scores of `Forecaster.backtest` into the folder `out`.

    `by_lead` and `forecasts` are folders for its other tables. The other arguments are those of
    that method and of `forecast`.
    """
    operation = _operation("backtest", horizon, level, options, _blank(forecaster, options))
    cuts = Origins.of(origins, step, cutoffs, refit)
    operation = replace(operation, options={"origins": cuts, "qrc": qrc})
    targets = {"out": out, "by_lead": by_lead, "forecasts": forecasts}
    return _run(operation, data, None, options, None, targets, None, _workers(workers, forecaster))


def _blank(forecaster: Forecaster | None, options: dict[str, Any]) -> State:
    if not isinstance(forecaster := forecaster or Forecaster(), Forecaster):
        raise QdecastError(f"forecaster must be a qdecast.Forecaster, not {forecaster!r}.")
    settings = forecaster._state.settings
    if settings.joint:
        raise QdecastError(
            "Joint series are one model, which cannot be divided into partitions. "
            "Leave out --joint, or give the series as one file."
        )
    if settings.hierarchy:
        raise QdecastError(
            "A hierarchy is reconciled as a whole, and cannot be divided into partitions. "
            "Leave out --hierarchy, or give the series as one file."
        )
    return State(replace(settings, inputs=settings.inputs or several(options.get("inputs"))))


def _workers(workers: Any, forecaster: Forecaster | None) -> Any:
    return forecaster._n_jobs if workers is None and forecaster else workers


def _operation(
    command: Any,
    horizon: int | str | None,
    level: Levels,
    options: dict[str, Any],
    blank: State | None = None,
) -> Operation:
    """Takes what is asked of the forecast out of `options`, and leaves those for reading."""
    # Whether a span or a date suits a series only its worker can tell, but a slip needn't wait.
    if horizon is not None and end_date(horizon) is None:
        if isinstance(horizon, str) and any(map(str.isalpha, horizon)):
            parse_span(horizon)
        else:
            Timeline().steps(horizon, 0)
    asked = {name: options.pop(name) for name in _ASKED if name in options}
    seed = whole_number("seed", options.pop("seed", 0), 0, 2**64)
    return Operation(
        command, blank or Forecaster()._state, horizon, Statistics.of(level, **asked), seed
    )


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
    tables = [name for name, path in (targets | {"trust": report}).items() if path]
    request = Request(
        replace(operation, tables=tuple(sorted(tables))),
        data,
        future,
        {name: value for name, value in options.items() if value is not None},
        absolute(models) if models else None,
        {name: absolute(path) for name, path in targets.items() if path},
        absolute(report) if report else None,
    )
    with pool_of(workers) as pool:
        return run(request, pool)
