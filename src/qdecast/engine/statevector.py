"""The state vector, for plain circuits too wide for a transfer tensor.

A qubit's gates in a layer are diag(p, r) · RY · diag(1, conj(p·r)). The diagonals of all qubits
merge with the CZs and with those of the layer before. So a *stage* multiplies each amplitude by one
phase, and then applies a real RY to each qubit, or else an evolution.

A vector holds all the real parts, and then all the imaginary parts.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.compiling import kernel
from qdecast.compiling.helpers import implements, inlined, inner
from qdecast.compiling.interrupts import stopping
from qdecast.engine.adjoint import pull_back
from qdecast.engine.blocks import collect, drain, prepare
from qdecast.engine.memory import clear, empty, zeros
from qdecast.engine.recurrence import measure
from qdecast.engine.simd import (
    WIDTH,
    add_scaled,
    flip_halves,
    flip_pairs,
    load,
    multiply,
    negative,
    pack,
    store,
    total,
    zero,
)
from qdecast.engine.sweep import (
    DIAGONAL,
    LOCAL,
    Program,
    add_angle_gradient,
    apply_fixed,
    blank,
    fuse,
)

# What is kept of a qubit's gates in a layer. P and R are complex, and take two places.
COS, SIN, P, R = 0, 1, 2, 4


class VectorPlan(NamedTuple):
    program: Program
    stages: Ints
    """A row for each: the first ops of the layer before and of its own, its CZs' op and its
    evolution's, each −1 if there is none. A layer's ops run from the top qubit down."""
    unrolled: tuple[int, ...] = ()


class Vector(NamedTuple):
    qubits: int
    unrolled: tuple[int, ...]
    plan: VectorPlan
    turns: Floats
    """(lanes, ops, 6)."""
    derivatives: Floats
    sums: Floats
    phases: Floats
    """For each stage, of the lane that `loaded` names. Those of all lanes could fill the memory."""
    loaded: Floats
    tape: Floats
    """The encoded state, and that after each stage."""
    spare: Floats
    pulls: Floats


def plan(program: Program) -> VectorPlan:
    """Diagonals at the very end are left out, since no measurement sees them."""
    stages, before, signs, op = [], -1, -1, 0
    while op < len(program.ops):
        kind = program.ops[op, 0]
        if kind == DIAGONAL:
            signs = op
        else:
            layer, evolution = (op, -1) if kind == LOCAL else (-1, op)
            stages.append((before, layer, signs, evolution))
            before, signs = layer, -1
        op += program.qubits if kind == LOCAL else 1
    return VectorPlan(program, np.array(stages, np.int64).reshape(-1, 4))


@implements(prepare, VectorPlan, allocates=True)
def _prepare(plan: VectorPlan, angles: Floats, reverse: bool) -> Vector:
    program, lanes, count = plan.program, angles.shape[1], len(plan.program.ops)
    matrices, turns = zeros((count + 2, 4, 4)), empty((lanes, count, 6))
    derivatives = empty((lanes, len(program.terms) if reverse else 0, 4, 4))
    for lane in range(lanes):
        fuse(program, angles[:, lane], matrices, derivatives[lane])
        for op in range(count):
            # The unitary's first column is (p·cos, r·sin).
            m, own = matrices[op], turns[lane, op]
            own[COS], own[P], own[P + 1] = _polar(m[0, 0], m[2, 0])
            own[SIN], own[R], own[R + 1] = _polar(m[1, 0], m[3, 0])
    sums, phases, loaded = (
        zeros((lanes, count, 4, 4)),
        blank(program, len(plan.stages)),
        empty((1,)),
    )
    loaded[0] = -1.0
    room = blank(program, len(plan.stages) + 1), blank(program, 2), blank(program, 2)
    return Vector(program.qubits, (), plan, turns, derivatives, sums, phases, loaded, *room)


@inlined
def _polar(real: float, imaginary: float) -> tuple[float, float, float]:
    size = np.sqrt(real * real + imaginary * imaginary)
    return (size, real / size, imaginary / size) if size > 1e-100 else (0.0, 1.0, 0.0)


@inlined
def _product(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    return a * c - b * d, a * d + b * c


@inner
def _load_phases(block: Vector, lane: int) -> None:
    program, stages, turns = block.plan.program, block.plan.stages, block.turns[lane]
    block.loaded[0] = lane
    for stage in range(len(stages)):
        before, layer, signs = stages[stage, 0], stages[stage, 1], stages[stage, 2]
        real, imaginary = block.phases[stage], block.phases[stage, 1 << block.qubits :]
        real[0], imaginary[0] = 1.0, 0.0
        for i in range(block.qubits):
            # What a 1 on this qubit adds to the phase. That of all 0s is global, and left out.
            a, b, down = 1.0, 0.0, block.qubits - 1 - i
            if before >= 0:
                own = turns[before + down]
                a, b = _product(own[R], own[R + 1], own[P], -own[P + 1])
            if layer >= 0:
                own = turns[layer + down]
                c, d = _product(own[P], own[P + 1], own[R], own[R + 1])
                a, b = _product(a, b, c, -d)
            upper, upper_imaginary = real[1 << i :], imaginary[1 << i :]
            for k in range(1 << i):
                upper[k], upper_imaginary[k] = _product(real[k], imaginary[k], a, b)
        if signs >= 0:
            values = program.values[program.ops[signs, 1] :]
            for k in range(len(real)):
                real[k] *= values[k]


@inner
def _shift(phases: Floats, sign: float, source: Floats, out: Floats) -> None:
    """Multiply by the phases, or with a sign of −1 by their conjugates."""
    half, signs = len(out) >> 1, pack(sign, sign, sign, sign)
    for k in range(0, half, WIDTH):
        a, b = load(phases, k), multiply(signs, load(phases, half + k))
        c, d = load(source, k), load(source, half + k)
        store(out, k, add_scaled(multiply(a, c), negative(b), d))
        store(out, half + k, add_scaled(multiply(a, d), b, c))


@inlined
def _turned(cos: float, sin: float, low: Any, high: Any) -> tuple[Any, Any]:
    return (
        add_scaled(add_scaled(zero(), cos, low), -sin, high),
        add_scaled(add_scaled(zero(), cos, high), sin, low),
    )


@inner
def _turn(qubits: int, turns: Floats, sign: float, v: Floats) -> None:
    """Apply a layer's RYs in place, or with a sign of −1 undo them."""
    # The two lowest qubits pair the entries of one register.
    cos0, sin0 = turns[qubits - 1, COS], sign * turns[qubits - 1, SIN]
    cos1, sin1 = turns[qubits - 2, COS], sign * turns[qubits - 2, SIN]
    sines0, sines1 = pack(-sin0, sin0, -sin0, sin0), pack(-sin1, -sin1, sin1, sin1)
    for k in range(0, len(v), WIDTH):
        x = load(v, k)
        x = add_scaled(add_scaled(zero(), cos0, x), sines0, flip_pairs(x))
        store(v, k, add_scaled(add_scaled(zero(), cos1, x), sines1, flip_halves(x)))
    for i in range(2, qubits):
        cos, sin, bit = turns[qubits - 1 - i, COS], sign * turns[qubits - 1 - i, SIN], 1 << i
        for j in range(0, len(v) >> 1, WIDTH):
            k = j + (j & -bit)  # j with a 0 put in at the bit
            low, high = _turned(cos, sin, load(v, k), load(v, k + bit))
            store(v, k, low)
            store(v, k + bit, high)


