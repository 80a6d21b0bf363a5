"""Seeing one job through. When in doubt whether it exists, the run stops and keeps its id."""

from __future__ import annotations

import re
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from qdecast.devices.jobs.budget import Budget
from qdecast.devices.jobs.interrupts import (
    LEAST_WAIT_SECONDS,
    Stalled,
    interrupts_held,
    pauses_until,
    within,
)
from qdecast.devices.jobs.journal import Attempt, Journal
from qdecast.devices.options import Options
from qdecast.devices.protocol import (
    Counts,
    Device,
    Job,
    JobFailed,
    JobInvalid,
    JobOverran,
    JobRefused,
    JobStopped,
    RunStopped,
)
from qdecast.errors import QdecastError, notice

Answer = TypeVar("Answer")

RETRY_SECONDS = (1.0, 3.0, 10.0, 30.0)
# However short the timeout, sending gets this long: a job that is cut off as it leaves is in doubt.
LEAST_SEND_SECONDS = 20.0
_JOB_ATTEMPTS = 3
_LOOK_AGAIN = (
    "It was not sent again, as you might pay twice. Run the same command to look for it once "
    "more, or add --resend (resend=True) to send it again and go on"
)
_MEND_FIRST = (
    "It was not sent again, as it would fail alike and be billed. Once the cause is mended, add "
    "--resend (resend=True)"
)

# SDKs report these only in words.
_HTTP_STATUS = re.compile(
    r"status(?: code)?:? (\d{3})\b|\b(\d{3}) (?:client|server) error|too many (\d{3}) error", re.I
)
_UNREACHED = re.compile(
    r"could(n't| not) (connect|resolve)|connection refused|failed to (establish|resolve)", re.I
)
_UNTRUSTED = re.compile(r"certificate", re.I)


