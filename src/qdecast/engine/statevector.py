"""The state vector, for circuits too wide for a transfer tensor."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdecast.arrays import Floats
from qdecast.compiling import kernel
from qdecast.compiling.helpers import implements, inner
from qdecast.compiling.interrupts import stopping
from qdecast.engine.adjoint import pull_back
from qdecast.engine.blocks import collect, drain, prepare
from qdecast.engine.memory import clear, empty, zeros
from qdecast.engine.recurrence import measure
from qdecast.engine.sweep import (
    Program,
    add_angle_gradient,
    backward,
    blank,
    forward,
    fuse,
)


class VectorPlan(NamedTuple):
    program: Program
    unrolled: tuple[int, ...] = ()


class Vector(NamedTuple):
    qubits: int
    unrolled: tuple[int, ...]
    program: Program
    matrices: Floats
    derivatives: Floats
    sums: Floats
    tape: Floats
    spare: Floats
    pulls: Floats


@implements(prepare, VectorPlan, allocates=True)
def _prepare(plan: VectorPlan, angles: Floats, reverse: bool) -> Vector:
    program, lanes, count = plan.program, angles.shape[1], len(plan.program.ops)
    matrices = empty((lanes, count + 2, 4, 4))
    derivatives = empty((lanes, len(program.terms) if reverse else 0, 4, 4))
    for lane in range(lanes):
        fuse(program, angles[:, lane], matrices[lane], derivatives[lane])
    sums, tape = zeros((lanes, count, 4, 4)), blank(program, count + 2 if reverse else 2)
    spare, pulls = blank(program, 2), blank(program, 2)
    return Vector(program.qubits, (), program, matrices, derivatives, sums, tape, spare, pulls)


@inner
def _evolve(block: Vector, lane: int, z: Floats, tape: Floats) -> int:
    start, size = tape[0], 1
    clear(start)
    start[0] = 1.0
    for i in range(block.qubits):
        low, high = np.sqrt(0.5 + 0.5 * z[i, lane]), np.sqrt(0.5 - 0.5 * z[i, lane])
        upper = start[size:]
        for k in range(size):
            upper[k] = start[k] * high
            start[k] *= low
        size *= 2
    return forward(block.program, block.matrices[lane], tape, block.spare, 0)


@inner
def _outcome_chances(block: Vector, lane: int, z: Floats, out: Floats) -> None:
    state, size = block.tape[_evolve(block, lane, z, block.tape[:2])], 1 << block.qubits
    imaginary = state[size:]
    for k in range(size):
        out[k] = state[k] * state[k] + imaginary[k] * imaginary[k]


@implements(measure, Vector)
def _measure(block: Vector, lane: int, z: Floats, e: Floats) -> None:
    if stopping():
        return
    chances = block.pulls[0]
    _outcome_chances(block, lane, z, chances)
    for i in range(block.qubits - 1, -1, -1):
        total, upper = 0.0, chances[1 << i :]
        for k in range(1 << i):
            total += chances[k] - upper[k]
            chances[k] += upper[k]
        e[i, lane] = total


@implements(pull_back, Vector)
def _pull_back(block: Vector, lane: int, z: Floats, pull: Floats, out: Floats) -> None:
    if stopping():
        return
    state, back = block.tape[_evolve(block, lane, z, block.tape)], block.pulls[0]
    back[0] = 0.0
    # One more doubling than there are qubits gives the imaginary parts the same values.
    for i in range(block.qubits + 1):
        upper, weight = back[1 << i :], 2.0 * pull[i] if i < block.qubits else 0.0
        for k in range(1 << i):
            upper[k] = back[k] - weight
            back[k] += weight
    for k in range(len(back)):
        back[k] *= state[k]
    sums, matrices, start = block.sums[lane], block.matrices[lane], block.tape[0]
    back = block.pulls[
        backward(block.program, matrices, block.tape, block.spare, block.pulls, sums)
    ]
    # The encoded state is a product, so peel its qubits off from the top.
    for i in range(block.qubits - 1, -1, -1):
        low, high = np.sqrt(0.5 + 0.5 * z[i, lane]), np.sqrt(0.5 - 0.5 * z[i, lane])
        upper, start_upper, turn = back[1 << i :], start[1 << i :], 0.0
        for k in range(1 << i):
            start[k] = low * start[k] + high * start_upper[k]
            turn += (high * back[k] - low * upper[k]) * start[k]
            back[k] = low * back[k] + high * upper[k]
        out[i, lane] = turn / (4.0 * low * high) if low * high > 0.0 else 0.0


@implements(collect, Vector)
def _collect(block: Vector, plan: VectorPlan, angles: Floats, out: Floats) -> None:
    for lane in range(angles.shape[1]):
        add_angle_gradient(block.program, block.derivatives[lane], block.sums[lane], out[:, lane])


@implements(drain, Vector)
def _drain(block: Vector, lane: int, out: Floats) -> None:
    add_angle_gradient(block.program, block.derivatives[lane], block.sums[lane], out)


@kernel
def probabilities(plan: VectorPlan, angles: Floats, states: Floats) -> Floats:
    """Each outcome's chance at states (points, qubits, lanes), as (lanes, points, outcomes)."""
    points, qubits, lanes = states.shape
    block, out = prepare(plan, angles, False), empty((lanes, points, 1 << qubits))
    for lane in range(lanes):
        for t in range(points):
            if stopping():
                break
            _outcome_chances(block, lane, states[t], out[lane, t])
    return out
