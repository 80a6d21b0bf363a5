"""Jacobians through time, carried forward from those of each step's circuit.

A step's Jacobians may come from the engine or, by parameter shift, from a device.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.compiling import kernel
from qdecast.compiling.helpers import inlined, inner
from qdecast.compiling.interrupts import stopping
from qdecast.engine.adjoint import bounded
from qdecast.engine.bank import Bank, split
from qdecast.engine.memory import clear, zeros
from qdecast.engine.recurrence import (
    ENTERING,
    MEASURED,
    MOVED,
    Rows,
    corrects,
    readout_power,
    target,
)


class _Step(NamedTuple):
    """The circuits' Jacobians, room for the coupling's s and its tangents, and the delays."""

    by_state: Floats
    by_angle: Floats
    s: Floats
    by_s: Floats
    copies: Ints


@kernel
def propagate(
    table: Floats,
    column_table: Ints,
    rank: int,
    copies: Ints,
    rows: Rows,
    values: Floats,
    trace: Floats,
    by_state: Floats,
    by_angle: Floats,
    out: Floats,
) -> None:
    """Fill out[row, output, column] with ∂ŷ/∂parameter, for the channels of one model.

    `column_table` is laid out like `table` and gives each parameter's column; the last column
    collects those that are not wanted. A step's Jacobians are (lanes, rows, observable, ·).
    """
    lanes, _, outputs, qubits = by_state.shape
    data, by_s = out.shape[1], zeros((rank, out.shape[2]))
    tangents = zeros((lanes + 1, trace.shape[2], out.shape[2]))
    bank = split(table, qubits, outputs, data, rank)
    columns = split(column_table, qubits, outputs, data, rank)  # type: ignore[arg-type]
    step = _Step(by_state, by_angle, zeros((rank,)), by_s, copies)
    _propagate(bank, columns, rows, values, trace, step, tangents, out)


@inner
def _propagate(
    bank: Bank,
    columns: Bank,
    rows: Rows,
    values: Floats,
    trace: Floats,
    step: _Step,
    tangents: Floats,
    out: Floats,
) -> None:
    lanes, length, outputs, qubits = step.by_state.shape
    memory, measured = qubits - len(bank.readout), tangents[lanes]
    rank, undriven = len(step.s), qubits - rows.inputs.shape[2]
    for t in range(length):
        if stopping():
            break
        if t and rank:
            _gather(bank, columns, trace, step, t, undriven, tangents)
        for lane in range(lanes):
            z = tangents[lane]
            if t:
                _measure(columns, trace, step, t, lane, undriven, z, measured)
            for i in range(qubits):
                clear(z[i])
                if t and i < len(step.copies):
                    # Its source comes later, and so has not moved yet.
                    source = step.copies[i]
                    if source < undriven and abs(trace[t, ENTERING, source, lane]) < 1.0:
                        _add(1.0, z[source], z[i])
                    continue
                if abs(trace[t, MOVED, i, lane]) >= 1.0:
                    continue
                z[i, columns.offset[i, lane] if t else columns.states[i, lane]] = 1.0
                for j in range(outputs if t else 0):
                    _add(bank.matrix[i * outputs + j, lane], measured[j], z[i])
                    z[i, columns.matrix[i * outputs + j, lane]] += trace[t, MEASURED, j, lane]
                for r in range(rank if t else 0):
                    _add(bank.scatter[i * rank + r, lane], step.by_s[r], z[i])
                    z[i, columns.scatter[i * rank + r, lane]] += step.s[r]
                for column in range(z.shape[1]):
                    z[i, column] = bounded(z[i, column])
        for k in range(len(bank.readout)):
            clear(out[t, k])
            for lane in range(lanes):
                _add(bank.readout[k, lane], tangents[lane, memory + k], out[t, k])
                out[t, k, columns.readout[k, lane]] += trace[t, MOVED, memory + k, lane]
                out[t, k, columns.bias[k, lane]] += 1.0
            if corrects(rows, t) and not np.isnan(target(rows, 0, t, k)):
                error = target(rows, 0, t, k) - values[t, k]
                _correct(bank, columns, k, error, out[t, k], tangents)


@inlined
def _measure(
    columns: Bank,
    trace: Floats,
    step: _Step,
    t: int,
    lane: int,
    undriven: int,
    z: Floats,
    out: Floats,
) -> None:
    """Set `out` to the tangents of a lane's observables, from those of its state."""
    for j in range(step.by_state.shape[2]):
        clear(out[j])
        for i in range(undriven):
            if abs(trace[t, ENTERING, i, lane]) < 1.0:
                _add(step.by_state[lane, t, j, i], z[i], out[j])
        for p in range(len(columns.angles)):
            out[j, columns.angles[p, lane]] += step.by_angle[lane, t, j, p]


@inner
def _gather(
    bank: Bank, columns: Bank, trace: Floats, step: _Step, t: int, undriven: int, tangents: Floats
) -> None:
    """Set s and its tangents, which need every lane's ⟨Z⟩ before any state moves."""
    lanes, _, outputs, _ = step.by_state.shape
    measured = tangents[lanes]
    clear(step.s)
    for r in range(len(step.s)):
        clear(step.by_s[r])
    for lane in range(lanes):
        _measure(columns, trace, step, t, lane, undriven, tangents[lane], measured)
        for row in range(len(bank.gather)):
            r, j = divmod(row, outputs)
            weight, e = bank.gather[row, lane], trace[t, MEASURED, j, lane]
            step.s[r] += weight * e
            _add(weight, measured[j], step.by_s[r])
            step.by_s[r, columns.gather[row, lane]] += e


@inner
def _correct(
    bank: Bank, columns: Bank, k: int, error: float, output: Floats, tangents: Floats
) -> None:
    weights = bank.readout[k]
    power = readout_power(bank, k, 0, len(weights))
    for lane in range(len(weights)):
        z, gain = tangents[lane, len(bank.states) - len(bank.readout) + k], weights[lane] / power
        _add(-gain, output, z)
        z[columns.readout[k, lane]] += bounded(error / power)
        for other in range(len(weights)):
            z[columns.readout[k, other]] -= 2.0 * error * gain * weights[other] / power


@inlined
def _add(factor: float, source: Floats, out: Floats) -> None:
    for k in range(len(out)):
        out[k] += factor * source[k]
