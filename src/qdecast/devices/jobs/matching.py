"""Which journal belongs to a run, although a new fit may differ from the last in its digits."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.devices.jobs.journal import FORMAT, VERSION, Header, Journal, fingerprint
from qdecast.errors import QdecastError

# Outlines this close differ by rounding: as it is, and as an optimiser amplifies it.
_ROUNDING, _SAME = 1e-11, 1e-5
# A refit this close to an unfinished run on the same data is well within any run's shot noise.
_NEAR = 0.02


@dataclass(frozen=True)
class Identity:
    device: str
    run: str
    """A hash of what was asked for, without the models' parameters."""
    steps: int
    seconds: float | None
    source: Floats
    """Statistics of the data that the models were fitted to, if any."""
    outline: Floats
    """Numbers of order 1 that tell these models from others."""
    version_1: str
    """The `run` of a version 1 journal, a hash that includes the parameters."""

    def header(self, plan: dict[str, object], limits: Any) -> Header:
        return Header(
            format=FORMAT,
            format_version=VERSION,
            run=self.run,
            device=self.device,
            seconds=self.seconds,
            source=self.source.tolist(),
            outline=self.outline.tolist(),
            plan=plan,
            limits=limits,
        )

    def owns(self, journal: Journal) -> bool:
        if (header := journal.header) is None:
            return False
        if not header.plan:
            return header.run == self.version_1
        # An unfinished run may be given more time, as when jobs had to be sent again.
        allowed, earlier = self.seconds or 0, header.seconds or 0
        in_time = allowed == earlier or (allowed > earlier and not journal.finished)
        # A bare model that the user has nudged after a finished run is meant to be another.
        nudged = journal.finished and not len(self.source)
        within = _NEAR if self.refits(journal) else _ROUNDING if nudged else _SAME
        return header.run == self.run and in_time and _agree(self.outline, header.outline, within)

    def refits(self, journal: Journal) -> bool:
        """Whether the journal is an unfinished run of this request, on the same data."""
        header = journal.header
        return header is not None and not journal.finished and self._has_data_of(header)

    def may_concern(self, header: Header) -> bool:
        if not header.plan:
            return header.device == self.device
        same_fit = header.run == self.run and _agree(self.outline, header.outline, _SAME)
        return same_fit or self._has_data_of(header)

    def _has_data_of(self, header: Header) -> bool:
        asked_alike = header.run == self.run and len(self.source) > 0
        return asked_alike and _agree(self.source, header.source, 1e-9 * abs(self.source))


def default_path(identity: Identity) -> Path:
    """The journal in the current folder that holds this run, or else the name for a new one."""
    earlier = [_glance(path, identity) for path in sorted(Path().glob("qdecast-*.journal"))]
    for journal in sorted(earlier, key=lambda journal: not journal.finished):
        if journal.path and identity.owns(journal):
            return journal.path
    for journal in earlier:
        if journal.shots:
            _check_not_abandoned(identity, journal)
    return Path(f"qdecast-{fingerprint(identity.run, identity.seconds, identity.outline)}.journal")


def check_owner(identity: Identity, journal: Journal) -> None:
    if journal.header and not identity.owns(journal):
        raise QdecastError(
            f"The journal {journal.path} is from another model, or from another horizon, device "
            "or number of shots. Repeat that run as it was, or choose another journal."
            + " It was begun by qdecast 1.0, so it needs a model file that 1.0 saved."
            * (not journal.header.plan)
        )


def _check_not_abandoned(identity: Identity, journal: Journal) -> None:
    """Starting afresh beside a run that the user means to resume would pay for it twice."""
    afresh = "To start afresh, delete it or name another journal (--journal)."
    if identity.refits(journal):
        raise QdecastError(
            f"{journal.path} holds an unfinished run on the same data, but with another fit or "
            "more seconds. Nothing was sent. To resume it, repeat its command with the model that "
            f"began it. {afresh}"
        )
    if journal.header and not journal.header.plan and _cut_short(journal, identity):
        raise QdecastError(
            f"{journal.path} looks like an unfinished run of qdecast 1.0, whose fits differ from "
            "this release's. Nothing was sent. To resume it, run predict with the model file that "
            f"1.0 saved, or repeat the command in 1.0. {afresh}"
        )


def _cut_short(journal: Journal, identity: Identity) -> bool:
    """Version 1 records neither its horizon nor its end.

    A run on a queue spends its time waiting for a job, so it stops with one open. Any other may
    stop between two jobs, and then shows it only by having fewer steps than this run.
    """
    if journal.header and journal.header.format_version > 1:
        return not journal.finished  # a later release went on with it
    queued = any(attempt.job_id for attempt in journal.attempts.values())
    steps = sum(key.startswith("step") for key in journal.attempts)
    return journal.last_event != "done" or (not queued and steps < identity.steps)


def _glance(path: Path, identity: Identity) -> Journal:
    """As much of a journal as can be read without locking it. Another run's is left empty."""
    journal = Journal(path)
    with suppress(OSError, ValueError, QdecastError), path.open("rb") as file:
        if identity.may_concern(Header.model_validate_json(first := file.readline())):
            journal.take_in(first + file.read())
    return journal


def _agree(new: Floats, old: list[float], within: Floats | float) -> bool:
    return len(new) == len(old) and np.allclose(new, old, rtol=0, atol=within)
