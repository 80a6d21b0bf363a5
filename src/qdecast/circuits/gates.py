"""Gates and circuits. Qubit 0 is the least significant bit of a basis state's index."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qdecast.arrays import Complexes, Floats
from qdecast.circuits.formulas import parse
from qdecast.errors import QdecastError
from qdecast.limits import MAX_QUBITS

GateName: TypeAlias = Literal["rx", "ry", "rz", "cz", "evolve"]

PAULIS: dict[str, Complexes] = {
    "i": np.array([[1, 0], [0, 1]], complex),
    "x": np.array([[0, 1], [1, 0]], complex),
    "y": np.array([[0, -1j], [1j, 0]], complex),
    "z": np.array([[1, 0], [0, -1]], complex),
}
CZ: Complexes = np.diag(np.array([1, 1, 1, -1], complex))
ROTATIONS = ("rx", "ry", "rz")


@dataclass(frozen=True)
class Gate:
    """A rotation exp(−i·angle·P/2), a CZ, or the circuit's Ising evolution on all qubits."""

    name: GateName
    qubits: tuple[int, ...]
    parameter: int | None = None
    scale: float = 1.0
    offset: float = 0.0

    def angle(self, angles: Floats) -> float:
        trained = 0.0 if self.parameter is None else self.scale * angles[self.parameter]
        return float(trained + self.offset)


@dataclass(frozen=True)
class Ising:
    """H = Σ fields[i]·X_i + Σ J·Z_i·Z_j over couplings (i, j, J), applied for `time`."""

    fields: tuple[float, ...]
    couplings: tuple[tuple[int, int, float], ...]
    time: float

    @classmethod
    def random(
        cls,
        qubits: int,
        rng: np.random.Generator,
        field: float = 1.0,
        disorder: float = 1.0,
        time: float = 1.0,
        coupling: float = 1.0,
    ) -> Ising:
        """Fields uniform in field ± disorder, and every pair coupled uniformly in ±coupling."""
        fields = field + rng.uniform(-disorder, disorder, qubits)
        couplings = [(j, i, coupling * rng.uniform(-1, 1)) for i in range(qubits) for j in range(i)]
        return cls(tuple(fields.tolist()), tuple(couplings), time)

    def terms(self) -> list[tuple[float, str, tuple[int, ...]]]:
        """Each term as its coefficient, its Pauli letters and their qubits."""
        singles = [(field, "x", (i,)) for i, field in enumerate(self.fields)]
        return [*singles, *((strength, "zz", (i, j)) for i, j, strength in self.couplings)]

    def hamiltonian(self) -> Complexes:
        size = len(self.fields)
        total = np.zeros((2**size, 2**size), complex)
        for coefficient, letters, qubits in self.terms():
            placed = dict(zip(qubits, letters, strict=True))
            total += coefficient * pauli("".join(placed.get(q, "i") for q in range(size)))
        return total

    def unitary(self) -> Complexes:
        energies, vectors = np.linalg.eigh(self.hamiltonian())
        return np.asarray((vectors * np.exp(-1j * self.time * energies)) @ vectors.conj().T)


@dataclass(frozen=True)
class Circuit:
    """One step. A plain circuit is only U(θ): RY(arccos z) comes before it, and each ⟨Z⟩ after."""

    qubits: int
    gates: tuple[Gate, ...]
    evolution: Ising | None = None
    formulas: tuple[str, ...] = ()
    """The gates' last parameters are not trained, but are these functions of the state."""
    opening: int = 0
    """How many of the first gates are an encoding, which takes the place of RY(arccos z)."""
    observables: tuple[str, ...] = ()
    """Pauli strings to measure in place of each Z. Letter i acts on qubit i."""
    copies: tuple[int, ...] = ()
    """Delayed memory: the next state of qubit i is the one that qubit copies[i] encoded."""

    def __post_init__(self) -> None:
        if not 1 <= self.qubits <= MAX_QUBITS:
            raise QdecastError(
                f"A channel can have 1 to {MAX_QUBITS} qubits, not {self.qubits}. "
                "Use fewer qubits and more channels."
            )
        everyone = set(range(self.qubits))
        for gate in self.gates:
            width = {"cz": 2, "evolve": self.qubits}.get(gate.name, 1)
            fits = len(gate.qubits) == len(everyone.intersection(gate.qubits)) == width
            known = gate.name in (*ROTATIONS, "cz") or (gate.name == "evolve" and self.evolution)
            trained = gate.parameter is None or (gate.name in ROTATIONS and gate.parameter >= 0)
            if not (fits and known and trained):
                raise QdecastError(f"{gate} is not a valid gate on {self.qubits} qubits.")
        if self.evolution and not (
            len(self.evolution.fields) == self.qubits
            and all(len({i, j} & everyone) == 2 for i, j, _ in self.evolution.couplings)
        ):
            raise QdecastError(f"The Ising evolution does not fit {self.qubits} qubits.")
        for text in self.formulas:
            parse(text, self.qubits)
        for name in self.observables:
            if len(name) != self.qubits or set(name) - set("IXYZ") or set(name) == {"I"}:
                raise QdecastError(
                    f"An observable needs one of I, X, Y and Z for each of the {self.qubits} "
                    f"qubit(s), and not I for all, as in {'Z'.rjust(self.qubits, 'I')!r}. "
                    f"{name!r} does not fit."
                )
        opens = bool(self.formulas) <= self.opening <= len(self.gates) and self.angle_count >= 0
        if not (opens and all(i < source < self.qubits for i, source in enumerate(self.copies))):
            raise QdecastError("The encoding or the delays do not fit the circuit.")

    @property
    def is_plain(self) -> bool:
        return not (self.formulas or self.observables or self.copies)

    @cached_property
    def measured(self) -> tuple[str, ...]:
        """The observables, with the default spelt out."""
        return self.observables or each_z(self.qubits)

    @property
    def outputs(self) -> int:
        return len(self.measured)

    @cached_property
    def angle_count(self) -> int:
        """Of the trained angles."""
        last = max((g.parameter for g in self.gates if g.parameter is not None), default=-1)
        return last + 1 - len(self.formulas)

    @property
    def depth(self) -> int:
        """Gates on the longest path, the encoding included."""
        depths = [0 if self.opening else 1] * self.qubits
        for gate in self.gates:
            after = 1 + max(depths[qubit] for qubit in gate.qubits)
            for qubit in gate.qubits:
                depths[qubit] = after
        return max(depths)


def each_z(qubits: int) -> tuple[str, ...]:
    return tuple("Z".rjust(qubit + 1, "I").ljust(qubits, "I") for qubit in range(qubits))


def pauli(letters: str) -> Complexes:
    """The matrix of a Pauli string whose first letter acts on qubit 0."""
    return joint([PAULIS[letter] for letter in letters])


def joint(matrices: Iterable[Any]) -> NDArray[Any]:
    """The matrix on all qubits, from one for each, qubit 0 first."""
    return np.asarray(reduce(np.kron, list(matrices)[::-1]))


def rotation(name: str, angle: float) -> Complexes:
    return np.asarray(np.cos(angle / 2) * PAULIS["i"] - 1j * np.sin(angle / 2) * PAULIS[name[1]])


def z_values(qubits: int) -> Floats:
    """The ±1 that each qubit reads in each basis state, as (qubits, 2**qubits)."""
    return 1.0 - 2.0 * ((np.arange(2**qubits) >> np.arange(qubits)[:, None]) & 1)
