"""The built-in encodings, and how an encoding joins the layers of an ansatz."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from qdecast.circuits.gates import Circuit, Gate, GateName


def _on_each_qubit(qubits: int, *turns: tuple[GateName, str]) -> Circuit:
    placed = [(name, q, text.format(z=f"z{q}")) for q in range(qubits) for name, text in turns]
    gates = tuple(Gate(name, (q,), number) for number, (name, q, _) in enumerate(placed))
    return Circuit(qubits, gates, formulas=tuple(text for *_, text in placed), opening=len(gates))


def _zz(qubits: int) -> Circuit:
    """After Havlíček et al. (2019): phases of z_i and of z_i·z_j between neighbours, on |+⟩."""
    phases = _on_each_qubit(qubits, ("rz", f"{np.pi / 2}*{{z}}"))
    gates = [*(Gate("ry", (q,), offset=np.pi / 2) for q in range(qubits)), *phases.gates]
    for q in range(1, qubits):
        # Between two CZs an RX turns about Z⊗X, which RYs on either side make Z⊗Z.
        cz, turn = Gate("cz", (q - 1, q)), Gate("rx", (q,), qubits + q - 1)
        gates += [Gate("ry", (q,), offset=np.pi / 2), cz, turn, cz]
        gates.append(Gate("ry", (q,), offset=-np.pi / 2))
    pairs = (f"{np.pi / 2}*z{q - 1}*z{q}" for q in range(1, qubits))
    return Circuit(qubits, tuple(gates), formulas=(*phases.formulas, *pairs), opening=len(gates))


ENCODINGS: dict[str, Callable[[int], Circuit]] = {
    "arccos": lambda qubits: _on_each_qubit(qubits, ("ry", "acos({z})")),
    "linear": lambda qubits: _on_each_qubit(qubits, ("ry", f"{np.pi / 2}*(1 - {{z}})")),
    # Mitarai et al. (2018).
    "mitarai": lambda qubits: _on_each_qubit(qubits, ("ry", "asin({z})"), ("rz", "acos({z}*{z})")),
    "zz": _zz,
}


def encoded(ansatz: Circuit, encoding: Circuit, places: Sequence[int] = (0,)) -> Circuit:
    """The ansatz, with the encoding's gates before each of its gates that `places` numbers."""
    loading = [
        g if g.parameter is None else replace(g, parameter=g.parameter + ansatz.angle_count)
        for g in encoding.gates
    ]
    gates = list(ansatz.gates)
    for place in reversed(places):
        gates[place:place] = loading
    return replace(ansatz, gates=tuple(gates), formulas=encoding.formulas, opening=len(loading))


def explicit(circuit: Circuit) -> Circuit:
    """The same step with its encoding among its gates, so that it starts from |0…0⟩."""
    return circuit if circuit.opening else encoded(circuit, ENCODINGS["arccos"](circuit.qubits))
