"""Models side by side in lanes: many starts of one training, or many series on one device."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import cast

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.compiling.interrupts import stoppable
from qdecast.engine import blocks
from qdecast.engine.bank import Bank, Wiring, output_count, split
from qdecast.engine.cost import require_memory
from qdecast.engine.recurrence import Record, Rows, new_record, roll
from qdecast.engine.simulator import Simulator
from qdecast.engine.tangent import propagate


@dataclass(frozen=True)
class Batch:
    table: Floats
    """(parameters of a channel, lanes)."""
    edges: Ints
    """Model i owns lanes edges[i] to edges[i + 1]."""
    qubits: int
    data: int
    rank: int = 0
    """Of the coupling among each model's channels."""
    wiring: Wiring | None = None

    @classmethod
    def of(
        cls,
        models: Sequence[Floats],
        qubits: int,
        data: int,
        rank: int = 0,
        wiring: Wiring | None = None,
    ) -> Batch:
        """From each model's parameters, as (channels, parameters of a channel)."""
        edges = np.cumsum([0, *map(len, models)])
        return cls(
            np.ascontiguousarray(np.concatenate(models).T), edges, qubits, data, rank, wiring
        )

    @property
    def outputs(self) -> int:
        return output_count(self.wiring, self.qubits)

    @property
    def bank(self) -> Bank:
        return split(self.table, self.qubits, self.outputs, self.data, self.rank)

    def run(
        self,
        source: Simulator | Callable[[Floats], Floats],
        rows: Rows,
        length: int,
        *,
        gain: Floats | None = None,
        traced: bool = False,
    ) -> Record:
        """Run `length` rows on the engine, or on a function from states to observables.

        The function takes (lanes, qubits) and returns (lanes, outputs), once a step. `gain` is
        (lanes, qubits, data), and by default shares the error among the data qubits.
        """
        if gain is None:
            unused = np.zeros((self.table.shape[1], self.qubits, self.data))
            gain = self.shared_gain() if rows.segment and rows.targets.size else unused
        gains = np.ascontiguousarray(gain.transpose(1, 2, 0))
        if isinstance(source, Simulator):
            run = self._admit(source, length, traced)
            plan, rank = source.plan_for(self.bank.angles), source.compiled_rank(self.rank)
            return run(plan, self.table, rank, self.wiring, self.edges, gains, rows, length, traced)
        block = SimpleNamespace(
            qubits=self.qubits, unrolled=(), measure=lambda z: source(z.T.copy()).T
        )
        models, lanes = len(self.edges) - 1, self.table.shape[1]
        record = new_record(self.qubits, self.outputs, self.data, lanes, models, length, traced)
        roll(block, self.bank, self.rank or None, self.wiring, self.edges, gains, rows, record)
        return record

    def run_from(self, simulator: Simulator, starts: Floats, length: int) -> Floats:
        """Free runs from each of `starts` (runs, lanes, qubits), as (runs, models, rows, data).

        They go one after another, so that a wide bank's parameters stay in the processor's cache.
        """
        run = self._admit(simulator, length, False, runs=len(starts))
        own, rows = replace(self, table=self.table.copy()), free_rows(self.data)
        plan, states = simulator.plan_for(own.bank.angles), own.bank.states
        no_gain = np.zeros((self.qubits, self.data, states.shape[1]))
        rank = simulator.compiled_rank(self.rank)
        values = np.empty((len(starts), len(self.edges) - 1, length, self.data))
        for start, out in zip(starts, values, strict=True):
            states[:] = start.T
            record = run(
                plan, own.table, rank, self.wiring, self.edges, no_gain, rows, length, False
            )
            out[:] = record.values
        return values

    def linearise(self, simulator: Simulator, rows: Rows, free: Ints) -> tuple[Floats, Floats]:
        """The values (models, rows, data), and their Jacobian in the `free` flat parameters."""
        self._require_jacobian_memory(length := rows.targets.shape[1], len(free))
        record = self.run(simulator, rows, length, traced=True)
        states = record.entering.transpose(2, 0, 1)
        by_state, by_angle = simulator.jacobians(self.bank.angles.T, states)
        return record.values, self.propagate(rows, record, by_state, by_angle, free)

    def propagate(
        self, rows: Rows, record: Record, by_state: Floats, by_angle: Floats, free: Ints
    ) -> Floats:
        """The Jacobian of a traced run's values, as (models, rows, data, free).

        The models have one size and see one series. Each step's Jacobians come in the shapes that
        `Simulator` states.
        """
        channels, length = int(self.edges[1]), record.values.shape[1]
        self._require_jacobian_memory(length, len(free))
        work = 2 * length * channels * self.qubits * (self.outputs + self.rank) * len(free)
        compute = stoppable(propagate, work)
        column_of = np.full(len(self.table) * channels, len(free))
        column_of[free] = np.arange(len(free))
        columns = column_of.reshape(channels, -1).T.copy()
        copies = self.wiring.copies if self.wiring else np.empty(0, np.int64)
        out = np.empty((*record.values.shape, len(free) + 1))
        for model, first in enumerate(self.edges[:-1]):
            lanes = slice(first, first + channels)
            table, trace = self.table[:, lanes].copy(), record.trace[..., lanes].copy()
            values, steps = record.values[model], (by_state[lanes], by_angle[lanes])
            compute(table, columns, self.rank, copies, rows, values, trace, *steps, out[model])
        return out[..., :-1]

    def _require_jacobian_memory(self, length: int, free: int) -> None:
        values = (len(self.edges) - 1) * length * self.data
        by_step = (
            self.table.shape[1] * length * self.outputs * (self.qubits + len(self.bank.angles))
        )
        require_memory(
            by_step + (values + int(self.edges[1]) * self.qubits) * free,
            f"A Jacobian of {length:,} rows in {free:,} parameters",
            "Use the gradient, a smaller model or fewer rows.",
        )

    def _admit(
        self, simulator: Simulator, length: int, traced: bool, runs: int = 1
    ) -> Callable[..., Record]:
        lanes, outputs = self.table.shape[1], runs * (len(self.edges) - 1) * self.data
        # A trace holds three values of each qubit, and most callers then copy one of them.
        numbers = 3 * self.table.size + length * (
            outputs + traced * 4 * lanes * max(self.qubits, self.outputs)
        )
        admitted = simulator.admit(blocks.run, lanes, length - 1, numbers, rank=self.rank)
        return cast(Callable[..., Record], admitted)

    def shared_gain(self) -> Floats:
        """The gain, as (lanes, qubits, data), that shares the error among the data qubits."""
        gain = np.zeros((self.qubits, self.data, self.table.shape[1]))
        bank = self.bank
        table = np.concatenate([bank.states, bank.offset, bank.readout, bank.bias])
        blocks.fill_shared_gain(table, self.edges, gain)
        return gain.transpose(2, 0, 1)


def free_rows(data: int, inputs: Floats | None = None) -> Rows:
    """Rows with no truth in them. `inputs` is (1 or models, rows, inputs)."""
    driven = np.empty((1, 0, 0)) if inputs is None else np.array(inputs, float, order="C")
    return Rows(np.empty((1, 0, data)), driven, 0)
