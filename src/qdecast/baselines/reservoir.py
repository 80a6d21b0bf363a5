"""Disordered Ising reservoirs as real linear maps, many side by side.

Each input replaces qubit 0, so the state that lasts is that of the other qubits. It is kept as
their Pauli expectations. A step is linear in those, and in the input's (1, ⟨X⟩, ⟨Z⟩).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np

from qdecast.arrays import Complexes, Floats
from qdecast.circuits.gates import Ising, pauli


class Reservoirs:
    def __init__(self, isings: Sequence[Ising], nodes: int) -> None:
        qubits = len(isings[0].fields)
        self.state_size = 4 ** (qubits - 1)
        energies, vectors = np.linalg.eigh(_hamiltonians(isings))
        times = np.outer([ising.time for ising in isings], np.arange(1, nodes + 1) / nodes)
        phases = np.exp(-1j * times[:, :, None, None] * energies[:, None, None, :])
        unitaries = (vectors[:, None] * phases) @ vectors[:, None].conj().mT
        lasting = _pulled_back(unitaries[:, -1:], _strings(qubits, "i"))
        read = _pulled_back(unitaries, _read_out(qubits))
        self.maps = np.concatenate([lasting, read], axis=1).mT.copy()

    def mixed(self) -> Floats:
        """The maximally mixed state, as (reservoirs, state size)."""
        return np.tile(np.eye(1, self.state_size), (len(self.maps), 1))

    def step(self, state: Floats, value: Floats) -> tuple[Floats, Floats]:
        """Inject one value in each reservoir. Returns the next states and the virtual nodes."""
        injected = np.empty((len(state), 3, self.state_size))
        injected[:, 0] = state
        np.multiply(np.sqrt(1 - value * value)[:, None], state, out=injected[:, 1])
        np.multiply(-value[:, None], state, out=injected[:, 2])
        result = (injected.reshape(len(state), 1, -1) @ self.maps)[:, 0]
        return result[:, : self.state_size], result[:, self.state_size :]


def _hamiltonians(isings: Sequence[Ising]) -> Floats:
    """Ising models of one size share their terms, and differ only in the coefficients."""
    qubits = range(len(isings[0].fields))
    terms = [
        pauli("".join(letters[0] if q in places else "i" for q in qubits)).real
        for _, letters, places in isings[0].terms()
    ]
    return np.tensordot([[term[0] for term in ising.terms()] for ising in isings], terms, 1)


def _pulled_back(unitaries: Complexes, observables: Complexes) -> Floats:
    """Each U†·O·U, as weights on the Pauli strings that an injected state can hold."""
    size = observables.shape[-1]
    turned = unitaries.conj().mT[:, :, None] @ observables @ unitaries[:, :, None]
    basis = _strings(size.bit_length() - 1, "ixz").reshape(-1, size**2)
    weights = turned.reshape(-1, size**2).view(float) @ basis.view(float).T / size
    return np.asarray(weights.reshape(len(unitaries), -1, len(basis)))


@cache
def _strings(qubits: int, first: str) -> Complexes:
    return np.array([pauli("".join(each)) for each in product(first, *["ixyz"] * (qubits - 1))])


@cache
def _read_out(qubits: int) -> Complexes:
    """Z on each qubit, then ZZ on each neighbouring pair."""
    strings = [("i" * q + z).ljust(qubits, "i") for z in ("z", "zz") for q in range(qubits)]
    return np.array([pauli(letters) for letters in strings[:-1]])
