"""One channel as a map of its state: steps, Jacobians and fixed points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Complexes, Floats
from qdecast.circuits.noise import Noise
from qdecast.errors import QdecastError
from qdecast.model.checks import numbers, whole_number
from qdecast.model.coupled import CoupledQDE
from qdecast.model.qde import QDE, simulator_of

_SEARCHES = 256
_NEWTON_STEPS = 80
_INSIDE = 1 - 1e-12
_NEUTRAL = 1e-7


@dataclass(frozen=True)
class FixedPoint:
    state: Floats
    eigenvalues: Complexes
    """Of the Jacobian there, the largest in modulus first."""

    @property
    def kind(self) -> str:
        """A "saddle", "centre" or "neutral" point, or a stable or unstable "focus" or "node".

        This is the linearised map's verdict, so orbits round a centre may still drift.
        """
        growth, turns = abs(self.eigenvalues) - 1, abs(self.eigenvalues[0].imag) > _NEUTRAL
        if abs(growth[0]) <= _NEUTRAL:
            return "centre" if turns else "neutral"
        if growth[0] > 0 and growth[-1] < -_NEUTRAL:
            return "saddle"
        return f"{'stable' if growth[0] < 0 else 'unstable'} {'focus' if turns else 'node'}"


def next_state(
    model: QDE, states: ArrayLike, *, channel: int = 0, noise: Noise | None = None
) -> Floats:
    """One step of a channel, LECL included, from each of the states (..., qubits)."""
    points, shape = _points(model, states, channel)
    measured = simulator_of(model, noise).expectations(model.angles[[channel]], points)[0]
    moved = measured @ model.matrix[channel].T + model.offset[channel]
    moved[:, : len(model.circuit.copies)] = points[0][:, list(model.circuit.copies)]
    return np.asarray(np.clip(moved, -1, 1).reshape(shape))


def jacobian(
    model: QDE, states: ArrayLike, *, channel: int = 0, noise: Noise | None = None
) -> Floats:
    """∂next_j/∂state_i, as (..., j, i). It is 0 for a qubit that is at ±1, or clipped to it."""
    points, shape = _points(model, states, channel)
    derivatives = simulator_of(model, noise).state_jacobians(model.angles[[channel]], points)[0]
    inside = abs(next_state(model, points[0], channel=channel, noise=noise)) < 1
    slopes, copies = model.matrix[channel] @ derivatives, list(model.circuit.copies)
    slopes[:, : len(copies)] = np.eye(model.qubits)[copies]
    return np.asarray((inside[..., None] * slopes).reshape(*shape, -1))


def fixed_points(model: QDE, *, channel: int = 0, noise: Noise | None = None) -> list[FixedPoint]:
    """The fixed points that Newton's method finds from 256 spread states, nearest 0 first.

    >>> from qdecast.analysis import oscillator
    >>> fixed_points(oscillator(0.1).replace(matrix=0.99 * np.eye(2)))[0].kind
    'stable focus'
    """
    points = np.random.default_rng(0).uniform(-1, 1, (_SEARCHES, model.qubits))
    points[0] = 0
    for _ in range(_NEWTON_STEPS):
        # The slope is infinite at ±1, so points on the edge are approached from inside.
        points = np.clip(points, -_INSIDE, _INSIDE)
        misses = next_state(model, points, channel=channel, noise=noise) - points
        derivatives = jacobian(model, points, channel=channel, noise=noise) - np.eye(model.qubits)
        points -= (np.linalg.pinv(derivatives) @ misses[..., None])[..., 0].clip(-0.3, 0.3)
    points = np.clip(points, -1, 1)
    misses = abs(next_state(model, points, channel=channel, noise=noise) - points).max(axis=1)
    found: list[FixedPoint] = []
    for point in sorted(points[misses < 1e-10], key=lambda point: point @ point):
        if all(abs(point - other.state).max() > 1e-4 for other in found):
            values = np.linalg.eigvals(jacobian(model, point, channel=channel, noise=noise))
            found.append(FixedPoint(point, values[np.argsort(-abs(values))].astype(complex)))
    return found


def _points(model: QDE, states: ArrayLike, channel: int) -> tuple[Floats, tuple[int, ...]]:
    if isinstance(model, CoupledQDE) and model.scatter.any():
        raise QdecastError(
            "A coupled channel has no map of its own, since the others move it. Study the whole "
            "bank with run or lyapunov_spectrum, or uncouple it with replace(scatter=0)."
        )
    whole_number("channel", channel, 0, model.channels - 1)
    points = numbers("states", states)
    if points.shape[-1:] != (model.qubits,) or not points.size or not (abs(points) <= 1).all():
        raise QdecastError(
            f"Each state needs {model.qubits} numbers in [-1, 1], one a qubit, on the last axis. "
            f"The shape given is {points.shape}."
        )
    return points.reshape(1, -1, model.qubits), points.shape
