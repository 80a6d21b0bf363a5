"""Noise, as Kraus channels among the gates and a response matrix at the measurement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from qdecast.arrays import Complexes, Floats
from qdecast.circuits.gates import Circuit, Gate, joint, pauli
from qdecast.errors import QdecastError

PerQubit: TypeAlias = float | Sequence[float]


@dataclass(frozen=True, eq=False)
class Kraus:
    qubits: tuple[int, ...]
    operators: list[Complexes]


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Errors in each step's circuit. A per-qubit setting is one number, or one for each qubit.

    Args:
        depolarizing: Chance that the whole register is replaced by a mixed one, once a step.
        amplitude_damping: Per qubit: chance that 1 decays to 0, once, before the measurement.
        phase_damping: Per qubit: dephasing, once, after the encoding. (Just before the
            measurement it would change nothing.)
        gate_depolarizing: Per qubit: depolarizing after each rotation, the encoding included.
        cz_depolarizing: Two-qubit depolarizing after each CZ.
        t1: Per qubit: relaxation time, acting on a gate's qubits for the gate's duration.
        t2: Per qubit: coherence time, at most 2·t1, which is also its default.
        gate_time: Duration of a rotation, in the unit of `t1` and `t2`.
        cz_time: Duration of a CZ. An Ising evolution counts as one gate this long, with
            `gate_depolarizing` on each qubit.
        readout: Response matrix whose entry [seen][true] is a probability: 2×2 for every
            qubit, a list of those, or one 2ⁿ×2ⁿ matrix with qubit 0 as the lowest bit.
    """

    depolarizing: float = 0.0
    amplitude_damping: PerQubit = 0.0
    phase_damping: PerQubit = 0.0
    gate_depolarizing: PerQubit = 0.0
    cz_depolarizing: float = 0.0
    t1: PerQubit = np.inf
    t2: PerQubit | None = None
    gate_time: float = 0.0
    cz_time: float = 0.0
    readout: Any = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (given := getattr(self, field.name)) is None:
                continue
            top = np.inf if field.name in ("t1", "t2", "gate_time", "cz_time") else 1
            values = np.asarray(given, float)
            if not np.all((values >= 0) & (values <= top)):
                raise QdecastError(f"Noise: {field.name} must be from 0 to {top}, not {given}.")
            object.__setattr__(self, field.name, _hashable(values))
        t1, t2 = np.asarray(self.t1), np.asarray(self.t1 if self.t2 is None else self.t2)
        if np.any(t2 > 2 * t1) or np.any(t2 == 0):
            raise QdecastError("Noise: t1 and t2 must be positive, and t2 at most 2·t1.")
        if np.isfinite(t2).any() and not (self.gate_time or self.cz_time):
            raise QdecastError("Noise: t1 and t2 act during gates. Give gate_time and cz_time.")


def noisy_operations(noise: Noise, circuit: Circuit) -> list[Gate | Kraus]:
    """Everything between the ideal encoding and the measurement, in order."""
    size = circuit.qubits
    steps: list[Gate | Kraus] = []
    for qubit, strength in enumerate(_each(noise, "phase_damping", size)):
        steps += _after(noise, Gate("ry", (qubit,)), size)
        steps.append(Kraus((qubit,), _phase_damping(strength)))
    for gate in circuit.gates:
        steps += [gate, *_after(noise, gate, size)]
    return steps


def response_matrix(noise: Noise, qubits: int) -> Floats:
    """Chance of each outcome given each true one, with the noise that ends a step."""
    size = 2**qubits
    mixing = (1 - noise.depolarizing) * np.eye(size) + noise.depolarizing / size
    decay = joint([[[1, g], [0, 1 - g]] for g in _each(noise, "amplitude_damping", qubits)])
    return np.asarray(_readout(noise, qubits) @ decay @ mixing)


def _readout(noise: Noise, qubits: int) -> Floats:
    matrix = np.eye(2) if noise.readout is None else np.array(noise.readout)
    if matrix.shape in ((2, 2), (qubits, 2, 2)):
        matrix = joint(np.broadcast_to(matrix, (qubits, 2, 2)))
    if matrix.shape != (2**qubits, 2**qubits) or not np.allclose(matrix.sum(axis=0), 1):
        raise QdecastError(
            f"Noise: readout must have shape (2, 2), ({qubits}, 2, 2) or "
            f"({2**qubits}, {2**qubits}), and each column must sum to 1."
        )
    return matrix


def _after(noise: Noise, gate: Gate, size: int) -> list[Kraus]:
    if gate.name == "cz":
        channels = [Kraus(gate.qubits, _depolarizing(noise.cz_depolarizing, 2))]
    else:
        strengths = _each(noise, "gate_depolarizing", size)
        channels = [Kraus((q,), _depolarizing(strengths[q], 1)) for q in gate.qubits]
    duration = noise.cz_time if gate.name in ("cz", "evolve") else noise.gate_time
    t1 = _each(noise, "t1", size)
    t2 = 2 * t1 if noise.t2 is None else _each(noise, "t2", size)
    for q in gate.qubits:
        decay = -np.expm1(-duration / t1[q])
        dephasing = -np.expm1(duration / t1[q] - 2 * duration / t2[q])
        channels += [Kraus((q,), _amplitude_damping(decay))]
        channels += [Kraus((q,), _phase_damping(max(dephasing, 0)))]
    return channels


def _each(noise: Noise, name: str, qubits: int) -> Floats:
    values = np.asarray(getattr(noise, name), float)
    if values.shape not in ((), (qubits,)):
        raise QdecastError(f"Noise: give {name} as one number, or {qubits}: one a qubit.")
    return np.broadcast_to(values, qubits)


def _hashable(values: Floats) -> Any:
    return tuple(map(_hashable, values)) if values.ndim else float(values)


def _depolarizing(strength: float, qubits: int) -> list[Complexes]:
    weights = np.full(4**qubits, strength / 4**qubits)
    weights[0] += 1 - strength
    strings = map("".join, product("ixyz", repeat=qubits))
    return [np.sqrt(w) * pauli(letters) for w, letters in zip(weights, strings, strict=True) if w]


def _amplitude_damping(strength: float) -> list[Complexes]:
    return list(np.sqrt(np.array([[[1, 0], [0, 1 - strength]], [[0, strength], [0, 0]]], complex)))


def _phase_damping(strength: float) -> list[Complexes]:
    return list(np.sqrt(np.array([[[1, 0], [0, 1 - strength]], [[0, 0], [0, strength]]], complex)))
