"""The error-cancellation layer (LECL), fitted for each channel on each group that it runs on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from qdecast.arrays import Bools, Floats
from qdecast.devices.jobs import journal
from qdecast.devices.jobs.runner import Runner
from qdecast.devices.planning.allocation import Allocation
from qdecast.devices.planning.grids import ideal_values
from qdecast.model.coupled import CoupledQDE
from qdecast.model.qde import QDE

# How far from the identity a matrix is expected to be, before any shot is seen.
_EXPECTED_GAIN_ERROR = 0.5
# Providers recalibrate their chips about daily, and ours is trusted for half of that.
_MAX_AGE = timedelta(hours=12)


@dataclass(frozen=True)
class Calibration:
    """For each slot, ideal ⟨Z⟩ ≈ matrix @ measured ⟨Z⟩ + offset."""

    matrix: Floats
    offset: Floats
    before: Floats
    """The worst error in ⟨Z⟩ over the grid, without the layer."""
    after: Floats
    shots: Floats
    """For each state of the grid; 0 if exact."""
    time: datetime | None = None
    calibrated: str | None = None
    """What `Device.last_calibrated` said at that time."""

    def why_stale(self, calibrated: str | None) -> str | None:
        """Why it may no longer describe a device that now says this of its own calibration."""
        if self.calibrated and calibrated and self.calibrated != calibrated:
            return f"predates the provider's own of {calibrated}"
        if self.time and (age := journal.now() - self.time) > _MAX_AGE:
            return f"is {age / timedelta(hours=1):,.0f} hours old"
        return None

    def amplification(self, allocation: Allocation) -> Floats:
        """By what factor each slot's layer multiplies the variance of a reading."""
        widths = np.array([site.circuit.outputs for site in allocation.sites], int)
        own = widths[allocation.slots.sites]
        padding = self.matrix.shape[1] - own
        power = ((self.matrix**2).sum(axis=(1, 2)) - padding) / own
        # No error of a device raises the contrast, so less than 1 is the calibration's own noise.
        return np.asarray(np.maximum(power, 1))

    def verdict(self) -> str:
        # A light channel's few shots would hide what the calibration did.
        chief = self.shots == (most := self.shots.max())
        before, after = self.before[chief].max(), self.after[chief].max()
        text = f"the worst error in ⟨Z⟩ is {before:.2g} before and {after:.2g} after"
        return (
            f"{text}, where it had the most shots, with noise ±{most**-0.5:.1g}" if most else text
        )


@dataclass(frozen=True)
class GridFit:
    """A device's answers on a grid, and the layer that best corrects them."""

    calibration: Calibration
    before: Floats
    """The errors in ⟨Z⟩, as (slots, points, observables)."""
    after: Floats


def fit_on_grid(runner: Runner, allocation: Allocation) -> GridFit:
    """Run each layout's rows once for each state of the grid."""
    assert allocation.grid
    work, slots = allocation.work, allocation.slots
    angles, states = work.angles(), allocation.grid.states(work)
    points = states.shape[1]
    sums = np.zeros((len(slots.lanes), points, work.observables))
    counts = np.zeros(len(slots.lanes))
    for layout, places in zip(allocation.layouts, slots.places, strict=True):
        rows, sites = layout.lanes.shape
        values = runner.measure(
            "calibration",
            layout.sites,
            np.repeat(angles[layout.lanes], points, axis=0),
            states[layout.lanes].swapaxes(1, 2).reshape(rows * points, sites, -1),
            layout.grid_shots,
            np.repeat(layout.repeats, points),
        )
        weighted = values.reshape(rows, points, sites, -1) * layout.repeats[:, None, None, None]
        np.add.at(sums[..., : values.shape[2]], places, weighted.swapaxes(1, 2))
        np.add.at(counts, places, layout.repeats[:, None])
    measured, ideal = sums / counts[:, None, None], ideal_values(work, states)[slots.lanes]
    matrix, offset = _fit(measured, ideal, slots.grid_shots)
    before, after = measured - ideal, measured @ matrix.mT + offset[:, None] - ideal
    worst = abs(before).max(axis=(1, 2)), abs(after).max(axis=(1, 2))
    shots, last = np.ceil(slots.grid_shots / runner.shortfall("calibration")), runner.latest
    made = (last.time, last.calibrated) if last else (None, None)
    return GridFit(Calibration(matrix, offset, worst[0], worst[1], shots, *made), before, after)


