"""The transfer tensor: each ⟨Z⟩ as a multilinear polynomial in (1, √(1−z²), z) of each qubit.

It is built once for each θ, by pulling the observables back through gates and noise. A time step
is then a few square roots and one contraction, whatever the depth and the noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.compiling.helpers import implements, inlined
from qdecast.engine.adjoint import pull_back
from qdecast.engine.blocks import collect, prepare
from qdecast.engine.memory import copy, scratch, zeros
from qdecast.engine.recurrence import measure, width
from qdecast.engine.simd import WIDTH, add_outers, combine_rows, padded
from qdecast.engine.sweep import Program
from qdecast.engine.tensor_sweeps import Sweeps, add_tensor_gradient, new_sweeps, sweep_all


class TensorPlan(NamedTuple):
    program: Program
    observables: Floats
    """(outputs, 4ⁿ) Pauli coefficients."""
    encoded: Ints
    """Where the 3ⁿ Pauli strings without a Y lie. An encoded state has no others."""
    unrolled: tuple[int, ...]
    """An item for each qubit if kernels are compiled for this width alone, or else empty."""


class BuiltPlan(NamedTuple):
    """A plan whose tensors are already built, for one set of angles."""

    tensors: Floats
    """(lanes, qubits, 3ⁿ)."""
    unrolled: tuple[int, ...]
    sweeps: Sweeps | None = None
    """Those that built them, if a gradient in the angles is to follow."""


class Tensor(NamedTuple):
    """A lane's tensor is a matrix: a row for each feature of qubits 1 and up, and a column for
    each output and each of qubit 0's three features. Matrices are flat, with padded rows."""

    qubits: int
    unrolled: tuple[int, ...]
    sweeps: Sweeps | None
    weights: Floats
    by_output: Floats
    """The weights again, with a row for each output, for the reverse pass."""
    gradient: Floats
    waiting: Floats
    """Every other step's term of the gradient waits here for the next: stores are what it costs."""
    features: Floats
    pulls: Floats
    by_column: Floats
    roots: Floats


@inlined
def _sizes(qubits: int) -> tuple[int, int]:
    """The rows and columns of a lane's matrix."""
    rows = 1
    for _ in range(qubits - 1):
        rows *= 3
    return rows, 3 * qubits


@implements(prepare, TensorPlan, allocates=True)
def _prepare(plan: TensorPlan, angles: Floats, reverse: bool) -> Tensor:
    sweeps = new_sweeps(plan.program, angles.shape[1], len(plan.observables), reverse)
    built = sweep_all(plan.program, plan.observables, plan.encoded, angles, sweeps)
    return prepare(BuiltPlan(built, plan.unrolled, sweeps), angles, reverse)  # type: ignore[no-any-return]


@implements(prepare, BuiltPlan, allocates=True)
def _lay_out(plan: BuiltPlan, angles: Floats, reverse: bool) -> Tensor:
    built = plan.tensors
    lanes, qubits, size = built.shape
    rows, columns = _sizes(qubits)
    weights = zeros((lanes, rows * padded(columns)))
    by_output = zeros((lanes, qubits * padded(size)))
    for lane in range(lanes):
        for j in range(qubits):
            for k in range(size):
                row, column, value = k // 3, 3 * j + k % 3, built[lane, j, k]
                weights[lane, row * padded(columns) + column] = value
                by_output[lane, j * padded(size) + k % 3 * rows + row] = value
    gradient, work = zeros(weights.shape), zeros((4, padded(size) + WIDTH))
    waiting = zeros((lanes, padded(columns) + rows))
    room = work[0], work[1], work[2], work[3]
    return Tensor(qubits, plan.unrolled, plan.sweeps, weights, by_output, gradient, waiting, *room)


