"""The models that go to a device together. Each of their channels is a lane."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count
from queue import SimpleQueue
from typing import TypeAlias

import numpy as np

from qdecast.arrays import Bools, Floats, Ints
from qdecast.engine.recurrence import Record, Rows
from qdecast.errors import QdecastError
from qdecast.model.qde import QDE, batch_of, simulator_of
from qdecast.progress import report
from qdecast.transforms import Transform

Measure: TypeAlias = Callable[[Floats], Floats]

_MAX_NUMBERS = 50_000_000
# A channel this much lighter than its model's heaviest is rounding error, and gets no shots.
_UNREAD = 1e-10
# Slopes are squared, and must not overflow.
_STEEPEST = 1e130
# As a share of the spread of a series' roots.
_LEAST_ROOT = 0.1


@dataclass(frozen=True)
class Task:
    """One model's run: row 0 is its initial state, and each later row of `inputs` a step."""

    model: QDE
    inputs: Floats
    rows: Ints
    """For each row of the forecast, the step whose output it takes."""
    targets: Floats | None = None

    @classmethod
    def of(cls, model: QDE, inputs: Floats, targets: Floats | None = None) -> Task:
        return cls(model, inputs, np.arange(1, len(inputs)), targets)

    @property
    def steps(self) -> int:
        return len(self.inputs) - 1


@dataclass(frozen=True)
class Forecast:
    """Tasks whose outputs add up. Arrays are in the units of those outputs."""

    tasks: tuple[Task, ...]
    ids: Sequence[str | int] = ()
    scale: Floats | None = None
    """How much each column varies, which shot noise must stay well below."""
    transform: Transform = Transform.IDENTITY
    source: tuple[float, ...] = ()
    """A few statistics of the data behind the models, which a new fit leaves the same."""
    reshaped: Callable[[float], tuple[Task, ...]] | None = None
    """Gives tasks that need fewer shots, and stray from these by at most a given RMS."""
    original: Floats | None = None
    """The exact output, as (horizon, data), of the tasks that these stand in for."""

    @property
    def horizon(self) -> int:
        return len(self.tasks[0].rows)

    @property
    def names(self) -> Sequence[str | int]:
        """For each column of the output."""
        return self.ids or [f"y[{column}]" for column in range(self.tasks[0].model.data)]


class Bundle:
    """Tasks of one shape, which the engine runs as one batch."""

    def __init__(self, tasks: Sequence[Task], numbers: list[int], lanes: Ints, segment: int):
        self.numbers, self.lanes = numbers, lanes
        self.tasks = [tasks[number] for number in numbers]
        self.models = [task.model for task in self.tasks]
        self.edges = np.cumsum([0, *(model.channels for model in self.models)])
        self.circuit, self.steps = self.models[0].circuit, max(task.steps for task in self.tasks)
        self.simulator = simulator_of(self.models[0])
        targets = np.full((len(numbers), self.steps + 1, self.models[0].data), np.nan)
        inputs = np.zeros((len(numbers), self.steps + 1, self.tasks[0].inputs.shape[1]))
        for task, its_targets, its_inputs in zip(self.tasks, targets, inputs, strict=True):
            its_inputs[: task.steps + 1] = task.inputs
            if task.targets is not None:
                its_targets[: task.steps + 1] = task.targets
        self.rows = Rows(targets, inputs, segment)

    @cached_property
    def exact(self) -> Record:
        return batch_of(self.models).run(self.simulator, self.rows, self.steps + 1, traced=True)

    def stacked(self, group: str) -> Floats:
        """One group of parameters, as (lanes, ...)."""
        return np.concatenate([getattr(model, group) for model in self.models])


