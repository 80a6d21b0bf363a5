"""What a run may spend, and the user's consent to it.

The rule: the bill never passes what was agreed, and a run that can finish does. A job counts at its
cap until its bill is final, and the jobs to come give up shots to fit what is left.
"""

from __future__ import annotations

import sys
import time
from dataclasses import replace
from functools import partial
from math import ceil, floor, inf, isnan, nan

from qdecast.devices.jobs.costs import (
    Cost,
    Tariff,
    bills_by_shot,
    headroom,
    probe_cost,
    reports_bills,
)
from qdecast.devices.jobs.interrupts import LEAST_WAIT_SECONDS, Stalled, pauses_until, within
from qdecast.devices.jobs.journal import Attempt, Journal
from qdecast.devices.options import REMOTE_BUDGET, Options
from qdecast.devices.protocol import Device, Job, RunStopped, with_shots
from qdecast.errors import QdecastError, notice

BILL_WAIT_SECONDS = 120.0

_MAX_CIRCUITS = 20_000_000
# A cap is a multiple of the job's estimate plus some seconds. It is tight while bills are overdue,
# since each job then counts at its cap.
_CAP, _TIGHT_CAP = (2.0, 10.0), (1.25, 2.0)
# The probe is there to find a surprise, so it may take this share of what is left.
_PROBE_CAP_SHARE = 0.1
# A job that its cap stopped is taken to need this many times as long.
_OVERRUN = 2.0
# Without a limit of the user's, consent covers the plan and, for failed or dear jobs, this share
# more or this many more jobs.
_SPARE_SHARE, _SPARE_JOBS = 0.2, 2
# So many of the latest bills set the price, which may drift.
_BILLS_FITTED = 12
# With a smaller share of its shots, a run's error would be ten times what was promised.
_LEAST_SHARE = 0.01
# The longest wait for a small request, such as for a bill.
_REQUEST_SECONDS = 30.0


def objection(device: Device, options: Options, planned: Cost) -> str | None:
    """Why a run of this size may not start."""
    budget = _shots_allowed(device, options)
    if planned.shots > budget:
        by_shot = options.seconds and bills_by_shot(device)
        return (
            f"This run needs {planned.shots:,} shots, but the budget is {budget:,}. "
            + f"{device.name} may bill by the shot, so seconds do not lift it. " * bool(by_shot)
            + "Raise it (--budget), or ask for fewer shots or steps."
        )
    if planned.shots and planned.circuits > _MAX_CIRCUITS:
        return (
            f"This run needs {planned.circuits:,} circuits, past the limit of {_MAX_CIRCUITS:,}. "
            "Ask for fewer shots or steps."
        )
    return None


def account_objection(device: Device, left: float, needed: float) -> str | None:
    """Why the provider's account cannot pay these seconds."""
    if left >= needed:
        return None
    return (
        f"This run takes about {needed:,.0f} seconds, but your plan on {device.name} has "
        f"{left:,.0f} left. Ask for no more than that (--seconds), or wait until it is renewed."
    )


