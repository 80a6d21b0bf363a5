"""What every method of fitting returns: banks of channels at the last row of a history."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import Literal, Self, TypeAlias

import numpy as np

from qdecast.arrays import Bools, Floats, Ints
from qdecast.distribution.derived import running_total
from qdecast.distribution.error_laws import Errors, WithNormalError
from qdecast.distribution.near_zero import Support
from qdecast.distribution.predictive import Distribution, Stepwise
from qdecast.model.qde import QDE
from qdecast.model.running import run_models
from qdecast.series.panel import Observed
from qdecast.transforms import Transform

Role: TypeAlias = Literal[
    "level",
    "trend",
    "cycle",
    "memory",
    "correction",
    "trained",
    "input",
    "calendar",
    "coupled",
    "system",
    "pooled",
]

UNBOUNDED = (-inf, inf)

# Jeffreys' prior: a history counts as having held half an order more than it did.
_PRIOR_ORDERS = 0.5
# Of all the series that are forecast together. It bounds their memory.
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class ChannelSummary:
    """What a channel stood for when it was fitted. Times are in steps."""

    role: Role
    period: float | None
    amplitude: float
    decay: float | None
    """The share of the amplitude that is lost in each step."""
    share: float


@dataclass(frozen=True)
class FittedBank:
    """Channels that share a circuit. The outputs of a series' banks add up."""

    name: str
    qde: QDE
    """With its states at the last row. Its output is in the units of transform(y)."""
    channels: tuple[ChannelSummary, ...]
    drives: tuple[str, ...] = ()
    """The names of the signals that overwrite its last qubits."""


@dataclass(frozen=True)
class Schedule:
    """How one bank runs over a horizon."""

    inputs: Floats
    """(steps + 1, drives), encoded in [−1, 1]. Row 0 is unused."""
    rows: Ints
    """For each row of the forecast, the step whose output it takes.

    Normally 1, 2, ... A bank that follows the local clock skips or repeats a step when the
    clocks change.
    """

    @classmethod
    def undriven(cls, horizon: int) -> Schedule:
        return cls(np.empty((horizon + 1, 0)), np.arange(1, horizon + 1))

    @classmethod
    def driven(cls, encoded: Floats) -> Schedule:
        """A step for each row of `encoded`, which is (horizon, drives)."""
        inputs = np.vstack([np.zeros(encoded.shape[1]), encoded])
        return cls(inputs, np.arange(1, len(inputs)))

    @property
    def steps(self) -> int:
        return len(self.inputs) - 1


@dataclass(frozen=True)
class Finding:
    """Something recognised in the history, such as a level shift or an outage."""

    kind: str
    first: int
    last: int
    """The positions of the first and the last row that it concerns."""
    text: str
    """One or two whole sentences that say what and when, without the series' name."""


