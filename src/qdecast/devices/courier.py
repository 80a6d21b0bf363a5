"""Seeing one job through: sent once, waited for, retried within bounds, and journalled."""

from __future__ import annotations

import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

from qdecast.devices.journal import Journal
from qdecast.devices.protocol import Counts, Device, Job, JobFailed
from qdecast.errors import QdecastError, notice

Answer = TypeVar("Answer")

RETRY_SECONDS = (1.0, 3.0, 10.0, 30.0)
_JOB_ATTEMPTS = 3
_FIRST_POLL_SECONDS, _LAST_POLL_SECONDS = 0.05, 10.0

# SDKs report these only in words. After the first kind, the job has certainly not arrived.
_TURNED_AWAY = re.compile(
    r"\b(429|503)\b|could(n't| not) (connect|resolve)|connection refused", re.I
)
_CUT_OFF = re.compile(r"\b(408|50[024])\b|timed? ?out|connection|curl_easy_perform", re.I)
_LASTING = re.compile(r"certificate", re.I)


@dataclass
class Courier:
    device: Device
    journal: Journal
    timeout: float
    permit: Callable[[Job], None]
    """Raises if the job may not be paid for."""

    def deliver(self, key: str, job: Job) -> list[Counts]:
        entry = self.journal.recall(key, job)
        if entry and entry.counts is not None:
            if not _usable(entry.counts, job):
                raise QdecastError(f"{self.journal.path} is damaged at {key!r}. Choose another.")
            return entry.counts
        for attempt in range(1, _JOB_ATTEMPTS + 1):
            ticket = self._ticket(key, job)
            try:
                counts = self._wait(ticket, job)
            except JobFailed as failure:
                self.journal.failed(key)
                cause = f"Job {ticket} on {self.device.name} failed: {self.device.explain(failure)}"
                if attempt < _JOB_ATTEMPTS:
                    notice(f"{cause}. Sending it again.")
                continue
            self.journal.done(key, counts, job.circuit.qubits)
            return counts
        raise self._stop(f"{cause}. That was attempt {_JOB_ATTEMPTS}")

    def _ticket(self, key: str, job: Job) -> str:
        """The id of the job as it was sent before, or else as it is sent now."""
        pauses = iter(RETRY_SECONDS if self.device.remote else ())
        while (ticket := self._earlier(key)) is None:
            self.permit(job)
            try:
                with _interrupts_held(self.device.remote):
                    tag = self.journal.sending(key, job)
                    self.journal.sent(key, self.device.submit(replace(job, tag=tag)))
            except QdecastError:
                raise
            except Exception as error:
                cause = self.device.explain(error)
                passing, may_have_arrived = _diagnose(error, cause)
                if not may_have_arrived:
                    self.journal.refused(key)
                if not passing or (pause := next(pauses, None)) is None:
                    raise self._stop(f"{self.device.name} did not take the job: {cause}") from None
                time.sleep(pause)
        return ticket

    def _earlier(self, key: str) -> str | None:
        entry = self.journal.entries.get(key)
        if entry and entry.ticket is None and self.device.remote:
            if found := self._read(lambda: self.device.find(entry.tag), f"look for {key!r}"):
                self.journal.sent(key, found)
            else:
                notice(
                    f"No id came back for {key!r}, so it is sent again. {self.device.name} may "
                    "have run it all the same, so both count against the budget."
                )
        return entry.ticket if entry else None

    def _wait(self, ticket: str, job: Job) -> list[Counts]:
        deadline, pause = time.monotonic() + self.timeout, _FIRST_POLL_SECONDS
        # A service may call a job finished a moment before its counts can be read.
        rereads = iter(RETRY_SECONDS if self.device.remote else ())
        while True:
            counts = self._read(lambda: self.device.collect(ticket, job), f"read job {ticket}")
            if counts is not None:
                if _usable(counts, job):
                    return counts
                if (reread := next(rereads, None)) is None:
                    raise JobFailed("it finished without usable counts")
                time.sleep(reread)
            elif (left := deadline - time.monotonic()) > 0:
                time.sleep(min(pause, left))
                pause = min(1.5 * pause, _LAST_POLL_SECONDS)
            else:
                name = self.device.name
                raise self._stop(
                    f"Job {ticket} is still pending on {name} after {self.timeout:g} s"
                )

    def _read(self, call: Callable[[], Answer], purpose: str) -> Answer:
        """Reading costs nothing, so any fault is worth another try."""
        pauses = iter(RETRY_SECONDS if self.device.remote else ())
        while True:
            try:
                return call()
            except (JobFailed, QdecastError):
                raise
            except Exception as error:
                if (pause := next(pauses, None)) is None:
                    cause = f"Cannot {purpose} on {self.device.name}: {self.device.explain(error)}"
                    raise self._stop(cause) from None
                time.sleep(pause)

    def _stop(self, cause: str) -> QdecastError:
        if self.journal.path is None:
            return QdecastError(f"{cause}. Check the device, or choose another.")
        return QdecastError(
            f"{cause}. Every job so far is in {self.journal.path}: run the same command to resume."
        )


def _diagnose(error: Exception, cause: str) -> tuple[bool, bool]:
    """Whether a fault in sending may pass, and whether the job may have arrived despite it."""
    if _LASTING.search(cause):
        return False, False
    if isinstance(error, ConnectionRefusedError) or _TURNED_AWAY.search(cause):
        return True, False
    cut_off = isinstance(error, ConnectionError | TimeoutError) or bool(_CUT_OFF.search(cause))
    return cut_off, cut_off


def _usable(counts: list[Counts], job: Job) -> bool:
    size = 2**job.circuit.qubits
    return len(counts) == len(job.states) and all(
        0 < sum(row.values()) < float("inf")
        and min(row.values()) >= 0 <= min(row) <= max(row) < size
        for row in counts
    )


@contextmanager
def _interrupts_held(wanted: bool) -> Iterator[None]:
    """Put off a first Ctrl-C or `kill` until the job's id is safe. A second acts at once."""
    if not wanted or threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {
        n: h for n in (signal.SIGINT, signal.SIGTERM) if (h := signal.getsignal(n)) is not None
    }

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)

    def hold(number: int, _: object) -> None:
        held.append(number)
        restore()

    for number in handlers:
        signal.signal(number, hold)
    try:
        yield
    finally:
        restore()
        if held:
            signal.raise_signal(held[0])