class Submitter:
    def __init__(
        self,
        device: Device,
        journal: Journal,
        options: Options,
        budget: Budget,
        inspect: Callable[[bool], str | None],
    ) -> None:
        """`inspect` goes before each job, and with True after an invalid one. It raises if the
        chip has changed too much, and else returns `Device.last_calibrated`."""
        self.device, self.journal, self.budget, self._inspect = device, journal, budget, inspect
        self.timeout = options.timeout
        # The user's word covers the job at which the last run stopped, once.
        self._may_resend = set(journal.attempts) if options.resend or not device.remote else set()

    def deliver(self, key: str, planned: Job) -> tuple[Attempt, list[Counts]]:
        """The attempt that succeeded, which may have had fewer shots, and its counts."""
        failures: Counter[bool] = Counter()
        while True:
            subject = f"The job {key!r} on {self.device.name}"
            try:
                attempt, job = self._sent(key, planned)
                if attempt.counts is None:
                    subject = f"Job {attempt.job_id} on {self.device.name}"
                    self.journal.done(key, job, self._wait(str(attempt.job_id), job))
                    self.budget.collect_bills(wait=False)
                return attempt, self._take_counts(key, job)
            except (JobStopped, JobFailed) as fault:
                cause = self.device.explain(fault)
                overran = isinstance(fault, JobOverran)
                capped = overran and self.budget.hit_our_cap(self.journal.attempts[key])
                if isinstance(fault, JobInvalid):
                    self._inspect(True)
                    self._give_up(key, f"{subject} is not valid: {cause}", _MEND_FIRST)
                elif isinstance(fault, JobStopped) and not capped:
                    self._give_up(key, f"{subject} gave no counts: {cause}", _LOOK_AGAIN)
                else:
                    self.journal.failed(key, capped)
                    self._may_resend.discard(key)
                    cause = f"{subject} failed: {cause}"
                    failures[capped] += 1  # our caps and the provider's faults are counted apart
                    if failures[capped] == _JOB_ATTEMPTS:
                        raise self._stop(f"{cause}. That was attempt {failures.total()}") from None
                    notice(f"{cause}. Sending it again{', priced anew' * capped}.")

    def _take_counts(self, key: str, job: Job) -> list[Counts]:
        """They are read once, so a long run does not hold them all."""
        attempt = self.journal.attempts.pop(key)
        counts, attempt.counts = attempt.counts, None
        if counts is None or not _usable(counts, job):
            raise QdecastError(f"{self.journal.path} is damaged at {key!r}. Choose another.")
        return counts

    def _sent(self, key: str, planned: Job) -> tuple[Attempt, Job]:
        """The job as it was sent before, or else as it is sent now."""
        pauses, cause = self._pauses(), "the run was cut off"
        job = self.journal.recall(key, planned)
        while not self._has_arrived(key, cause):
            calibrated = self._inspect(False)
            job = self.budget.permit(planned)
            try:
                with interrupts_held(self.device.remote):
                    self._send(key, job, calibrated)
            except (QdecastError, JobFailed):
                raise
            except Exception as error:
                cause = self.device.explain(error)
                if (refusal := self._as_refusal(error, cause)) is None:
                    time.sleep(next(self._pauses(), 0))  # for the provider to list it
                    continue
                if self._arrived_after_all(key):
                    continue
                self.journal.refused(key)
                if not refusal.passing or (pause := next(pauses, None)) is None:
                    raise self._stop(f"{self.device.name} did not take the job: {cause}") from None
                time.sleep(pause)
        return self.journal.attempts[key], job

    def _send(self, key: str, job: Job, calibrated: str | None) -> None:
        tag = self.journal.sending(key, job, self.budget.estimate(job), calibrated)
        tagged = replace(job, tag=tag)
        # A device without a queue answers with the counts, and leaving it would lose them.
        queues = type(self.device).collect is not Device.collect
        if self.device.remote and queues:
            seconds = max(self.timeout, LEAST_SEND_SECONDS)
            answer = within(seconds, lambda: self.device.submit(tagged))
        else:
            answer = self.device.submit(tagged)
        if isinstance(answer, str) and answer:
            self.journal.sent(key, answer)
        elif not isinstance(answer, str) and _usable(answer, job):
            self.journal.done(key, job, answer)
        else:
            raise ValueError("its answer held neither an id nor usable counts")

    def _has_arrived(self, key: str, cause: str) -> bool:
        if (attempt := self.journal.attempts.get(key)) is None:
            return False
        if attempt.job_id or attempt.counts is not None:
            return True
        deadline = time.monotonic() + self.timeout
        try:
            found = self._read(partial(self.device.find, attempt.tag), deadline)
        except (JobStopped, Stalled):
            found = None
        if found:
            self.journal.sent(key, found)
        else:
            doubt = f"{self.device.name} may have taken {key!r} (tag {attempt.tag})"
            self._give_up(key, f"{doubt}, but no id came back: {cause}", _LOOK_AGAIN)
        return bool(found)

    def _arrived_after_all(self, key: str) -> bool:
        """An SDK may be refused some other request, after it has posted the job."""
        tag, found = self.journal.attempts[key].tag, None
        with suppress(Exception):
            found = within(LEAST_SEND_SECONDS, lambda: self.device.find(tag))
        if found:
            self.journal.sent(key, found)
        return bool(found)

    def _give_up(self, key: str, cause: str, remedy: str) -> None:
        """Stop with the job still in the journal, unless the user has said to send it again."""
        if key not in self._may_resend:
            raise self._stop(cause, remedy)
        self._may_resend.remove(key)
        self.journal.failed(key)
        if self.device.remote:
            notice(f"{cause}. Sending it again, as you asked. Both count against the budget.")

    def _wait(self, job_id: str, job: Job) -> list[Counts]:
        deadline = time.monotonic() + self.timeout
        polls = pauses_until(deadline, self.device.poll_seconds)
        # A service may call a job finished a moment before its counts can be read.
        rereads = self._pauses()
        while True:
            try:
                counts = self._read(lambda: self.device.collect(job_id, job), deadline)
            except Stalled as stall:
                raise self._pending(f"Cannot read job {job_id}", f": {stall}") from None
            if counts is not None:
                if _usable(counts, job):
                    return counts
                if (reread := next(rereads, None)) is None:
                    raise JobStopped("its result is empty, or not of this job's shape")
                time.sleep(reread)
            elif (pause := next(polls, None)) is not None:
                time.sleep(pause)
            else:
                raise self._pending(f"Job {job_id} is still pending", f" after {self.timeout:g} s")

    def _read(self, call: Callable[[], Answer], deadline: float) -> Answer:
        """Reading costs nothing, so any fault is worth another try until the deadline."""
        pauses = self._pauses()
        while True:
            try:
                return within(max(deadline - time.monotonic(), LEAST_WAIT_SECONDS), call)
            except (JobFailed, JobStopped, Stalled, QdecastError):
                raise
            except Exception as error:
                cause = self.device.explain(error)
                if (pause := next(pauses, None)) is None:
                    raise JobStopped(f"it cannot be read ({cause})") from None
                if time.monotonic() + pause > deadline:
                    raise Stalled(cause) from None
                time.sleep(pause)

    def _pauses(self) -> Iterator[float]:
        """A local fault will not pass."""
        return iter(RETRY_SECONDS if self.device.remote else ())

    def _as_refusal(self, error: Exception, cause: str) -> JobRefused | None:
        """None unless the job has certainly not arrived, or would have cost nothing."""
        if isinstance(error, JobRefused):
            return error
        if not self.device.remote:
            return JobRefused()
        if isinstance(error, JobStopped):
            return None
        if found := _HTTP_STATUS.search(cause):
            status = int(found[found.lastindex or 0])
            turned_away = status == 503 or (400 <= status < 500 and status != 408)
            return JobRefused(passing=status in (429, 503)) if turned_away else None
        if _UNTRUSTED.search(cause):
            return JobRefused()
        if isinstance(error, ConnectionRefusedError) or _UNREACHED.search(cause):
            return JobRefused(passing=True)
        return None

    def _pending(self, what: str, detail: str) -> RunStopped:
        cause = f"{what} on {self.device.name}{detail}"
        if self.device.can_retrieve:
            return self._stop(cause)
        return self._stop(
            cause,
            "This device cannot fetch a job later. To pay for it again and go on, run the same "
            "command with --resend (resend=True) and a longer timeout",
        )

    def _stop(self, cause: str, remedy: str = "Run the same command to resume") -> RunStopped:
        if self.journal.path is None:
            return RunStopped(f"{cause}. Check the device, or choose another.")
        return RunStopped(f"{cause}. Every job so far is in {self.journal.path}. {remedy}.")


def _usable(counts: list[Counts] | None, job: Job) -> bool:
    sizes = [2**part.circuit.qubits for part in job.parts for _ in part.states]
    if counts is None or len(counts) != len(sizes):
        return False
    return all(
        0 < sum(row.values()) < float("inf")
        and min(row.values()) >= 0 <= min(row) <= max(row) < size
        for row, size in zip(counts, sizes, strict=True)
    )
