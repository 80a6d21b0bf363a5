"""An encoding's angles as formulas in the state, such as "acos(z0)" or "2*(3.14 - z0)*z1".

They are text, so that files can hold them. They are parsed, and never run as Python.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdecast.arrays import Floats
from qdecast.errors import QdecastError

_FUNCTIONS: dict[str, Any] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "exp": np.exp,
    "log": np.log,
}
_OPERATORS: dict[str, Any] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
}
_LONGEST = 2000
# An imaginary step this small gives a derivative to rounding error, since nothing is subtracted.
_COMPLEX_STEP = 1e-100


class Node(NamedTuple):
    """A "number", the "state" of qubit `left`, or a function or operator of earlier nodes."""

    name: str
    left: int = 0
    right: int = 0
    number: float = 0.0


@lru_cache(maxsize=4096)
def parse(text: str, qubits: int) -> tuple[Node, ...]:
    """The formula's nodes. Each comes after its operands, so the last is the result."""
    nodes: list[Node] = []

    def add(part: ast.expr) -> int:
        match part:
            case ast.Constant(int(number) | float(number)):
                node = Node("number", number=float(number))
            case ast.Name(name) if re.fullmatch("z[0-9]+", name) and int(name[1:]) < qubits:
                node = Node("state", int(name[1:]))
            case ast.UnaryOp(ast.USub(), operand):
                node = Node("Sub", add(ast.Constant(0)), add(operand))
            case ast.BinOp(left, operator, right) if type(operator).__name__ in _OPERATORS:
                node = Node(type(operator).__name__, add(left), add(right))
            case ast.Call(ast.Name(name), [operand], []) if name in _FUNCTIONS:
                node = Node(name, place := add(operand), place)
            case _:
                raise ValueError
        nodes.append(node)
        return len(nodes) - 1

    try:
        if len(text) > _LONGEST:
            raise ValueError
        add(ast.parse(text, mode="eval").body)
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise QdecastError(
            f"The encoding turns by {text[:80]}, which is not supported. Build each angle from "
            f"numbers, the {qubits} states, + - * / ** and {', '.join(_FUNCTIONS)}, in at most "
            f"{_LONGEST:,} characters."
        ) from None
    return tuple(nodes)


def evaluate(formulas: Sequence[str], states: NDArray[Any]) -> NDArray[Any]:
    """At states (..., qubits), as (..., formulas)."""
    out = np.empty((*states.shape[:-1], len(formulas)), states.dtype)
    for column, text in enumerate(formulas):
        values: list[Any] = []
        for name, left, right, number in parse(text, states.shape[-1]):
            if name in _OPERATORS:
                values.append(_OPERATORS[name](values[left], values[right]))
            elif name in _FUNCTIONS:
                values.append(_FUNCTIONS[name](values[left]))
            else:
                values.append(states[..., left] if name == "state" else number)
        out[..., column] = values[-1]
    return out


def slopes(formulas: Sequence[str], states: Floats) -> Floats:
    """∂formula/∂z, as (..., formulas, qubits). As in the engine, it is taken as 0 at z = ±1."""
    nudged = states[..., None, :] + 1j * _COMPLEX_STEP * np.eye(states.shape[-1])
    found = evaluate(formulas, nudged).imag.mT / _COMPLEX_STEP
    return np.where(abs(states[..., None, :]) < 1, found, 0.0)
