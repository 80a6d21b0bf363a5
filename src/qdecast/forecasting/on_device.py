"""Fitted series on a device: their forecast, its dry run, and fine-tuning."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.devices import Plan, rollout
from qdecast.devices.options import Options
from qdecast.devices.planning.shots import OutOfReach
from qdecast.devices.workload import Forecast, Task, Workload
from qdecast.errors import QdecastError, notice
from qdecast.forecasting.fitted import FittedSeries
from qdecast.training import fine_tuning


def outputs(
    series: Sequence[FittedSeries],
    futures: Sequence[Floats],
    device: Any,
    options: Mapping[str, Any],
) -> tuple[list[Floats], list[Floats]]:
    """Each series' output as (horizon, data), and the RMS error that the device adds to it.

    Both are NaN at the steps that a stopped run did not reach.
    """
    chosen = Options.of(options)
    outcome = rollout.roll_out(list(map(_forecast, series, futures)), device, chosen)
    return outcome.outputs, outcome.errors


def dry_run(
    series: Sequence[FittedSeries],
    futures: Sequence[Floats],
    device: Any,
    options: Mapping[str, Any],
) -> Plan:
    """A horizon that is out of reach, as a chaotic one soon is, is priced as far as it can be."""
    chosen, refusal, steps = Options.of(options), None, max(map(len, futures))
    while True:
        forecasts = [_forecast(one, own[:steps]) for one, own in zip(series, futures, strict=True)]
        try:
            plan = rollout.dry_run(forecasts, device, chosen)
        except OutOfReach as error:
            refusal = refusal or error
            if not 0 < error.steps < steps:
                raise refusal from None
            steps = error.steps
        else:
            if refusal:
                notice(f"This plan is for the first {steps:,} step(s) only. {refusal}")
            return plan


def fine_tuned(
    series: Sequence[FittedSeries],
    futures: Sequence[Floats],
    device: Any,
    iterations: int,
    options: Mapping[str, Any],
) -> list[FittedSeries]:
    """Series whose banks, on the device, each follow their exact run more closely.

    That run is the target because it distils the whole history, of which a device could afford
    only a few noisy rows.
    """
    chosen, numbers = Options.of(options), _tunable(series)
    forecasts = [_forecast(series[number], futures[number]) for number in numbers]
    work = Workload([replace(one, tasks=tuple(map(_aimed, one.tasks))) for one in forecasts])
    results = iter(fine_tuning.tune(work, device, chosen, fine_tuning.LEARN, iterations))
    tuned, losses = list(series), []
    for number in numbers:
        own = [(bank, next(results)) for bank in series[number].banks]
        banks = tuple(replace(bank, qde=result.model) for bank, result in own)
        tuned[number] = replace(series[number], banks=banks)
        losses.append(np.sum([(result.history[0], result.loss) for _, result in own], axis=0))
    worst = int(np.argmax([before for before, _ in losses]))
    one, (before, after) = series[numbers[worst]], np.sqrt(losses[worst])
    notice(
        f"Fine-tuning took the device's RMS error in {one.transform.of(repr(one.name))} "
        f"from {before:.2g} to {after:.2g}."
        + " Run the tuned model on that device only, without mitigation."
        * (not chosen.mitigate)
    )
    return tuned


def _tunable(series: Sequence[FittedSeries]) -> list[int]:
    """In a coupled bank each shot's noise grows, so its slopes would mostly measure that."""
    coupled = [one.name for one in series if any(bank.qde.rank for bank in one.banks)]
    if coupled:
        message = (
            f"{coupled[0]!r} has a coupled bank, whose runs diverge and cannot be fine-tuned. "
            "Fit it for the device's shots (shots=), and let the calibration do the rest."
        )
        if len(coupled) == len(series):
            raise QdecastError(message)
        notice(f"{message} {len(coupled):,} such series were left as they are.")
    return [number for number, one in enumerate(series) if one.name not in coupled]


def _aimed(task: Task) -> Task:
    exact = task.model.run(inputs=task.inputs).values
    return replace(task, targets=exact.reshape(task.steps + 1, -1))


def _forecast(one: FittedSeries, future: Floats) -> Forecast:
    values = one.transform.apply(one.history.values)
    # A constant series has no spread to compare noise with, only its size.
    spread = np.nanstd(values, axis=0)
    scale = np.where(spread > 0, spread, np.nanmax(abs(values), axis=0))
    schedules = one.schedules(future)

    def tasks(fit: FittedSeries) -> tuple[Task, ...]:
        pairs = zip(fit.banks, schedules, strict=True)
        return tuple(Task(bank.qde, own.inputs, own.rows) for bank, own in pairs)

    def reshaped(tolerance: float) -> tuple[Task, ...]:
        return tasks(one.reshaped(len(future), tolerance))

    source = (*_statistics(one.history.values), *_statistics(future))
    return Forecast(tasks(one), one.history.ids, scale, one.transform, source, reshaped)


def _statistics(table: Floats) -> list[float]:
    """Each column's count, sum, and sum weighted by position."""
    known, places = np.isfinite(table), np.linspace(0, 1, len(table))
    values = np.where(known, table, 0)
    return [*known.sum(axis=0).tolist(), *values.sum(axis=0).tolist(), *(places @ values).tolist()]
