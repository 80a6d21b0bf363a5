"""What one step of a model costs, counted as in the paper's Table I."""

from __future__ import annotations

from dataclasses import dataclass

from qdecast.circuits.encodings import explicit
from qdecast.model.qde import QDE


@dataclass(frozen=True)
class Resources:
    """Qubits, gates and parameters are totals over the channels."""

    qubits: int
    channels: int
    layers: int
    """The paper's "depth"."""
    depth: int
    """Gates on the longest path through a channel, the encoding included."""
    gates: int
    """The encoding included. An Ising evolution counts as one."""
    parameters: int
    """Angles alone, as in the paper. Initial states, and any LECL and readout, come on top."""


def resources(model: QDE) -> Resources:
    """
    >>> resources(QDE(channels=2, ansatz="ry"))
    Resources(qubits=4, channels=2, layers=1, depth=3, gates=10, parameters=4)
    """
    return Resources(
        qubits=model.channels * model.qubits,
        channels=model.channels,
        layers=model.layers,
        depth=model.circuit.depth,
        gates=model.channels * len(explicit(model.circuit).gates),
        parameters=model.angles.size,
    )
