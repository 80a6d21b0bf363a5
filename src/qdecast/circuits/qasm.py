"""One step's whole circuit as text: the encoding, the gates and the measurements."""

from __future__ import annotations

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits.gates import Circuit
from qdecast.circuits.synthesis import synthesise

EXPORT_TOLERANCE = 1e-10


def input_names(qubits: int) -> list[str]:
    return [f"enc_{qubit:02d}" for qubit in range(qubits)]


def to_qasm(circuit: Circuit, angles: Floats) -> str:
    """OpenQASM 3, with an input for each qubit's encoding angle, arccos z."""
    names = input_names(circuit.qubits)
    lines = ["OPENQASM 3.0;", 'include "stdgates.inc";']
    lines += [f"input float[64] {name};" for name in names]
    lines += [f"qubit[{circuit.qubits}] q;", f"bit[{circuit.qubits}] c;"]
    lines += [f"ry({name}) q[{qubit}];" for qubit, name in enumerate(names)]
    for gate in synthesise(circuit, EXPORT_TOLERANCE).gates:
        turn = "" if gate.name == "cz" else f"({_decimal(gate.angle(angles))})"
        lines.append(f"{gate.name}{turn} {', '.join(f'q[{q}]' for q in gate.qubits)};")
    lines += [f"c[{qubit}] = measure q[{qubit}];" for qubit in range(circuit.qubits)]
    return "\n".join(lines) + "\n"


def to_originir(
    circuit: Circuit, angles: Floats, state: Floats, places: tuple[int, ...] | None = None
) -> str:
    """OriginIR has no symbols, so it encodes one state. Qubit i sits at `places[i]` of the chip.

    Bits are numbered in the order of the chip's qubits, so a result reads the same either way.
    """
    places = places or tuple(range(circuit.qubits))
    encoding = np.arccos(np.clip(state, -1, 1))
    lines = [f"QINIT {max(places) + 1}", f"CREG {circuit.qubits}"]
    lines += [f"RY q[{q}],({_decimal(turn)})" for q, turn in zip(places, encoding, strict=True)]
    for gate in synthesise(circuit, EXPORT_TOLERANCE).gates:
        turn = "" if gate.name == "cz" else f",({_decimal(gate.angle(angles))})"
        lines.append(
            f"{gate.name.upper()} {','.join(f'q[{places[q]}]' for q in gate.qubits)}{turn}"
        )
    lines += [f"MEASURE q[{place}],c[{bit}]" for bit, place in enumerate(sorted(places))]
    return "\n".join(lines) + "\n"


def _decimal(value: float) -> str:
    """Every digit, and no exponent, which not all parsers read."""
    return np.format_float_positional(value, trim="0")
