"""One step's whole circuit as text: the encoding, the gates and the measurements."""

from __future__ import annotations

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits.encodings import explicit
from qdecast.circuits.gates import Circuit
from qdecast.circuits.sampling import sampling
from qdecast.circuits.synthesis import synthesise

EXPORT_TOLERANCE = 1e-10


def input_names(circuit: Circuit) -> tuple[list[str], list[str]]:
    """Of the encoding's angles, and of those that change the basis."""
    counts = {"enc": len(explicit(circuit).formulas), "basis": sampling(circuit).turns.shape[1]}
    encoding, basis = ([f"{name}_{k:02d}" for k in range(count)] for name, count in counts.items())
    return encoding, basis


def to_qasm(circuit: Circuit, angles: Floats) -> str:
    """OpenQASM 3, with an input for each angle that is not trained. By default it is arccos z."""
    names = [name for part in input_names(circuit) for name in part]
    lines = ["OPENQASM 3.0;", 'include "stdgates.inc";']
    lines += [f"input float[64] {name};" for name in names]
    lines += [f"qubit[{circuit.qubits}] q;", f"bit[{circuit.qubits}] c;"]
    for gate in sampling(explicit(synthesise(circuit, EXPORT_TOLERANCE))).circuit.gates:
        if gate.parameter is not None and gate.parameter >= len(angles):
            turn = f"({names[gate.parameter - len(angles)]})"
        else:
            turn = "" if gate.name == "cz" else f"({_decimal(gate.angle(angles))})"
        lines.append(f"{gate.name}{turn} {', '.join(f'q[{q}]' for q in gate.qubits)};")
    lines += [f"c[{qubit}] = measure q[{qubit}];" for qubit in range(circuit.qubits)]
    return "\n".join(lines) + "\n"


def to_originir(
    circuit: Circuit, angles: Floats, state: Floats, places: tuple[int, ...] | None = None
) -> str:
    """OriginIR has no symbols, so it encodes one state, and measures in the first basis.

    Qubit i sits at `places[i]` of the chip. Bits are numbered in the order of the chip's qubits, so
    a result reads the same either way.
    """
    turns, states = sampling(circuit).rows(angles, np.clip(state, -1, 1))
    circuit, angles, encoding = sampling(circuit).circuit, turns[0], np.arccos(states[0])
    places = places or tuple(range(circuit.qubits))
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
