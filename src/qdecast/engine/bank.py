"""The parameter layout: the one place that says which number is which."""

from __future__ import annotations

from typing import NamedTuple

from qdecast.arrays import Floats, Ints
from qdecast.compiling.helpers import inlined, shared


class Bank(NamedTuple):
    """Views of a table with a row for each parameter and a column (a lane) for each channel."""

    angles: Floats
    states: Floats
    matrix: Floats
    offset: Floats
    readout: Floats
    bias: Floats
    gather: Floats
    """Like `scatter`, it has no rows unless the channels are coupled."""
    scatter: Floats


class Wiring(NamedTuple):
    """How a circuit that is not plain joins the recurrence. A plain one has None in its place,
    and the compiler then drops all that concerns it."""

    outputs: int
    copies: Ints
    """As in `Circuit`."""


@inlined
def output_count(wiring: Wiring | None, qubits: int) -> int:
    if wiring is None:
        return qubits
    return wiring.outputs


def group_shapes(
    angles: int, qubits: int, outputs: int, data: int, rank: int
) -> dict[str, tuple[int, ...]]:
    """The shape in one channel of each group that a model has, in the order of `Bank`."""
    own = (angles,), (qubits,), (qubits, outputs), (qubits,), (data,), (data,)
    coupling = ((rank, outputs), (qubits, rank)) if rank else ()
    return dict(zip(Bank._fields, own + coupling, strict=False))


@shared
def split(table: Floats, qubits: int, outputs: int, data: int, rank: int | None) -> Bank:
    links = 0 if rank is None else rank
    scatter = len(table) - links * qubits
    gather = scatter - links * outputs
    bias = gather - data
    readout = bias - data
    offset = readout - qubits
    matrix = offset - qubits * outputs
    states = matrix - qubits
    return Bank(
        table[:states],
        table[states:matrix],
        table[matrix:offset],
        table[offset:readout],
        table[readout:bias],
        table[bias:gather],
        table[gather:scatter],
        table[scatter:],
    )
