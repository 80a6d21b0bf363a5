"""Where each part of one step's circuit goes in a drawing. circuit.html draws it as SVG."""

from __future__ import annotations

from dataclasses import dataclass

from qdecast.circuits.gates import Gate
from qdecast.model.qde import QDE

_COLUMNS = 12
_WIRES = 8


@dataclass(frozen=True)
class Symbol:
    name: str
    column: int
    top: int
    bottom: int
    angle: str
    loads: bool
    """Whether it belongs to an encoding."""


@dataclass(frozen=True)
class Diagram:
    wires: list[str]
    symbols: list[Symbol]
    columns: int
    hidden_gates: int
    hidden_wires: int
    formulas: tuple[str, ...]
    """The angles φ1, φ2, ... of an encoding. Empty for the usual RY(arccos z)."""
    observables: tuple[str, ...]
    """Empty if each qubit's Z is measured."""


def diagram(model: QDE, inputs: int = 0) -> Diagram:
    """A large circuit is cut down to its first columns, on its first wires.

    The last `inputs` qubits are loaded with a signal in place of their state.
    """
    circuit = model.circuit
    counts = {"delayed": len(circuit.copies), "memory": model.memory, "data": model.data}
    names = [name for kind, count in counts.items() for name in _numbered(kind, count)]
    names[model.qubits - inputs :] = _numbered("input", inputs)
    wires = min(model.qubits, _WIRES)
    free, symbols = [0] * model.qubits, []
    for number, gate in enumerate(circuit.gates):
        # A CZ's line crosses the wires between its two, so it needs their room as well.
        top, bottom = min(gate.qubits), max(gate.qubits)
        column = max(free[top : bottom + 1])
        free[top : bottom + 1] = [column + 1] * (bottom + 1 - top)
        if column < _COLUMNS and (bottom < wires or gate.name == "evolve"):
            angle = _angle(gate, circuit.angle_count)
            loads = number < circuit.opening or angle.startswith("φ")
            symbols.append(Symbol(gate.name, column, top, min(bottom, wires - 1), angle, loads))
    columns = max((symbol.column + 1 for symbol in symbols), default=0)
    hidden = len(circuit.gates) - len(symbols), model.qubits - wires
    return Diagram(names[:wires], symbols, columns, *hidden, circuit.formulas, circuit.observables)


def _numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name} {k + 1}" for k in range(count)]


def _angle(gate: Gate, trained: int) -> str:
    if gate.parameter is None:
        return f"{gate.offset:.3g}"
    if gate.parameter >= trained:
        return f"φ{gate.parameter - trained + 1}"
    name = f"θ{gate.parameter + 1}"
    return name if (gate.scale, gate.offset) == (1, 0) else f"f({name})"
