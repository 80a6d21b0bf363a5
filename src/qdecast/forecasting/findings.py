"""What the structural model recognised in a history, put into words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdecast.arrays import Ints
from qdecast.forecasting.fitted import Finding
from qdecast.series.timeline import Timeline
from qdecast.structural.detection.faults import Disturbance
from qdecast.transforms import Transform


def findings_of(
    disturbances: Sequence[Disturbance], timeline: Timeline, steps: Ints, transform: Transform
) -> tuple[Finding, ...]:
    """`steps` holds the model's step for each row of the history."""
    found, reached = [], np.maximum.accumulate(steps)
    for event in disturbances:
        rows = np.searchsorted(reached, [event.first, event.last])
        first, last = np.minimum(rows, len(steps) - 1).tolist()
        found.append(finding_of(replace(event, first=first, last=last), timeline, transform))
    return tuple(found)


def finding_of(event: Disturbance, timeline: Timeline, transform: Transform) -> Finding:
    """Of an event that is placed by the history's rows."""
    times = timeline.stamps_at(np.array([event.first, event.last]))
    text = _text(event, times.show(0), times.show(1), transform)
    return Finding(event.kind, event.first, event.last, text)


def _text(event: Disturbance, first: str, last: str, transform: Transform) -> str:
    when = f"At {first}" if first == last else f"From {first} to {last}"
    total = transform is Transform.INCREMENTS
    value, series = ("step", "total's steps") if total else ("value", "series")
    level = "usual step" if total else "level"
    if event.kind == "spike":
        return f"The lone {value} {event.size:.6g} at {first} was taken for a fault, and left out."
    if event.kind == "stuck":
        treated = (
            "It has not moved since, so the forecast stays there. Check that this is right."
            if event.ongoing
            else "Those rows were left out."
        )
        return f"{when} the {value} was stuck at {event.size:.6g}. {treated}"
    size = _rounded(event.size)
    if transform is Transform.LOG:
        size = _rounded(100 * np.expm1(event.size)) + "%"
    side, move = ("above", "rose") if event.size > 0 else ("below", "fell")
    return {
        "outage": f"{when} the {series} ran about {size} {side} the usual level, and then came "
        "back. That was taken for an outage or a passing event, and left out.",
        "level shift": f"{when} the {level} {move} by about {size}. The forecast stays there.",
        "reset": f"{when} the count fell by about {size}, as when a meter is reset. The forecast "
        "counts on from there.",
        "departure": f"{when} the {series} lay about {size} {side} what the model expected. It is "
        "too early to call that a new level, so the intervals hold both.",
    }[event.kind]


def _rounded(size: float) -> str:
    return f"{float(f'{abs(size):.3g}'):,.12g}"
