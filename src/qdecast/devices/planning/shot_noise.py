"""How shot noise spreads through the recurrence, to first order."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from qdecast.arrays import Floats
from qdecast.devices.planning.grids import with_ones
from qdecast.devices.workload import Bundle, Workload

_NUMBERS_AT_ONCE = 1 << 22
# Chaotic dynamics would overflow. At this size the forecast is long lost.
_HUGE = 1e60
# Each step of a coupled bank takes a pass of its own, so a long run is interpolated between these.
_MOST_PASSES = 64


class LaneVariances(NamedTuple):
    """What each of a forecast's lanes adds to its variance, as (horizon, lanes, data)."""

    stepping: Floats
    """With one shot a step."""
    calibrating: Floats
    """With one shot for each state of the grid. This error is the same at every step."""


class _Step(NamedTuple):
    """One step of each lane, linearised. Each matrix has a row for each observable e."""

    jacobian: Floats
    """∂e/∂z."""
    noise: Floats
    """The covariance of one shot in each basis."""
    miscalibration: Floats
    """How independent errors of the fitted layer move e."""


def variances(
    work: Workload, grid: Floats | None, excess: Floats | None = None, feedback: bool = True
) -> list[LaneVariances]:
    """For each forecast. `grid` holds the states calibrated on, as (lanes, points, qubits).

    Undoing a contrast c adds 1/c² − 1 to the variance of a shot: that is each lane's `excess`.
    Without `feedback`, targets that correct the state are left out of account.
    """
    excess = np.zeros(work.size) if excess is None else excess
    by_bundle = []
    for bundle in work.bundles:
        own = None if grid is None else grid[bundle.lanes, :, : bundle.circuit.qubits]
        steps = _linearised(bundle, own, excess[bundle.lanes])
        corrected = feedback and 0 < work.segment < bundle.steps
        if corrected or bundle.models[0].rank:
            found = _backward(bundle, steps, work.segment if corrected else 0)
        else:
            found = _forward(bundle, steps)
        found *= (work.ends[bundle.lanes] > 0)[:, None]
        by_bundle.append(np.split(found, bundle.edges[1:-1], axis=2))
    joined = (np.concatenate(parts, axis=2) for parts in work.by_forecast(work.by_task(by_bundle)))
    return [LaneVariances(*both.swapaxes(0, 1)) for both in joined]


def _forward(bundle: Bundle, steps: Iterator[_Step]) -> Floats:
    """Independent lanes each carry a small covariance. The result is (rows, 2, lanes, data)."""
    (matrix, delays), readout = _wiring(bundle), bundle.stacked("readout")
    lanes, qubits, measured = matrix.shape
    covariance = np.zeros((lanes, qubits, qubits))
    drift = np.zeros((lanes, qubits, measured * (measured + 1)))
    out = np.zeros((bundle.steps + 1, 2, lanes, qubits))
    for row, step in enumerate(steps, 1):
        onward = matrix @ step.jacobian + delays
        covariance = onward @ covariance @ onward.mT + matrix @ step.noise @ matrix.mT
        covariance = np.clip(covariance, -_HUGE, _HUGE)
        drift = np.clip(onward @ drift + matrix @ step.miscalibration, -_HUGE, _HUGE)
        out[row] = abs(np.diagonal(covariance, axis1=1, axis2=2)), (drift**2).sum(axis=2)
    return np.asarray(out[..., -readout.shape[1] :] * readout**2)


