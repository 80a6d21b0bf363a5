"""From the arguments of a `QDE` to the circuit of its step."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits import ansatze
from qdecast.circuits.encodings import ENCODINGS, encoded
from qdecast.circuits.gates import Circuit, each_z
from qdecast.circuits.importing import import_ansatz, import_encoding
from qdecast.errors import QdecastError
from qdecast.limits import MAX_QUBITS
from qdecast.model.checks import finite, one_of, whole_number

CUSTOM = "custom"
# The keys of `ising`, and what `Ising.random` calls each.
_ISING = {"field": "field", "disorder": "disorder", "coupling": "coupling", "tau": "time"}


def name_of(source: Any, known: Collection[str]) -> str:
    return source if isinstance(source, str) and source in known else CUSTOM


def delay_lines(delays: Any, memory: int, data: int) -> tuple[int, ...]:
    """`Circuit.copies`. Each delayed qubit's line comes in turn, with its oldest value first."""
    if np.ndim(delays) == 0:
        if whole_number("delays", delays, 0, MAX_QUBITS) and not memory:
            raise QdecastError(
                "delays= a number delays the memory, but memory is 0. To delay the data, give a "
                f"number for each qubit, such as delays={[int(delays)] * data}."
            )
        delays = [delays] * memory + [0] * data
    if len(delays) != memory + data:
        raise QdecastError(
            f"delays needs one number, or one for each of the {memory + data} memory and data "
            f"qubits, not {len(delays)}."
        )
    lengths = [whole_number("Each of delays", length, 0, MAX_QUBITS) for length in delays]
    whole_number("memory + data + delayed qubits", len(lengths) + sum(lengths), 1, MAX_QUBITS)
    copies: list[int] = []
    for qubit, length in enumerate(lengths, sum(lengths)):
        if length:
            copies += [*range(len(copies) + 1, len(copies) + length), qubit]
    return tuple(copies)


def delay_lengths(circuit: Circuit) -> list[int]:
    """The `delays` that give this circuit's, or nothing if it has none."""
    ages = dict.fromkeys(range(circuit.qubits), 0)
    for qubit, source in enumerate(circuit.copies):
        ages[source] = ages.pop(qubit) + 1
    return list(ages.values()) if circuit.copies else []


def trained_part(
    ansatz: Any, qubits: int, layers: int, ising: Any, rng: np.random.Generator
) -> Circuit:
    if ising is not None and not (
        name_of(ansatz, ["tiea"]) == "tiea" and isinstance(ising, Mapping)
    ):
        raise QdecastError(
            f'ising= is a dict of {", ".join(_ISING)}, and needs ansatz="tiea", which evolves.'
        )
    if name_of(ansatz, ansatze.ANSATZE) != CUSTOM:
        given = {}
        for key, value in (ising or {}).items():
            one_of("Each key of ising", key, _ISING)
            given[_ISING[key]] = float(finite(key, value, ()))
        if given.get("disorder", 0) < 0:
            raise QdecastError(f"disorder must be at least 0, not {given['disorder']}.")
        return ansatze.build(ansatz, qubits, layers, rng, **given)
    if not isinstance(ansatz, Circuit):
        _refuse_unknown("ansatz", ansatz, ansatze.ANSATZE)
        ansatz = import_ansatz(ansatz, layers)
    return _fitting("ansatz", ansatz, qubits)


def with_encoding(circuit: Circuit, encoding: Any, uploads: int) -> Circuit:
    """The encoding comes before each of this many equal parts of the circuit."""
    if (name := name_of(encoding, ENCODINGS)) == "arccos" and uploads == 1:
        return circuit
    _refuse_unknown("encoding", encoding, ENCODINGS)
    gates = import_encoding(encoding) if name == CUSTOM else ENCODINGS[name](circuit.qubits)
    places = [part * len(circuit.gates) // uploads for part in range(uploads)]
    return encoded(circuit, _fitting("encoding", gates, circuit.qubits), places)


def with_observables(circuit: Circuit, observables: Any) -> Circuit:
    if observables is None:
        return circuit
    listed = isinstance(observables, list | tuple | np.ndarray) and len(observables) > 0
    if not listed or not all(isinstance(name, str) for name in observables):
        raise QdecastError(
            "observables must be a list of Pauli strings, such as "
            f"{list(each_z(circuit.qubits)[:2])}, not {observables!r}."
        )
    names = tuple(str(name).upper() for name in observables)
    if len(set(names)) < len(names):
        raise QdecastError("observables lists a Pauli string twice. Give each once.")
    return replace(circuit, observables=() if names == each_z(circuit.qubits) else names)


def first_matrix(circuit: Circuit) -> Floats:
    """Each qubit starts from its own Z if that is measured, and else from an observable in turn."""
    matrix = np.zeros((circuit.qubits, circuit.outputs))
    for turn, own in enumerate(each_z(circuit.qubits)[len(circuit.copies) :]):
        column = circuit.measured.index(own) if own in circuit.measured else turn % circuit.outputs
        matrix[len(circuit.copies) + turn, column] = 1
    return matrix


def _refuse_unknown(role: str, source: Any, known: Collection[str]) -> None:
    is_name = isinstance(source, str) and not (source.endswith(".qasm") or os.sep in source)
    if is_name and source not in known:
        raise QdecastError(
            f"Unknown {role} {source!r}. Choose {', '.join(known)}, or give a parametrised "
            "Qiskit circuit or the path of a .qasm file."
        )


def _fitting(role: str, circuit: Circuit, qubits: int) -> Circuit:
    if circuit.qubits != qubits:
        raise QdecastError(
            f"The {role} has {circuit.qubits} qubits, but memory + data is {qubits}, counting any "
            "delays. Change memory or data to match."
        )
    return circuit
