"""Any encoding and any observables: each step turns the state into angles, and applies every gate.

The vector holds amplitudes or, under noise, the expectation of each Pauli string. Either way an
observable is a sum of weights times two of its entries, since that of the identity is 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.circuits.encodings import explicit
from qdecast.circuits.formulas import parse
from qdecast.circuits.gates import Circuit
from qdecast.circuits.noise import Noise
from qdecast.compiling.helpers import implements, inlined, inner
from qdecast.compiling.interrupts import stopping
from qdecast.engine import lowering
from qdecast.engine.adjoint import pull_back
from qdecast.engine.blocks import collect, drain, prepare
from qdecast.engine.cost import require_memory
from qdecast.engine.memory import clear, copy, empty, zeros
from qdecast.engine.recurrence import measure
from qdecast.engine.sweep import Program, add_angle_gradient, backward, blank, forward, fuse

_KINDS = "number state Add Sub Mult Div Pow sin cos tan asin acos atan exp log".split()  # noqa: SIM905
NUMBER, STATE, ADD, SUB, MULT, DIV, POW, SIN, COS, TAN, ASIN, ACOS, ATAN, EXP, LOG = range(15)


class GeneralPlan(NamedTuple):
    program: Program
    start: Floats
    """The vector of |0…0⟩."""
    nodes: Ints
    """For each node of the formulas: its kind, and its two operands."""
    numbers: Floats
    results: Ints
    """Each formula's last node."""
    places: Ints
    """For each of the `weights`: its observable, and its two entries of the vector."""
    weights: Floats
    unrolled: tuple[int, ...] = ()


class General(NamedTuple):
    qubits: int
    unrolled: tuple[int, ...]
    plan: GeneralPlan
    angles: Floats
    """(lanes, the trained angles and then the formulas'), like `gradient`."""
    gradient: Floats
    values: Floats
    """For each node: its value, its slope in each operand, and the gradient in it."""
    matrices: Floats
    derivatives: Floats
    sums: Floats
    tape: Floats
    spare: Floats
    pulls: Floats


def plan(circuit: Circuit, noise: Noise | None) -> GeneralPlan:
    circuit, qubits = explicit(circuit), circuit.qubits
    size = 4**qubits if noise else 2 << qubits
    task = f"Measuring {circuit.outputs:,} observables on {qubits} qubits"
    require_memory(8 * circuit.outputs * size, task, "Use fewer observables or qubits.")
    if noise:
        program = lowering.density_program(circuit, noise)
        start = lowering.diagonal_observables(2**qubits * np.eye(1, 2**qubits))[0]
        paulis = lowering.measured_paulis(circuit, noise)
        outputs, strings = np.nonzero(paulis)
        places, weights = np.stack([outputs, strings, 0 * strings], 1), paulis[outputs, strings]
    else:
        program, start = lowering.state_program(circuit), np.eye(1, size)[0]
        forms = [_quadratic_form(*numbered) for numbered in enumerate(circuit.measured)]
        places, weights = map(np.concatenate, zip(*forms, strict=True))
    nodes: list[tuple[int, int, int]] = []
    numbers, results = [], []
    for text in circuit.formulas:
        first = len(nodes)
        for name, left, right, number in parse(text, qubits):
            nodes.append((_KINDS.index(name), left + first * (name != "state"), right + first))
            numbers.append(number)
        results.append(len(nodes) - 1)
    formulas = (
        np.array(nodes, np.int64).reshape(-1, 3),
        np.array(numbers),
        np.array(results, np.int64),
    )
    return GeneralPlan(program, start, *formulas, places.astype(np.int64, order="C"), weights)


