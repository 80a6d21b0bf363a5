"""The loss and its gradient, set up once for the many calls that an optimiser makes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from qdecast.arrays import Floats
from qdecast.compiling.interrupts import entry_point
from qdecast.engine import blocks
from qdecast.engine.simulator import Simulator

NO_INPUTS = NO_PUSHES = np.empty((0, 0, 0))


class Gradient:
    """For a given number of models of one shape."""

    def __init__(self, simulator: Simulator, models: int, channels: int, data: int, rank: int):
        self._simulator, self._lanes, self._rank = simulator, models * channels, rank
        lone = (0,) if self._lanes == data == 1 and simulator.plan.unrolled else ()
        compiled_rank = simulator.compiled_rank(rank)
        self._fixed = simulator.plan, lone, compiled_rank, simulator.wiring, models, channels
        self._quick: Callable[..., Floats]
        self._quick_rows = 0

    def compute(
        self, parameters: Floats, targets: Floats, inputs: Floats, segment: int, pushes: Floats
    ) -> Floats:
        """As `blocks.gradient`. The arrays must be C-ordered float64."""
        if (rows := pushes.shape[1] or len(targets)) <= self._quick_rows:
            return self._quick(parameters, targets, inputs, segment, pushes)
        circuit, compiled = self._simulator.circuit, blocks.gradient
        widest = max(circuit.qubits, circuit.outputs)
        numbers = 3 * parameters.size + 4 * rows * self._lanes * widest
        admitted = self._simulator.admit_reverse(compiled, self._lanes, rows, numbers, self._rank)
        # Copies, since a read-only array would have a kernel compiled for it.
        arguments = *self._fixed, parameters.copy(), targets.copy(), inputs, segment, pushes
        if admitted is compiled:
            # Those checks, and finding a kernel by its arguments' types, each take as long as a
            # small gradient. Calls of up to this length can skip both.
            self._quick = partial(entry_point(compiled, *arguments), *self._fixed)
            self._quick_rows = rows
        return admitted(*arguments)  # type: ignore[no-any-return]
