"""States in, ⟨Z⟩ out, through jobs that keep within the provider's limits."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.circuits.gates import Circuit
from qdecast.devices.jobs.budget import Budget
from qdecast.devices.jobs.costs import Cost, split
from qdecast.devices.jobs.interrupts import within
from qdecast.devices.jobs.journal import PROBE, Attempt, Journal
from qdecast.devices.jobs.submission import Submitter
from qdecast.devices.options import Options
from qdecast.devices.protocol import Counts, Device, Footprint, Job, QubitGroup, overridden
from qdecast.errors import QdecastError

_INSPECTION_SECONDS = 60.0


@dataclass(frozen=True)
class Site:
    """A group of qubits, and the circuit that runs there."""

    circuit: Circuit
    qubits: QubitGroup | None
    """None leaves the choice to the device."""

    def footprint(self, device: Device) -> Footprint:
        with overridden(device, "qubits", self.qubits):
            return device.footprint(self.circuit)


class Runner:
    def __init__(self, device: Device, journal: Journal, options: Options, planned: Cost) -> None:
        self.device, self.journal, self.options = device, journal, options
        self.budget = Budget(device, journal, options, planned)
        self.used = Cost()
        self.latest: Attempt | None = None
        self.watch: Callable[[str | None, bool], None] | None = None
        """Called before a paid job leaves, with `Device.last_calibrated` and whether it follows an
        invalid one. It may raise, to change the plan."""
        self._submitter = Submitter(device, journal, options, self.budget, self._inspect)
        self._numbers: Counter[str] = Counter()
        self._cuts: dict[str, list[float]] = defaultdict(list)
        self._renewal = ""
        self._sites: Sequence[Site] = ()
        self._fitted: set[tuple[Site, str | None]] = set()

    def shortfall(self, stage: str) -> float:
        """By what factor a stage's variance has grown, through shots cut to keep the budget."""
        return float(np.mean(self._cuts[stage] or [1]))

    def renew(self, number: int) -> None:
        """Name the jobs from here on apart from those of the plan that was given up."""
        self._renewal = f" after renewal {number}"
        self._numbers.clear()
        self._cuts.pop("calibration", None)

    def measure(
        self,
        stage: str,
        sites: Sequence[Site],
        angles: Floats,
        states: Floats,
        shots: int | None,
        repeats: Ints,
    ) -> Floats:
        """⟨Z⟩ for each row of angles and states, from `shots` × its repeats, or 0 from none.

        The arrays are (rows, sites, ...), padded to the widest circuit. Providers take one number
        of shots a job, so a row gets more by appearing more often.
        """
        states, values = np.clip(states, -1, 1), np.zeros(states.shape)
        if shots is None:
            if (live := repeats > 0).any():
                for k, part in enumerate(_parts(sites, angles[live], states[live], 0)):
                    values[live, k, : part.circuit.qubits] = self._exact(part)
            self.used += Cost.of(self.device, int(live.sum()), None)
            return values
        pieces, each, size = split(self.device, shots)
        rows = np.repeat(np.arange(len(states)), repeats * pieces)
        for first in range(0, len(rows), size):
            some = rows[first : first + size]
            counts = self._deliver(stage, sites, angles[some], states[some], each)
            means = _means(counts, states.shape[2]).reshape(len(sites), len(some), -1)
            np.add.at(values, some, means.swapaxes(0, 1))
        real = np.arange(states.shape[2]) < np.array([[site.circuit.qubits] for site in sites])
        return np.asarray(values * real / np.maximum(repeats * pieces, 1)[:, None, None])

    def _deliver(
        self, stage: str, sites: Sequence[Site], angles: Floats, states: Floats, planned: int
    ) -> list[Counts]:
        self._numbers[stage] += 1
        key, rows = f"{stage} {self._numbers[stage]}{self._renewal}", len(states)
        if (probe := self.budget.probe).jobs:
            self._send(PROBE + self._renewal, sites, angles[:1], states[:1], probe.shots)
            self.budget.probe = Cost()
        self.latest, counts = self._send(key, sites, angles, states, planned)
        self.budget.left -= Cost(1, rows, rows * planned)
        self.used += Cost(1, rows, self.latest.shots)
        self._cuts[stage].append(rows * planned / self.latest.shots)
        return counts

    def _send(
        self, key: str, sites: Sequence[Site], angles: Floats, states: Floats, shots: int
    ) -> tuple[Attempt, list[Counts]]:
        self._sites, (first, *others) = sites, _parts(sites, angles, states, shots)
        job = replace(first, seed=self._seed(key), beside=tuple(others))
        with overridden(self.device, "qubits", job.qubits):
            return self._submitter.deliver(key, job)

    def _inspect(self, after_invalid: bool) -> str | None:
        if not self.device.remote:
            return None
        calibrated = None
        with suppress(Exception):  # a provider that cannot say is taken not to have changed
            calibrated = within(_INSPECTION_SECONDS, self.device.last_calibrated)
        if self.watch:
            self.watch(calibrated, after_invalid)
        # A circuit that does not fit its qubits must fail before its job is in the journal.
        for site in self._sites:
            if (site, calibrated) not in self._fitted:
                site.footprint(self.device)
                self._fitted.add((site, calibrated))
        return calibrated

    def _exact(self, part: Job) -> Floats:
        try:
            with overridden(self.device, "qubits", part.qubits):
                return self.device.exact(part.circuit, part.angles, part.states)
        except QdecastError:
            raise
        except Exception as error:
            raise QdecastError(
                f"{self.device.name} gave no exact values: {self.device.explain(error)}. "
                "Give a number of shots."
            ) from None

    def _seed(self, key: str) -> int | None:
        """Each job's own, so that steps are independent and a resumed run meets the same noise."""
        root = self.device.seed if self.options.seed is None else self.options.seed
        if root is None:
            return None
        return int(np.random.default_rng([root, crc32(key.encode())]).integers(1, 2**31))


def _parts(sites: Sequence[Site], angles: Floats, states: Floats, shots: int) -> list[Job]:
    return [
        Job(
            site.circuit,
            angles[:, k, : site.circuit.angle_count],
            states[:, k, : site.circuit.qubits],
            shots,
            qubits=site.qubits,
        )
        for k, site in enumerate(sites)
    ]


def _means(counts: list[Counts], qubits: int) -> Floats:
    pairs = np.array([pair for row in counts for pair in sorted(row.items())], float)
    signs = 1 - 2 * (pairs[:, :1].astype(int) >> np.arange(qubits) & 1)
    starts = np.cumsum([0, *map(len, counts[:-1])])
    weights = pairs[:, 1:]
    return np.asarray(np.add.reduceat(weights * signs, starts) / np.add.reduceat(weights, starts))
