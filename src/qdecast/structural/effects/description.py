"""The fitted effects as curves and sizes that a person can read."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from qdecast.arrays import Floats
from qdecast.series.spans import DAY, YEAR
from qdecast.structural.effects.covariates import Covariates
from qdecast.structural.effects.events import Event
from qdecast.structural.effects.inputs import Category, Number, Quantity
from qdecast.structural.effects.public_holidays import Holidays
from qdecast.structural.effects.recurring import WEEKDAYS, Recurring
from qdecast.structural.effects.terms import Effects, Mark, Source

_CURVE_POINTS, _MOST_ROWS_AHEAD = 41, 600_000
_PHRASES = {
    "on": "{}",
    "day before": "the day before {}",
    "day after": "the day after {}",
    "week before": "the week before {}",
    "week after": "the week after {}",
    "long weekend": "the weekend beside {}",
    "break": "the break around {}",
    "bridge day": "bridge days",
    "working weekend": "working weekends",
}


@dataclass(frozen=True)
class Described:
    """What a source adds to the series, at each of some values or labels."""

    name: str
    at: tuple[float, ...] | tuple[str, ...]
    """The values of a number, for a curve; or labels, such as the holidays' names."""
    effects: tuple[float, ...]


class Occasion(NamedTuple):
    """A holiday, an event or a recurring day, and the first and last row that it falls in."""

    first: int
    last: int
    name: str


def describe(effects: Effects, history: Covariates, level: float | None) -> list[Described]:
    """Averaged over the week. Effects on log y become changes from a typical `level`."""
    described = []
    for number, source in enumerate(effects.sources):
        terms = effects.terms_of(number)
        at: tuple[float, ...] | tuple[str, ...]
        if isinstance(source, Quantity) and not source.flag:
            values = np.linspace(source.low, source.high, _CURVE_POINTS)
            at, sizes = tuple(values.tolist()), np.zeros(len(values))
            for term in terms:
                lasting = source.response([term], values)
                if term.decay:
                    # A record that lasted for weeks would take a moving average far past its own.
                    past = term.effect(effects.signal(term, history), history)
                    lasting = np.clip(lasting, np.nanmin(past), np.nanmax(past))
                sizes += lasting
        else:
            rows = _with_next_year(history, source) if isinstance(source, Holidays) else history
            # Lags count in full on the row that sets them off.
            total = np.sum([t.shaped(effects.signal(t, rows)) * t.weekly(rows) for t in terms], 0)
            marks = _labelled(source, {mark for term in terms for mark, _ in term.sizes})
            signals = ((name, source.signal({mark: 1.0}, rows)) for name, mark in marks.items())
            means = {name: np.average(total, weights=on) for name, on in signals if on.any()}
            if isinstance(source, Recurring):
                means |= _by_weekday(source, marks, total, rows)
            at, sizes = tuple(means), np.array([*means.values()])
        sizes = sizes if level is None else level * np.expm1(sizes)
        described.append(Described(source.name, at, tuple(sizes.tolist())))
    return described


def occasions(effects: Effects, rows: Covariates) -> list[Occasion]:
    """Those of the calendars in use that fall in these rows, in order."""
    found = []
    for number, source in enumerate(effects.sources):
        if isinstance(source, Holidays):
            marks = {name: Mark("on", name) for name, _ in source.dates}
        elif isinstance(source, Event):
            marks = {source.name: Mark()}
        elif isinstance(source, Recurring):
            used = {mark for term in effects.terms_of(number) for mark, _ in term.sizes}
            days = {rule.label for rule in source.rules if rule.first == rule.last}
            marks = {mark.label: mark for mark in used if mark.label in days}
        else:
            continue
        for name, mark in marks.items():
            on = source.signal({mark: 1.0}, rows) > 0
            edges = rows.start + np.flatnonzero(np.diff(on, prepend=False, append=False))
            found += [
                Occasion(first, stop - 1, name) for first, stop in edges.reshape(-1, 2).tolist()
            ]
    return sorted(found)


def _labelled(source: Source, used: set[Mark]) -> dict[str, Mark]:
    """The marks that are worth a line, by their names."""
    if isinstance(source, Holidays):
        marks = [Mark("on", name) for name, _ in source.dates] + sorted(used - {Mark()})
        return {_PHRASES[mark.role].format(mark.label or "a holiday"): mark for mark in marks}
    if isinstance(source, Category):
        return {label or "(blank)": Mark("on", label) for label in source.labels}
    if isinstance(source, Recurring):
        return {mark.label: mark for mark in source.marks if mark in used}
    if isinstance(source, Number):
        return {f"{source.high:g}, against {source.low:g}": Mark()}
    return {"during": Mark()} | {mark.role: mark for mark in sorted(used - {Mark()})}


def _by_weekday(
    source: Recurring, marks: dict[str, Mark], total: Floats, rows: Covariates
) -> dict[str, float]:
    """A stretch of the year changes the week's shape, which its mean would hide."""
    means = {}
    for rule in source.rules:
        if rule.last > rule.first and rule.label in marks:
            inside = source.signal({marks[rule.label]: 1.0}, rows) > 0
            for day, name in enumerate(WEEKDAYS):
                if (on := inside & (rows.slots_of(1) == day)).any():
                    means[f"{name}s, {rule.label}"] = float(total[on].mean())
    return means


def _with_next_year(history: Covariates, holidays: Holidays) -> Covariates:
    """So that a holiday which the history has not met is described too."""
    step, left = history.timeline.step_length, holidays.end * DAY - history.spans[1][-1]
    more = min(ceil(YEAR / step), max(int(left / step) - 1, 0), _MOST_ROWS_AHEAD)
    return Covariates(history.timeline, history.start, np.empty((len(history) + more, 0)))