@inner
def _evolve(block: Vector, lane: int, z: Floats, keep: bool) -> int:
    """Return the row of the tape that holds the final state. It has the others if they are kept."""
    if block.loaded[0] != lane:
        _load_phases(block, lane)
    start, stages, row = block.tape[0], block.plan.stages, 0
    clear(start)
    start[0] = 1.0
    for i in range(block.qubits):
        low, high = np.sqrt(0.5 + 0.5 * z[i, lane]), np.sqrt(0.5 - 0.5 * z[i, lane])
        upper = start[1 << i :]
        for k in range(1 << i):
            upper[k] = start[k] * high
            start[k] *= low
    for stage in range(len(stages)):
        if stopping():
            break
        source, row = block.tape[row], row + 1 if keep else 1 - row
        out, layer = block.tape[row], stages[stage, 1]
        _shift(block.phases[stage], 1.0, source, out if layer >= 0 else block.pulls[0])
        if layer >= 0:
            _turn(block.qubits, block.turns[lane, layer:], 1.0, out)
        else:
            apply_fixed(block.plan.program, stages[stage, 3], 0, block.pulls[0], out, block.spare)
    return row


@inner
def _outcome_chances(block: Vector, lane: int, z: Floats, out: Floats) -> None:
    state, size = block.tape[_evolve(block, lane, z, False)], 1 << block.qubits
    imaginary = state[size:]
    for k in range(size):
        out[k] = state[k] * state[k] + imaginary[k] * imaginary[k]


@inlined
def _fold(values: Floats, qubit: int) -> float:
    """The sum of the values times the top qubit's ±1. That qubit is then summed out, in place."""
    found, upper = 0.0, values[1 << qubit :]
    for k in range(1 << qubit):
        found += values[k] - upper[k]
        values[k] += upper[k]
    return found


