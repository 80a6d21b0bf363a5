"""Compute the forecast in this folder from its circuits, and print it as CSV.

Needs only: pip install numpy qiskit qiskit-qasm3-import
To run on a device, change `Channel.measure`.
"""

from __future__ import annotations

import ast
import csv
import json
import math
import re
import sys
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import qasm3
from qiskit.quantum_info import Operator, Statevector

FOLDER = Path(__file__).parent
# Up to this width a circuit is multiplied out once, which is quicker than gate by gate.
WIDEST_MATRIX = 8
FUNCTIONS = ("sin", "cos", "tan", "asin", "acos", "atan", "exp", "log")
OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}


class Channel:
    def __init__(self, entry: dict[str, Any], bank: dict[str, Any]) -> None:
        self.bank, self.circuit = bank, qasm3.loads((FOLDER / entry["qasm"]).read_text("utf-8"))
        self.circuit.remove_final_measurements()
        if "encoding" not in bank:
            # The circuit opens with the encoding, which `measure` applies itself.
            gates = self.circuit.assign_parameters(dict.fromkeys(entry["inputs"], 0.0))
            self.gates = Operator(gates) if gates.num_qubits <= WIDEST_MATRIX else gates

    def measure(self, state: Any) -> list[float]:
        """The observables. By default z is encoded as RY(arccos z), and they are each <Z>."""
        if "encoding" in self.bank:
            angles = {name: value(text, state) for name, text in self.bank["encoding"].items()}
            bound = (self.circuit.assign_parameters(angles | basis) for basis in self.bank["bases"])
            runs = list(map(Statevector, bound))
            return [parity(runs[one["basis"]], one["pauli"]) for one in self.bank["observables"]]
        encoded = reduce(np.kron, [np.sqrt([(1 + z) / 2, (1 - z) / 2]) for z in state[::-1]])
        final = Statevector(encoded).evolve(self.gates)
        return [final.probabilities([qubit]) @ [1, -1] for qubit in range(len(state))]


def parity(final: Any, letters: str) -> float:
    """The mean product of the +1 or -1 read on each qubit that has a letter other than I."""
    qubits = [qubit for qubit, letter in enumerate(letters) if letter != "I"]
    return float(final.probabilities(qubits) @ reduce(np.kron, [np.array([1, -1])] * len(qubits)))


def value(formula: Any, state: Any) -> Any:
    """A formula in z0, z1 and so on, worked out without running it as Python."""
    match formula:
        case str(text):
            return value(ast.parse(text, mode="eval").body, state)
        case ast.Constant(int(number) | float(number)):
            return float(number)
        case ast.Name(name):
            return state[int(name[1:])]
        case ast.UnaryOp(ast.USub(), operand):
            return -value(operand, state)
        case ast.BinOp(left, operator, right):
            return OPERATORS[type(operator)](value(left, state), value(right, state))
        case ast.Call(ast.Name(name), [operand]) if name in FUNCTIONS:
            return getattr(math, name)(value(operand, state))
    raise ValueError("The recipe has a formula that is not plain arithmetic.")


def run_bank(entries: list[dict[str, Any]], bank: dict[str, Any], inputs: Any) -> Any:
    """The output after each step. A row of `inputs` overwrites the last qubits before its step."""
    channels, copies = [Channel(entry, bank) for entry in entries], bank.get("copies", [])
    group = {key: np.array([entry[key] for entry in entries]) for key in entries[0]}
    states, outputs = np.clip(group["state"], -1, 1), []
    for row in inputs:
        states[:, states.shape[1] - len(row) :] = row
        measured = np.array([one.measure(z) for one, z in zip(channels, states, strict=True)])
        delayed = states[:, copies]
        states = np.einsum("cij,cj->ci", group["matrix"], measured) + group["offset"]
        if "gather" in group:
            states += group["scatter"] @ np.einsum("crq,cq->r", group["gather"], measured)
        states[:, : len(copies)] = delayed
        states = np.clip(states, -1, 1)
        outputs.append(np.einsum("cdq,cq->d", group["readout"], states))
    return np.array(outputs)


def main() -> None:
    recipe, schedule = (
        json.loads((FOLDER / name).read_text("utf-8")) for name in ("recipe.json", "schedule.json")
    )
    total = np.array(recipe["intercept"])
    for number, bank in enumerate(schedule["banks"]):
        entries = [entry for entry in recipe["channels"] if entry.get("bank", 0) == number]
        step = recipe["banks"][number] if "banks" in recipe else {}
        total = total + run_bank(entries, step, bank["inputs"])[np.array(bank["rows"]) - 1]
    if recipe["transform"] == "log":
        total = np.exp(np.minimum(total, 700))
    elif recipe["transform"] == "sqrt":
        total = np.maximum(total, 0) ** 2
    elif recipe["transform"] == "increments":
        total = recipe["last_values"] + np.cumsum(np.maximum(total, 0), axis=0)
    low, high = recipe.get("bounds", (None, None))
    total = np.clip(total, -np.inf if low is None else low, np.inf if high is None else high)

    table, blanks = csv.writer(sys.stdout, lineterminator="\n"), set(schedule["blanks"])
    table.writerow(["unique_id", "ds", "forecast"])
    for name, values in zip(recipe["series"], total.T.tolist(), strict=True):
        # The apostrophe keeps a spreadsheet from running a name as a formula.
        label = f"'{name}" if isinstance(name, str) and re.match(r"\s*[=+@-]", name) else name
        for row, (time, value) in enumerate(zip(schedule["times"], values, strict=True)):
            table.writerow([label, time, "" if row in blanks else value])


if __name__ == "__main__":
    main()
