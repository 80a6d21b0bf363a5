"""PennyLane's devices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits.gates import Circuit
from qdecast.circuits.sampling import sampling
from qdecast.devices.options import Options
from qdecast.devices.protocol import (
    DEFAULT_SHOTS,
    Counts,
    Device,
    Footprint,
    Job,
    QubitGroup,
    as_gates,
    in_doubt_on_error,
    overridden,
)
from qdecast.devices.providers.counts import from_outcomes, from_shots
from qdecast.errors import QdecastError, import_extra

_SIMULATORS = (
    *("default.", "lightning.", "reference.", "null."),
    *("qiskit.aer", "qiskit.basicsim", "braket.local.", "cirq.simulator", "qulacs."),
)
# PennyLane's own simulators list shots much faster than they count them. A plugin may only count.
_SAMPLING = ("pennylane:default.", "pennylane:lightning.")
_SEEDED = ("default.qubit", "default.mixed", "lightning.qubit", "lightning.gpu", "lightning.kokkos")
# Simulators hold every shot of a job in memory.
_LOCAL_MAX_SHOTS = 1_000_000
_LOCAL_SHOTS_AT_ONCE = 20_000_000


class PennyLaneDevice(Device):
    can_place = side_by_side = exact_for_any_circuit = True

    def __init__(
        self, device: Any = None, name: str | None = None, groups: Sequence[QubitGroup] = ()
    ):
        """Given only a name, the device is made once the circuits' wires are known."""
        short = name or getattr(device, "short_name", None) or device.name
        self.name, self._given, self._groups = f"pennylane:{short}", device, groups
        self._made: dict[Any, Any] = {}
        self.remote = not short.startswith(_SIMULATORS)
        own = device.shots.total_shots if device is not None else None
        self.default_shots = own or (DEFAULT_SHOTS if self.remote else None)
        if not self.remote:
            self.max_shots = _LOCAL_MAX_SHOTS

    def footprint(self, circuit: Circuit) -> Footprint:
        (_, wires), footprint = self._home(circuit, self.qubits), super().footprint(circuit)
        numbered = all(isinstance(wire, int) for wire in wires)
        return footprint._replace(qubits=tuple(wires)) if numbered else footprint

    def exact(self, circuit: Circuit, angles: Floats, states: Floats) -> Floats:
        qml, (device, wires) = _pennylane(), self._home(circuit, self.qubits)
        plain, values = sampling(circuit), np.empty((len(states), circuit.outputs))
        turns, prepared = plain.rows(angles, states)
        for basis in range(len(plain.bases)):
            masks = plain.masks[read := plain.basis_of == basis]
            bits = [[wire for k, wire in enumerate(wires) if mask >> k & 1] for mask in masks]
            reads = [qml.expval(qml.prod(*map(qml.Z, own))) for own in bits]
            part = Job(plain.circuit, turns[:, basis], prepared[:, basis], 0, qubits=self.qubits)
            values[:, read] = np.reshape([*self._execute(device, [part], reads)], (len(states), -1))
        return values

    def submit(self, job: Job) -> list[Counts]:
        # A simulator cannot hold all the groups at once, and has no need to.
        batches = [job.parts] if self.remote else [(part,) for part in job.parts]
        rng, found = np.random.default_rng(job.seed), []
        for parts in batches:
            homes = [self._home(part.circuit, part.qubits) for part in parts]
            device, wires = homes[0][0], [wire for _, own in homes for wire in own]
            columns = [[wires.index(wire) for wire in own] for _, own in homes]
            # The built-in simulators take a seed only when they are made.
            seeds = job.seed is not None and getattr(device, "_rng", None) is not None
            with overridden(device, "_rng", rng) if seeds else nullcontext():
                if self.name.startswith(_SAMPLING):
                    rows = self._execute(device, parts, [_pennylane().sample(wires=wires)])
                    found += from_shots((np.reshape(r, (-1, len(wires))) for r in rows), columns)
                else:
                    rows = self._execute(device, parts, [_pennylane().counts(wires=wires)])
                    found += from_outcomes(map(_outcomes, rows), columns)
        return found

    def _execute(self, device: Any, parts: Sequence[Job], reads: list[Any]) -> Iterator[Any]:
        """A tape a row, in one batch: not every device broadcasts, or keeps a batch of one."""
        qml, shots = _pennylane(), parts[0].shots or None
        tapes = [
            qml.tape.QuantumScript([step for steps in row for step in steps], reads, shots=shots)
            for row in zip(*map(self._operations, parts), strict=True)
        ]
        size = len(tapes) if self.remote else _LOCAL_SHOTS_AT_ONCE // (shots or 1)
        for first in range(0, len(tapes), size):
            # A plugin sends and waits in one call, so any fault may follow the sending.
            with in_doubt_on_error(self, self.remote and bool(shots)):
                results = qml.execute(tapes[first : first + size], device, diff_method=None)
            yield from results

    def _operations(self, part: Job) -> Iterator[list[Any]]:
        qml, (_, wires) = _pennylane(), self._home(part.circuit, part.qubits)
        for row, state in zip(part.angles, part.states, strict=True):
            steps = [qml.RY(np.arccos(z), wire) for z, wire in zip(state, wires, strict=True)]
            for gate in as_gates(part.circuit).gates:
                turn = [] if gate.name == "cz" else [gate.angle(row)]
                on = [wires[qubit] for qubit in gate.qubits]
                steps.append(getattr(qml, gate.name.upper())(*turn, wires=on))
            yield steps

    def _home(self, circuit: Circuit, qubits: QubitGroup | None) -> tuple[Any, list[Any]]:
        """The device that runs this circuit, and its wires there."""
        wanted = qubits or tuple(range(circuit.qubits))
        device = self._given if self._given is not None else self._make(wanted)
        own = list(device.wires or wanted)
        wires = list(qubits or own[: circuit.qubits])
        if len(set(wires) & set(own)) < circuit.qubits:
            raise QdecastError(
                f"{self.name} has the wires {own}, but a channel needs "
                f"{list(qubits) if qubits else circuit.qubits}. Give it more wires, or "
                "choose other qubits."
            )
        return device, wires

    def _make(self, group: QubitGroup) -> Any:
        """Hardware with wires for all groups, or a simulator for each."""
        wires = max(map(max, [group, *self._groups])) + 1 if self.remote else group
        if wires not in self._made:
            name = self.name.removeprefix("pennylane:")
            # By default these would draw their seed from NumPy's global state.
            seeding = {"seed": None} if name in _SEEDED else {}
            try:
                self._made[wires] = _pennylane().device(name, wires=wires, **seeding)
            except Exception as error:
                raise QdecastError(
                    f"Cannot open {self.name}: {self.explain(error)}. Check the name and its "
                    "plugin. If it needs arguments, make it in Python and pass it as device=."
                ) from None
        return self._made[wires]


def from_name(name: str, options: Options) -> Device:
    _pennylane()
    return PennyLaneDevice(name=name, groups=options.groups)


def _outcomes(counts: dict[str, int]) -> Counts:
    """PennyLane writes the first wire's bit first."""
    return {int(str(bits)[::-1], 2): int(count) for bits, count in counts.items()}


def _pennylane() -> Any:
    return import_extra("pennylane", "pennylane")