class Budget:
    """Follows a run through its plan. The journal knows what was spent, lost jobs included."""

    def __init__(self, device: Device, journal: Journal, options: Options, planned: Cost) -> None:
        self.device, self.journal, self.options = device, journal, options
        self.left = planned
        """The jobs to come, as planned. `probe` goes before them."""
        self.probe = Cost() if journal.under_way else probe_cost(device, planned)
        # Like the journal's totals, these limits include earlier runs.
        self._seconds = options.seconds or inf
        self._shots, self._circuits = _shots_allowed(device, options), inf
        self._agreed = self._warned = self._overdue = False
        self._awaited: set[str] = set()
        if not journal.finished and (reason := objection(device, options, planned + self.probe)):
            raise QdecastError(reason)

    def permit(self, job: Job) -> Job:
        """The job with the shots that can be paid for, and its cap. Raises if the run must stop."""
        self.collect_bills(wait=True)
        if not self.probe.jobs and self.left.shots < job.executions:
            self.left = Cost(1, len(job.states), job.executions)  # the plan left this job out
        if not self._agreed:
            self._agree(job)
        share = self._share_or_stop(job)
        if share < 1 and not self._warned:
            self._warned = True
            notice(
                f"{self.device.name} has billed more than was planned, or may have. To end within "
                f"what you agreed to, jobs now get {share:.0%} of their shots."
            )
        job = with_shots(job, max(int(job.shots * share), 1))
        return replace(job, max_seconds=self._cap(job)) if self._seconds < inf else job

    def estimate(self, job: Job) -> float:
        return self._tariff().expected(1, job.executions)

    def share_with(self, extra: Cost) -> float:
        """The share of their shots that the jobs to come would keep, with these added to them."""
        self.collect_bills(wait=True)
        return self._share(self.left + self.probe + extra, 0)

    def collect_bills(self, wait: bool) -> None:
        """Ask for every bill that is not final. Each is waited for once, unless they lag anyway."""
        journal, waits = self.journal, wait and not self._overdue
        seconds = min(self.options.timeout, BILL_WAIT_SECONDS) if waits else 0
        pauses = pauses_until(time.monotonic() + seconds, self.device.poll_seconds)
        while True:
            pending = {a.tag for a in list(journal.unbilled.values()) if self._is_pending(a)}
            if pending <= self._awaited or (pause := next(pauses, None)) is None:
                break
            time.sleep(pause)
        if wait:
            self._awaited = pending
            self._overdue = any(journal.unbilled[tag].succeeded for tag in pending)

    def hit_our_cap(self, attempt: Attempt) -> bool:
        """Whether it was our cap that stopped the job, and not a lower one of the user's."""
        self.collect_bills(wait=False)
        unknown = attempt.tag in self.journal.unbilled
        return reports_bills(self.device) and (unknown or attempt.seconds >= attempt.cap - 1)

    def close_sessions(self) -> None:
        """Those of this run, and any that a crash left open. A pending job still finishes."""
        for session in sorted(self.journal.sessions):
            try:
                within(_REQUEST_SECONDS, partial(self.device.close_session, session))
                self.journal.closed(session)
            except Exception as error:
                cause = self.device.explain(error)
                notice(f"Close the session {session} yourself; we could not: {cause}.")

    def _is_pending(self, attempt: Attempt) -> bool:
        """Asks for its bill. Where the provider gives none, the estimate stands."""
        seconds = None
        if reports_bills(self.device):
            if attempt.job_id is None:
                return False  # it may exist, so it stays at its cap
            try:
                seconds = within(_REQUEST_SECONDS, partial(self.device.billed, attempt.job_id))
            except Stalled:
                seconds = nan
            except Exception:
                seconds = None
        if seconds is not None and isnan(seconds):
            return True
        known = seconds is not None and 0 <= seconds < inf and (seconds or not attempt.succeeded)
        self.journal.billed(attempt, seconds if known else None)
        return False

    def _tariff(self) -> Tariff:
        """A job that hit its cap voids the bills before it, and counts until others weigh in."""
        bills, overrun = self.journal.bills[-_BILLS_FITTED:], self.journal.overrun
        later = [(b.shots, b.seconds) for b in bills if not overrun or b.number > overrun.number]
        if overrun and len(later) < _BILLS_FITTED:
            stopped_at = max(overrun.cap, overrun.seconds)
            if _OVERRUN * sum(seconds for _, seconds in later) < stopped_at:
                later.append((overrun.shots, _OVERRUN * stopped_at))
        return Tariff(self.device, later)

    def _share(self, left: Cost, next_shots: int) -> float:
        """The largest share of their shots, up to 1, with which these jobs keep every limit."""
        if self.journal.circuits + left.circuits > self._circuits:
            return 0
        low, high = 0.0, min((self._shots - self.journal.shots) / max(left.shots, 1), 1)
        if self._seconds == inf:
            return high
        tariff, room, jobs = self._tariff(), self._room(), max(left.jobs, 1)
        others = tariff.expected(jobs - 1, _LEAST_SHARE * max(left.shots - next_shots, 0))

        def fits(share: float) -> bool:
            total = tariff.expected(jobs, share * left.shots)
            if self._overdue:
                total = _TIGHT_CAP[0] * total + _TIGHT_CAP[1] * jobs
            total += headroom(self.device, total / jobs)
            return max(total, tariff.at_worst(share * next_shots) + others) <= room

        if fits(high):
            return high
        while high - low > 1e-4:
            middle = (low + high) / 2
            low, high = (middle, high) if fits(middle) else (low, middle)
        return low

    def _share_or_stop(self, job: Job) -> float:
        left, journal = self.left + self.probe, self.journal
        if (share := self._share(left, job.executions)) >= max(_LEAST_SHARE, 1 / job.shots):
            return share
        shots_left = (self._shots - journal.shots) / max(left.shots, 1)
        if journal.circuits + left.circuits > self._circuits or shots_left <= share:
            spent = f"{journal.shots:,} shots in {journal.circuits:,} tasks"
            remedy = "Raise --budget and run" if self.options.budget is not None else "Run"
        else:
            spent = f"{journal.seconds_at_most:,.0f} of the {self._seconds:,.0f} s"
            remedy = "Raise --seconds and run" if self._seconds == self.options.seconds else "Run"
        raise RunStopped(
            f"{self.device.name} has billed up to {spent}, and the rest of what was agreed is too "
            f"little for the {left.jobs:,} job(s) left. {remedy} the same command to resume."
        )

    def _cap(self, job: Job) -> float:
        """It leaves enough for the other jobs, at their least."""
        tariff, left, room = self._tariff(), self.left + self.probe, self._room()
        factor, seconds = _TIGHT_CAP if self._overdue else _CAP
        usual = factor * tariff.expected(1, job.executions) + seconds
        if not self._overdue:
            usual = max(usual, tariff.at_worst(job.executions))
        if self.probe.jobs:
            usual = max(usual, _PROBE_CAP_SHARE * room)
        others = tariff.expected(max(left.jobs - 1, 0), 0)
        return max(floor(min(usual, room - others)), 1)

    def _room(self) -> float:
        return self._seconds - self.journal.seconds_at_most

    def _agree(self, job: Job) -> None:
        """Set the limits and ask, at the first job that is not in the journal already."""
        device, left = self.device, self.left + self.probe
        device.connect()
        if device.remote:
            bill = self._limit_shots(left) if bills_by_shot(device) else self._limit_seconds(left)
            self._share_or_stop(job)
            if not self.options.yes:
                _ask(bill)
            notice(f"Spending {bill}. To resume, keep the journal {self.journal.path}.")
        self._open_session()
        self._agreed = True

    def _limit_shots(self, left: Cost) -> str:
        journal, budget = self.journal, self._shots - self.journal.shots
        shots = int(min(_with_spare(left.shots, left.jobs), budget))
        tasks = _with_spare(left.circuits, left.jobs)
        self._shots, self._circuits = journal.shots + shots, journal.circuits + tasks
        return (
            f"at most {shots:,} shots in {tasks:,} tasks on {self.device.name} "
            f"({min(left.shots, shots):,} in {left.circuits:,} if none fails)"
        )

    def _limit_seconds(self, left: Cost) -> str:
        device, spent = self.device, self.journal.seconds_at_most
        needed = min(self._tariff().expected(left.jobs, left.shots), self._room())
        account = account_seconds(device)
        # A new run is better planned afresh for what the account has.
        if not self.journal.shots and (reason := account_objection(device, account, needed)):
            raise QdecastError(f"{reason} Nothing was sent.")
        allowed = self._room() if self.options.seconds else _with_spare(needed, left.jobs)
        allowed = min(allowed, account)
        self._seconds = min(self._seconds, spent + allowed)
        return (
            f"at most {ceil(allowed):,} seconds on {device.name} (about {min(needed, allowed):,.0f}"
            f", for {left.shots:,} shots in {left.jobs:,} jobs)"
        )

    def _open_session(self) -> None:
        unlimited, patience = self._seconds == inf, max(self.options.timeout, LEAST_WAIT_SECONDS)
        seconds = _with_spare(self.left.seconds(self.device), 1) if unlimited else self._room()
        try:
            session = within(patience, partial(self.device.open_session, seconds))
        except Stalled as stall:
            raise RunStopped(
                f"Cannot open a session on {self.device.name}: {stall}. No job was sent into it. "
                "Run the same command to try again."
            ) from None
        if session:
            self.journal.opened(session)


def _with_spare(planned: float, jobs: int) -> int:
    return ceil(planned * (1 + max(_SPARE_SHARE, _SPARE_JOBS / max(jobs, 1))) - 1e-9)


def _shots_allowed(device: Device, options: Options) -> float:
    if options.budget is not None:
        return options.budget
    lifted = not device.remote or (options.seconds and not bills_by_shot(device))
    return inf if lifted else REMOTE_BUDGET


def account_seconds(device: Device) -> float:
    """What the provider says is left to spend."""
    try:
        left = within(_REQUEST_SECONDS, device.seconds_left)
    except Exception as error:
        notice(f"Cannot tell what your plan on {device.name} has left: {device.explain(error)}.")
        return inf
    return inf if left is None else left


def _ask(bill: str) -> None:
    if not (sys.stdin and sys.stdin.isatty()):
        raise QdecastError(
            f"This would spend {bill}, and there is no terminal to ask on. Nothing was "
            "sent. To go ahead, add --yes, or yes=True in Python."
        )
    print(f"Spend {bill}? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise QdecastError("Nothing was sent. --dry-run shows what other settings would cost.")
