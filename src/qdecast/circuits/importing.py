"""A researcher's own ansatz, from Qiskit or OpenQASM 3, lowered to the engine's four gates."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import redirect_stderr
from dataclasses import replace
from io import StringIO
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from qdecast.circuits.gates import Circuit, Gate, GateName
from qdecast.errors import QdecastError, import_extra

_IDLE = ("barrier", "id", "delay", "global_phase")
_ROTATIONS: dict[str, GateName] = {"rx": "rx", "ry": "ry", "rz": "rz", "p": "rz", "u1": "rz"}
_FIXED: dict[str, tuple[GateName, float]] = {
    "x": ("rx", np.pi),
    "y": ("ry", np.pi),
    "sx": ("rx", np.pi / 2),
    "sxdg": ("rx", -np.pi / 2),
}


def import_ansatz(source: Any, layers: int) -> Circuit:
    """`layers` repeats of a parametrised circuit, each with its own angles.

    A layer's angles follow `circuit.parameters`; a file's follow their names, with numbers in
    numerical order. Final measurements and global phases are dropped.
    """
    qiskit = import_extra("qiskit", "qiskit")
    if isinstance(source, str | os.PathLike):
        circuit = _read(Path(source))
        parameters = sorted(circuit.parameters, key=_natural_order)
    elif isinstance(source, qiskit.QuantumCircuit):
        circuit, parameters = source, list(source.parameters)
    else:
        raise QdecastError(
            "The ansatz must be a name, a parametrised Qiskit circuit or the path of an "
            f"OpenQASM 3 file, not {source!r}."
        )
    numbers = {parameter: number for number, parameter in enumerate(parameters)}
    unmeasured = circuit.remove_final_measurements(inplace=False)
    layer = list(_lower(unmeasured, tuple(range(circuit.num_qubits)), numbers))
    if all(gate.parameter is None for gate in layer):
        raise QdecastError(
            "The ansatz has no free angle to train. Give its rotations Qiskit Parameters, or "
            "in OpenQASM 3 declare them as `input float[64] theta;`."
        )
    gates = [
        g if g.parameter is None else replace(g, parameter=g.parameter + repeat * len(numbers))
        for repeat in range(layers)
        for g in layer
    ]
    return Circuit(circuit.num_qubits, tuple(gates))


def _read(path: Path) -> Any:
    parse = import_extra("qiskit_qasm3_import", "qiskit").parse
    try:
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise QdecastError(f"Cannot read the ansatz {path}: {error}. Check the path.") from error
    # The parser prints where a syntax error is, and raises an error that may not say.
    with redirect_stderr(StringIO()) as printed:
        try:
            return parse(text)
        except Exception as error:
            cause = str(error) or printed.getvalue().strip() or "a syntax error"
            raise QdecastError(
                f"Cannot read {path} as OpenQASM 3: {cause}. Correct it, or write it with "
                "qiskit.qasm3.dump."
            ) from error


def _natural_order(parameter: Any) -> list[int | str]:
    return [int(p) if p.isdecimal() else p for p in re.split(r"(\d+)", parameter.name)]


def _lower(circuit: Any, places: tuple[int, ...], numbers: dict[Any, int]) -> Iterator[Gate]:
    for instruction in circuit.data:
        qubits = tuple(places[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        operation = instruction.operation
        # A user's own gate may share a standard gate's name.
        standard = instruction.is_standard_gate() or getattr(operation, "definition", None) is None
        name = operation.name if standard else ""
        if name in _ROTATIONS:
            yield from _rotations(_ROTATIONS[name], qubits, operation.params[0], numbers)
        elif name in _FIXED:
            yield Gate(_FIXED[name][0], qubits, offset=_FIXED[name][1])
        elif name == "u":
            theta, phi, lam = operation.params
            yield from _rotations("rz", qubits, lam, numbers)
            yield from _rotations("ry", qubits, theta, numbers)
            yield from _rotations("rz", qubits, phi, numbers)
        elif name == "cz":
            yield Gate("cz", qubits)
        elif name == "cx":
            yield Gate("ry", qubits[1:], offset=-np.pi / 2)
            yield Gate("cz", qubits)
            yield Gate("ry", qubits[1:], offset=np.pi / 2)
        elif name not in _IDLE:
            yield from _lower(_definition(operation), qubits, numbers)


def _definition(operation: Any) -> Any:
    definition = getattr(operation, "definition", None)
    if definition is None or operation.name == "initialize":
        raise QdecastError(
            f"The ansatz holds {operation.name!r}, which is not supported. Use unitary gates that "
            "Qiskit can decompose, with no reset, control flow or measurement before the end."
        )
    if operation.name == "PauliEvolution" and not _commutes(operation.operator):
        raise QdecastError(
            "The ansatz holds a 'PauliEvolution' whose terms do not commute, so gates can only "
            "approximate it. Choose the approximation yourself, with circuit.decompose()."
        )
    return definition


def _commutes(operator: Any) -> bool:
    from qiskit.quantum_info import SparsePauliOp

    paulis = []
    for part in operator if isinstance(operator, list) else [operator]:
        is_pauli = isinstance(part, SparsePauliOp)
        paulis += list((part if is_pauli else SparsePauliOp.from_sparse_observable(part)).paulis)
    return all(first.commutes(second) for first, second in combinations(paulis, 2))


def _rotations(
    name: GateName, qubits: tuple[int, ...], angle: Any, numbers: dict[Any, int]
) -> Iterator[Gate]:
    """One rotation for each parameter in a linear expression."""
    symbols = sorted(getattr(angle, "parameters", ()), key=numbers.__getitem__)
    if not symbols:
        if float(angle):
            yield Gate(name, qubits, offset=float(angle))
        return
    try:
        scales = [float(angle.gradient(symbol)) for symbol in symbols]
        offset = float(angle.bind(dict.fromkeys(symbols, 0.0)))
    except (TypeError, RuntimeError, ZeroDivisionError) as error:
        raise QdecastError(
            f"The ansatz turns by {angle}, which is not linear in its parameters. "
            "Write each angle as a sum such as 2*a - b + 0.5."
        ) from error
    for symbol, scale in zip(symbols, scales, strict=True):
        yield Gate(name, qubits, numbers[symbol], scale, offset if symbol == symbols[0] else 0.0)