def _backward(bundle: Bundle, steps: Iterator[_Step], segment: int) -> Floats:
    """Coupling or feedback takes one lane's noise to all, so each output is traced back to them."""
    (matrix, delays), readout = _wiring(bundle), bundle.stacked("readout")
    (lanes, qubits, measured), data = matrix.shape, readout.shape[1]
    rows = np.unique(np.linspace(0, bundle.steps, _MOST_PASSES).round().astype(int))
    owners = np.repeat(np.arange(len(bundle.models)), np.diff(bundle.edges))
    # ∂(each output at each of those rows)/∂z, as (lanes, rows × data, qubits).
    by_state = np.zeros((lanes, len(rows) * data, qubits))
    stepping = np.zeros(by_state.shape[:2])
    drift = np.zeros((*by_state.shape[:2], measured * (measured + 1)))

    def pooled(values: Floats) -> Floats:
        """For each lane, the sum over its model's."""
        return np.asarray(np.add.reduceat(values, bundle.edges[:-1])[owners])

    gain, coupled = readout / (pooled(readout**2) + 1e-300), bundle.models[0].rank
    if coupled:
        gather, scatter = bundle.stacked("gather"), bundle.stacked("scatter")
        scatter[:, : len(bundle.circuit.copies)] = 0
    for row, step in reversed(list(enumerate(steps, 1))):
        if segment and row % segment == 0:
            known = np.isfinite(bundle.rows.targets[owners, row])
            by_error = pooled(by_state[..., -data:] * gain[:, None])
            by_state[..., -data:] -= by_error * (readout * known)[:, None]
        if row in rows:
            outputs = np.searchsorted(rows, row) * data + np.arange(data)
            by_state[:, outputs, np.arange(qubits - data, qubits)] = readout
        by_value = by_state @ matrix
        if coupled:
            by_value += pooled(by_state @ scatter) @ gather
        stepping += (by_value @ step.noise * by_value).sum(axis=2)
        drift += by_value @ step.miscalibration
        by_state = np.clip(by_value @ step.jacobian + by_state @ delays, -(_HUGE**0.5), _HUGE**0.5)
    both = np.stack([abs(stepping), (drift**2).sum(axis=2)]).reshape(2, lanes, len(rows), data)
    between = make_interp_spline(rows, both.transpose(2, 0, 1, 3), k=1)
    return np.asarray(between(np.arange(bundle.steps + 1)))


def _wiring(bundle: Bundle) -> tuple[Floats, Floats]:
    """The next state's slopes in the observables and, for delayed qubits, in the last state."""
    matrix, qubits, copies = bundle.stacked("matrix"), bundle.circuit.qubits, bundle.circuit.copies
    delays = np.zeros((qubits, qubits))
    matrix[:, : len(copies)], delays[range(len(copies)), list(copies)] = 0, 1
    delays[:, qubits - bundle.rows.inputs.shape[2] :] = 0
    return matrix, delays


def _linearised(bundle: Bundle, grid: Floats | None, excess: Floats) -> Iterator[_Step]:
    angles, run = bundle.stacked("angles"), bundle.exact
    qubits, measured = bundle.circuit.qubits, bundle.circuit.outputs
    added = excess[:, None, None] * np.eye(measured)
    spread, whiten = np.zeros(added.shape), np.zeros((len(angles), measured + 1, measured + 1))
    if grid is not None:
        # The fitted layer's covariance has two factors: that of its outputs and of its regressors.
        design = with_ones(bundle.simulator.expectations(angles, grid))
        spread = _power(bundle.simulator.covariances(angles, grid).mean(axis=1) + added, 0.5)
        whiten = _power(design.mT @ design, -0.5)
    size = max(1, _NUMBERS_AT_ONCE // (len(angles) * 3**qubits))
    for first in range(1, bundle.steps + 1, size):
        states = run.entering[first : first + size].transpose(2, 0, 1)
        jacobians = bundle.simulator.state_jacobians(angles, states)
        jacobians[..., qubits - bundle.rows.inputs.shape[2] :] = 0
        noise = bundle.simulator.covariances(angles, states) + added[:, None]
        features = with_ones(run.observed[first : first + size].transpose(2, 0, 1)) @ whiten
        for k in range(states.shape[1]):
            push = spread[..., None] * features[:, k, None, None]
            yield _Step(jacobians[:, k], noise[:, k], push.reshape(len(angles), measured, -1))


def _power(matrices: Floats, exponent: float) -> Floats:
    sizes, axes = np.linalg.eigh(matrices)
    return np.asarray(axes * np.maximum(sizes, 1e-12)[:, None] ** exponent)
