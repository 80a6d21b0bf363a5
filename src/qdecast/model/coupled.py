"""The QDE whose classical layer also acts across its channels."""

from __future__ import annotations

from typing import Any

import numpy as np

from qdecast.engine.bank import Bank
from qdecast.limits import MAX_CHANNELS
from qdecast.model.checks import whole_number
from qdecast.model.qde import QDE, Group

COUPLED_GROUPS = Bank._fields


class CoupledQDE(QDE):
    """A QDE whose channels exchange a few numbers in each step, as nonlinear dynamics need.

    A step measures every channel, and sums s = gather @ e over the whole bank. A channel's next
    state is then clip(matrix @ e + offset + scatter @ s). The qubits still hold the whole state,
    since s is made anew in each step. The other arguments and attributes are those of `QDE`.

    Args:
        rank: How many numbers s holds.
        circuit: `encoding`, `reupload`, `observables`, `delays` and `ising`.

    Attributes:
        gather: (channels, rank, observables). It starts at random.
        scatter: (channels, qubits, rank). It starts at 0, which leaves the channels independent.

    Here two idle qubits pass a value back and forth:

    >>> pair = CoupledQDE(memory=0, channels=2, rank=2, ansatz="ry").replace(angles=0, matrix=0)
    >>> pair.gather, pair.scatter = [[[1], [0]], [[0], [1]]], [[[0, 1]], [[1, 0]]]
    >>> pair.replace(states=[[0.5], [0]], readout=[[1], [0]]).run(steps=3).values.round(4)
    array([0.5, 0. , 0.5, 0. ])
    """

    gather = Group()
    scatter = Group()

    def __init__(
        self,
        memory: int = 1,
        data: int = 1,
        channels: int = 1,
        rank: int = 1,
        ansatz: Any = "hea",
        layers: int = 1,
        seed: int = 0,
        **circuit: Any,
    ) -> None:
        self.rank = whole_number("rank", rank, 1, MAX_CHANNELS)
        super().__init__(memory, data, channels, ansatz, layers, seed, **circuit)
        # A stream of its own, so that the other parameters equal those of a QDE with this seed.
        (rng,) = np.random.default_rng(seed).spawn(1)
        self.gather = rng.standard_normal(self.gather.shape) / np.sqrt(self.states.size)
