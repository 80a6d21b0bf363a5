"""The record of a run's jobs, a line of JSON at a time, from which it resumes."""

from __future__ import annotations

import hashlib
import json
import os
import re
import secrets
from contextlib import ExitStack
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import IO, Annotated, Any, Literal

import numpy as np
from filelock import Timeout
from pydantic import AwareDatetime, BaseModel, Field, FiniteFloat, PositiveInt, ValidationError

from qdecast.devices.protocol import Counts, Job, with_shots
from qdecast.errors import QdecastError
from qdecast.outputs import check_output, lock_for

FORMAT: Literal["qdecast-journal"] = "qdecast-journal"
VERSION = 3
PROBE = "probe"
LIMITS = ("max_circuits", "max_shots", "max_executions")


class Header(BaseModel):
    """The first line. A run that release 1.0 began has `qubits`, and no field after it."""

    format: Literal["qdecast-journal"]
    format_version: int
    run: str
    device: str
    qubits: tuple[int, ...] | None = None
    seconds: FiniteFloat | None = None
    source: list[float] = []
    outline: list[float] = []
    plan: dict[str, Any] = {}
    limits: tuple[PositiveInt, PositiveInt, PositiveInt] | None = None
    """The device's `LIMITS`, at which jobs were split."""


class _Event(BaseModel):
    job: str = ""
    event: Literal[
        "sending",
        "refused",
        "sent",
        "failed",
        "capped",
        "done",
        "billed",
        "renewed",
        "opened",
        "closed",
        "finished",
    ]
    time: AwareDatetime | None = None
    digest: str = ""
    shots: int = Field(0, ge=0)
    circuits: int = Field(0, ge=0)
    seconds: FiniteFloat = Field(0, ge=0)
    cap: FiniteFloat = Field(0, ge=0)
    calibrated: str | None = None
    tag: str = ""
    id: str = ""
    counts: list[dict[Annotated[str, Field(pattern="^[01]+$")], float]] = []
    step: int = Field(0, ge=0)
    placement: dict[str, Any] = {}


@dataclass
class Attempt:
    """What is known of one sending of a job."""

    number: int
    digest: str
    shots: int
    circuits: int
    tag: str
    seconds: float
    """As billed or, until the provider says, as estimated."""
    cap: float
    time: datetime | None
    calibrated: str | None
    """What `Device.last_calibrated` said as it left."""
    job_id: str | None = None
    counts: list[Counts] | None = None
    succeeded: bool = False


