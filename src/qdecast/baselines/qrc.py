"""Quantum reservoir computing, as in the paper's supplement.

What is fed replaces the first qubits, so the state that lasts is that of the others. It is kept as
their Pauli expectations. A step is linear in those, and in each fed qubit's (1, ⟨X⟩, ⟨Z⟩).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np

from qdecast.arrays import Complexes, Floats
from qdecast.baselines.base import Baseline, check_not_negative
from qdecast.circuits.gates import Ising, pauli
from qdecast.errors import QdecastError
from qdecast.model.checks import whole_number

_MAX_QUBITS = 6


class QRC(Baseline):
    """Random Ising reservoirs, each with a linear readout that predicts the next row.

    y and the inputs must lie in [-1, 1].

    Args:
        qubits: In each reservoir. Each variable and each input replaces one in every step, and
            at least one more must remain.
        field: The transverse field h. Couplings are uniform in ±1.
        disorder: The bound W of each qubit's departure from `field`.
        tau: The evolution time of a step.
        nodes: The number V of times in a step that Z and ZZ are read.
        washout: First rows, which only warm the reservoir. By default a fifth, up to 100.
        ridge: Penalty on the weights, added to the mean squared error. The paper has none; on a
            noisy series about 1e-7 keeps the weights moderate.
        reservoirs: How many to draw and run side by side.
        seed: Seeds the draws.
        feedback: Feed y back. Without it only the inputs drive the reservoir, as in NARMA.

    Attributes:
        weights: After `fit`, (reservoirs, (2·qubits − 1)·nodes + 1, variables), with the constant
            last.
        loss: After `fit`, each reservoir's mean squared one-step error on the training rows.

    >>> y = 0.5 * np.cos(0.04 * np.pi * np.arange(300))
    >>> forecast = QRC(reservoirs=9, washout=100).fit(y[:275]).forecast(25)
    >>> bool(abs(forecast - y[275:]).max() < 0.01)
    True
    """

    _reach = 1.0

    def __init__(
        self,
        qubits: int = 3,
        *,
        field: float = 1.0,
        disorder: float = 0.05,
        tau: float = 2.8,
        nodes: int = 5,
        washout: int | None = None,
        ridge: float = 0.0,
        reservoirs: int = 1,
        seed: int = 0,
        feedback: bool = True,
    ) -> None:
        super().__init__(washout, ridge, feedback, reservoirs)
        self._qubits = whole_number("qubits", qubits, 2, _MAX_QUBITS)
        self._nodes = whole_number("nodes", nodes, 1, 1000)
        check_not_negative(field=field, disorder=disorder, tau=tau)
        self._check_size(5 * 4**qubits * (4 ** (qubits - 1) + 2 * qubits * nodes))
        rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64))
        self.isings = [Ising.random(qubits, rng, field, disorder, tau) for _ in range(reservoirs)]

    def _scaling(self, values: Floats) -> tuple[Floats, Floats]:
        return np.zeros(values.shape[1]), np.ones(values.shape[1])

    def _scaled(self, values: Floats, drive: Floats) -> tuple[Floats, Floats]:
        for name, given in (("y", values), ("inputs", drive)):
            if (abs(given) > 1).any():
                raise QdecastError(
                    f"QRC needs {name} in [-1, 1]. Scale it first, as with signals.scale."
                )
        return values, drive

    def _build(self, fed: int, variables: int) -> tuple[Floats, int]:
        qubits, nodes = self._qubits, self._nodes
        if fed >= qubits:
            raise QdecastError(
                f"{fed} variables and inputs leave none of the {qubits} qubits as memory. "
                f"Use more qubits, up to {_MAX_QUBITS}, or fewer columns."
            )
        energies, vectors = np.linalg.eigh(_hamiltonians(self.isings))
        times = np.outer([ising.time for ising in self.isings], np.arange(1, nodes + 1) / nodes)
        phases = np.exp(-1j * times[:, :, None, None] * energies[:, None, None, :])
        unitaries = (vectors[:, None] * phases) @ vectors[:, None].conj().mT
        injected = _strings(qubits, fed, "ixz")
        lasting = _pulled_back(unitaries[:, -1:], _strings(qubits, fed, "i"), injected)
        read = _pulled_back(unitaries, _read_out(qubits), injected)
        self._maps = np.concatenate([lasting, read], axis=1).mT.copy()
        mixed = np.tile(np.eye(1, lasting.shape[1]), (self._count, 1))
        return mixed, read.shape[1]

    def _step(self, state: Floats, fed: Floats) -> tuple[Floats, Floats]:
        injected = state
        for value in fed.T[::-1, :, None]:
            injected = np.hstack([injected, np.sqrt(1 - value**2) * injected, -value * injected])
        result = (injected[:, None] @ self._maps)[:, 0]
        return result[:, : state.shape[1]], result[:, state.shape[1] :]


def _hamiltonians(isings: Sequence[Ising]) -> Floats:
    """Ising models of one size share their terms, and differ only in the coefficients."""
    qubits = range(len(isings[0].fields))
    terms = [
        pauli("".join(letters[0] if q in places else "i" for q in qubits)).real
        for _, letters, places in isings[0].terms()
    ]
    return np.tensordot([[term[0] for term in ising.terms()] for ising in isings], terms, 1)


def _pulled_back(unitaries: Complexes, observables: Complexes, strings: Complexes) -> Floats:
    """Each U†·O·U, as weights on the Pauli strings that an injected state can hold."""
    size = observables.shape[-1]
    turned = unitaries.conj().mT[:, :, None] @ observables @ unitaries[:, :, None]
    basis = strings.reshape(-1, size**2)
    weights = turned.reshape(-1, size**2).view(float) @ basis.view(float).T / size
    return np.asarray(weights.reshape(len(unitaries), -1, len(basis)))


@cache
def _strings(qubits: int, fed: int, letters: str) -> Complexes:
    """Every Pauli string that has only these letters on the fed qubits."""
    choices = [letters] * fed + ["ixyz"] * (qubits - fed)
    return np.array([pauli("".join(each)) for each in product(*choices)])


@cache
def _read_out(qubits: int) -> Complexes:
    """Z on each qubit, then ZZ on each neighbouring pair."""
    strings = [("i" * q + z).ljust(qubits, "i") for z in ("z", "zz") for q in range(qubits)]
    return np.array([pauli(letters) for letters in strings[:-1]])
