"""Jacobians through time, carried forward from the slopes of each step's circuit.

The slopes may come from the engine or, by parameter shift, from a device.
"""

from __future__ import annotations

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.engine.adjoint import bounded
from qdecast.engine.bank import Bank, split
from qdecast.engine.compile import inlined, inner, kernel
from qdecast.engine.memory import zeros
from qdecast.engine.recurrence import (
    ENTERING,
    MEASURED,
    MOVED,
    Rows,
    corrects,
    readout_power,
    target,
)
from qdecast.engine.sweep import clear


@kernel
def propagate(
    table: Floats,
    column_table: Ints,
    rows: Rows,
    values: Floats,
    trace: Floats,
    by_state: Floats,
    by_angle: Floats,
    out: Floats,
) -> None:
    """Fill out[row, output, column] with ∂ŷ/∂parameter, for the channels of one model.

    `column_table` is laid out like `table` and gives each parameter's column; the last column
    collects those that are not wanted. The slopes are (lanes, rows, output qubit, ·).
    """
    _, _, qubits, lanes = trace.shape
    data = out.shape[1]
    tangents = zeros((lanes + 1, qubits, out.shape[2]))
    bank, columns = split(table, qubits, data), split(column_table, qubits, data)  # type: ignore[arg-type]
    _propagate(bank, columns, rows, values, trace, by_state, by_angle, tangents, out)


@inner
def _propagate(
    bank: Bank,
    columns: Bank,
    rows: Rows,
    values: Floats,
    trace: Floats,
    by_state: Floats,
    by_angle: Floats,
    tangents: Floats,
    out: Floats,
) -> None:
    length, _, qubits, lanes = trace.shape
    memory, measured = qubits - len(bank.readout), tangents[lanes]
    for t in range(length):
        for lane in range(lanes):
            z = tangents[lane]
            for j in range(qubits if t else 0):
                clear(measured[j])
                for i in range(qubits - rows.inputs.shape[2]):
                    if abs(trace[t, ENTERING, i, lane]) < 1.0:
                        _add(by_state[lane, t, j, i], z[i], measured[j])
                for p in range(len(bank.angles)):
                    measured[j, columns.angles[p, lane]] += by_angle[lane, t, j, p]
            for i in range(qubits):
                clear(z[i])
                if abs(trace[t, MOVED, i, lane]) >= 1.0:
                    continue
                z[i, columns.offset[i, lane] if t else columns.states[i, lane]] = 1.0
                for j in range(qubits if t else 0):
                    _add(bank.matrix[i * qubits + j, lane], measured[j], z[i])
                    z[i, columns.matrix[i * qubits + j, lane]] += trace[t, MEASURED, j, lane]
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
