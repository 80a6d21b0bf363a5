"""TIEA's Ising evolution as rotations and CZs, within a given error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from math import ceil

import numpy as np

from qdecast.arrays import Complexes, Floats
from qdecast.circuits.gates import Circuit, Gate, Ising, pauli, rotation, z_values
from qdecast.errors import QdecastError

# The CZ counts to try for each width. A count that repeats is tried from other random angles.
_LADDER_CZS = {2: (2, 2, 2, 3, 3, 4), 3: (12, 14, 16, 18, 20, 24)}
# Product formulas of these many steps are tuned too, up to this width and down to this tolerance.
_TUNED_STEPS, _TUNED_QUBITS, _TUNED_TOLERANCE = (3, 4, 6, 8), 5, 1e-5
_TUNING_EVALUATIONS = 60
_DENSE_QUBITS = 7
_MAX_STAGES = 20_000
_ROUNDING = 1e-13


@lru_cache(maxsize=32)
def synthesise(circuit: Circuit, tolerance: float) -> Circuit:
    """The circuit in rx, ry, rz and cz alone, with the same trained angles.

    For any angles, the two unitaries differ by at most `tolerance` in operator norm, up to a
    global phase. Each ⟨Z⟩ then differs by at most twice that.
    """
    count = sum(gate.name == "evolve" for gate in circuit.gates)
    if circuit.evolution is None or not count:
        return circuit
    evolution = _evolution_gates(circuit.evolution, tolerance / count)
    parts = (evolution if gate.name == "evolve" else [gate] for gate in circuit.gates)
    return replace(circuit, gates=tuple(gate for part in parts for gate in part), evolution=None)


def _evolution_gates(ising: Ising, tolerance: float) -> list[Gate]:
    if not ising.couplings:
        return _fields(ising, 1.0)
    for template in _templates(ising, tolerance):
        gates, error = _tune(template, ising.unitary())
        if error <= tolerance:
            return gates
    formulas = [_weights_within(ising, order, tolerance) for order in (2, 4, 6)]
    if not any(formulas):
        raise QdecastError(
            f"The Ising evolution cannot be turned into gates within {tolerance:.1g} a layer. "
            "Use fewer layers or a shorter evolution."
        )
    return _product_formula(ising, min(filter(None, formulas), key=len))


def _templates(ising: Ising, tolerance: float) -> Iterator[list[Gate]]:
    """Short circuits whose angles may be tuned to the evolution, with the fewest CZs first."""
    qubits, rng = len(ising.fields), np.random.default_rng(0)
    for czs in _LADDER_CZS.get(qubits, ()):
        yield _ladder(qubits, czs, rng)
    if qubits <= _TUNED_QUBITS and tolerance >= _TUNED_TOLERANCE:
        for steps in _TUNED_STEPS:
            yield _product_formula(ising, [1 / steps] * steps)


def _ladder(qubits: int, czs: int, rng: np.random.Generator) -> list[Gate]:
    """CZs along a line, with every freedom between them: enough of them reach any unitary."""
    gates = [Gate(name, (q,)) for q in range(qubits) for name in ("rz", "ry", "rz")]
    for number in range(czs):
        pair = (number % (qubits - 1), number % (qubits - 1) + 1)
        gates += [Gate("cz", pair), *(Gate(name, (q,)) for q in pair for name in ("ry", "rz"))]
    return [g if g.name == "cz" else replace(g, offset=rng.uniform(-np.pi, np.pi)) for g in gates]


def _tune(gates: list[Gate], target: Complexes) -> tuple[list[Gate], float]:
    """Fit every rotation by least squares. Returns the gates and their error."""
    from scipy.optimize import least_squares

    @lru_cache(maxsize=1)  # the residuals and their Jacobian are asked for in turn
    def mismatch(angles: tuple[float, ...]) -> tuple[Complexes, Floats]:
        return _mismatch(gates, np.array(angles), target)

    fit = least_squares(
        lambda angles: mismatch(tuple(angles))[0].ravel().view(float),
        [gate.offset for gate in gates],
        lambda angles: mismatch(tuple(angles))[1],
        xtol=_ROUNDING,
        gtol=_ROUNDING,
        max_nfev=_TUNING_EVALUATIONS,
    )
    tuned = [replace(gate, offset=float(a)) for gate, a in zip(gates, fit.x, strict=True)]
    return tuned, float(np.linalg.norm(mismatch(tuple(fit.x))[0], 2))


def _mismatch(gates: list[Gate], angles: Floats, target: Complexes) -> tuple[Complexes, Floats]:
    """I − U†·target at the best global phase, and its Jacobian in the angles where it is near 0."""
    size = len(target)
    bits = z_values(size.bit_length() - 1) < 0
    unitary, by_angle = np.eye(size, dtype=complex), np.zeros((len(gates), size, size), complex)
    for gate, angle, derivative in zip(gates, angles, by_angle, strict=True):
        if gate.name == "cz":
            both = bits[gate.qubits[0]] & bits[gate.qubits[1]]
            unitary = np.where(both[:, None], -unitary, unitary)
            continue
        turned = -1j * _apply(pauli(gate.name[1]), gate.qubits[0], unitary)
        derivative[...] = unitary.conj().T @ turned / 2
        unitary = np.cos(angle / 2) * unitary + np.sin(angle / 2) * turned
    overlap = unitary.conj().T @ target
    miss = np.eye(size) - overlap * np.exp(-1j * np.angle(np.trace(overlap)))
    return miss, by_angle.reshape(len(gates), -1).view(float).T


def _apply(matrix: Complexes, qubit: int, columns: Complexes) -> Complexes:
    return (matrix @ columns.reshape(-1, 2, columns.shape[1] << qubit)).reshape(columns.shape)


def _fields(ising: Ising, weight: float) -> list[Gate]:
    turns = enumerate(2 * weight * ising.time * field for field in ising.fields)
    return [Gate("rx", (qubit,), offset=turn) for qubit, turn in turns]


def _couplings(ising: Ising, weight: float) -> list[Gate]:
    """Between two CZs an RX turns about Z⊗X, which RYs on either side make Z⊗Z."""
    gates: list[Gate] = []
    for target in sorted({j for _, j, _ in ising.couplings}):
        gates.append(Gate("ry", (target,), offset=np.pi / 2))
        for i, j, strength in ising.couplings:
            if j == target:
                turn = Gate("rx", (j,), offset=2 * weight * ising.time * strength)
                gates += [Gate("cz", (i, j)), turn, Gate("cz", (i, j))]
        gates.append(Gate("ry", (target,), offset=-np.pi / 2))
    return gates


def _product_formula(ising: Ising, weights: list[float]) -> list[Gate]:
    """A symmetric splitting for each share of the time, with neighbouring half-steps merged."""
    gates = _fields(ising, weights[0] / 2)
    for weight, following in pairwise([*weights, 0.0]):
        gates += _couplings(ising, weight) + _fields(ising, (weight + following) / 2)
    return gates


def _suzuki(order: int) -> list[float]:
    """The shares of one step in Suzuki's recursive formula of this even order."""
    if order == 2:
        return [1.0]
    p = 1 / (4 - 4 ** (1 / (order - 1)))
    return [outer * inner for outer in (p, p, 1 - 4 * p, p, p) for inner in _suzuki(order - 2)]


