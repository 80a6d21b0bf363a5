"""One channel over many rows, by its sparse polynomial: free, with its Jacobian, or filtered.

Training and the state filter run here. Forecasts run on the engine, and tests hold the two equal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.compiling import kernel
from qdecast.compiling.helpers import inlined

TINY = 1e-30
"""Stands in for a factor of 0, so that a product can be divided by it to give a derivative."""


class Step(NamedTuple):
    """A channel's map. Its `memory` states come first among the qubits, and the inputs follow."""

    qubits: Ints
    """The qubit of each term."""
    factors: Ints
    """(terms, ·): where a term's factors lie in the list of 1, each z, and each √(1 − z²)."""
    table: Floats
    """For each term: its coefficient, the coefficient's slope in each angle, and the coefficient
    again under each memory qubit whose z, and then whose root, is a factor."""
    layer: Floats
    """(memory + 1, qubits + 1): the LECL's rows for the memory and the output, offset last."""


@kernel
def run(step: Step, first: Floats, inputs: Floats, noise: Floats) -> Floats:
    """The memory and the output after each row. `noise` is (rows or 0, qubits), added to ⟨Z⟩."""
    qubits = step.layer.shape[1] - 1
    moved = np.empty((len(inputs), len(step.layer)))
    encoded, measured = np.empty(2 * qubits + 1), np.empty(qubits)
    for t in range(len(inputs)):
        _encode(moved[t - 1, :-1] if t else first, inputs[t], encoded)
        for j in range(qubits):
            measured[j] = noise[t, j] if len(noise) else 0.0
        for term in range(len(step.qubits)):
            measured[step.qubits[term]] += step.table[term, 0] * _product(step, term, encoded)
        for i in range(len(step.layer)):
            value = step.layer[i, qubits]
            for j in range(qubits):
                value += step.layer[i, j] * measured[j]
            moved[t, i] = _clip(value)
    return moved


@kernel
def jacobian(step: Step, first: Floats, inputs: Floats, noise: Floats, moved: Floats) -> Floats:
    """The output's slope in the angles, the layer and the first state, along a run."""
    memory, qubits = len(first), step.layer.shape[1] - 1
    angles = step.table.shape[1] - 1 - 2 * memory
    size = angles + step.layer.size + memory
    out, tangents = np.empty((len(inputs), size)), np.empty((2, memory + 1, size))
    encoded, sums = np.empty(2 * qubits + 1), np.empty((qubits + memory + 1, step.table.shape[1]))
    for i in range(memory):
        for p in range(size):
            tangents[0, i, p] = p == size - memory + i
    for t in range(len(inputs)):
        before, after = tangents[t % 2], tangents[1 - t % 2]
        _encode(moved[t - 1, :-1] if t else first, inputs[t], encoded)
        _differentiate(step, encoded, sums)
        for i in range(memory + 1):
            row, slopes, own = after[i], sums[qubits + i], angles + i * (qubits + 1)
            for p in range(size):
                row[p] = 0.0
            if abs(moved[t, i]) >= 1.0:
                continue
            for p in range(angles):
                row[p] = slopes[1 + p]
            for j in range(qubits):
                row[own + j] = sums[j, 0] + (noise[t, j] if len(noise) else 0.0)
            row[own + qubits] = 1.0
            for j in range(memory):
                slope = _by_state(slopes, j, memory, encoded)
                for p in range(size):
                    row[p] += slope * before[j, p]
        for p in range(size):
            out[t, p] = after[memory, p]
    return out


