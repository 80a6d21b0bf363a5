"""The commands for forecasting."""

from __future__ import annotations

from collections.abc import Sized
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import qdecast
from qdecast.cli import cluster
from qdecast.cli.console import printable, say
from qdecast.cli.device_options import OnDevice
from qdecast.cli.options import (
    Asking,
    File,
    Fitting,
    Future,
    Horizon,
    Inputs,
    Levels,
    ModelFile,
    OptionalHorizon,
    Out,
    Point,
    Quantiles,
    Reading,
    Seed,
    Workers,
    items,
)
from qdecast.cli.results import Results, check_paths, deliver_table
from qdecast.errors import QdecastError, notice

if TYPE_CHECKING:
    import pandas as pd

    from qdecast import ForecastDistribution, Forecaster

SOME_SERIES_FAILED, ALERTS, STOPPED_EARLY = 3, 4, 5

Save = Annotated[Path | None, Option(help="Write the model here, as JSON.")]


def forecast(
    *,
    file: File,
    horizon: Horizon,
    asking: Asking,
    results: Results,
    save: Save = None,
    seed: Seed = None,
    reading: Reading,
    fitting: Fitting,
    workers: Workers,
    on_device: OnDevice,
) -> None:
    """Fit the series in a file and forecast them."""
    shots = on_device.shots
    if shots is not None and on_device.device is None:
        notice(
            "Without --device the forecast is exact, and --shots only says how much shot noise "
            "any trained circuits must bear."
        )
        on_device = replace(on_device, shots=None)
    on_device.options(seed)
    asked = asking.options()
    if cluster.is_folder(file):
        model = fitting.forecaster(None, seed, None, shots)
        job = cluster.Job(horizon, asked, seed, results, workers, on_device)
        _exit_on(job.forecast(file, save, model, reading).failures)
        return
    results.check([file, *fitting.sources], save, *on_device.paths)
    data = reading.read(file, fitting)
    model = fitting.forecaster(data, seed, workers.jobs, shots)
    inputs = reading.future(results.future, model.inputs)
    with workers.cluster():
        say(model.fit(data, horizon=horizon, inputs=inputs).describe())
        if save:
            with qdecast.locked(save) if save.exists() else nullcontext():
                model.save(save)
            say(f"Saved the model as {save}")
        _deliver(model, horizon, inputs, seed, asked, results, on_device)
    _exit_on(model.failures)


def predict(
    *,
    model_file: ModelFile,
    horizon: Horizon,
    asking: Asking,
    results: Results,
    seed: Seed = None,
    workers: Workers,
    on_device: OnDevice,
) -> None:
    """Forecast from a saved model."""
    asked = asking.options()
    if cluster.is_folder(model_file):
        job = cluster.Job(horizon, asked, seed, results, workers, on_device)
        _exit_on(job.predict(model_file).failures)
        return
    results.check([model_file], *on_device.paths)
    model = qdecast.load(model_file)
    inputs = results.future
    if inputs == "-":
        inputs = Reading().future(inputs, model.inputs)
    _deliver(model, horizon, inputs, seed, asked, results, on_device)


def update(
    *,
    model_file: ModelFile,
    file: Annotated[
        str | None,
        Argument(
            metavar="FILE",
            help="Newer rows, which may overlap the old; - for standard input; none with --refit.",
        ),
    ] = None,
    refit: Annotated[
        bool, Option("--refit", help="Then fit again, from the whole stored history.")
    ] = False,
    save: Annotated[
        Path | None, Option(help="Write the model here, and leave MODEL as it is.")
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Take the rows even if they seem to be in another unit.")
    ] = False,
    alerts: Annotated[
        Path | None,
        Option(help="Write each new value's surprise here. Exit with 4 if any is an alert."),
    ] = None,
    horizon: OptionalHorizon = None,
    seed: Seed = None,
    asking: Asking,
    results: Results,
    reading: Reading,
    workers: Workers,
) -> None:
    """Take newer rows into a saved model, and save it again. FILE is read as the model's was."""
    from qdecast.series.writing import check_table_format

    asked = asking.options()
    if horizon is None and (asked or results != Results()):
        raise QdecastError("Give --horizon to get a forecast. The model's new path is --save.")
    if cluster.is_folder(model_file) or cluster.is_folder(file):
        job = cluster.Job(horizon, asked, seed, results, workers)
        done = job.update(model_file, file, save, reading, refit=refit, force=force, alerts=alerts)
        _exit_on(done.failures, done.alerts)
        return
    target = save or model_file
    results.check([file, model_file], alerts)
    check_table_format(alerts)
    check_paths([file, results.future], None, target, alerts, *results.paths)
    if not model_file.exists():
        raise QdecastError(f"There is no model {model_file}. Write one with forecast --save.")
    with workers.cluster():
        with qdecast.locked(target):
            model = qdecast.load(model_file, n_jobs=workers.jobs)
            before = model.history["y"].count()
            model.update(file, refit=refit, force=force, **reading.options())
            inputs = results.future
            if reading.options() or inputs == "-":
                inputs = reading.future(inputs, model.inputs)
            # A slip in the flags changes nothing, but a missing input must not cost the rows.
            answer = None
            if horizon and not model.inputs:
                answer = _answer(model.distribution(horizon, inputs=inputs), asked, seed)
            # First, because a second run of the same update would find nothing new.
            if alerts:
                deliver_table(model.surprises, alerts)
            model.save(target)
        if refit:
            say(model.describe())
        took = f"Took in {model.history['y'].count() - before:,} new value(s)"
        say(f"{took}{', fitted again' * refit}, and saved the model as {target}")
        alerted = int(model.surprises["alert"].sum()) if alerts else 0
        if horizon:
            if answer is None:
                model = model.forecastable(horizon, inputs=inputs)
                answer = _answer(model.distribution(horizon, inputs=inputs), asked, seed)
            results.write(model, *answer, horizon, inputs)
    _exit_on(model.failures, alerted)


