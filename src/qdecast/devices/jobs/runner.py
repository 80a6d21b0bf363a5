"""States in, observables out, through jobs that keep within the provider's limits."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.circuits.gates import Circuit
from qdecast.circuits.sampling import Sampling, sampling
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
            return device.footprint(sampling(self.circuit).circuit)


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
        """The observables for each row, from `shots` × its repeats in each basis; 0 from none.

        The arrays are (rows, sites, ...), padded to the widest circuit. Providers take one number
        of shots a job, so a row gets more by appearing more often.
        """
        states, bases = np.clip(states, -1, 1), most_bases(sites)
        sums = np.zeros((len(states), len(sites), max(site.circuit.outputs for site in sites)))
        own = [
            (site, angles[:, k, : site.circuit.angle_count], states[:, k, : site.circuit.qubits])
            for k, site in enumerate(sites)
        ]
        if shots is None:
            if (live := repeats > 0).any():
                for k, (site, turns, z) in enumerate(own):
                    sums[live, k, : site.circuit.outputs] = self._exact(site, turns[live], z[live])
            self.used += Cost.of(self.device, bases * int(live.sum()), None)
            return sums
        pieces, each, size = split(self.device, shots)
        runs = np.repeat(np.arange(len(states) * bases), np.repeat(repeats * pieces, bases))
        weights = np.zeros(sums.shape)
        for first in range(0, len(runs), size):
            rows, basis = np.divmod(runs[first : first + size], bases)
            parts = [_as_job(site, turns[rows], z[rows], basis, each) for site, turns, z in own]
            counts = self._deliver(stage, sites, parts)
            for k, site in enumerate(sites):
                plain, width = sampling(site.circuit), site.circuit.outputs
                read = plain.basis_of == basis[:, None] % len(plain.bases)
                means = _means(plain, counts[k * len(rows) : (k + 1) * len(rows)])
                np.add.at(sums[:, k, :width], rows, means * read)
                np.add.at(weights[:, k, :width], rows, read)
        return np.asarray(sums / np.maximum(weights, 1))

    def _deliver(self, stage: str, sites: Sequence[Site], parts: list[Job]) -> list[Counts]:
        self._numbers[stage] += 1
        self._sites, rows, planned = sites, len(parts[0].states), parts[0].executions
        if (probe := self.budget.probe).jobs:
            first_row = [
                replace(part, angles=part.angles[:1], states=part.states[:1], shots=probe.shots)
                for part in parts
            ]
            self._send(PROBE, first_row)
            self.budget.probe = Cost()
        self.latest, counts = self._send(f"{stage} {self._numbers[stage]}", parts)
        self.budget.left -= Cost(1, rows, planned)
        self.used += Cost(1, rows, self.latest.shots)
        self._cuts[stage].append(planned / self.latest.shots)
        return counts

    def _send(self, name: str, parts: list[Job]) -> tuple[Attempt, list[Counts]]:
        key = name + self._renewal
        job = replace(parts[0], seed=self._seed(key), beside=tuple(parts[1:]))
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

    def _exact(self, site: Site, angles: Floats, states: Floats) -> Floats:
        if not (site.circuit.is_plain or self.device.exact_for_any_circuit):
            raise QdecastError(f"{self.device.name} needs a number of shots for this circuit.")
        try:
            with overridden(self.device, "qubits", site.qubits):
                return self.device.exact(site.circuit, angles, states)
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


def most_bases(sites: Sequence[Site]) -> int:
    """The circuit runs that one row takes. A site with fewer bases goes through its own again."""
    return max(len(sampling(site.circuit).bases) for site in sites)


def _as_job(site: Site, angles: Floats, states: Floats, basis: Ints, shots: int) -> Job:
    """Each row in its basis, on the plain circuit that every device can run."""
    plain = sampling(site.circuit)
    chosen = np.arange(len(basis)), basis % len(plain.bases)
    turns, prepared = plain.rows(angles, states)
    return Job(plain.circuit, turns[chosen], prepared[chosen], shots, qubits=site.qubits)


def _means(plain: Sampling, counts: list[Counts]) -> Floats:
    """Each observable's mean parity, as (rows, observables), whatever a row's basis."""
    outcomes, weights = np.array([pair for row in counts for pair in sorted(row.items())], float).T
    starts = np.cumsum([0, *map(len, counts[:-1])])
    totals = np.add.reduceat(weights * plain.signs(outcomes.astype(int)), starts, axis=1)
    return np.asarray((totals / np.add.reduceat(weights, starts)).T)