def _quadratic_form(output: int, letters: str) -> tuple[Ints, Floats]:
    """⟨ψ|P|ψ⟩ in the real and imaginary parts of ψ, as `places` and `weights`."""
    flips, signed = (sum(1 << q for q, x in enumerate(letters) if x in of) for of in ("XY", "YZ"))
    size, count = 1 << len(letters), letters.count("Y")
    # P takes |k⟩ to i^count · (−1)^(k's signed bits) · |k with its flipped bits changed⟩.
    k = np.arange(size)
    sign = (-1.0) ** (np.bitwise_count(k & signed) + count // 2)
    real, imaginary = k ^ flips, size + (k ^ flips)
    partners, signs = (
        ((imaginary, real), (sign, -sign)) if count % 2 else ((real, imaginary), (sign, sign))
    )
    places = np.full(2 * size, output), np.arange(2 * size), np.concatenate(partners)
    return np.stack(places, 1), np.concatenate(signs)


@implements(prepare, GeneralPlan, allocates=True)
def _prepare(plan: GeneralPlan, trained: Floats, reverse: bool) -> General:
    program, count = plan.program, len(plan.program.ops)
    angles = empty((trained.shape[1], len(trained) + len(plan.results)))
    for lane in range(len(angles)):
        for p in range(len(trained)):
            angles[lane, p] = trained[p, lane]
    return General(
        program.qubits,
        (),
        plan,
        angles,
        zeros(angles.shape),
        zeros((len(plan.nodes), 4)),
        empty((count + 2, 4, 4)),
        empty((len(program.terms), 4, 4)),
        zeros((count, 4, 4)),
        blank(program, count + 2 if reverse else 2),
        blank(program, 2),
        blank(program, 2),
    )


@inlined
def _operate(kind: int, a: float, b: float) -> tuple[float, float, float]:
    """The value, and its slopes in the two operands."""
    if kind in (ADD, SUB):
        sign = 1.0 if kind == ADD else -1.0
        return a + sign * b, 1.0, sign
    if kind == MULT:
        return a * b, b, a
    if kind == DIV:
        return a / b, 1.0 / b, -a / (b * b)
    if kind == POW:
        return a**b, b * a ** (b - 1.0), a**b * np.log(a) if a > 0.0 else 0.0
    if kind in (ASIN, ACOS):
        angle, slope = np.arccos(a), -1.0 / np.sqrt(1.0 - a * a)
        return (angle, slope, 0.0) if kind == ACOS else (0.5 * np.pi - angle, -slope, 0.0)
    if kind == ATAN:
        return np.arctan(a), 1.0 / (1.0 + a * a), 0.0
    if kind == EXP:
        return np.exp(a), np.exp(a), 0.0
    if kind == LOG:
        return np.log(a), 1.0 / a, 0.0
    cos, sin = np.cos(a), np.sin(a)
    if kind == TAN:
        return sin / cos, 1.0 / (cos * cos), 0.0
    return (sin, cos, 0.0) if kind == SIN else (cos, -sin, 0.0)


@inner
def _evolve(block: General, lane: int, z: Floats, reverse: bool) -> int:
    """Return the row of the tape that holds the final vector."""
    plan, values, angles = block.plan, block.values, block.angles[lane]
    for k in range(len(values)):
        kind, left, right = plan.nodes[k, 0], plan.nodes[k, 1], plan.nodes[k, 2]
        if kind <= STATE:
            values[k, 0] = z[left, lane] if kind == STATE else plan.numbers[k]
        else:
            found = _operate(kind, values[left, 0], values[right, 0])
            values[k, 0], values[k, 1], values[k, 2] = found
    for k in range(len(plan.results)):
        angles[len(angles) - len(plan.results) + k] = values[plan.results[k], 0]
    derivatives = block.derivatives[: len(block.derivatives) if reverse else 0]
    fuse(plan.program, angles, block.matrices, derivatives)
    tape = block.tape[: len(block.tape) if reverse else 2]
    copy(plan.start, tape[0])
    return forward(plan.program, block.matrices, tape, block.spare, 0)


@implements(measure, General)
def _measure(block: General, lane: int, z: Floats, e: Floats) -> None:
    if stopping():
        return
    vector, places = block.tape[_evolve(block, lane, z, False)], block.plan.places
    for j in range(len(e)):
        e[j, lane] = 0.0
    for k in range(len(places)):
        e[places[k, 0], lane] += block.plan.weights[k] * vector[places[k, 1]] * vector[places[k, 2]]


@implements(pull_back, General)
def _pull_back(block: General, lane: int, z: Floats, pull: Floats, out: Floats) -> None:
    if stopping():
        return
    plan, values, gradient = block.plan, block.values, block.gradient[lane]
    vector, back = block.tape[_evolve(block, lane, z, True)], block.pulls[0]
    clear(back)
    for k in range(len(plan.places)):
        weight = pull[plan.places[k, 0]] * plan.weights[k]
        back[plan.places[k, 1]] += weight * vector[plan.places[k, 2]]
        back[plan.places[k, 2]] += weight * vector[plan.places[k, 1]]
    backward(plan.program, block.matrices, block.tape, block.spare, block.pulls, block.sums)
    add_angle_gradient(plan.program, block.derivatives, block.sums, gradient)
    by_formula = gradient[len(gradient) - len(plan.results) :]
    for k in range(len(by_formula)):
        values[plan.results[k], 3], by_formula[k] = by_formula[k], 0.0
    for i in range(block.qubits):
        out[i, lane] = 0.0
    for k in range(len(values) - 1, -1, -1):
        kind, left, right = plan.nodes[k, 0], plan.nodes[k, 1], plan.nodes[k, 2]
        push, values[k, 3] = values[k, 3], 0.0
        if kind > STATE:
            values[left, 3] += push * values[k, 1]
            values[right, 3] += push * values[k, 2]
        elif kind == STATE and abs(z[left, lane]) < 1.0 and np.isfinite(push):
            out[left, lane] += push


@implements(drain, General)
def _drain(block: General, lane: int, out: Floats) -> None:
    for p in range(len(out)):
        out[p] += block.gradient[lane, p]
        block.gradient[lane, p] = 0.0


@implements(collect, General)
def _collect(block: General, plan: GeneralPlan, angles: Floats, out: Floats) -> None:
    for lane in range(angles.shape[1]):
        drain(block, lane, out[:, lane])
