"""The transfer tensor: each ⟨Z⟩ as a multilinear polynomial in (1, √(1−z²), z) of each qubit.

It is built once for each θ, by pulling the observables back through gates and noise. A time step
is then a few square roots and one contraction, whatever the depth and the noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.engine.adjoint import pull_back
from qdecast.engine.blocks import collect, prepare
from qdecast.engine.compile import implements, inlined, kernel, shared
from qdecast.engine.recurrence import measure, width
from qdecast.engine.sweep import (
    LOCAL,
    Program,
    add_angle_gradient,
    backward,
    blank,
    clear,
    copy,
    forward,
    fuse,
    local,
)


class TensorPlan(NamedTuple):
    program: Program
    observables: Floats
    """(outputs, 4ⁿ) Pauli coefficients."""
    encoded: Ints
    unrolled: tuple[int, ...]


class Tensor(NamedTuple):
    qubits: int
    unrolled: tuple[int, ...]
    weights: Floats
    """(lanes, outputs, 3ⁿ)."""
    pairs: Floats
    """For two qubits, the weights again as (18, lanes), so that lanes fill vector registers."""
    gradient: Floats
    features: Floats
    pulls: Floats
    roots: Floats


@kernel
def build(program: Program, observables: Floats, encoded: Ints, angles: Floats) -> Floats:
    """The tensors for angles given as (angles, lanes)."""
    weights = np.empty((angles.shape[1], len(observables), len(encoded)))
    matrices, tape, spare = (
        np.empty((len(program.ops) + 2, 4, 4)),
        blank(program, 2),
        blank(program, 2),
    )
    for lane in range(len(weights)):
        fuse(program, angles[:, lane], matrices, matrices[:0])
        for j in range(len(observables)):
            copy(observables[j], tape[0])
            result = tape[forward(program, matrices, tape, spare, 0)]
            for k in range(len(encoded)):
                weights[lane, j, k] = result[encoded[k]]
    return weights


@implements(prepare, TensorPlan, allocates=True)
def _prepare(plan: TensorPlan, angles: Floats, reverse: bool) -> Tensor:
    weights = build(plan.program, plan.observables, plan.encoded, angles)
    lanes, outputs, size = weights.shape
    pairs = np.empty((18 if len(plan.unrolled) == 2 else 0, lanes))
    for row in range(len(pairs)):
        for lane in range(lanes):
            pairs[row, lane] = weights[lane, row // 9, row % 9]
    gradient = np.zeros((lanes if reverse else 0, outputs, size))
    work = np.empty((3, size))
    qubits = plan.program.qubits
    return Tensor(qubits, plan.unrolled, weights, pairs, gradient, work[0], work[1], work[2])


@inlined
def _expand(block: Tensor, z: Floats, lane: int) -> int:
    """Fill the features, every product of one of (1, √(1−z²), z) from each qubit."""
    features, size = block.features, 1
    features[0] = 1.0
    for i in range(width(block)):
        value = z[i, lane]
        root = block.roots[i] = np.sqrt(1.0 - value * value)
        middle, top = features[size:], features[2 * size :]
        for k in range(size):
            middle[k], top[k] = features[k] * root, features[k] * value
        size *= 3
    return size


@inlined
def _pair(w: Floats, row: int, lane: int, root: float, value: float) -> float:
    return w[row, lane] + w[row + 1, lane] * root + w[row + 2, lane] * value  # type: ignore[no-any-return]


@implements(measure, Tensor)
def _measure(block: Tensor, z: Floats, e: Floats) -> None:
    if len(block.unrolled) == 2:
        w = block.pairs
        for lane in range(z.shape[1]):
            m, x = z[0, lane], z[1, lane]
            r, s = np.sqrt(1.0 - m * m), np.sqrt(1.0 - x * x)
            first = _pair(w, 0, lane, r, m) + s * _pair(w, 3, lane, r, m)
            second = _pair(w, 9, lane, r, m) + s * _pair(w, 12, lane, r, m)
            first += x * _pair(w, 6, lane, r, m)
            second += x * _pair(w, 15, lane, r, m)
            e[0, lane], e[1, lane] = first, second
        return
    for lane in range(z.shape[1]):
        size = _expand(block, z, lane)
        for j in range(width(block)):
            total, weights = 0.0, block.weights[lane, j]
            for k in range(size):
                total += weights[k] * block.features[k]
            e[j, lane] = total


@implements(pull_back, Tensor)
def _pull_back(block: Tensor, lane: int, z: Floats, pull: Floats, out: Floats) -> None:
    size, features, pulls = _expand(block, z, lane), block.features, block.pulls
    for k in range(size):
        pulls[k] = 0.0
    for j in range(width(block)):
        weights, gradient, factor = block.weights[lane, j], block.gradient[lane, j], pull[j]
        for k in range(size):
            pulls[k] += factor * weights[k]
            gradient[k] += factor * features[k]
    for i in range(width(block) - 1, -1, -1):
        size //= 3
        value, root = z[i, lane], block.roots[i]
        middle, top = pulls[size:], pulls[2 * size :]
        by_root = by_value = 0.0
        for k in range(size):
            by_root += middle[k] * features[k]
            by_value += top[k] * features[k]
            pulls[k] += root * middle[k] + value * top[k]
        out[i, lane] = by_value - by_root * (value / root) if root > 0.0 else 0.0


@implements(collect, Tensor, allocates=True)
def _collect(block: Tensor, plan: TensorPlan, angles: Floats, out: Floats) -> None:
    _angle_gradient(plan.program, plan.observables, plan.encoded, angles, block.gradient, out)


@shared
def _angle_gradient(
    program: Program, observables: Floats, encoded: Ints, angles: Floats, given: Floats, out: Floats
) -> None:
    count = len(program.ops)
    matrices, slopes = np.empty((count + 2, 4, 4)), np.empty((len(program.terms), 4, 4))
    tape, spare, pulls = blank(program, count + 1), blank(program, 2), blank(program, 2)
    for lane in range(len(given)):
        fuse(program, angles[:, lane], matrices, slopes)
        sums = np.zeros((count, 4, 4))
        for j in range(len(observables)):
            copy(observables[j], tape[0])
            forward(program, matrices, tape, spare, 0)
            clear(pulls[0])
            for k in range(len(encoded)):
                pulls[0, encoded[k]] = given[lane, j, k]
            backward(program, matrices, tape, spare, pulls, sums)
        add_angle_gradient(program, slopes, sums, out[:, lane])


@kernel
def angle_slopes(program: Program, observables: Floats, encoded: Ints, angles: Floats) -> Floats:
    """Each tensor's derivative in each angle, as (lanes, outputs, angles, 3ⁿ)."""
    out = np.zeros((angles.shape[1], len(observables), len(angles), len(encoded)))
    count = len(program.ops)
    matrices, slopes = np.empty((count + 2, 4, 4)), np.empty((len(program.terms), 4, 4))
    tape, short, spare = blank(program, count + 1), blank(program, 2), blank(program, 2)
    for lane in range(len(out)):
        fuse(program, angles[:, lane], matrices, slopes)
        for j in range(len(observables)):
            copy(observables[j], tape[0])
            forward(program, matrices, tape, spare, 0)
            for op in range(count):
                for f in range(program.ops[op, 1], program.ops[op, 2]):
                    if program.ops[op, 0] != LOCAL:
                        break
                    if program.parameter[f] < 0:
                        continue
                    # The tensor is linear in each op, so put the op's derivative in its place.
                    local(slopes[f], tape[op], short[0], program.radix)
                    result = short[forward(program, matrices, short, spare, op + 1)]
                    for k in range(len(encoded)):
                        out[lane, j, program.parameter[f], k] += result[encoded[k]]
    return out


def features(states: Floats) -> Floats:
    """The features of states (..., qubits), as (..., 3ⁿ)."""
    products = np.ones((*states.shape[:-1], 1))
    for value in np.moveaxis(states[..., None], -2, 0):
        products = np.concatenate(
            [products, products * np.sqrt(1 - value**2), products * value], -1
        )
    return products
