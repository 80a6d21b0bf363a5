"""Paid devices of our own making."""

import math
import signal
from collections import Counter
from types import SimpleNamespace

import numpy as np

from qdecast.devices import Device, run_on_device
from qdecast.devices.protocol import Chip
from qdecast.devices.providers.qiskit import is_done
from qdecast.devices.providers.simulated import SimulatedDevice
from qdecast.engine.simulator import Simulator

OPTIONS = {"steps": 4, "shots": 100, "mitigate": False, "seed": 0, "yes": True}


def run(model, device, **changes):
    return run_on_device(model, device, **{**OPTIONS, **changes}).values


class Paid(SimulatedDevice):
    """Answers at once. `faults` maps an attempt's number to what happens at it."""

    remote = can_place = True

    def __init__(self, faults=()):
        super().__init__()
        self.name, self.faults, self.attempts, self.jobs = "paid", dict(faults), 0, []

    def submit(self, job):
        self.attempts += 1
        fault = self.faults.get(self.attempts)
        if isinstance(fault, BaseException):
            raise fault
        if isinstance(fault, signal.Signals):
            signal.raise_signal(fault)
        self.jobs.append(job)
        return super().submit(job)


class Queue(Device):
    """Uses only what release 1.0 offered. The user presses Ctrl-C while job `stop` is pending."""

    name, remote, can_place = "queue", True, True
    chip = "an attribute of its own"

    def __init__(self, stop=None):
        self.places, self.stop = [], stop

    def submit(self, job):
        self.places.append(self.qubits)
        return f"job-{job.seed}"

    def collect(self, ticket, job):
        if len(self.places) == self.stop:
            raise KeyboardInterrupt
        chances = Simulator(job.circuit).probabilities(job.angles, job.states[:, None])[:, 0]
        chances /= chances.sum(axis=1, keepdims=True)
        counts = np.random.default_rng(job.seed).multinomial(job.shots, chances)
        return [dict(enumerate(row.tolist())) for row in counts]


class Line(Device):
    """Qubits in a line, each misread in its own way. It bills `markup` times the usual rate."""

    name = "line"
    remote = can_place = side_by_side = True

    def __init__(self, size=24, markup=1.0):
        misread = {qubit: 0.01 + 0.02 * (qubit % 5) for qubit in range(size)}
        links = {(qubit, qubit + 1): 0.002 for qubit in range(size - 1)}
        self.chip_report = Chip(misread, dict.fromkeys(misread, 0.0), links)
        self.markup, self.jobs, self.bills = markup, [], []

    def submit(self, job):
        self.jobs.append(job)
        self.bills.append(self.markup * (2 + 0.00035 * job.executions))
        return str(len(self.jobs))

    def billed(self, ticket):
        return self.bills[int(ticket) - 1]

    def collect(self, ticket, job):
        rng, counts = np.random.default_rng(job.seed), []
        for part in job.parts:
            chances = Simulator(part.circuit).probabilities(part.angles, part.states[:, None])[:, 0]
            for bit, qubit in enumerate(part.qubits):
                flipped = chances[:, np.arange(chances.shape[1]) ^ (1 << bit)]
                chances = chances + self.chip_report.readout[qubit] * (flipped - chances)
            draws = rng.multinomial(job.shots, chances / chances.sum(axis=1, keepdims=True))
            counts += [dict(enumerate(row)) for row in draws.tolist()]
        return counts


class Meter:
    """Bills as IBM does: an overhead and a price for each execution, in whole seconds.

    A job is stopped at its cap and billed that far. Its bill is pending when first asked for, `lag`
    times. `faults` maps a job's number to IBM's error code: 1517 is billed, and 9701 is free.
    """

    def __init__(self, shot=0.00025, overhead=2.0, jitter=0.0, lag=0, faults=(), seed=0):
        self.shot, self.overhead, self.jitter, self.lag = shot, overhead, jitter, lag
        self.faults, self.rng = dict(faults), np.random.default_rng(seed)
        self.bills, self.codes, self.asked = [], [], Counter()

    @classmethod
    def random(cls, rng, listed):
        """Up to three times as dear as `listed`, or now and then eleven times."""
        markup = 11 if rng.random() < 0.15 else rng.choice([0.7, 1, 1.05, 1.3, 2, 3])
        faults = {number: 9701 for number in range(0, 40, 2) if rng.random() < 0.2}
        chosen = (rng.choice(some) for some in ([1, 2, 3], [0, 0.03, 0.08], [0, 1, 3]))
        return cls(markup * listed, *chosen, faults, rng)

    def run(self, executions, cap):
        """The job's error code, if it fails."""
        code, bill = self.faults.get(len(self.bills)), round(self.overhead)
        if code is None:
            wobble = 1 + self.jitter * self.rng.uniform(-1, 1)
            bill = round((self.overhead + self.shot * executions) * wobble)
            code = 1305 if bill > cap else None
        self.bills.append(0 if code == 9701 else min(bill, cap))
        self.codes.append(code)
        return code

    def usage(self, number):
        self.asked[number] += 1
        return self.bills[number] if self.asked[number] > self.lag else math.nan


class Metered(Line):
    """A chip behind a `Meter`, with which IBM's client would be too slow."""

    poll_seconds = 0.0

    def __init__(self, meter, listed=0.00025, size=2, stop=None):
        super().__init__(size)
        self.meter, self.shot_seconds, self.stop, self.stamp = meter, listed, stop, "Monday"
        self.changes = {}
        """What happens once so many jobs have run."""

    def submit(self, job):
        self.jobs.append(job)
        self.meter.run(job.executions, job.max_seconds)
        return str(len(self.meter.bills) - 1)

    def collect(self, ticket, job):
        if int(ticket) == self.stop:
            self.stop = None
            raise KeyboardInterrupt
        if code := self.meter.codes[int(ticket)]:
            reason = f"Error code {code}; see the registry"
            is_done(SimpleNamespace(status=lambda: "ERROR", error_message=lambda: reason))
        return super().collect(ticket, job)

    def billed(self, ticket):
        return self.meter.usage(int(ticket))

    def last_calibrated(self):
        self.changes.pop(len(self.jobs), list)()
        return self.stamp