def measure_step(
    runner: Runner,
    allocation: Allocation,
    layer: Calibration | None,
    angles: Floats,
    states: Floats,
    live: Bools,
) -> Floats:
    """Each lane's observables: the mean of its corrected copies, by inverse variance."""
    width = allocation.work.observables
    sums, weights = np.zeros((len(states), width)), np.zeros(len(states))
    trust = None if layer is None else 1 / layer.amplification(allocation)
    for layout, places in zip(allocation.layouts, allocation.slots.places, strict=True):
        lanes = layout.lanes
        repeats = layout.repeats * live[lanes].any(axis=1)
        rows = angles[lanes], states[lanes]
        values = runner.measure("step", layout.sites, *rows, layout.shots, repeats)
        values = np.pad(values, [(0, 0), (0, 0), (0, width - values.shape[2])])
        own = np.broadcast_to(repeats[:, None], lanes.shape).astype(float)
        if layer is not None and trust is not None:
            values = (layer.matrix[places] @ values[..., None])[..., 0] + layer.offset[places]
            own = own * trust[places]
        np.add.at(sums, lanes, values * own[..., None])
        np.add.at(weights, lanes, own)
    return sums / np.where(weights > 0, weights, 1)[:, None]


def folded(
    models: Sequence[QDE], allocation: Allocation, layer: Calibration, undo: bool = False
) -> list[QDE]:
    """The models with the layer folded into their own, or out again. Each lane has one slot."""
    work, lanes = allocation.work, allocation.slots.lanes
    matrix = np.tile(np.eye(work.observables), (work.size, 1, 1))
    offset = np.zeros((work.size, work.observables, 1))
    matrix[lanes], offset[lanes, :, 0] = layer.matrix, layer.offset
    if undo:
        matrix = np.asarray(np.linalg.pinv(matrix), float)
        offset = -matrix @ offset
    return [
        _after(model, matrix[a:b, :m, :m], offset[a:b, :m])
        for model, a, b in zip(models, work.edges, work.edges[1:], strict=False)
        for m in [model.circuit.outputs]
    ]


def _after(model: QDE, matrix: Floats, offset: Floats) -> QDE:
    """The model that does to e what this one does to matrix @ e + offset."""
    groups = {
        "matrix": model.matrix @ matrix,
        "offset": model.offset + (model.matrix @ offset)[..., 0],
    }
    if isinstance(model, CoupledQDE):
        groups["gather"] = model.gather @ matrix
        groups["offset"] += model.scatter @ (model.gather @ offset).sum(axis=0)[:, 0]
    return model.replace(**groups)


def _fit(measured: Floats, ideal: Floats, shots: Floats) -> tuple[Floats, Floats]:
    """Least squares, which reaches the optimum of the paper's BFGS search in one step."""
    centre, aim = measured.mean(axis=1, keepdims=True), ideal.mean(axis=1, keepdims=True)
    seen, wanted = measured - centre, ideal - aim
    identity = np.eye(measured.shape[2])
    if shots.any():
        # Noise in a regressor shrinks its slope, and the state would decay at every step.
        # Keep only the part of the measurements that the ideal values explain.
        seen = wanted @ (np.linalg.pinv(wanted, rcond=1e-6) @ seen)
    ridge = np.where(shots > 0, 1 / np.maximum(shots, 1) / _EXPECTED_GAIN_ERROR**2, 1e-15)
    # Not by the normal equations: a driven channel's ⟨Z⟩ can be all but collinear.
    design = np.concatenate([seen, np.sqrt(ridge)[:, None, None] * identity], axis=1)
    matrix = identity + (np.linalg.pinv(design)[..., : seen.shape[1]] @ (wanted - seen)).mT
    return matrix, (aim - centre @ matrix.mT)[:, 0]
