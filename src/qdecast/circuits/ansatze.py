"""The built-in ansätze."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits.gates import Circuit, Gate, GateName, Ising


@dataclass(frozen=True)
class Ansatz:
    """One layer: these rotations on every qubit, with CZs before them or an evolution after."""

    rotations: tuple[GateName, ...]
    evolves: bool = False
    has_czs: bool = True
    as_ry: tuple[tuple[float, float], ...] | None = None
    """A (scale, offset) for each rotation, with which they amount to one RY."""


ANSATZE = {
    "ry": Ansatz(("ry",), as_ry=((1, 0),)),
    "hea": Ansatz(("rx", "rz", "rx"), as_ry=((0, np.pi / 2), (1, 0), (0, -np.pi / 2))),
    "tiea": Ansatz(("rx", "rz", "rx"), evolves=True, has_czs=False),
    "product": Ansatz(("rx", "rz", "rx"), has_czs=False),
}


def build(name: str, qubits: int, layers: int, rng: np.random.Generator, **ising: float) -> Circuit:
    """Angles are numbered by layer, then qubit, then the order in which they act."""
    ansatz = ANSATZE[name]
    gates: list[Gate] = []
    numbers = iter(range(layers * qubits * len(ansatz.rotations)))
    for _ in range(layers):
        # A CZ after the last rotations would commute with the measurement and couple nothing.
        if ansatz.has_czs:
            gates += [Gate("cz", (q, q + 1)) for q in range(qubits - 1)]
        gates += [Gate(r, (q,), next(numbers)) for q in range(qubits) for r in ansatz.rotations]
        if ansatz.evolves:
            gates.append(Gate("evolve", tuple(range(qubits))))
    evolution = Ising.random(qubits, rng, **ising) if ansatz.evolves else None
    return Circuit(qubits, tuple(gates), evolution)


def ry_angles(name: str, layers: int, turns: Floats) -> Floats | None:
    """Angles with which the ansatz measures as one line of CZs and then RY(turns), if any."""
    as_ry = ANSATZE[name].as_ry if name in ANSATZE else None
    if as_ry is None:
        return None
    scale, offset = np.array(as_ry, float).T
    angles = np.tile(offset, (layers, len(turns), 1))
    # CZs cancel in pairs, and a last one goes unseen, so turn after an odd number of them.
    angles[layers - 1 - (layers + 1) % 2] += np.outer(turns, scale)
    return angles.ravel()