@inlined
def _expand(qubits: int, z: Floats, lane: int, roots: Floats, features: Floats) -> int:
    """Fill in every product of one of (1, √(1−z²), z) from each of qubits 1 and up."""
    features[0], size = 1.0, 1
    roots[0] = np.sqrt(1.0 - z[0, lane] * z[0, lane])
    for i in range(1, qubits):
        value = z[i, lane]
        root = roots[i] = np.sqrt(1.0 - value * value)
        middle, top = features[size:], features[2 * size :]
        for k in range(size):
            low = features[k]
            middle[k], top[k] = low * root, low * value
        size *= 3
    return size


@implements(measure, Tensor)
def _measure(block: Tensor, lane: int, z: Floats, e: Floats) -> None:
    roots, features = scratch(block.roots, block.unrolled), scratch(block.features, block.unrolled)
    (rows, columns), sums = _sizes(width(block)), scratch(block.by_column, block.unrolled)
    _expand(width(block), z, lane, roots, features)
    value, root = z[0, lane], roots[0]
    combine_rows(features, block.weights[lane], rows, padded(columns), sums)
    for j in range(width(block)):
        e[j, lane] = sums[3 * j] + root * sums[3 * j + 1] + value * sums[3 * j + 2]


@implements(pull_back, Tensor)
def _pull_back(block: Tensor, lane: int, z: Floats, pull: Floats, out: Floats) -> None:
    roots, pulls = scratch(block.roots, block.unrolled), scratch(block.pulls, block.unrolled)
    (rows, columns), by_column = _sizes(width(block)), scratch(block.by_column, block.unrolled)
    features = by_column[padded(columns) :]
    qubits, size = width(block), _expand(width(block), z, lane, roots, features)
    for k in range(3 * qubits, padded(3 * qubits)):
        by_column[k] = 0.0
    for j in range(qubits):
        factor = by_column[3 * j] = pull[j]
        by_column[3 * j + 1], by_column[3 * j + 2] = factor * roots[0], factor * z[0, lane]
    combine_rows(pull, block.by_output[lane], qubits, padded(3 * size), pulls)
    # Undo the products a qubit at a time: first qubit 0, then from the top down.
    for turn in range(qubits):
        i = qubits - turn if turn else 0
        value, root = z[i, lane], roots[i]
        middle, top = pulls[size:], pulls[2 * size :]
        by_root = by_value = 0.0
        for k in range(size):
            by_root += middle[k] * features[k]
            by_value += top[k] * features[k]
            pulls[k] += root * middle[k] + value * top[k]
        # The root's derivative is −value / root. In this form the division need not wait.
        live, ratio = (1.0, value / root) if root > 0.0 else (0.0, 0.0)
        out[i, lane] = live * by_value - by_root * ratio
        size //= 3
    # The first feature is 1, so it shows whether a term is waiting.
    waiting = block.waiting[lane]
    if waiting[padded(columns)]:
        add_outers(waiting, by_column, rows, padded(columns), block.gradient[lane])
        waiting[padded(columns)] = 0.0
    else:
        copy(by_column[: padded(columns) + rows], waiting)


@implements(collect, Tensor, allocates=True)
def _collect(block: Tensor, plan: TensorPlan, angles: Floats, out: Floats) -> None:
    given = zeros((angles.shape[1], block.qubits, len(plan.encoded)))
    stride = padded(3 * block.qubits)
    for lane in range(len(given)):
        waiting = block.waiting[lane]
        for j in range(block.qubits):
            for k in range(len(plan.encoded)):
                row, column = k // 3, 3 * j + k % 3
                last = waiting[stride] * waiting[stride + row] * waiting[column]
                given[lane, j, k] = block.gradient[lane, row * stride + column] + last
    add_tensor_gradient(plan, angles, block.sweeps, given, out)


def features(states: Floats) -> Floats:
    """The features of states (..., qubits), as (..., 3ⁿ)."""
    products = np.ones((*states.shape[:-1], 1))
    for value in np.moveaxis(states[..., None], -2, 0):
        products = np.concatenate(
            [products, products * np.sqrt(1 - value**2), products * value], -1
        )
    return products
