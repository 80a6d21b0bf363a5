"""What every device offers: it takes a job of encoded states, and gives back counts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

from qdecast.arrays import Floats
from qdecast.circuits.gates import Circuit
from qdecast.circuits.synthesis import synthesise
from qdecast.errors import QdecastError

Counts: TypeAlias = dict[int, float]
"""How often each outcome came, with the channel's qubit 0 as its lowest bit."""
QubitGroup: TypeAlias = tuple[int, ...]
"""The device's qubit for each of a channel's."""

DEFAULT_SHOTS = 10_000
SYNTHESIS_TOLERANCE = 1e-3
UNLIMITED = 2**62
# A job's circuits are all in memory at once, even where the provider sets no limit.
MAX_JOB_CIRCUITS = 20_000


@dataclass(frozen=True)
class Job:
    """One circuit, run `shots` times for each row of `angles` and `states`.

    A row's run prepares RY(arccos state) on each qubit, applies the circuit with that row's
    angles, and measures every qubit.
    """

    circuit: Circuit
    angles: Floats
    states: Floats
    shots: int
    seed: int | None = None
    """For a simulator's shot noise."""
    tag: str = ""
    """Unique to this attempt, so that a provider that keeps tags can find it again."""
    qubits: QubitGroup | None = None
    """Where to run it, if that is not left to the device."""
    beside: tuple[Job, ...] = ()
    """For a `side_by_side` device: jobs with as many rows, for other qubits in the same shots."""
    max_seconds: float | None = None
    """When a provider that bills by time should stop it."""

    @property
    def parts(self) -> tuple[Job, ...]:
        """The job and those beside it. An answer lists the rows of each in turn."""
        return (self, *self.beside)

    @property
    def executions(self) -> int:
        """The shots of all rows, which is what a provider bills."""
        return self.shots * len(self.states)


class Footprint(NamedTuple):
    """One step's circuit as the device runs it, with its encoding and its measurement."""

    qubits: QubitGroup
    depth: int
    two_qubit_gates: int
    contrast: float = 1.0
    """The share of an ideal ⟨Z⟩ that is expected to survive the device's errors."""


@dataclass(frozen=True)
class Chip:
    """The working qubits and couplings of a processor, with the errors that it reports."""

    readout: Mapping[int, float]
    rotation: Mapping[int, float]
    couplings: Mapping[tuple[int, int], float]
    """Each pair once, with the lower qubit first."""

    def connects(self, group: QubitGroup) -> bool:
        """Whether the group's qubits reach each other without passing through any other."""
        reached = {group[0]}
        for _ in group:
            reached |= {
                q for q in group for r in reached if (min(q, r), max(q, r)) in self.couplings
            }
        return len(reached) == len(group)


class JobRefused(Exception):
    """The provider certainly did not take the job. With `passing`, it is offered again soon."""

    def __init__(self, message: str = "", passing: bool = False) -> None:
        super().__init__(message)
        self.passing = passing


class JobFailed(Exception):
    """The job ended through the provider's fault. It is sent again, three times in all."""


class JobStopped(Exception):
    """The job was cancelled, or its fate is unknown. The run stops, and keeps its id."""


class JobInvalid(JobStopped):
    """The provider found a fault in the job itself, which would come again."""


class JobOverran(JobStopped):
    """The provider stopped the job at a time limit."""


class RunStopped(QdecastError):
    """The run cannot go on for now. What it has measured stands."""