class Workload:
    """All that one run holds. `segment` says how often the tasks' targets are fed back.

    Lanes are numbered task by task. Arrays over lanes are padded with zeros to the widest circuit.
    """

    def __init__(
        self, forecasts: Sequence[Forecast], segment: int = 0, skip_unread: bool = True
    ) -> None:
        self.forecasts, self.segment, self.skip_unread = forecasts, segment, skip_unread
        self.tasks = [task for forecast in forecasts for task in forecast.tasks]
        self.models = [task.model for task in self.tasks]
        self.steps = max(task.steps for task in self.tasks)
        self.width = max(model.qubits for model in self.models)
        self.observables = max(model.circuit.outputs for model in self.models)
        sizes = [model.channels for model in self.models]
        self.edges = np.cumsum([0, *sizes])
        """Task i owns lanes edges[i] to edges[i + 1]."""
        self.size = int(self.edges[-1])
        if self.steps * self.size * max(self.width, self.observables) > _MAX_NUMBERS:
            raise QdecastError(
                f"{self.steps:,} steps of {self.size:,} channels are too many for one run "
                "on a device. Use a shorter horizon or fewer series."
            )
        self._firsts = np.cumsum([0, *(len(forecast.tasks) for forecast in forecasts)])
        self.ends = np.repeat([task.steps for task in self.tasks], sizes)
        """The last step for which each lane is worth paying."""
        if skip_unread:
            self.ends[~np.concatenate([_is_read(model) for model in self.models])] = 0
        self.bundles = self._bundles()
        self.circuits = list(dict.fromkeys(bundle.circuit for bundle in self.bundles))

    def lanes_of(self, forecast: int) -> slice:
        return slice(*self.edges[self._firsts[forecast : forecast + 2]])

    def padded(self, parts: Sequence[Floats]) -> Floats:
        """One array over all lanes, from a (lanes, ...) array for each bundle."""
        whole = np.zeros((self.size, *np.max([part.shape[1:] for part in parts], axis=0)))
        for bundle, part in zip(self.bundles, parts, strict=True):
            corner = [slice(size) for size in part.shape[1:]]
            whole[:, *corner][bundle.lanes] = part
        return whole

    def angles(self, models: Sequence[QDE] | None = None) -> Floats:
        given = models or self.models
        return self.padded([np.vstack([given[n].angles for n in b.numbers]) for b in self.bundles])

    def visited(self) -> tuple[Floats, Floats]:
        """The lowest and highest value that each qubit of each lane encodes, as (lanes, qubits)."""
        lows, highs = [], []
        for bundle in self.bundles:
            states, ends = bundle.exact.entering[1:].mT, self.ends[bundle.lanes]
            wanted = (np.arange(bundle.steps)[:, None] < np.maximum(ends, 1))[..., None]
            lows.append(states.min(0, where=wanted, initial=1))
            highs.append(states.max(0, where=wanted, initial=-1))
        return self.padded(lows), self.padded(highs)

    def by_task(self, parts: Sequence[Sequence[Floats] | Floats]) -> list[Floats]:
        """In the order of the tasks, from an item for each task of each bundle."""
        numbers = [number for bundle in self.bundles for number in bundle.numbers]
        items = [item for part in parts for item in part]
        return [items[place] for place in np.argsort(numbers)]

    def by_forecast(self, arrays: Sequence[Floats]) -> list[list[Floats]]:
        """Each task's array over its rows, taken at those of its forecast."""
        taken = [array[task.rows] for array, task in zip(arrays, self.tasks, strict=True)]
        return [taken[a:b] for a, b in zip(self._firsts, self._firsts[1:], strict=False)]

    def outputs(self, records: Sequence[Record]) -> list[Floats]:
        """Each forecast as (horizon, data), from a record for each bundle."""
        values = self.by_task([record.values for record in records])
        return [np.sum(parts, axis=0) for parts in self.by_forecast(values)]

    @cached_property
    def exact(self) -> list[Floats]:
        return self.outputs([bundle.exact for bundle in self.bundles])

    @cached_property
    def biases(self) -> list[Floats]:
        """How far reshaping has moved each forecast, as (horizon, data)."""
        pairs = zip(self.forecasts, self.exact, strict=True)
        return [exact - (exact if one.original is None else one.original) for one, exact in pairs]

    @cached_property
    def units(self) -> list[Floats]:
        """The slope of each forecast's inverse transform, as (horizon, data).

        A root has none at 0, so slopes are taken a little way into the series' range.
        """
        slopes = []
        for one, exact, scale in zip(self.forecasts, self.exact, self.scales, strict=True):
            if one.transform is Transform.SQRT:
                exact = np.maximum(exact, _LEAST_ROOT * scale + 1e-150)
            slope = np.vectorize(one.transform.slope, [float])(one.transform.invert(exact))
            slopes.append(np.minimum(slope, _STEEPEST))
        return slopes

    def in_units(self, forecast: int, errors: Floats) -> Floats:
        """Small errors of a forecast's outputs in the user's units.

        Those of a running total's steps are added up, as if they all pushed one way.
        """
        if self.forecasts[forecast].transform is Transform.INCREMENTS:
            return np.cumsum(errors, axis=0)
        return errors * self.units[forecast]

    @cached_property
    def scales(self) -> list[Floats]:
        """Each forecast's `scale`, or else the spread of its model's own run from row 0 on."""
        values = self.by_task([bundle.exact.values for bundle in self.bundles])
        return [
            values[first][: one.horizon + 1].std(axis=0) if one.scale is None else one.scale
            for one, first in zip(self.forecasts, self._firsts, strict=False)
        ]

    def run(
        self, measure: Callable[[Floats, Bools], Floats], models: Sequence[QDE] | None = None
    ) -> list[Record]:
        """Each bundle's recurrence, with `models` standing in for the tasks' own.

        Once a step, `measure` gets all lanes' states and which of them are wanted.
        """
        steps = count(1)

        def step_together(asked: dict[int, Floats]) -> dict[int, Floats]:
            live, states = self.ends >= (step := next(steps)), np.zeros((self.size, self.width))
            for number, own in asked.items():
                states[self.bundles[number].lanes, : own.shape[1]] = own
            values, answers = measure(states, live), {}
            for number in asked:
                bundle = self.bundles[number]
                measured = values[bundle.lanes, : bundle.circuit.outputs]
                unread = bundle.exact.observed[step].T
                answers[number] = np.where(live[bundle.lanes, None], measured, unread)
            report("Steps on the device", step, self.steps)
            return answers

        runs = []
        for bundle in self.bundles:
            batch = batch_of([(models or self.models)[number] for number in bundle.numbers])
            runs.append(partial(batch.run, rows=bundle.rows, length=bundle.steps + 1, traced=True))
        return _in_lockstep(runs, step_together)

    def _bundles(self) -> list[Bundle]:
        alike = defaultdict(list)
        for number, task in enumerate(self.tasks):
            model = task.model
            alike[model.circuit, model.data, model.rank, task.inputs.shape[1]].append(number)
        bundles = []
        for numbers in alike.values():
            lanes = np.concatenate([np.arange(*self.edges[n : n + 2]) for n in numbers])
            bundles.append(Bundle(self.tasks, numbers, lanes, self.segment))
        return bundles


