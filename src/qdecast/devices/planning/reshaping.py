"""Trading a little bias for much less shot noise, by simplifying the models for one horizon."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qdecast.arrays import Floats
from qdecast.devices.options import Options
from qdecast.devices.planning import prediction, shots
from qdecast.devices.planning.allocation import Allocation
from qdecast.devices.planning.prediction import rms
from qdecast.devices.protocol import Device
from qdecast.devices.workload import Forecast, Task, Workload
from qdecast.errors import QdecastError

# The biases tried in turn, as shares of the least error so far. Errors add as squares, so these
# cost 2% to 12%, and only one that saves more is kept.
_BIAS_SHARES = (0.2, 0.35, 0.5)


def best(
    work: Workload,
    device: Device,
    options: Options,
    allocate: Callable[[Workload], Allocation],
    price: shots.Pricing,
) -> Allocation:
    """The allocation with the least error in `seconds`, or the fewest shots for a `tolerance`."""

    def judged(candidate: Workload) -> tuple[float, Allocation, list[Floats]]:
        allocation = allocate(candidate)
        errors = prediction.errors(allocation, device, None)
        if options.tolerance:
            return price(allocation).shots, allocation, errors
        pairs = zip(errors, shots.relative_weights(work), strict=True)
        return sum((error**2 * weight).sum() for error, weight in pairs), allocation, errors

    chosen = judged(work)
    for share in _BIAS_SHARES:
        # Noise past the series' spread says nothing of how much bias would do no harm.
        noise = [min(rms(e), scale.min()) for e, scale in zip(chosen[2], work.scales, strict=True)]
        simpler = [
            _simplified(forecast, exact, share * error)
            for forecast, exact, error in zip(work.forecasts, work.exact, noise, strict=True)
        ]
        # Its bias alone may pass the tolerance at some step.
        with suppress(QdecastError):
            chosen = min(chosen, judged(Workload(simpler)), key=lambda found: found[0])
    return chosen[1]


def _simplified(forecast: Forecast, exact: Floats, bias: float) -> Forecast:
    tasks = forecast.reshaped(bias) if forecast.reshaped else forecast.tasks
    return _without_faint(replace(forecast, tasks=tasks, original=exact), bias)


def _without_faint(forecast: Forecast, bias: float) -> Forecast:
    """Leave out as many lanes as the bias allows, first those that give least for their weight."""
    work = Workload([forecast])
    parts = []
    for bundle in work.bundles:
        readout = bundle.stacked("readout")
        outputs = bundle.exact.moved[:, -readout.shape[1] :].mT * readout
        parts.append(np.split(outputs, bundle.edges[1:-1], axis=1))
    (own,) = work.by_forecast(work.by_task(parts))
    outputs = np.concatenate(own, axis=1)
    weights = np.concatenate([abs(model.readout).max(axis=1) for model in work.models])
    coupled = np.repeat([model.rank > 0 for model in work.models], np.diff(work.edges))
    sizes = (outputs**2).mean(axis=(0, 2))
    # A lane takes shots in proportion to its weight, and a light one more than its share.
    order = np.argsort(sizes / (weights + weights.mean() / 2 + 1e-300), kind="stable")
    order = order[~coupled[order] & (order != sizes.argmax())]
    moved = work.biases[0][:, None] - np.cumsum(outputs[:, order], axis=1)
    allowed = np.flatnonzero((moved**2).mean(axis=(0, 2)) <= bias**2)
    kept = np.ones((work.size, 1))
    kept[order[: allowed.max(initial=-1) + 1]] = 0
    tasks = map(_with_lanes, forecast.tasks, np.split(kept, work.edges[1:-1]))
    return replace(forecast, tasks=tuple(tasks))


def _with_lanes(task: Task, kept: Floats) -> Task:
    return replace(task, model=task.model.replace(readout=task.model.readout * kept))