class Device:
    """Subclass this to add a provider, and pass an instance as `device`.

    A device defines `name` and `submit`, and `collect` if it has a queue. Calibration, budgets,
    journals and retries come with it.

    Attributes:
        name: For messages, journals and calibrations.
        remote: Whether shots may cost money. If so, a run asks first and keeps a journal.
        can_place: Whether it runs a job on `job.qubits`.
        side_by_side: Whether it runs all of `job.parts` in the same shots.
        max_circuits: The most rows in a job. Longer jobs are split, as for the next two.
        max_shots: The most shots of a row.
        max_executions: The most shots in a job.
        job_seconds: What a job is billed for, besides its shots.
        shot_seconds: What each shot is billed for. The two default to IBM's rule of thumb.
        keys: Secrets to keep out of every message.
    """

    name: str
    remote = can_place = side_by_side = False
    max_circuits, max_shots, max_executions = MAX_JOB_CIRCUITS, UNLIMITED, UNLIMITED
    job_seconds, shot_seconds = 2.0, 0.00035
    keys: Sequence[str] = ()

    # None where `exact` is defined and is what the user would expect.
    default_shots: int | None = DEFAULT_SHOTS
    # The seed that the user gave the SDK's own object.
    seed: int | None = None
    # Where the circuit in hand sits, if that is not left to the device.
    qubits: QubitGroup | None = None
    # What placement chooses from, if the device reports it.
    chip_report: Chip | None = None
    # Whether it is a simulator whose work grows with each group, so that shots are best on one.
    slow_side_by_side = False
    has_sessions = False
    # Whether `exact` takes circuits with their own encoding or observables.
    exact_for_any_circuit = False
    # Whether `collect` can fetch the jobs of an earlier run.
    can_retrieve = True
    # The longest pause between two calls of `collect`.
    poll_seconds = 10.0

    def submit(self, job: Job) -> list[Counts] | str:
        """Send the job. Return an id for `collect` or, for each row, a dict of outcome to count.

        An outcome is an integer with qubit 0 as its lowest bit. After `JobRefused`, a failure to
        connect or an HTTP refusal, the job costs nothing, and after `JobFailed` it is sent again.
        After any other error it may exist, so the run stops.
        """
        raise JobRefused(f"{type(self).__name__} defines no submit method")

    def collect(self, ticket: str, job: Job) -> list[Counts] | None:
        """Each row's counts, or None while the job is pending. Raise `JobFailed` or `JobStopped`
        if it ended without them. After any other error, it is read again."""
        raise JobStopped("this device cannot fetch the jobs of an earlier run")

    def find(self, tag: str) -> str | None:
        """The id of the job with this `Job.tag`, which arrived although its id never came back."""
        return None

    def billed(self, ticket: str) -> float | None:
        """The seconds that an ended job was billed for, if the provider says.

        Return NaN while its accounting is pending, to be asked again.
        """
        return None

    def seconds_left(self) -> float | None:
        """What the account can still spend, if the provider says."""
        return None

    def last_calibrated(self) -> str | None:
        """A text that changes when the provider recalibrates. It is asked for before each job."""
        return None

    def footprint(self, circuit: Circuit) -> Footprint:
        """The qubits, depth and two-qubit gates of one step, for a dry run."""
        native, places = as_gates(circuit), self.qubits or tuple(range(circuit.qubits))
        return Footprint(places, native.depth + 1, sum(gate.name == "cz" for gate in native.gates))

    def connect(self) -> None:
        """Raise before anything is asked or recorded, if no job could be sent."""

    def open_session(self, seconds: float) -> str | None:
        """Reserve the device for at most this long, if the run needs that, and return an id."""
        return None

    def close_session(self, session: str) -> None:
        """End a reservation, of this run or of one that crashed."""

    def exact(self, circuit: Circuit, angles: Floats, states: Floats) -> Floats:
        """Each row's ⟨Z⟩ without shots, if the device is a simulator that can give it."""
        raise QdecastError(f"{self.name} needs a number of shots.")

    def close(self) -> None:
        """Free what the device holds. An instance that you pass in is left open."""

    def explain(self, error: BaseException) -> str:
        """An SDK's error, fit to be shown."""
        return without_keys(str(error).strip() or type(error).__name__, self.keys)


def with_shots(job: Job, shots: int) -> Job:
    return replace(job, shots=shots, beside=tuple(replace(one, shots=shots) for one in job.beside))


def as_gates(circuit: Circuit) -> Circuit:
    return synthesise(circuit, SYNTHESIS_TOLERANCE)


def without_keys(text: str, keys: Sequence[str]) -> str:
    for key in filter(None, keys):
        text = text.replace(key, "<key>")
    return " ".join(text.split())[:500].rstrip(". ")


@contextmanager
def in_doubt_on_error(device: Device, in_tasks: bool) -> Iterator[None]:
    """An SDK that makes a task of each circuit may be refused partway, after some are paid for."""
    try:
        yield
    except Exception as error:
        if not in_tasks:
            raise
        cause = device.explain(error)
        raise JobStopped(f"{cause}. Its tasks may have run, so all are counted") from None


@contextmanager
def overridden(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Set an attribute for a while, and leave the user's object as it was."""
    own = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, own)