@kernel
def track(
    step: Step, inputs: Floats, targets: Floats, wander: Floats, error: float, reach: float
) -> Floats:
    """An extended Kalman filter from rest: the corrected memory, and the output before correction.

    `wander` is the covariance of what the map misses in a step, and `error` the variance of a
    target. A surprise counts for at most `reach`.
    """
    memory, qubits = len(wander), step.layer.shape[1] - 1
    moved, rest = np.empty((len(inputs), memory + 1)), np.zeros(memory)
    encoded, sums = np.empty(2 * qubits + 1), np.empty((qubits + memory + 1, step.table.shape[1]))
    slopes, partial = np.empty((memory + 1, memory)), np.empty((memory + 1, memory))
    # Of the memory, and in the last row and column of the output.
    covariance = np.zeros((memory + 1, memory + 1))
    for t in range(len(inputs)):
        _encode(moved[t - 1, :-1] if t else rest, inputs[t], encoded)
        _differentiate(step, encoded, sums)
        for i in range(memory + 1):
            moved[t, i] = _clip(sums[qubits + i, 0] + step.layer[i, qubits])
            free = abs(moved[t, i]) < 1.0
            for j in range(memory):
                slopes[i, j] = _by_state(sums[qubits + i], j, memory, encoded) if free else 0.0
        _carry(slopes, covariance, partial)
        surprise = reach * _clip((targets[t] - moved[t, memory]) / reach)
        seen, variance = not np.isnan(targets[t]), covariance[memory, memory] + error
        for i in range(memory):
            gain = covariance[i, memory] / variance if seen else 0.0
            moved[t, i] = _clip(moved[t, i] + gain * surprise) if seen else moved[t, i]
            for j in range(memory):
                covariance[i, j] += wander[i, j] - gain * covariance[memory, j]
    return moved


@inlined
def _clip(value: float) -> float:
    value = -1.0 if value < -1.0 else value
    return 1.0 if value > 1.0 else value


@inlined
def _encode(memory: Floats, inputs: Floats, out: Floats) -> None:
    qubits = len(memory) + len(inputs)
    out[0] = 1.0
    for j in range(qubits):
        z = memory[j] if j < len(memory) else inputs[j - len(memory)]
        out[1 + j], out[1 + qubits + j] = z if abs(z) > TINY else TINY, np.sqrt(1.0 - z * z)


@inlined
def _product(step: Step, term: int, encoded: Floats) -> float:
    value = 1.0
    for k in range(step.factors.shape[1]):
        value *= encoded[step.factors[term, k]]
    return value


@inlined
def _differentiate(step: Step, encoded: Floats, sums: Floats) -> None:
    """Sum the table's rows at this state: for each qubit, and then for each row of the layer."""
    qubits, columns = step.layer.shape[1] - 1, sums.shape[1]
    for j in range(len(sums)):
        for c in range(columns):
            sums[j, c] = 0.0
    for term in range(len(step.qubits)):
        value, qubit = _product(step, term, encoded), step.qubits[term]
        for c in range(columns):
            sums[qubit, c] += value * step.table[term, c]
    measured, mixed = sums[:qubits], sums[qubits:]
    for i in range(len(step.layer)):
        for j in range(qubits):
            weight = step.layer[i, j]
            for c in range(columns):
                mixed[i, c] += weight * measured[j, c]


@inlined
def _by_state(sums: Floats, qubit: int, memory: int, encoded: Floats) -> float:
    """A row's slope in a memory qubit's z. As in the engine, it is taken as 0 at ±1."""
    z, place = encoded[1 + qubit], len(sums) - 2 * memory + qubit
    return sums[place] / z - sums[place + memory] * z / (1.0 - z * z) if abs(z) < 1.0 else 0.0


@inlined
def _carry(slopes: Floats, covariance: Floats, partial: Floats) -> None:
    """Take the memory's covariance through a step. No state's variance can pass 1."""
    rows, memory = slopes.shape
    largest = 1.0
    for i in range(memory):
        largest = covariance[i, i] if covariance[i, i] > largest else largest
    for i in range(rows):
        for j in range(memory):
            partial[i, j] = 0.0
            for k in range(memory):
                partial[i, j] += slopes[i, k] * covariance[k, j] / largest
    for i in range(rows):
        for j in range(i + 1):
            total = 0.0
            for k in range(memory):
                total += partial[i, k] * slopes[j, k]
            covariance[i, j] = covariance[j, i] = total
