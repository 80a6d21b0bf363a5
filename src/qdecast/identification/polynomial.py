"""The ⟨Z⟩ of a circuit of RY and CZ gates, as a short sum of products of sines and cosines.

These are the entries of the engine's transfer tensor that are not zero. A shallow circuit has about
seven for each qubit, where the tensor has 3ⁿ, so derivatives on six qubits take 40 times less work.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdecast.arrays import Bools, Floats, Ints
from qdecast.circuits.gates import Circuit, Gate


class Polynomial(NamedTuple):
    """A row for each term. A term is its sign times the factors that the four masks choose."""

    qubits: Ints
    """Whose ⟨Z⟩ it adds to."""
    signs: Floats
    cosines: Bools
    """(terms, angles), as is `sines`."""
    sines: Bools
    states: Bools
    """(terms, qubits): the factors z."""
    roots: Bools
    """(terms, qubits): the factors √(1 − z²)."""

    def coefficients(self, angles: Floats) -> Floats:
        factors = np.where(self.cosines, np.cos(angles), np.where(self.sines, np.sin(angles), 1))
        return np.asarray(self.signs * factors.prod(axis=1))


class _Pauli(NamedTuple):
    """A product of Xs and then Zs, with its coefficient. The last four fields are sets of bits."""

    sign: float
    x: int
    z: int
    cosines: int = 0
    sines: int = 0


def polynomial_of(circuit: Circuit) -> Polynomial:
    """Each Z is pulled back through the gates. No two gates may share an angle."""
    qubits, terms = [], []
    for qubit in range(circuit.qubits):
        paulis = [_Pauli(1.0, 0, 1 << qubit)]
        for gate in reversed(circuit.gates):
            paulis = [before for after in paulis for before in _pulled_back(after, gate)]
        # An X and a Z on one qubit make a Y, which averages 0 in an encoded state.
        kept = [pauli for pauli in paulis if not pauli.x & pauli.z]
        qubits += [qubit] * len(kept)
        terms += kept
    signs, x, z, cosines, sines = map(np.array, zip(*terms, strict=True))
    by_angle = (_bits(masks, circuit.angle_count) for masks in (cosines, sines))
    by_qubit = (_bits(masks, circuit.qubits) for masks in (z, x))
    return Polynomial(np.array(qubits), signs, *by_angle, *by_qubit)


def _pulled_back(pauli: _Pauli, gate: Gate) -> list[_Pauli]:
    sign, x, z, cosines, sines = pauli
    if gate.name == "cz":
        first, second = (x >> qubit & 1 for qubit in gate.qubits)
        spread = first << gate.qubits[1] | second << gate.qubits[0]
        return [pauli._replace(sign=-sign if first and second else sign, z=z ^ spread)]
    assert gate.name == "ry" and gate.parameter is not None
    qubit, angle = 1 << gate.qubits[0], 1 << gate.parameter
    if not (x ^ z) & qubit:
        return [pauli]
    turned = _Pauli(-sign if z & qubit else sign, x ^ qubit, z ^ qubit, cosines, sines | angle)
    return [pauli._replace(cosines=cosines | angle), turned]


def _bits(masks: Ints, count: int) -> Bools:
    return np.asarray(masks[:, None] >> np.arange(count) & 1, bool)
