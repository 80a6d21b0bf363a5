"""Noise, as Kraus channels among the gates and a response matrix at the measurement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import combinations, product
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

    @classmethod
    def from_backend(cls, backend: Any, qubits: Sequence[int]) -> Noise:
        """The errors that a Qiskit backend reports for a channel on these qubits, memory first.

        A rotation counts as two pulses, and a CZ as the mean of the group's native two-qubit gates.
        A gate's reported error includes its relaxation, so only the rest becomes depolarizing.
        """
        target, group = _reported(backend, qubits)
        pulses = [_native(target, ("sx", "rx", "r", "u2"), [(q,)]) or (0.0, 0.0) for q in group]
        pairs = {
            (a, b): found
            for a, b in combinations(range(len(group)), 2)
            for pair in [(group[a], group[b])]
            if (found := _native(target, ("cz", "ecr", "cx"), [pair, pair[::-1]]))
        }
        if len(group) > 1 and len({place for pair in pairs for place in pair}) < len(group):
            raise QdecastError(f"Qubits {group} are not coupled on {backend.name}. Choose others.")
        own = [target.qubit_properties[q] if target.qubit_properties else None for q in group]
        t1, t2 = (np.array([getattr(one, t, None) or np.inf for one in own]) for t in ("t1", "t2"))
        t2 = np.minimum(t2, 2 * t1)
        gate_time = 2 * float(np.mean([time for _, time in pulses]))
        cz_time = float(np.mean([time for _, time in pairs.values()] or [0]))
        if not (gate_time or cz_time):
            t1 = t2 = np.full(len(group), np.inf)
        each = [_beyond_relaxation(*pulse, t1[[k]], t2[[k]]) for k, pulse in enumerate(pulses)]
        links = [_beyond_relaxation(*gate, t1[[*on]], t2[[*on]]) for on, gate in pairs.items()]
        return cls(
            gate_depolarizing=[1 - (1 - strength) ** 2 for strength in each],
            cz_depolarizing=float(np.mean(links or [0])),
            t1=t1.tolist(),
            t2=t2.tolist(),
            gate_time=gate_time,
            cz_time=cz_time,
            readout=[_misreading(backend, qubit) for qubit in group],
        )


def noisy_operations(noise: Noise, circuit: Circuit) -> list[Gate | Kraus]:
    """Everything between the ideal RY(arccos z), if the circuit has it, and the measurement."""
    size, opening = circuit.qubits, circuit.opening

    def noisy(gates: Sequence[Gate]) -> list[Gate | Kraus]:
        steps: list[Gate | Kraus] = []
        for gate in gates:
            steps += [gate, *gate_noise(noise, gate, size)]
        return steps

    implicit = [step for q in range(size) for step in gate_noise(noise, Gate("ry", (q,)), size)]
    strengths = _each(noise, "phase_damping", size)
    dephasing = [Kraus((q,), _phase_damping(strength)) for q, strength in enumerate(strengths)]
    encoding = noisy(circuit.gates[:opening]) if opening else implicit
    return [*encoding, *dephasing, *noisy(circuit.gates[opening:])]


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


def gate_noise(noise: Noise, gate: Gate, size: int) -> list[Kraus]:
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


def _reported(backend: Any, qubits: Sequence[int]) -> tuple[Any, list[int]]:
    """A backend's target, and the qubits, once they are known to be in service."""
    if not hasattr(backend, "target"):
        raise QdecastError(f"backend must be a Qiskit BackendV2, not {backend!r}.")
    target, group = backend.target, np.ravel(qubits).tolist()
    whole = np.ndim(qubits) == 1 and all(type(qubit) is int and qubit >= 0 for qubit in group)
    if not (whole and 0 < len(group) == len(set(group))):
        raise QdecastError(f"qubits must be distinct numbers, such as [3, 4], not {qubits!r}.")
    for qubit in group:
        if not target.instruction_supported("measure", (qubit,)):
            raise QdecastError(f"{backend.name} has no working qubit {qubit}. Choose another.")
    return target, group


def _native(
    target: Any, names: Sequence[str], places: Sequence[tuple[int, ...]]
) -> tuple[float, float] | None:
    """The error and the duration of the first of these gates that the target has there."""
    for name, place in product(names, places):
        if target.instruction_supported(name, place):
            stated = target[name].get(place)
            return getattr(stated, "error", 0) or 0.0, getattr(stated, "duration", 0) or 0.0
    return None


def _beyond_relaxation(error: float, duration: float, t1: Floats, t2: Floats) -> float:
    """The depolarizing strength that, with relaxation, gives a gate's average infidelity."""
    process = np.prod((1 + np.exp(-duration / t1) + 2 * np.exp(-duration / t2)) / 4)
    levels = 2 ** len(t1)
    relaxed = (levels * process + 1) / (levels + 1)
    return float(np.clip((relaxed - 1 + error) / (relaxed - 1 / levels), 0, 1))


def _misreading(backend: Any, qubit: int) -> list[list[float]]:
    """Only IBM's properties tell a misread 0 from a misread 1."""
    properties: Any = backend.properties() if hasattr(backend, "properties") else None
    stated = properties.qubit_property(qubit) if hasattr(properties, "qubit_property") else {}
    either = _native(backend.target, ["measure"], [(qubit,)]) or (0.0, 0.0)
    up, down = (stated.get(f"prob_meas{1 - bit}_prep{bit}", either)[0] for bit in (0, 1))
    return [[1 - up, down], [up, 1 - down]]