class Journal:
    """With no path it records nothing, and only counts what is spent."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.header: Header | None = None
        """An earlier run's, or the one to write with the first job."""
        self.attempts: dict[str, Attempt] = {}
        """Each job's latest, unless it was given up."""
        self.unbilled: dict[str, Attempt] = {}
        """By tag, those whose bill is not final."""
        self.bills: list[Attempt] = []
        """Those that gave counts and a final bill."""
        self.overrun: Attempt | None = None
        """The last that its cap stopped."""
        self.renewals: dict[int, tuple[int, dict[str, Any]]] = {}
        """For a step that began anew, how many had in all, and the placement from there on."""
        self.shots, self.circuits, self.seconds = 0, 0, 0.0
        self.under_way = False
        """Whether it is too late for a probe."""
        self.sessions: set[str] = set()
        """Those not known to be closed."""
        self.last_event = ""
        self._numbers, self._renewal_numbers = count(), count(1)
        self._file: IO[bytes] | None = None
        self._held = ExitStack()
        self._has_header = False

    @property
    def finished(self) -> bool:
        """Version 1 does not record this."""
        return self.last_event == "finished"

    @property
    def seconds_at_most(self) -> float:
        """With each job at its cap until its bill is final."""
        return self.seconds + sum(max(a.cap - a.seconds, 0) for a in self.unbilled.values())

    def open(self) -> None:
        """Lock an earlier run's record and take it in. A new file waits for its first job."""
        if self.path is None:
            return
        check_output(self.path)
        if self.path.exists() and not self.path.is_file():
            raise QdecastError(f"The journal {self.path} must be an ordinary file.")
        if self.path.exists():
            file = self._lock("rb+")
            # Writing goes on over a line that a crash cut short, which holds nothing of use.
            file.seek(-self.take_in(file.read()), os.SEEK_END)

    def take_in(self, text: bytes) -> int:
        """Read a journal's lines, and return the length of a torn last one."""
        whole, _, torn = text.rpartition(b"\n")
        lines = whole.split(b"\n") if whole else []
        if torn and not lines:
            lines = [torn + b"!"]  # not a journal's first line, which is written whole
        for number, line in enumerate(lines, 1):
            try:
                if self._has_header:
                    self._apply(_Event.model_validate_json(line))
                else:
                    check_version(line, FORMAT, VERSION, self.path)
                    self.header, self._has_header = Header.model_validate_json(line), True
            except (ValidationError, KeyError):
                what = "is not a qdecast journal" if number == 1 else f"is damaged at line {number}"
                raise QdecastError(f"{self.path} {what}. Choose another journal file.") from None
        return len(torn)

    def close(self) -> None:
        self._held.close()

    def recall(self, key: str, job: Job) -> Job:
        """The job with the shots that it was sent with, if it was."""
        if (attempt := self.attempts.get(key)) is None:
            return job
        sent = with_shots(job, attempt.shots // len(job.states))
        if attempt.digest != _digest(sent):
            raise QdecastError(
                f"The journal {self.path} holds other circuits for {key!r} than this run needs, "
                "so it used another calibration or version of qdecast. Choose another journal."
            )
        return sent

    def sending(self, key: str, job: Job, seconds: float, calibrated: str | None) -> str:
        """Note a job before it leaves, since it may arrive without our learning of it."""
        tag = f"qdecast-{secrets.token_hex(8)}"
        cost = {"shots": job.executions, "circuits": len(job.states), "seconds": seconds}
        known = {"cap": job.max_seconds, "calibrated": calibrated}
        known = {name: value for name, value in known.items() if value}
        self._add(job=key, event="sending", digest=_digest(job), tag=tag, **cost, **known)
        return tag

    def refused(self, key: str) -> None:
        self._add(job=key, event="refused")

    def sent(self, key: str, job_id: str) -> None:
        self._add(job=key, event="sent", id=job_id)

    def failed(self, key: str, capped: bool = False) -> None:
        self._add(job=key, event="capped" if capped else "failed")

    def done(self, key: str, job: Job, counts: list[Counts]) -> None:
        event: dict[str, Any] = {"job": key, "event": "done"}
        if self.path:
            widths = [part.circuit.qubits for part in job.parts for _ in part.states]
            rows = [
                {
                    f"{outcome:0{width}b}": float(n) if n % 1 else int(n)
                    for outcome, n in row.items()
                }
                for width, row in zip(widths, counts, strict=True)
            ]
            self._write({**event, "time": now().isoformat(), "counts": rows})
        self._apply(_Event(**event))
        self.attempts[key].counts = counts

    def billed(self, attempt: Attempt, seconds: float | None) -> None:
        """With None, the estimate stands."""
        if seconds is None:
            del self.unbilled[attempt.tag]
        else:
            self._add(event="billed", tag=attempt.tag, seconds=float(seconds))

    def renewed(self, step: int, placement: dict[str, Any]) -> None:
        self._add(event="renewed", step=step, placement=placement)

    def opened(self, session: str) -> None:
        self._add(event="opened", id=session)

    def closed(self, session: str) -> None:
        self._add(event="closed", id=session)

    def finish(self) -> None:
        """A journal of version 1 that was only replayed stays as it is."""
        replayed = self.header is not None and self.header.format_version == 1
        if self._has_header and not (self.finished or replayed):
            self._add(event="finished")

    def _apply(self, event: _Event) -> None:
        self.last_event = event.event
        match event.event:
            case "sending":
                known = event.model_dump(include={f.name for f in fields(Attempt)} - {"counts"})
                attempt = Attempt(next(self._numbers), **known)
                self.attempts[event.job] = self.unbilled[event.tag] = attempt
                self.under_way |= not event.job.startswith(PROBE)
                self._count(attempt, 1)
            case "sent":
                self.attempts[event.job].job_id = event.id
            case "done":
                attempt = self.attempts[event.job]
                attempt.counts = [{int(b, 2): n for b, n in row.items()} for row in event.counts]
                attempt.succeeded = self.under_way = True
                if event.seconds:  # as version 2 recorded a bill
                    self._settle(attempt, event.seconds)
                elif attempt.job_id is None:
                    del self.unbilled[attempt.tag]
            case "billed":
                self._settle(self.unbilled[event.tag], event.seconds)
            case "failed":
                del self.attempts[event.job]
            case "capped":
                self.overrun = self.attempts.pop(event.job)
            case "refused":
                self._count(attempt := self.attempts.pop(event.job), -1)
                del self.unbilled[attempt.tag]
            case "renewed":
                self.renewals[event.step] = next(self._renewal_numbers), event.placement
            case "opened":
                self.sessions.add(event.id)
            case "closed":
                self.sessions.discard(event.id)

    def _count(self, attempt: Attempt, sign: int) -> None:
        self.shots += sign * attempt.shots
        self.circuits += sign * attempt.circuits
        self.seconds += sign * attempt.seconds

    def _settle(self, attempt: Attempt, seconds: float) -> None:
        self.seconds, attempt.seconds = self.seconds + seconds - attempt.seconds, seconds
        del self.unbilled[attempt.tag]
        if attempt.succeeded:
            self.bills.append(attempt)

    def _add(self, **event: Any) -> None:
        event["time"] = now().isoformat()
        if self.path:
            self._write(event)
        self._apply(_Event(**event))

    def _write(self, record: dict[str, Any]) -> None:
        assert self.header
        opening = [] if self._has_header else [self.header.model_dump(exclude_none=True)]
        file = self._file or self._lock("xb")
        try:
            if self.header.format_version < VERSION:
                _migrate(file)
                self.header.format_version = VERSION
            file.write("".join(json.dumps(one) + "\n" for one in (*opening, record)).encode())
            file.truncate()
            file.flush()
            os.fsync(file.fileno())
        except OSError as error:
            unsaved = f" The job's id is {record['id']}." if record["event"] == "sent" else ""
            raise QdecastError(
                f"Cannot write the journal {self.path}: {error.strerror}. Free some space, and "
                f"run the same command to resume.{unsaved}"
            ) from None
        self._has_header = True

    def _lock(self, mode: str) -> IO[bytes]:
        """Two runs on one journal would each send every job."""
        assert self.path
        try:
            self._held.enter_context(lock_for(self.path).acquire(blocking=False))
            self._file = self._held.enter_context(self.path.open(mode))
        except (Timeout, FileExistsError):
            raise QdecastError(f"Another run is using {self.path}. Let it finish.") from None
        except OSError as error:
            raise QdecastError(
                f"Cannot open the journal {self.path}: {error.strerror}. Choose another path."
            ) from None
        return self._file


def now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def _migrate(file: IO[bytes]) -> None:
    """Version 3 only adds to the earlier ones, so one digit changes, which no crash can tear."""
    end = file.tell()
    file.seek(0)
    found = re.search(rb'"format_version"\s*:\s*"?(\d)', file.readline())
    assert found
    file.seek(found.start(1))
    file.write(str(VERSION).encode())
    file.seek(end)


class _Versioned(BaseModel):
    format: str
    format_version: int


def check_version(text: bytes, kind: str, newest: int, path: object) -> int:
    version = (found := _Versioned.model_validate_json(text)).format_version
    if found.format == kind and not 1 <= version <= newest:
        raise QdecastError(
            f"{path} has format version {version}, but this qdecast reads up to version "
            f"{newest}. Upgrade qdecast."
        )
    return version


def fingerprint(*parts: Any) -> str:
    """The same for the same numbers and text, on any machine."""
    text = json.dumps(parts, default=lambda part: np.asarray(part).tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _digest(job: Job) -> str:
    """Rounded, since another machine's arithmetic may differ in the last digits."""
    rows = np.hstack([values for part in job.parts for values in (part.angles, part.states)])
    return fingerprint(job.shots, np.rint(rows * 1e7).astype(int))
