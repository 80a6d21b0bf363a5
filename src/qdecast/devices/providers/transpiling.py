"""From a job to a Qiskit circuit for one backend, with its angles as parameters."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits.gates import Circuit
from qdecast.devices.protocol import UNLIMITED, Chip, Job, QubitGroup, as_gates
from qdecast.errors import QdecastError

REGISTER = "c"


class Transpiler:
    """Each circuit is transpiled once. Its parameters are the encoding's, then the angles."""

    def __init__(self, backend: Any, name: str) -> None:
        self.backend, self.name = backend, name
        self._lone: dict[tuple[Circuit, QubitGroup | None], Any] = {}
        self._shapes: dict[tuple[Circuit, frozenset[tuple[str, Any]]], Any] = {}
        self._wide: dict[tuple[tuple[Circuit, QubitGroup | None], ...], Any] = {}

    @cached_property
    def chip(self) -> Chip | None:
        """None for a backend that lists no couplings, such as an ideal simulator."""
        readout: dict[int, float] = {}
        rotation: dict[int, float] = {}
        couplings: dict[tuple[int, int], float] = {}
        for name, qubits, properties in self._instructions:
            error = getattr(properties, "error", None) or 0.0
            if qubits is None or name in ("reset", "delay", "id") or name.startswith("measure_"):
                continue
            if name == "measure":
                readout[qubits[0]] = error
            elif len(qubits) == 1:
                rotation[qubits[0]] = max(error, rotation.get(qubits[0], 0.0))
            elif len(qubits) == 2:
                pair = min(qubits), max(qubits)
                couplings[pair] = min(error, couplings.get(pair, 1.0))
        if not (couplings and rotation):
            return None
        return Chip(readout or dict.fromkeys(rotation, 0.0), rotation, couplings)

    def duration(self, circuit: Circuit) -> float:
        """Of one shot, at the chip's typical gate times: the reset, the gates and the readout."""
        times: dict[str | int, list[float]] = defaultdict(list)
        for name, qubits, properties in self._instructions:
            if seconds := getattr(properties, "duration", None):
                times[name if name.startswith(("measure", "reset")) else len(qubits)] += [seconds]
        pulse, pair, *ends = (np.median(times[k] or 0) for k in (1, 2, "measure", "reset"))
        return float(as_gates(circuit).depth * max(2 * pulse, pair) + sum(ends))

    def lone(self, circuit: Circuit, qubits: QubitGroup | None) -> Any:
        """With the whole backend to itself, so that it may be routed through other qubits."""
        if (circuit, qubits) not in self._lone:
            built = _build(circuit)
            if self.backend is not None:
                self._check_range(range(circuit.qubits))
                if qubits:
                    self._check_working(qubits)
                where = {"backend": self.backend}
                if self._has_fractional_gates:
                    where = {"target": self.target_of(tuple(range(self.backend.num_qubits)))}
                built = self._transpile(built, qubits, **where)
            self._lone[circuit, qubits] = built
            # Unless it was routed, pinning it to the qubits that were chosen gives the same.
            own = built.layout and built.layout.initial_index_layout(True)
            if own and own == built.layout.final_index_layout():
                self._lone.setdefault((circuit, tuple(own)), built)
        return self._lone[circuit, qubits]

    def confined(self, circuit: Circuit, qubits: QubitGroup) -> Any:
        """On as many qubits as the group has. Groups with the same gates share the work."""
        self._check_working(qubits)
        target = self.target_of(qubits)
        shape = frozenset((name, on) for name in target.operation_names for on in target[name])
        if (circuit, shape) not in self._shapes:
            order = range(circuit.qubits)
            self._shapes[circuit, shape] = self._transpile(_build(circuit), order, target=target)
        return self._shapes[circuit, shape]

    def bindings(self, parts: Sequence[Job], alone: bool) -> tuple[Any, Floats]:
        """One circuit, and a row of values for each run, in the order of its parameters."""
        built = self.lone(parts[0].circuit, parts[0].qubits) if alone else self._together(parts)
        values = np.hstack([parameter_values(part.angles, part.states) for part in parts])
        return built, values[:, [parameter.index for parameter in built.parameters]]

    def target_of(self, qubits: QubitGroup) -> Any:
        """The backend as one group sees it: its own gates and errors, on qubits 0, 1, ..."""
        from qiskit.transpiler import QubitProperties, Target

        whole, gates = self.backend.target, dict[str, dict[Any, Any]]()
        for name, on, properties in self._instructions:
            if on is None or all(qubit in qubits for qubit in on):
                gates.setdefault(name, {})[on and tuple(map(qubits.index, on))] = properties
        # A faulty qubit has none.
        stated = whole.qubit_properties
        coherence = stated and [stated[q] or QubitProperties() for q in qubits]
        target = Target(num_qubits=len(qubits), dt=whole.dt, qubit_properties=coherence)
        for name, properties in gates.items():
            target.add_instruction(whole.operation_from_name(name), properties, name=name)
        return target

    @cached_property
    def _instructions(self) -> list[tuple[str, Any, Any]]:
        """Each gate's name, qubits and properties. Control flow, given as classes, is left out."""
        target = self.backend.target
        return [
            (name, qubits, properties)
            for name in sorted(target.operation_names)
            if not isinstance(target.operation_from_name(name), type)
            and not (name == "rzz" and self._has_fractional_gates)
            and (None not in target[name] or target.operation_from_name(name).num_qubits <= 2)
            for qubits, properties in target[name].items()
        ]

    @cached_property
    def _has_fractional_gates(self) -> bool:
        """IBM takes `rzz` only between 0 and π/2, which an angle that is bound later may leave."""
        names = set((target := self.backend.target).operation_names)
        return "rzz" in names and bool(names & {"cz", "ecr", "cx"}) and None not in target["rzz"]

    def _together(self, parts: Sequence[Job]) -> Any:
        """Each part on its own group, measured in turn."""
        from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
        from qiskit.circuit import ParameterVector

        if (key := tuple((part.circuit, part.qubits) for part in parts)) in self._wide:
            return self._wide[key]
        bits = ClassicalRegister(sum(circuit.qubits for circuit, _ in key), REGISTER)
        wide = QuantumCircuit(QuantumRegister(self.backend.num_qubits, "q"), bits)
        values = ParameterVector("p", sum(c.qubits + c.angle_count for c, _ in key))
        first_bit = first_value = 0
        for circuit, qubits in key:
            own = self.confined(circuit, qubits or ())
            renamed = own.assign_parameters([values[first_value + p.index] for p in own.parameters])
            wide.compose(
                renamed, qubits, bits[first_bit : first_bit + circuit.qubits], inplace=True
            )
            first_bit += circuit.qubits
            first_value += circuit.qubits + circuit.angle_count
        wide.global_phase = 0
        return self._wide.setdefault(key, wide)

    def _check_range(self, qubits: Sequence[int]) -> None:
        if max(qubits) >= (size := self.backend.num_qubits or UNLIMITED):
            raise QdecastError(
                f"{self.name} has qubits 0 to {size - 1}, but this run needs qubit {max(qubits)}. "
                "Choose other qubits, or a larger device."
            )

    def _check_working(self, qubits: Sequence[int]) -> None:
        self._check_range(qubits)
        if (chip := self.chip) and (faulty := [q for q in qubits if q not in chip.readout]):
            raise QdecastError(f"Qubit {faulty[0]} of {self.name} is faulty. Choose others.")

    def _transpile(self, built: Any, qubits: Sequence[int] | None, **where: Any) -> Any:
        from qiskit import transpile
        from qiskit.exceptions import QiskitError

        try:
            layout = list(qubits) if qubits else None
            return transpile(built, initial_layout=layout, seed_transpiler=0, **where)
        except QiskitError as error:
            raise QdecastError(
                f"Qiskit cannot fit the circuit to {self.name}: {str(error)[:300].rstrip('.')}. "
                "Choose other qubits, coupled within each group, or another device."
            ) from None


def parameter_values(angles: Floats, states: Floats) -> Floats:
    return np.hstack([np.arccos(states), angles])


def _build(circuit: Circuit) -> Any:
    from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
    from qiskit.circuit import ParameterVector

    size = circuit.qubits
    values = ParameterVector("t", size + circuit.angle_count)
    built = QuantumCircuit(QuantumRegister(size, "q"), ClassicalRegister(size, REGISTER))
    for qubit in range(size):
        built.ry(values[qubit], qubit)
    for gate in as_gates(circuit).gates:
        if gate.name == "cz":
            built.cz(*gate.qubits)
        else:
            trained = 0.0 if gate.parameter is None else gate.scale * values[size + gate.parameter]
            getattr(built, gate.name)(trained + gate.offset, *gate.qubits)
    # Measuring before transpiling ties bit i to qubit i, wherever routing leaves it.
    built.measure(range(size), range(size))
    return built
