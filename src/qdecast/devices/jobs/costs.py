"""What jobs cost: as the device lists it, and as its bills correct that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdecast.devices.protocol import Device

# The probe gets this share of the run's shots or this of a mean job's, within these seconds:
# enough to show in a bill of whole seconds, and too little to show in the forecast's error.
_PROBE_OF_RUN, _PROBE_OF_JOB, _PROBE_SECONDS = 0.005, 0.08, (1.0, 10.0)
# A run gets a probe if its shots cost at least this many jobs' overhead.
_OVERHEADS_FOR_PROBE = 10
# Our prior, not a measurement: the standard deviations of the true overhead and of the true price
# of a shot, as multiples of the listed ones.
_PRIOR_SPREADS = (0.5, 10.0)
# The scatter assumed of one bill, until bills show more: from rounding, and as a share of it.
_SCATTER_SECONDS, _SCATTER_SHARE = 0.3, 0.04
# A job must fit its cap even if it runs over by this many standard deviations, and in any case by
# this share and these seconds.
_CAP_DEVIATIONS, _HEADROOM_SHARE, _HEADROOM_SECONDS = 2.5, 0.15, 1.0


@dataclass(frozen=True)
class Cost:
    jobs: int = 0
    circuits: int = 0
    shots: int = 0

    def __add__(self, other: Cost) -> Cost:
        return Cost(
            self.jobs + other.jobs, self.circuits + other.circuits, self.shots + other.shots
        )

    def __mul__(self, times: int) -> Cost:
        return Cost(self.jobs * times, self.circuits * times, self.shots * times)

    def __sub__(self, other: Cost) -> Cost:
        return self + other * -1

    @classmethod
    def of(cls, device: Device, circuits: int, shots: int | None) -> Cost:
        """Of one call to `Runner.measure`."""
        if shots is None:
            return cls(min(circuits, 1), circuits, 0)
        pieces, each, rows = split(device, shots)
        return cls(-(-circuits * pieces // rows), circuits * pieces, circuits * pieces * each)

    def seconds(self, device: Device) -> float:
        """At the listed price. An exact run is a simulation, and takes no device time."""
        billed = self.jobs * device.job_seconds + self.shots * device.shot_seconds
        return billed if self.shots else 0.0


def split(device: Device, shots: int) -> tuple[int, int, int]:
    """Into how many runs a circuit's shots must go, of how many each, and the rows in a job."""
    pieces = -(-shots // min(device.max_shots, device.max_executions))
    each = -(-shots // pieces)
    return pieces, each, min(device.max_circuits, device.max_executions // each)


def reports_bills(device: Device) -> bool:
    return device.remote and type(device).billed is not Device.billed


def bills_by_shot(device: Device) -> bool:
    """Assumed of any paid device that neither reports its seconds nor lists a price in them."""
    listed = device.shot_seconds != Device.shot_seconds
    return device.remote and not (listed or reports_bills(device))


def probe_cost(device: Device, planned: Cost) -> Cost:
    """Of a small first job, whose bill shows the true price before much is at stake."""
    seconds = planned.shots * device.shot_seconds
    if not reports_bills(device) or seconds <= _OVERHEADS_FOR_PROBE * device.job_seconds:
        return Cost()
    share = max(_PROBE_OF_RUN, _PROBE_OF_JOB / planned.jobs)
    shots = float(np.clip(share * seconds, *_PROBE_SECONDS)) / device.shot_seconds
    return Cost(1, 1, min(max(int(shots), 1), device.max_shots, device.max_executions))


def headroom(device: Device, seconds: float) -> float:
    """What must be left beyond a job's estimate, so that its cap does not stop it."""
    return _HEADROOM_SHARE * seconds + _HEADROOM_SECONDS if reports_bills(device) else 0.0


class Tariff:
    """Seconds for a job and for a shot, by Bayesian linear regression on (shots, seconds) bills."""

    def __init__(self, device: Device, bills: Sequence[tuple[int, float]]) -> None:
        self.device, self._listed = device, np.array([device.job_seconds, device.shot_seconds])
        # Both prices are in multiples of the listed ones.
        self._mean, self._covariance, self._scatter = np.ones(2), np.zeros((2, 2)), 0.0
        if not bills:
            return
        design = np.array([(1, shots) for shots, _ in bills]) * self._listed
        seconds = np.array([seconds for _, seconds in bills])
        scatter = _SCATTER_SECONDS + _SCATTER_SHARE * seconds
        whitened, excess = design / scatter[:, None], (seconds - design.sum(axis=1)) / scatter
        covariance = np.linalg.inv(whitened.T @ whitened + np.diag(np.power(_PRIOR_SPREADS, -2)))
        shift = covariance @ whitened.T @ excess
        self._scatter = max(float(np.sqrt(np.mean((excess - whitened @ shift) ** 2))), 1)
        self._mean, self._covariance = 1 + shift, covariance * self._scatter**2

    def expected(self, jobs: int, shots: float) -> float:
        """The listed price, unless the bills clearly show more: a rounded bill cuts no shots."""
        mean, spread = self._posterior(jobs, shots)
        return max(float(self._listed @ (jobs, shots)), mean - spread)

    def at_worst(self, shots: float) -> float:
        """The least cap under which one job can be trusted to end."""
        (mean, spread), expected = self._posterior(1, shots), self.expected(1, shots)
        scatter = self._scatter * (_SCATTER_SECONDS + _SCATTER_SHARE * mean)
        unlucky = mean + _CAP_DEVIATIONS * float(np.hypot(spread, scatter))
        return max(unlucky, expected + headroom(self.device, expected))

    def _posterior(self, jobs: int, shots: float) -> tuple[float, float]:
        parts = self._listed * (jobs, shots)
        return float(parts @ self._mean), float(np.sqrt(max(parts @ self._covariance @ parts, 0)))
