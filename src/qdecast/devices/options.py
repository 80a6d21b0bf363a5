"""The options of a run on a device."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from qdecast.errors import QdecastError
from qdecast.model.checks import whole_number
from qdecast.outputs import PathLike

MAX_SHOTS = 10**12
REMOTE_BUDGET = 10_000_000


@dataclass(frozen=True, kw_only=True)
class Options:
    """Keywords that go with `device=`.

    Args:
        shots: Shots a channel and step, on average: heavier channels get more.
        tolerance: In place of `shots`: the standard deviation that shot noise may reach, in the
            series' units.
        mitigate: Calibrate the error-cancellation layer on the device first.
        calibration: A file to take the calibration from, or to save it in if there is none.
        qubits: The device's qubit for each of a channel's, memory first.
        seed: Repeats a simulator's shot noise.
        journal: A file that records each job, and resumes the run. Remote runs always keep one.
        budget: The most shots to spend in all. Remote runs default to 10 million.
        timeout: Seconds to wait for one job. It can still be collected later.
        session: Run IBM jobs in a Session.
        yes: Spend shots on a remote device without asking.
    """

    shots: int | None = None
    tolerance: float | None = None
    mitigate: bool = True
    calibration: PathLike | None = None
    qubits: Sequence[int] | None = None
    seed: int | None = None
    journal: PathLike | None = None
    budget: int | None = None
    timeout: float = 3600.0
    session: bool = False
    yes: bool = False

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        names = [field.name for field in fields(cls)]
        if unknown := [name for name in given if name not in names]:
            raise QdecastError(f"Unknown option {unknown[0]!r}. A device takes {', '.join(names)}.")
        return cls(**{name: value for name, value in given.items() if value is not None})

    def refuse(self, purpose: str, *names: str) -> None:
        """Raise if an option is set that would have no effect."""
        for name in names:
            if getattr(self, name) != getattr(Options, name):
                raise QdecastError(f"{purpose} has no use for {name}. Leave it out.")

    def __post_init__(self) -> None:
        for name, low, high in (("shots", 1, MAX_SHOTS), ("budget", 0, 10**18), ("seed", 0, 2**64)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(name, value, low, high))
        for name in ("tolerance", "timeout"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and float(value) > 0):
                raise QdecastError(f"{name} must be a positive number, not {value!r}.")
        for name in ("mitigate", "session", "yes"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise QdecastError(f"{name} must be True or False, not {value!r}.")
        for name in ("calibration", "journal"):
            if not isinstance(value := getattr(self, name), str | os.PathLike | None):
                raise QdecastError(f"{name} must be the path of a file, not {value!r}.")
        if self.shots and self.tolerance:
            raise QdecastError("Give shots or a tolerance, not both: a tolerance picks the shots.")
        if self.calibration and not self.mitigate:
            raise QdecastError("A calibration file is of no use without mitigation. Drop one.")
        paths = [os.path.realpath(path) for path in (self.calibration, self.journal) if path]
        if len(set(paths)) < len(paths):
            raise QdecastError("The calibration and the journal need a file each.")
        if self.qubits is not None:
            object.__setattr__(self, "qubits", _places(self.qubits))


def _places(qubits: Any) -> tuple[int, ...]:
    if np.ndim(qubits) != 1:
        raise QdecastError(f"qubits must be a list such as [3, 4], not {qubits!r}.")
    places = tuple(whole_number("Each of qubits", qubit, 0, 10**5) for qubit in qubits)
    if len(set(places)) < len(places):
        raise QdecastError(f"qubits must all differ, unlike {list(places)}.")
    return places