@dataclass(frozen=True, kw_only=True)
class FittedSeries(ABC):
    """Each file in `methods` has a subclass.

    `future` is always the raw inputs over the horizon, as (horizon, inputs). It has no columns if
    there are no inputs.
    """

    history: Observed
    """Every row seen, from position 0 of the timeline."""
    banks: tuple[FittedBank, ...]
    """The main bank comes first."""
    transform: Transform
    bounds: tuple[float, float] = UNBOUNDED
    """In the user's units. `methods.choosing` sets them, for all methods alike."""
    support: Support = "real"
    """Of the values, or of the steps of a running total. `methods.choosing` sets it too."""
    findings: tuple[Finding, ...] = ()
    surprises: tuple[float, ...] = ()
    """How far off the forecasts were for the latest rows taken in. `monitoring` keeps them."""
    fitted_margin: float | None = None
    """How wide its intervals were before the first update. `monitoring` keeps it."""

    @abstractmethod
    def errors(self, outputs: Floats, future: Floats) -> Errors:
        """The law of the truth minus `outputs`, on the model's scale."""

    @abstractmethod
    def advanced(self, history: Observed) -> Self:
        """At the end of `history`, which is the old rows and then new ones. Nothing is trained."""

    def residuals(self) -> Floats:
        """The history's errors one step ahead, on the model's scale. NaN where there is none."""
        return np.full(self.history.values.shape, np.nan)

    def outgrown(self, history: Observed) -> bool:
        """Whether the latest rows have left this model's scale for good, and need a new fit."""
        return False

    def revised(self, history: Observed) -> Self | None:
        """Like `advanced`, when old rows have changed too. None asks for a new fit."""
        return None

    def reshaped(self, horizon: int, tolerance: float) -> Self:
        """The same forecast for this horizon only, as cheap for a device as `tolerance` allows.

        The tolerance is an RMS error, in transformed units.
        """
        return self

    def schedules(self, future: Floats) -> list[Schedule]:
        """One for each bank."""
        return [Schedule.undriven(len(future))] * len(self.banks)

    def blanks(self, horizon: int) -> Bools:
        """The rows of the forecast that fall at times which never have a value."""
        return np.zeros(horizon, bool)

    def parts(self, future: Floats) -> dict[str, Floats]:
        """Named parts over the history and the horizon, each (rows, data), in transformed units.

        They add up to the fitted values and to `outputs`. By default there is one for each bank,
        with NaN over the history.
        """
        past = np.full(self.history.values.shape, np.nan)
        named = zip(self.banks, self.bank_outputs(future), strict=True)
        return {bank.name: np.vstack([past, ahead]) for bank, ahead in named}

    @property
    def trusted_steps(self) -> int | None:
        """How far a chaotic forecast follows the truth. None where there is no such limit."""
        return None

    @property
    def name(self) -> str:
        return self.history.name

    @property
    def length(self) -> int:
        return len(self.history.values)

    @property
    def qde(self) -> QDE:
        """The main bank's."""
        return self.banks[0].qde

    @property
    def channels(self) -> tuple[ChannelSummary, ...]:
        """Those of all banks, in order."""
        return tuple(channel for bank in self.banks for channel in bank.channels)

    def outputs(self, future: Floats) -> Floats:
        """The circuits' exact output over the horizon, as (horizon, data), in transformed units."""
        return np.asarray(sum(self.bank_outputs(future)))

    def bank_outputs(self, future: Floats) -> list[Floats]:
        return run_banks([bank.qde for bank in self.banks], self.schedules(future))

    def in_units(self, outputs: Floats) -> Floats:
        """A forecast from the model's scale to the user's, within the bounds."""
        return np.clip(self.transform.invert(outputs, self.last_values), *self.bounds)

    @property
    def last_values(self) -> Floats:
        """Each variable's last known value, from which a running total goes on."""
        values = self.history.values
        rows = len(values) - 1 - np.argmax(~np.isnan(values[::-1]), axis=0)
        return np.asarray(values[rows, np.arange(values.shape[1])])

    def distribution(
        self, future: Floats, outputs: Floats | None = None, noise: Floats | None = None
    ) -> Distribution:
        """Around the exact outputs, or around a device's, with the RMS error that it adds."""
        outputs = self.outputs(future) if outputs is None else outputs
        errors = self.errors(outputs, future)
        if noise is not None:
            errors = WithNormalError(errors, noise, accumulates=True)
        if self.transform is not Transform.INCREMENTS:
            law = self.transform, self.bounds, self.support, self._least_mean
            return Stepwise(outputs, errors, *law)
        law = Transform.IDENTITY, (0.0, inf), self.support, self._least_mean
        return running_total(Stepwise(outputs, errors, *law), self.last_values, self.bounds)

    @property
    def _least_mean(self) -> float:
        if self.support == "real":
            return 0.0
        demand = demand_of(self.history.values, self.transform)
        order = 1.0 if self.support == "counts" else np.min(demand, initial=inf, where=demand > 0)
        return float(_PRIOR_ORDERS * order / max(int(np.sum(demand >= 0)), 1))


def demand_of(values: Floats, transform: Transform) -> Floats:
    """What a series' support describes: its values, or the steps of a running total."""
    return transform.apply(values) if transform is Transform.INCREMENTS else values


def exact_outputs(series: Sequence[FittedSeries], futures: Sequence[Floats]) -> Iterator[Floats]:
    """Each one's `outputs`. Short horizons run many series side by side, which is far quicker."""
    size = max(_ROWS_AT_ONCE // max([1, *map(len, futures)]), 1)
    for first in range(0, len(series), size):
        some = series[first : first + size]
        ahead = zip(some, futures[first : first + size], strict=True)
        schedules = [schedule for one, future in ahead for schedule in one.schedules(future)]
        outputs = iter(run_banks([bank.qde for one in some for bank in one.banks], schedules))
        yield from (np.asarray(sum(next(outputs) for _ in one.banks)) for one in some)


def run_banks(models: Sequence[QDE], schedules: Sequence[Schedule]) -> list[Floats]:
    """Each model's output at its schedule's rows. Those that share a circuit run side by side."""
    alike = defaultdict(list)
    for number, (model, schedule) in enumerate(zip(models, schedules, strict=True)):
        alike[model.circuit, model.data, model.rank, schedule.inputs.shape].append(number)
    outputs: dict[int, Floats] = {}
    for numbers in alike.values():
        inputs = np.array([schedules[n].inputs for n in numbers])
        values = run_models([models[n] for n in numbers], inputs.shape[1] - 1, inputs=inputs).values
        outputs |= {n: own[schedules[n].rows] for n, own in zip(numbers, values, strict=True)}
    return [outputs[number] for number in range(len(models))]
