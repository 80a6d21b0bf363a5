"""The parameter layout: the one place that says which number is which."""

from __future__ import annotations

from typing import NamedTuple

from qdecast.arrays import Floats
from qdecast.engine.compile import shared


class Bank(NamedTuple):
    """Views of a table with a row for each parameter and a column (a lane) for each channel."""

    angles: Floats
    states: Floats
    matrix: Floats
    offset: Floats
    readout: Floats
    bias: Floats


def group_shapes(angles: int, qubits: int, data: int) -> dict[str, tuple[int, ...]]:
    """The shape of each group in one channel, in the order of `Bank`."""
    shapes = (angles,), (qubits,), (qubits, qubits), (qubits,), (data,), (data,)
    return dict(zip(Bank._fields, shapes, strict=True))


@shared
def split(table: Floats, qubits: int, data: int) -> Bank:
    bias = len(table) - data
    readout = bias - data
    offset = readout - qubits
    matrix = offset - qubits * qubits
    states = matrix - qubits
    return Bank(
        table[:states],
        table[states:matrix],
        table[matrix:offset],
        table[offset:readout],
        table[readout:bias],
        table[bias:],
    )
