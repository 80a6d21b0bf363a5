"""Any step as runs of a plain circuit, which is all that a device needs to know.

The encoding's angles and the change of basis become further angles of that circuit, and each
observable is the parity of some bits in one basis.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.circuits import formulas
from qdecast.circuits.gates import Circuit, Gate, GateName

# The rotation that takes each letter's axis to Z.
_TO_Z: dict[str, tuple[GateName, float]] = {"X": ("ry", -np.pi / 2), "Y": ("rx", np.pi / 2)}


@dataclass(frozen=True, eq=False)
class Sampling:
    circuit: Circuit
    """Plain. Its angles are the trained ones, then those of `formulas`, then those of `turns`."""
    formulas: tuple[str, ...]
    bases: tuple[str, ...]
    """For each run, the letter that each qubit is measured in."""
    turns: Floats
    """(bases, angles): what the circuit's last gates turn by, to change to each basis."""
    basis_of: Ints
    """For each observable, the basis that it is read in."""
    masks: Ints
    """For each observable, the bits whose parity it is."""

    def rows(self, angles: Floats, states: Floats) -> tuple[Floats, Floats]:
        """The plain circuit's angles and states, with an axis of bases before the last."""
        leading = (*np.broadcast_shapes(angles.shape[:-1], states.shape[:-1]), len(self.bases))
        loaded = formulas.evaluate(self.formulas, states)
        parts = angles[..., None, :], loaded[..., None, :], self.turns
        joined = np.concatenate([np.broadcast_to(p, (*leading, p.shape[-1])) for p in parts], -1)
        # A state of 1 leaves its qubit in |0⟩, for an encoding among the gates to start from.
        prepared = 1.0 if self.circuit.opening else states[..., None, :]
        return joined, np.full((*leading, self.circuit.qubits), prepared)

    def signs(self, outcomes: Ints) -> Floats:
        """Each observable's ±1 in each of these outcomes of its basis."""
        return np.where(np.bitwise_count(self.masks[:, None] & outcomes) & 1, -1.0, 1.0)


@lru_cache(maxsize=64)
def sampling(circuit: Circuit) -> Sampling:
    bases, basis_of = _shared_bases(circuit.measured)
    first = circuit.angle_count + len(circuit.formulas)
    needed = sorted({(q, x) for basis in bases for q, x in enumerate(basis) if x in _TO_Z})
    gates = [Gate(_TO_Z[x][0], (q,), first + k) for k, (q, x) in enumerate(needed)]
    turns = np.array([[_TO_Z[x][1] * (basis[q] == x) for q, x in needed] for basis in bases])
    masks = [sum(1 << q for q, x in enumerate(name) if x != "I") for name in circuit.measured]
    plain = replace(circuit, gates=(*circuit.gates, *gates), formulas=(), observables=(), copies=())
    return Sampling(plain, circuit.formulas, bases, turns, np.array(basis_of), np.array(masks))


def _shared_bases(observables: tuple[str, ...]) -> tuple[tuple[str, ...], list[int]]:
    """Each observable joins the first basis that agrees with it on every qubit that both use."""
    bases: list[str] = []
    chosen = []
    for name in observables:
        for number, basis in enumerate([*bases, name]):
            if all("I" in pair or pair[0] == pair[1] for pair in zip(name, basis, strict=True)):
                # I comes before X, Y and Z in the alphabet.
                bases[number : number + 1] = ["".join(map(max, name, basis))]
                chosen.append(number)
                break
    return tuple(basis.replace("I", "Z") for basis in bases), chosen