def _is_read(model: QDE) -> Bools:
    """A coupled channel reaches the output through the others."""
    weights = abs(model.readout)
    return np.asarray((weights > _UNREAD * weights.max(axis=0)).any(axis=1) | (model.rank > 0))


def _in_lockstep(
    runs: Sequence[Callable[[Measure], Record]],
    measure: Callable[[dict[int, Floats]], dict[int, Floats]],
) -> list[Record]:
    """Call each run with a function from states to observables. `measure` answers all at once.

    The recurrence is one loop that calls its device, so each run waits in a thread of its own.
    Jobs leave from the caller's thread, which is the one that signals reach.
    """
    asked: list[SimpleQueue[Floats | None]] = [SimpleQueue() for _ in runs]
    answered: list[SimpleQueue[Floats | None]] = [SimpleQueue() for _ in runs]

    def work(number: int) -> Record:
        def ask(states: Floats) -> Floats:
            asked[number].put(states)
            if (values := answered[number].get()) is None:
                raise CancelledError
            return values

        try:
            return runs[number](ask)
        finally:
            asked[number].put(None)

    with ThreadPoolExecutor(len(runs)) as threads:
        try:
            results = {number: threads.submit(work, number) for number in range(len(runs))}
            live = list(results)
            while states := {n: z for n in live if (z := asked[n].get()) is not None}:
                for ended in set(live) - set(states):
                    results[ended].result()  # if it failed, nothing more should be paid for
                for number, values in measure(states).items():
                    answered[number].put(values)
                live = list(states)
        finally:
            for queue in answered:
                queue.put(None)
    return [result.result() for result in results.values()]