def _weights_within(ising: Ising, order: int, tolerance: float) -> list[float]:
    """Enough steps of one formula that their errors add up to the tolerance, or none."""
    shares, steps = _suzuki(order), 1
    while steps * len(shares) <= _MAX_STAGES:
        excess = steps * _step_error(replace(ising, time=ising.time / steps), shares) / tolerance
        if excess <= 1:
            return [share / steps for share in shares] * steps
        steps = max(steps + 1, ceil(steps * excess ** (1 / order)))
    return []


def _step_error(ising: Ising, shares: list[float]) -> float:
    """The operator norm. Past dense sizes, a random probe's estimate of the Frobenius norm,
    which is several times larger."""
    qubits = len(ising.fields)
    spins = z_values(qubits)
    energies = sum(strength * spins[i] * spins[j] for i, j, strength in ising.couplings)
    if qubits <= _DENSE_QUBITS:
        columns, exact = np.eye(2**qubits, dtype=complex), ising.unitary()
    else:
        columns = np.exp(2j * np.pi * np.random.default_rng(0).random((2**qubits, 1)))
        exact = _evolved(ising, np.asarray(energies), columns)
    for before, share in pairwise([0.0, *shares, 0.0]):
        for gate in _fields(ising, (before + share) / 2):
            columns = _apply(rotation("rx", gate.offset), gate.qubits[0], columns)
        columns = columns * np.exp(-1j * share * ising.time * energies)[:, None]
    return float(np.linalg.norm(columns - exact, 2))


def _evolved(ising: Ising, energies: Floats, columns: Complexes) -> Complexes:
    """exp(−iHt)·columns, by Taylor series over slices of time short enough for 18 terms."""
    slices = ceil(abs(ising.time) * (abs(energies).max() + np.abs(ising.fields).sum())) or 1
    for _ in range(slices):
        term = columns
        for power in range(1, 19):
            flips = sum(h * _apply(pauli("x"), q, term) for q, h in enumerate(ising.fields))
            term = (energies[:, None] * term + flips) * (-1j * ising.time / slices / power)
            columns = columns + term
    return columns