def backtest(
    *,
    file: File,
    horizon: Horizon,
    origins: Annotated[int, Option(help="How many past origins to forecast from.")] = 3,
    step: Annotated[
        str | None,
        Option(metavar="SPAN", help="The distance between origins. Default: the horizon."),
    ] = None,
    cutoffs: Annotated[
        list[str] | None,
        Option(metavar="TIMES", help="In place of origins: the last time before each forecast."),
    ] = None,
    refit: Annotated[
        bool, Option(help="Fit at each origin, or only at the first and then update.")
    ] = True,
    level: Levels = None,
    quantiles: Quantiles = None,
    point: Point = None,
    qrc: Annotated[bool, Option("--qrc", help="Score a quantum reservoir as well.")] = False,
    out: Out = None,
    by_lead: Annotated[
        Path | None, Option(help="Write the scores for each number of steps ahead here.")
    ] = None,
    forecasts: Annotated[
        Path | None, Option(help="Write the forecasts here, beside what happened.")
    ] = None,
    shots: Annotated[
        int | None, Option(help="Fit for a device with this many shots.", rich_help_panel="Fitting")
    ] = None,
    seed: Seed = None,
    reading: Reading,
    fitting: Fitting,
    workers: Workers,
) -> None:
    """Forecast from past origins, and score the results against naive forecasts."""
    asked: dict[str, Any] = {"level": (80, 95)} | Asking(level, quantiles, point).options()
    times = [int(time) if time.isdecimal() else time for time in items(cutoffs)]
    asked |= {"origins": origins, "step": step, "cutoffs": times, "refit": refit, "qrc": qrc}
    if cluster.is_folder(file):
        model = fitting.forecaster(None, seed, None, shots)
        asked |= {"by_lead": by_lead, "forecasts": forecasts}
        job = cluster.Job(horizon, asked, seed, Results(out), workers)
        _exit_on(job.backtest(file, model, reading).failures)
        return
    for table in (out, by_lead, forecasts):
        check_paths([file, *fitting.sources], table)
    check_paths([], out, by_lead, forecasts)
    data = reading.read(file, fitting)
    model = fitting.forecaster(data, seed, workers.jobs, shots)
    with workers.cluster():
        result = model.backtest(horizon, data=data, **asked)
    if by_lead:
        deliver_table(result.by_lead, by_lead)
    if forecasts:
        deliver_table(result.forecasts, forecasts)
    deliver_table(result.scores, out)
    _exit_on(result.failures)


def inspect(*, file: File, inputs: Inputs = None, reading: Reading) -> None:
    """Show how a file is understood."""
    from qdecast.reading.read import inspect_table

    understood = inspect_table(file, inputs=inputs or None, **reading.options())
    width = max(map(len, understood.facts))
    for label, text in understood.facts.items():
        print(printable(f"{label:<{width}}  {text}"))
    print(printable(f"\n{understood.table.to_string(index=False, max_rows=8)}"))


def export(
    *,
    model_file: ModelFile,
    out: Annotated[Path, Option(metavar="FOLDER", help="The folder to write into.")],
    format: Annotated[str, Option(help="qasm (OpenQASM 3) or originir.")] = "qasm",
    horizon: OptionalHorizon = None,
    future: Future = None,
) -> None:
    """Write a saved model as circuits and a recipe. With a horizon, add a script that runs them."""
    for name in ("recipe.json", "schedule.json") if out.is_dir() else ():
        check_paths([model_file, future], None, out / name)
    qdecast.load(model_file).export(out, format=format, horizon=horizon, inputs=future)
    say(f"Wrote the circuits{', replay.py' * bool(horizon)} and recipe.json under {out}")


def _deliver(
    model: Forecaster,
    horizon: str,
    inputs: Any,
    seed: int | None,
    asked: dict[str, Any],
    results: Results,
    on_device: OnDevice,
) -> None:
    """Write the forecast, from the device if there is one, or else print the dry run."""
    options = {"inputs": inputs, **on_device.options(seed)}
    if on_device.dry_run:
        print(printable(str(model.dry_run(horizon, **options))))
        return
    run, table = _answer(model.distribution(horizon, **options), asked, seed)
    results.write(model, run, table, horizon, inputs)
    if not run.complete:
        raise Exit(STOPPED_EARLY)


def _answer(
    run: ForecastDistribution, asked: dict[str, Any], seed: int | None
) -> tuple[ForecastDistribution, pd.DataFrame]:
    return run, run.sample(seed=seed or 0, **asked) if "paths" in asked else run.table(**asked)


def _exit_on(failures: Sized, alerts: int = 0) -> None:
    if len(failures):
        say(f"{len(failures):,} series failed; the others are done.", "red")
        raise Exit(SOME_SERIES_FAILED)
    if alerts:
        raise Exit(ALERTS)
