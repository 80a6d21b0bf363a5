"""The options of a run on a device."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from qdecast.devices.protocol import QubitGroup
from qdecast.errors import QdecastError
from qdecast.model.checks import whole_number
from qdecast.outputs import PathLike

MAX_SHOTS = 10**12
REMOTE_BUDGET = 10_000_000

_MAX_SECONDS = 100_000_000
_WHOLE_NUMBERS = {
    "shots": (1, MAX_SHOTS),
    "budget": (0, 10**18),
    "seed": (0, 2**64),
    "spacing": (0, 100),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """Keywords that go with `device=`.

    Args:
        shots: Shots a channel and step, on average: heavier channels get more.
        tolerance: In place of `shots`: the standard deviation that the error may reach, in the
            series' units.
        seconds: In place of `shots`: the device time to spend, for the least error.
        mitigate: Calibrate the error-cancellation layer on the device first.
        calibration: A file to take the calibration from, or to save it in if there is none.
        qubits: The device's qubit for each of a channel's, memory first. Or a list of such groups,
            on which channels run side by side.
        spacing: Idle qubits to leave between groups, against crosstalk.
        seed: Repeats a simulator's shot noise.
        journal: A file that records each job, and resumes the run. Remote runs always keep one.
        budget: The most shots to spend in all. Remote runs default to 10 million, unless they have
            `seconds` and the provider bills by time.
        timeout: Seconds to wait for a Session, or for one job, which can be collected later.
        session: Run IBM jobs in a Session.
        resend: Send again the job at which the last run stopped, though it may be paid for twice.
        yes: Spend on a remote device without asking.
    """

    shots: int | None = None
    tolerance: float | None = None
    seconds: float | None = None
    mitigate: bool = True
    calibration: PathLike | None = None
    qubits: Sequence[int] | Sequence[Sequence[int]] | None = None
    spacing: int | None = None
    seed: int | None = None
    journal: PathLike | None = None
    budget: int | None = None
    timeout: float = 3600.0
    session: bool = False
    resend: bool = False
    yes: bool = False

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        names = [field.name for field in fields(cls)]
        if unknown := [name for name in given if name not in names]:
            raise QdecastError(f"Unknown option {unknown[0]!r}. A device takes {', '.join(names)}.")
        return cls(**{name: value for name, value in given.items() if value is not None})

    @property
    def groups(self) -> list[QubitGroup]:
        """`qubits` as a list of groups, which is empty if the device is to choose."""
        return [] if self.qubits is None else _groups(self.qubits)

    def refuse(self, purpose: str, *names: str) -> None:
        """Raise if an option is set that would have no effect."""
        for name in names:
            if getattr(self, name) != getattr(Options, name):
                raise QdecastError(f"{purpose} has no use for {name}. Leave it out.")

    def refuse_side_by_side(self, purpose: str) -> None:
        """Raise if these options ask for more than one group for a circuit."""
        self.refuse(purpose, "spacing")
        if len(self.groups) > len({len(group) for group in self.groups}):
            raise QdecastError(f"{purpose} belongs to one group of qubits. Give only one.")

    def __post_init__(self) -> None:
        for name, (low, high) in _WHOLE_NUMBERS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(name, value, low, high))
        for name in ("tolerance", "seconds", "timeout"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and float(value) > 0):
                raise QdecastError(f"{name} must be a positive number, not {value!r}.")
        if self.seconds and self.seconds > _MAX_SECONDS:
            raise QdecastError(f"seconds can be at most {_MAX_SECONDS:,}, not {self.seconds!r}.")
        for name in ("mitigate", "session", "resend", "yes"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise QdecastError(f"{name} must be True or False, not {value!r}.")
        for name in ("calibration", "journal"):
            if not isinstance(value := getattr(self, name), str | os.PathLike | None):
                raise QdecastError(f"{name} must be the path of a file, not {value!r}.")
        if len(aims := [n for n in ("shots", "tolerance", "seconds") if getattr(self, n)]) > 1:
            raise QdecastError(f"Give {aims[0]} or {aims[1]}, not both: each sets the shots.")
        if self.calibration and not self.mitigate:
            raise QdecastError("A calibration file is of no use without mitigation. Drop one.")
        paths = [os.path.realpath(path) for path in (self.calibration, self.journal) if path]
        if len(set(paths)) < len(paths):
            raise QdecastError("The calibration and the journal need a file each.")
        if self.groups and self.spacing is not None:
            raise QdecastError(
                "Give qubits or spacing, not both: the groups you list are all used."
            )


def _groups(qubits: Any) -> list[QubitGroup]:
    def is_list(value: Any) -> bool:
        listed = isinstance(value, Sequence) and not isinstance(value, str)
        return (listed or np.ndim(value) > 0) and len(value) > 0

    if not is_list(qubits):
        raise QdecastError(
            f"qubits must be a list like [3, 4] or [[3, 4], [7, 8]], not {qubits!r}."
        )
    groups = [
        tuple(whole_number("Each of qubits", qubit, 0, 10**5) for qubit in group)
        for group in (qubits if all(map(is_list, qubits)) else [qubits])
    ]
    if len({qubit for group in groups for qubit in group}) < sum(map(len, groups)):
        raise QdecastError(f"qubits must all differ, unlike {qubits!r}.")
    return groups
