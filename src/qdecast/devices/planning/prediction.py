"""How close to the exact forecast a run should come."""

from __future__ import annotations

import numpy as np

from qdecast.arrays import Floats
from qdecast.devices.planning import placement, shot_noise
from qdecast.devices.planning.allocation import Allocation
from qdecast.devices.planning.calibration import Calibration
from qdecast.devices.protocol import Device
from qdecast.devices.workload import Workload
from qdecast.errors import notice

_SWAMPED = 0.5
# Keeps the noise of a dead group finite.
_LEAST_CONTRAST = 1e-3


def errors(
    allocation: Allocation, device: Device, layer: Calibration | None, shortfall: float = 1.0
) -> list[Floats]:
    """Each forecast's RMS error as (horizon, data): shot noise, and what reshaping has moved.

    The steps had `shortfall` times fewer shots than planned.
    """
    work, found = allocation.work, []
    for number, variance in enumerate(noise_variances(allocation, device, layer, shortfall)):
        variance = np.minimum(variance, _lost(work, number))
        found.append(np.sqrt(variance + work.biases[number] ** 2))
    return found


def noise_variances(
    allocation: Allocation, device: Device, layer: Calibration | None, shortfall: float = 1.0
) -> list[Floats]:
    """Undoing a device's errors amplifies the noise. Until `layer` shows by how much, the errors
    are taken to be those that the device reports."""
    work, slots = allocation.work, allocation.slots
    grid_shots = slots.grid_shots if layer is None else layer.shots
    if not (slots.shots.any() or grid_shots.any()):
        return [np.zeros(exact.shape) for exact in work.exact]
    amplification = np.ones(len(slots.lanes))
    if layer is not None:
        amplification = layer.amplification(allocation)
    elif allocation.grid:
        contrasts = np.array([placement.contrast(device, site) for site in allocation.sites])
        amplification /= np.maximum(contrasts[slots.sites], _LEAST_CONTRAST) ** 2
    weights = slots.shots if slots.shots.any() else grid_shots
    worth = allocation.by_lane(weights / amplification)
    excess = np.divide(allocation.by_lane(weights), worth, np.ones(work.size), where=worth > 0) - 1
    states = allocation.grid.states(work) if allocation.grid else None
    shots = np.array([allocation.by_lane(part) for part in (slots.shots / shortfall, grid_shots)])
    inverse = 1 / np.where(shots > 0, shots, np.inf)
    return [
        np.einsum("phld,pl->hd", np.array(both), inverse[:, work.lanes_of(number)])
        for number, both in enumerate(shot_noise.variances(work, states, excess))
    ]


def warn(work: Workload, expected: list[Floats], tolerance: float | None) -> bool:
    """Say so if these errors are too large to be of use, and return whether they are."""
    swamped = []
    for forecast, error, scale in zip(work.forecasts, expected, work.scales, strict=True):
        columns = zip(forecast.names, (error > _SWAMPED * scale + 1e-12).T, strict=True)
        swamped += [(int(steps.argmax()) + 1, name) for name, steps in columns if steps.any()]
    if swamped:
        step, name = min(swamped, key=lambda found: found[0])
        others = f" (and {len(swamped) - 1:,} more)" if len(swamped) > 1 else ""
        coupled = any(model.rank for model in work.models)
        notice(
            f"Shot noise swamps the forecast of {name!r}{others}: from step {step:,} it passes "
            "half of the series' own spread. Use more shots or seconds, or a shorter horizon."
            + " A coupled bank bears noise better if it is fitted for it (shots=)."
            * coupled
        )
        return True
    worst = max(work.in_units(number, error).max() for number, error in enumerate(expected))
    if tolerance and worst > 1.1 * tolerance:
        notice(
            f"With this calibration, shot noise reaches ±{worst:.3g}, past the tolerance of "
            f"{tolerance:g}. Ask for a smaller one to make up for it."
        )
        return True
    return False


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _lost(work: Workload, number: int) -> Floats:
    """The variance of a forecast that is wholly lost.

    A state stays within ±1. Two runs on one attractor differ by √2 times its spread.
    """
    models = [task.model for task in work.forecasts[number].tasks]
    if any(model.rank for model in models):
        return 2 * work.scales[number] ** 2
    return np.asarray(sum((model.readout**2).sum(axis=0) for model in models))
