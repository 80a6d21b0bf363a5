"""What every device offers: it takes a job of encoded states, and gives back counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from qdecast.arrays import Floats
from qdecast.circuits.gates import Circuit
from qdecast.circuits.synthesis import synthesise
from qdecast.errors import QdecastError

Counts: TypeAlias = dict[int, float]
"""How often each outcome came, with the channel's qubit 0 as its lowest bit."""

DEFAULT_SHOTS = 10_000
SYNTHESIS_TOLERANCE = 1e-3
UNLIMITED = 2**62
# A job's circuits are all in memory at once, even where the provider sets no limit.
MAX_JOB_CIRCUITS = 20_000


@dataclass(frozen=True)
class Job:
    """One circuit, run `shots` times for each row of angles and states."""

    circuit: Circuit
    angles: Floats
    states: Floats
    shots: int
    seed: int | None = None
    tag: str = ""
    """Unique to this attempt, so that a provider that keeps tags can find it again."""

    @property
    def executions(self) -> int:
        return self.shots * len(self.states)


class Footprint(NamedTuple):
    """One step's circuit as the device runs it, with its encoding and its measurement."""

    qubits: tuple[int, ...]
    depth: int
    two_qubit_gates: int


class JobFailed(Exception):
    """The job ended without a result, so only sending it again can help."""


class Device:
    """A device defines `name` and `submit`, and `collect` if it has a queue."""

    name: str
    remote = False
    """Whether shots may cost money."""
    default_shots: int | None = DEFAULT_SHOTS
    """None where `exact` is defined and is what the user would expect."""
    seed: int | None = None
    """The seed that the user gave the SDK's own object."""
    can_place = False
    qubits: tuple[int, ...] | None = None
    """Where a channel's qubits sit, if not left to the device."""
    keys: Sequence[str] = ()
    """Kept out of every message."""
    max_circuits, max_shots, max_executions = MAX_JOB_CIRCUITS, UNLIMITED, UNLIMITED
    """Circuits in a job, shots of a circuit, and their product."""

    def footprint(self, circuit: Circuit) -> Footprint:
        native, places = as_gates(circuit), self.qubits or tuple(range(circuit.qubits))
        return Footprint(places, native.depth + 1, sum(gate.name == "cz" for gate in native.gates))

    def connect(self) -> None:
        """Refuse now, before anything is asked or recorded, if no job could be sent."""

    def exact(self, circuit: Circuit, angles: Floats, states: Floats) -> Floats:
        raise QdecastError(f"{self.name} needs a number of shots.")

    def submit(self, job: Job) -> list[Counts] | str:
        """Send the job. The answer is each row's counts or, from a queue, an id to collect."""
        raise NotImplementedError

    def collect(self, ticket: str, job: Job) -> list[Counts] | None:
        """Each row's counts, or None while the job is pending."""
        raise JobFailed("this device cannot fetch the jobs of an earlier run")

    def find(self, tag: str) -> str | None:
        """The id of a job that arrived although its id never came back."""
        return None

    def close(self) -> None:
        pass

    def explain(self, error: BaseException) -> str:
        """An SDK's error, fit to be shown."""
        return without_keys(str(error).strip() or type(error).__name__, self.keys)


def as_gates(circuit: Circuit) -> Circuit:
    return synthesise(circuit, SYNTHESIS_TOLERANCE)


def without_keys(text: str, keys: Sequence[str]) -> str:
    for key in filter(None, keys):
        text = text.replace(key, "<key>")
    return text[:500].rstrip(". ")
