"""A researcher's own ansatz or encoding, from Qiskit or OpenQASM 3, lowered to our four gates."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import redirect_stderr
from dataclasses import replace
from functools import partial
from io import StringIO
from itertools import combinations
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from qdecast.circuits.formulas import evaluate
from qdecast.circuits.gates import Circuit, Gate, GateName
from qdecast.errors import QdecastError, import_extra, notice

# From a rotation by an expression in the circuit's parameters, to the gates that make it.
_Turn: TypeAlias = Callable[[GateName, tuple[int, ...], Any], Iterable[Gate]]

_IDLE = ("barrier", "id", "delay", "global_phase")
_ROTATIONS: dict[str, GateName] = {"rx": "rx", "ry": "ry", "rz": "rz", "p": "rz", "u1": "rz"}
_FIXED: dict[str, tuple[GateName, float]] = {
    "x": ("rx", np.pi),
    "y": ("ry", np.pi),
    "sx": ("rx", np.pi / 2),
    "sxdg": ("rx", -np.pi / 2),
}
# Qiskit's feature maps call their parameters x[0], x[1] and so on.
_DATA_NAME = re.compile(r"(x|data|inputs?|features?)(\[\d+\]|_?\d+_?)", re.IGNORECASE)
# An encoding's angles must be finite on this many states.
_TRIAL_STATES = 1000


def import_ansatz(source: Any, layers: int) -> Circuit:
    """`layers` repeats of a parametrised circuit, each with its own angles.

    A layer's angles follow `circuit.parameters`; a file's follow their names, with numbers in
    numerical order. Final measurements and global phases are dropped.
    """
    circuit, parameters = _opened(source, "ansatz")
    numbers = {parameter: number for number, parameter in enumerate(parameters)}
    layer = _gates(circuit, partial(_linear_turns, numbers))
    data = [each.name for each in parameters if _DATA_NAME.fullmatch(each.name)]
    if data or circuit.name.endswith("FeatureMap"):
        notice(
            f"The ansatz looks like a feature map, but {', '.join(data[:3]) or 'its parameters'} "
            "will be trained as weights, and never see the data. Pass a feature map as encoding=, "
            "or rename these parameters if they are weights."
        )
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


def import_encoding(source: Any) -> Circuit:
    """A circuit whose parameters, in the order that an ansatz's have, are the qubits' states."""
    circuit, parameters = _opened(source, "encoding")
    if len(parameters) != (qubits := circuit.num_qubits):
        raise QdecastError(
            f"The encoding needs a parameter for the state of each of its {qubits} qubit(s), but "
            f"has {len(parameters)}. Put trained angles in the ansatz."
        )
    symbol = import_extra("qiskit.circuit", "qiskit").Parameter
    # Not z0, z1 at once: Qiskit refuses a name that the expression already has.
    renamed = {each: symbol(f"qdecast_z{qubit}") for qubit, each in enumerate(parameters)}
    numbers: dict[str, int] = {}

    def turn(name: GateName, on: tuple[int, ...], angle: Any) -> list[Gate]:
        text = str(angle.subs({each: renamed[each] for each in angle.parameters}))
        return [Gate(name, on, numbers.setdefault(text.replace("qdecast_", ""), len(numbers)))]

    gates = tuple(_gates(circuit, turn))
    if not numbers:
        raise QdecastError("No gate of the encoding turns by a state. Give them its parameters.")
    rng = np.random.default_rng(0)
    trials = rng.uniform(-1.5, 1.5, (_TRIAL_STATES, qubits)).clip(-1, 1).round(1)
    with np.errstate(all="ignore"):
        finite = np.isfinite(evaluate(list(numbers), trials)).all(axis=0)
    if not finite.all():
        raise QdecastError(
            f"The encoding turns by {list(numbers)[finite.argmin()]}, which has no finite value "
            "at some states. Each angle must be defined for all z from -1 to 1."
        )
    return Circuit(qubits, gates, formulas=tuple(numbers), opening=len(gates))


def _opened(source: Any, role: str) -> tuple[Any, list[Any]]:
    """The Qiskit circuit, and its parameters in order."""
    qiskit = import_extra("qiskit", "qiskit")
    if isinstance(source, str | os.PathLike):
        circuit = _read(Path(source), role)
        return circuit, sorted(circuit.parameters, key=_natural_order)
    if isinstance(source, qiskit.QuantumCircuit):
        return source, list(source.parameters)
    raise QdecastError(
        f"The {role} must be a name, a parametrised Qiskit circuit or the path of an "
        f"OpenQASM 3 file, not {source!r}."
    )


def _read(path: Path, role: str) -> Any:
    parse = import_extra("qiskit_qasm3_import", "qiskit").parse
    try:
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise QdecastError(f"Cannot read the {role} {path}: {error}. Check the path.") from error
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


def _gates(circuit: Any, turn: _Turn) -> list[Gate]:
    def any_turn(name: GateName, qubits: tuple[int, ...], angle: Any) -> Iterable[Gate]:
        if getattr(angle, "parameters", ()):
            return turn(name, qubits, angle)
        return [Gate(name, qubits, offset=float(angle))] if float(angle) else []

    unmeasured = circuit.remove_final_measurements(inplace=False)
    return list(_lower(unmeasured, tuple(range(circuit.num_qubits)), any_turn))


def _lower(circuit: Any, places: tuple[int, ...], turn: _Turn) -> Iterator[Gate]:
    for instruction in circuit.data:
        qubits = tuple(places[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        operation = instruction.operation
        # A user's own gate may share a standard gate's name.
        standard = instruction.is_standard_gate() or getattr(operation, "definition", None) is None
        name = operation.name if standard else ""
        if name in _ROTATIONS:
            yield from turn(_ROTATIONS[name], qubits, operation.params[0])
        elif name in _FIXED:
            yield Gate(_FIXED[name][0], qubits, offset=_FIXED[name][1])
        elif name == "u":
            theta, phi, lam = operation.params
            yield from turn("rz", qubits, lam)
            yield from turn("ry", qubits, theta)
            yield from turn("rz", qubits, phi)
        elif name == "cz":
            yield Gate("cz", qubits)
        elif name == "cx":
            yield Gate("ry", qubits[1:], offset=-np.pi / 2)
            yield Gate("cz", qubits)
            yield Gate("ry", qubits[1:], offset=np.pi / 2)
        elif name not in _IDLE:
            yield from _lower(_definition(operation), qubits, turn)


def _definition(operation: Any) -> Any:
    definition = getattr(operation, "definition", None)
    if definition is None or operation.name == "initialize":
        raise QdecastError(
            f"The circuit holds {operation.name!r}, which is not supported. Use unitary gates that "
            "Qiskit can decompose, with no reset, control flow or measurement before the end."
        )
    if operation.name == "PauliEvolution" and not _commutes(operation.operator):
        raise QdecastError(
            "The circuit holds a 'PauliEvolution' whose terms do not commute, so gates can only "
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


def _linear_turns(
    numbers: dict[Any, int], name: GateName, qubits: tuple[int, ...], angle: Any
) -> Iterator[Gate]:
    """One rotation for each parameter in a linear expression."""
    symbols = sorted(angle.parameters, key=numbers.__getitem__)
    try:
        scales = [float(angle.gradient(symbol)) for symbol in symbols]
        offset = float(angle.bind(dict.fromkeys(symbols, 0.0)))
    except (TypeError, RuntimeError, ZeroDivisionError) as error:
        raise QdecastError(
            f"The ansatz turns by {angle}, which is not linear in its parameters. "
            "Write each angle as a sum such as 2*a - b + 0.5, or pass a feature map as encoding=."
        ) from error
    for symbol, scale in zip(symbols, scales, strict=True):
        yield Gate(name, qubits, numbers[symbol], scale, offset if symbol == symbols[0] else 0.0)
