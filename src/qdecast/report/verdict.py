"""Whether to rely on a forecast, in plain words."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from qdecast.analysis.chaos import VALID_ERROR, steps_within
from qdecast.report.holdout import NAIVE, Holdout
from qdecast.report.subjects import Subject
from qdecast.report.words import listed, number, percent, roughly
from qdecast.series.spans import counted

Grade: TypeAlias = Literal["good", "fair", "poor", "unknown"]

ANSWERS: dict[Grade, str] = {
    "poor": "no",
    "unknown": "not known",
    "fair": "with care",
    "good": "yes",
}
GRADES = tuple(ANSWERS)
"""From the least trusted to the most."""

_OPENINGS = {
    "poor": "No, do not rely on it",
    "unknown": "Not known",
    "fair": "Use it with care",
    "good": "Yes, you can rely on it",
}
# The error over the better naive forecast's, up to which it is clearly ahead, and level.
_AHEAD, _LEVEL = 0.9, 1.05
# Errors below this share of the series' spread are as good as none.
_EXACT = 1e-3
# The 80% band's coverage, beyond which it misleads.
_TOO_NARROW, _TOO_WIDE = 0.65, 0.95
# With the 95% band's coverage below this, beating a naive forecast is no comfort.
_MISSED = 0.5
_FEWEST_CHECKED = 12
# A horizon of so many times the test's is worth a word, and so many is mostly untested.
_BEYOND, _FAR_BEYOND = 1.1, 2
_FADING = ("level", "memory", "correction")
_CHAOS = (
    "Small errors grow in this series, as in the weather. Past the trusted steps the line is just "
    "one of many possible paths, and the bands may be too narrow until they have widened."
)


class _Reason(NamedTuple):
    """The worst of these sets the verdict."""

    grade: Grade
    tag: str
    clause: str
    caution: str = ""


@dataclass(frozen=True)
class Verdict:
    grade: Grade
    tag: str
    headline: str
    evidence: str
    cautions: tuple[str, ...] = ()
    error: float = math.nan
    """The test's average error, with any that a device added."""
    trusted: int | None = None
    """Of a chaotic forecast, the steps that the model and every test bear out."""


def judge(subject: Subject, holdout: Holdout | str) -> Verdict:
    """Of the forecast that is drawn, which a device may have moved from the one that is tested."""
    if np.nanmin(subject.y) == np.nanmax(subject.y):
        evidence = f"Every value so far is {number(np.nanmax(subject.y))}, which says nothing "
        reason = _Reason("unknown", "constant", "this series has never changed")
        return _verdict(subject, [reason], evidence + "of how it might.")
    if isinstance(holdout, str):
        reasons = [_Reason("unknown", "not tested", "it could not be tested")]
        if _noise(subject) > VALID_ERROR * np.nanstd(subject.y):
            reasons.append(_drowned(subject))
        evidence = f"{holdout} Treat the forecast and its bands as a guess."
        return _verdict(subject, reasons, evidence + _noise_told(subject))
    return (_ordinary if subject.fit.trusted_steps is None else _chaotic)(subject, holdout)


def _verdict(subject: Subject, reasons: list[_Reason], evidence: str, *notes: str) -> Verdict:
    every = [*reasons, *_doubts_about_the_run(subject)]
    worst = min(every, key=lambda reason: GRADES.index(reason.grade))
    cautions = (*(one.caution for one in every), *notes, _model_caution(subject))
    return Verdict(
        worst.grade,
        f"{ANSWERS[worst.grade]}: {worst.tag}",
        f"{_OPENINGS[worst.grade]}: {worst.clause}",
        evidence,
        tuple(filter(None, cautions)),
    )


def _ordinary(subject: Subject, holdout: Holdout) -> Verdict:
    # The device's errors are independent of the model's, so the two add as squares.
    noise, spread = _noise(subject), float(np.nanstd(subject.y))
    error, naive = math.hypot(holdout.error, noise), holdout.naive_error
    tested, reason = (_against_a_guess(size, naive, spread) for size in (holdout.error, error))
    if reason.grade != tested.grade and reason.grade == "poor":
        reason = _drowned(subject)
    reasons, notes = [reason], [_disturbance(subject, holdout)]
    if noise > max(holdout.error, _EXACT * spread):
        clause = f"most of its error is noise from the device {subject.device}"
        reasons.insert(0, _Reason("fair", "device noise", clause))
    exact = holdout.error <= _EXACT * spread
    if not exact:
        reasons += _doubts_about_the_test(holdout)
        if holdout.coverage(80) > _TOO_WIDE:
            notes.append(f"The bands may be wider than they need be: {_held(holdout)}.")
    if (reach := subject.end - subject.filled) > _BEYOND * holdout.steps:
        near, far = (roughly(subject.timeline, steps) for steps in (holdout.steps, reach))
        caution = (
            f"The test looked {near} ahead, but the forecast ends {far} after the last value. "
            "The rest is untested, and errors usually grow with distance."
        )
        grade: Grade = "fair" if reach > _FAR_BEYOND * holdout.steps else "good"
        reasons.append(_Reason(grade, "partly tested", f"it was tested only {near} ahead", caution))
    evidence = (
        f"Tested {roughly(subject.timeline, holdout.steps)} ahead on rows it had not seen, the "
        f"model was off by {number(holdout.error)} on average. The best simple guess, "
        f"{NAIVE[holdout.rival]}, was off by {number(naive)}.{_noise_told(subject)}"
    )
    return replace(_verdict(subject, reasons, evidence, *notes), error=error)