@implements(measure, Vector)
def _measure(block: Vector, lane: int, z: Floats, e: Floats) -> None:
    if stopping():
        return
    _outcome_chances(block, lane, z, block.spare[0])
    for i in range(block.qubits - 1, -1, -1):
        e[i, lane] = _fold(block.spare[0], i)


@inlined
def _add_products(by_x: Any, by_y: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    """Add the imaginary and the real part of conj(a + ib)·(c + id)."""
    by_x = add_scaled(add_scaled(by_x, a, d), negative(b), c)
    return by_x, add_scaled(add_scaled(by_y, a, c), b, d)


@inner
def _add_layer_gradient(
    qubits: int, turns: Floats, back: Floats, state: Floats, spare: Floats, sums: Floats
) -> None:
    """From Im⟨back|σ|state⟩ for each qubit's X, Y and Z, just after the layer's RYs.

    Unlike the gradient in the three angles of the decomposition, that is never singular.
    """
    half = len(state) >> 1
    for k in range(0, half, WIDTH):
        crossed = multiply(load(back, k), load(state, half + k))
        store(spare, k, add_scaled(crossed, negative(load(back, half + k)), load(state, k)))
    for i in range(qubits - 1, -1, -1):
        bit = 1 << i
        x_low = y_low = x_high = y_high = zero()
        if i < 2:
            for k in range(0, half, WIDTH):
                c, d = load(state, k), load(state, half + k)
                c, d = (flip_halves(c), flip_halves(d)) if i else (flip_pairs(c), flip_pairs(d))
                x_low, y_low = _add_products(
                    x_low, y_low, load(back, k), load(back, half + k), c, d
                )
            y_low = multiply(y_low, pack(1.0, 1.0, -1.0, -1.0) if i else pack(1.0, -1.0, 1.0, -1.0))
        for j in range(0, half >> 1 if i >= 2 else 0, WIDTH):
            k = j + (j & -bit)
            c, d = load(state, k + bit), load(state, half + k + bit)
            x_low, y_low = _add_products(x_low, y_low, load(back, k), load(back, half + k), c, d)
            a, b = load(back, k + bit), load(back, half + k + bit)
            x_high, y_high = _add_products(
                x_high, y_high, a, b, load(state, k), load(state, half + k)
            )
        x, y, z = total(x_low) + total(x_high), total(y_high) - total(y_low), _fold(spare, i)
        # The gradient in the unitary's first column, which `fuse` has as its matrix's first row.
        own, out = turns[qubits - 1 - i], sums[qubits - 1 - i, 0]
        cos, sin = own[COS], own[SIN]
        a0, b0 = _product(own[P], own[P + 1], -y * sin, -z * cos - x * sin)
        a1, b1 = _product(own[R], own[R + 1], y * cos, z * sin - x * cos)
        store(out, 0, add_scaled(load(out, 0), 1.0, pack(a0, -a1, -b0, -b1)))


@implements(pull_back, Vector)
def _pull_back(block: Vector, lane: int, z: Floats, pull: Floats, out: Floats) -> None:
    if stopping():
        return
    state, back = block.tape[_evolve(block, lane, z, True)], block.pulls[0]
    back[0] = 0.0
    # One more doubling than there are qubits gives the imaginary parts the same values.
    for i in range(block.qubits + 1):
        upper, weight = back[1 << i :], 2.0 * pull[i] if i < block.qubits else 0.0
        for k in range(1 << i):
            upper[k] = back[k] - weight
            back[k] += weight
    for k in range(len(back)):
        back[k] *= state[k]
    stages, start, row = block.plan.stages, block.tape[0], 0
    for stage in range(len(stages) - 1, -1, -1):
        if stopping():
            break
        layer, given, other = stages[stage, 1], block.pulls[row], block.pulls[1 - row]
        if layer >= 0:
            turns, sums = block.turns[lane, layer:], block.sums[lane, layer:]
            _add_layer_gradient(block.qubits, turns, given, block.tape[stage + 1], other, sums)
            _turn(block.qubits, turns, -1.0, given)
        else:
            apply_fixed(block.plan.program, stages[stage, 3], 1, given, other, block.spare)
            row = 1 - row
        _shift(block.phases[stage], -1.0, block.pulls[row], block.pulls[1 - row])
        row = 1 - row
    back = block.pulls[row]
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
        drain(block, lane, out[:, lane])


@implements(drain, Vector)
def _drain(block: Vector, lane: int, out: Floats) -> None:
    add_angle_gradient(block.plan.program, block.derivatives[lane], block.sums[lane], out)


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
