"""The states on which each channel is calibrated."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.devices.planning.placement import gate_error
from qdecast.devices.protocol import Chip
from qdecast.devices.workload import Bundle, Workload

# Half the least width of a grid. Under shot noise, a narrower one can't show a slope.
_EXACT_REACH, _SAMPLED_REACH = 1e-4, 0.2
# Towards ±1 the encoding has no coherence left, so a calibration there would not see its loss.
_WIDEST_REACH = 0.8
# Readout errors are linear in ⟨Z⟩, but gates with a summed error ε bend it by up to ε·reach² / 2.
# Over a whole run, that may add up to this share of a channel's amplitude.
_BEND_ALLOWED = 0.1
# Corners are fewer circuits, which is worth a little variance.
_CORNERS_FAVOURED = 1.5


@dataclass(frozen=True)
class Grid:
    """A box for each lane, as (lanes, qubits), and how many points lie along each of its axes."""

    low: Floats
    high: Floats
    points: Ints
    """0 for the usual number."""

    def states(self, work: Workload) -> Floats:
        """As (lanes, points, qubits). A lane with a shorter list of points repeats it."""
        places = np.zeros((work.size, self.size(work), work.width))
        for lanes, cube in self._cubes(work):
            places[lanes, :, : cube.shape[1]] = cube[np.arange(places.shape[1]) % len(cube)]
        return self.low[:, None] + (self.high - self.low)[:, None] * places

    def size(self, work: Workload) -> int:
        return max(len(cube) for _, cube in self._cubes(work))

    def covers(self, work: Workload) -> bool:
        """Whether the run stays within a tenth of each box's width of it."""
        low, high = work.visited()
        outside = np.maximum(self.low - low, high - self.high) > 0.1 * (self.high - self.low)
        return not outside[work.ends > 0].any()

    def _cubes(self, work: Workload) -> Iterator[tuple[Ints, Floats]]:
        for bundle in work.bundles:
            own = self.points[bundle.lanes]
            for points in np.unique(own).tolist():
                yield bundle.lanes[own == points], _unit_grid(bundle.circuit.qubits, points)


def around_run(work: Workload, sampled: bool, chip: Chip | None = None) -> Grid:
    """A box around the states that each lane visits.

    A gain is measured best far from the centre. So where the chip's gates are good enough for its
    errors to be linear, the box is widened and only its corners are measured.
    """
    low, high = work.visited()
    centre = (high + low) / 2
    reach = np.maximum((high - low) / 2, _SAMPLED_REACH if sampled else _EXACT_REACH)
    error = max(gate_error(chip, circuit) for circuit in work.circuits) if chip and sampled else 0
    if error:
        linear = min((2 * _BEND_ALLOWED / (error * work.steps)) ** 0.5, _WIDEST_REACH)
        reach = np.maximum(reach, np.minimum(linear, 1 - abs(centre)))
    centre = np.clip(centre, reach - 1, 1 - reach)
    low, high, points = centre - reach, centre + reach, np.zeros(work.size, int)
    for bundle in work.bundles:
        if error and bundle.circuit.qubits <= 3:
            # A ⟨Z⟩ such as √(1 − z²) is the same at all corners, and needs points between them.
            corners, thirds = (_leverage(bundle, low, high, count) for count in (2, 3))
            points[bundle.lanes] = np.where(corners <= _CORNERS_FAVOURED * thirds, 2, 3)
    return Grid(low, high, points)


def ideal_values(work: Workload, states: Floats) -> Floats:
    """Every observable without errors, for states as (lanes, points, qubits)."""
    return work.padded(
        [
            b.simulator.expectations(b.stacked("angles"), states[b.lanes, :, : b.circuit.qubits])
            for b in work.bundles
        ]
    )


def with_ones(values: Floats) -> Floats:
    """The regressors of a layer: 1 for its offset, and each ⟨Z⟩."""
    return np.concatenate([np.ones_like(values[..., :1]), values], axis=-1)


def _leverage(bundle: Bundle, low: Floats, high: Floats, points: int) -> Floats:
    """The variance, for each lane, of a layer from one shot in all, at the values it will meet."""
    qubits = bundle.circuit.qubits
    start, end = (corner[bundle.lanes, None, :qubits] for corner in (low, high))
    states = start + (end - start) * _unit_grid(qubits, points)
    design = with_ones(bundle.simulator.expectations(bundle.stacked("angles"), states))
    met = with_ones(bundle.exact.observed[1:].transpose(2, 0, 1))
    known = design.mT @ design / design.shape[1] + 1e-12 * np.eye(design.shape[2])
    return np.asarray(np.linalg.solve(known, met.mT @ met).trace(axis1=1, axis2=2))


def _unit_grid(qubits: int, points: int) -> Floats:
    """Places in the unit cube. A full grid grows too fast past 3 qubits: a Latin hypercube."""
    if points or qubits <= 3:
        axis = np.linspace(0, 1, points or (3 if qubits == 3 else 5))
        return np.array(list(product(axis, repeat=qubits)))
    axes = np.tile(np.linspace(0, 1, 8 * (qubits + 1)), (qubits, 1))
    return np.random.default_rng(0).permuted(axes, axis=1).T