def _chaotic(subject: Subject, holdout: Holdout) -> Verdict:
    """An average error would mix the steps that follow the truth with those that have left it."""
    limit, own = VALID_ERROR * float(np.nanstd(subject.y)), subject.fit.trusted_steps or 0
    held = [
        steps_within((run["y"] - run["forecast"]).to_numpy(), limit)
        for run in holdout.runs.values()
    ]
    tested, followed = min(own, *held), min(steps_within(subject.noise, limit), subject.reached)
    trusted = min(tested, followed)
    evidence = (
        f"In {counted(len(held), 'test')} of {counted(holdout.steps, 'step')} on rows it had not "
        f"seen, the forecast stayed within ±{number(limit)} of the truth for "
        f"{listed([f'{steps:,}' for steps in held])} steps."
    )
    if tested < min(own, subject.horizon):
        evidence += " This page goes by the shortest, and not by the model's own estimate."
    if subject.device:
        evidence += (
            f" The run on the device {subject.device} stayed as close to the exact forecast for "
            f"{counted(followed, 'step')}."
        )
    error = math.hypot(holdout.error, _noise(subject))
    if trusted >= subject.horizon:
        verdict = _ordinary(subject, holdout)
        return replace(verdict, evidence=f"{verdict.evidence} {evidence}", trusted=trusted)
    if trusted:
        reason = _Reason("fair", "chaotic", f"trust only the first {counted(trusted, 'step')}")
    elif tested:
        reason = _drowned(subject)
    else:
        reason = _Reason("poor", "chaotic", "in a test it left the truth at once")
    doubts = [one.caution for one in _doubts_about_the_test(holdout)]
    verdict = _verdict(subject, [reason], evidence, _CHAOS, *doubts)
    return replace(verdict, error=error, trusted=trusted)


def _against_a_guess(error: float, naive: float, spread: float) -> _Reason:
    if error <= _EXACT * spread:
        return _Reason("good", "almost exact", "in tests it was almost exact")
    if error <= _AHEAD * naive:
        gain = min(1 - error / naive, 0.99)
        return _Reason("good", "beats a guess", f"it had {gain:.0%} less error than a simple guess")
    if error <= _LEVEL * naive:
        return _Reason("fair", "level with a guess", "it was about as good as a simple guess")
    return _Reason("poor", "loses to a guess", "a simple guess did better")


def _noise(subject: Subject) -> float:
    sizes = abs(subject.noise[np.isfinite(subject.noise)])
    return float(sizes.mean()) if len(sizes) else 0.0


def _noise_told(subject: Subject) -> str:
    if not subject.device:
        return ""
    return (
        f" The forecast on this page was run on the device {subject.device}, which moved it by "
        f"{number(_noise(subject))} on average from the exact one. The verdict counts that too."
    )


def _drowned(subject: Subject) -> _Reason:
    caution = "Run it with more shots, or without a device for the exact forecast."
    return _Reason("poor", "device noise", f"noise from {subject.device} has spoilt it", caution)


def _doubts_about_the_run(subject: Subject) -> list[_Reason]:
    """What no test of the past can have judged."""
    doubts = []
    if subject.reached < subject.horizon:
        clause = f"the run stopped after {subject.reached:,} of {counted(subject.horizon, 'step')}"
        caution = f"The run on {subject.device} stopped early, so the later rows are empty."
        doubts.append(_Reason("fair", "stopped early", clause, caution))
    return doubts + [
        _Reason("fair", "unsettled", "the series was unsettled at its last row", one.text)
        for one in subject.fit.findings
        if one.last >= subject.filled - 1
    ]


def _doubts_about_the_test(holdout: Holdout) -> list[_Reason]:
    doubts = []
    if holdout.coverage(95) < _MISSED:
        doubts.append(_Reason("poor", "bands missed", "most true values fell outside its bands"))
    if holdout.coverage(80) < _TOO_NARROW:
        caution = f"The bands were too narrow: {_held(holdout)}. Allow for larger errors."
        doubts.append(
            _Reason("fair", "narrow bands", "it errs by more than its bands say", caution)
        )
    if (checked := int(holdout.rows["y"].count())) < _FEWEST_CHECKED:
        caution = f"The test rests on only {counted(checked, 'value')}, so luck plays a part."
        doubts.append(_Reason("fair", "short test", "it did well, but in a short test", caution))
    return doubts


def _held(holdout: Holdout) -> str:
    return f"the 80% band held {percent(holdout.coverage(80))} of the true values"


def _disturbance(subject: Subject, holdout: Holdout) -> str:
    start, findings = min(holdout.runs), subject.marked_findings()
    kinds = dict.fromkeys(one.kind for one in findings if start <= one.last < subject.filled - 1)
    return (
        f"The test ran through a disturbance ({', '.join(kinds)}), which no forecast could "
        "foresee. Calmer times will have smaller errors."
    ) * bool(kinds)


def _model_caution(subject: Subject) -> str:
    if any(bank.drives and bank.channels[0].role != "calendar" for bank in subject.fit.banks):
        return "The test knew the inputs' true values. Errors in yours will add to these."
    if all(part.role in _FADING for part in subject.fit.channels):
        return "No lasting cycle or trend was found, so the forecast settles to a constant level."
    return ""
