"""Gathers the sources that a series may respond to, and names those that it doesn't."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qdecast.arrays import Ints
from qdecast.errors import QdecastError, notice
from qdecast.series.panel import Observed
from qdecast.structural.effects.covariates import Covariates
from qdecast.structural.effects.defaults import FEWEST_ROWS
from qdecast.structural.effects.events import Event, Listed, events_for
from qdecast.structural.effects.inputs import describe_input, inputs_behind
from qdecast.structural.effects.public_holidays import Holidays, holidays_for
from qdecast.structural.effects.recurring import Recurring
from qdecast.structural.effects.screening import (
    DailyMeans,
    seasons_of_the_week,
    standing_out,
    with_breaks,
)
from qdecast.structural.effects.terms import Effects, Mark, Source


def gather_sources(
    observed: Observed,
    rows: Covariates,
    inputs: Sequence[str],
    holidays: str | None,
    events: Sequence[Listed],
) -> list[Source]:
    values, series = observed.values[:, 0], observed.name
    if (holidays or events) and not rows.timeline.dated:
        raise QdecastError(
            f"{'Holidays' if holidays else 'Events'} need a series with dates, but its times are "
            "not dates. Give it a column of dates (ds), or mark the rows in an input."
        )
    first = rows.first_studied(values)
    values, rows = values[first:], rows.since(first)
    seen = ~np.isnan(values)
    sources: list[Source] = []
    for column, name in enumerate(inputs):
        if source := describe_input(name, column, observed.categories.get(name), rows, seen):
            sources.append(source)
        else:
            notice(
                f"The input {name!r} never changes in the history of {series!r}, so its effect "
                "cannot be learnt and the forecast ignores it.",
                series=series,
            )
    daily = DailyMeans.of(values, rows)
    for calendar in holidays_for(holidays, rows.timeline, len(observed.values)) if holidays else ():
        sources.append(with_breaks(calendar, daily) if daily else calendar)
    for event in events_for(events, rows.timeline.zone):
        if event.signal({Mark(): 1.0}, rows)[seen].any():
            sources.append(event)
        else:
            notice(
                f"The event {event.name!r} never falls in the history of {series!r}, so its effect "
                "cannot be learnt and the forecast ignores it. Give it the name of a past event "
                "that it resembles.",
                series=series,
            )
    if daily and len((daily := daily.without(_explained(sources, rows))).days) >= FEWEST_ROWS:
        found = {
            "recurring days": standing_out(daily),
            "week by season": seasons_of_the_week(daily),
        }
        sources += [Recurring(name, rules=tuple(rules)) for name, rules in found.items() if rules]
    return sources


def _explained(sources: Sequence[Source], rows: Covariates) -> Ints:
    """The days on which one of the user's calendars has an effect of its own to offer."""
    marked = np.zeros(len(rows))
    for source in sources:
        if isinstance(source, Holidays):
            marks = [*map(Mark, ("on", "day before", "day after", "long weekend"))]
            marks += [Mark("break", name) for name, *_ in source.breaks]
            marked += source.signal(dict.fromkeys(marks, 1.0), rows)
        elif isinstance(source, Event):
            marked += source.signal({Mark(): 1.0}, rows)
    return np.unique(rows.days[marked > 0])


def announce_unused(
    sources: Sequence[Source], effects: Effects, series: str, limited: bool
) -> None:
    """Name what the user gave and the fit left out. `limited` means that channels ran short."""
    given = [source for source in sources if not isinstance(source, Recurring)]
    used = {(type(one), one.name) for one in (*effects.sources, *inputs_behind(effects.sources))}
    if unused := [repr(one.name) for one in given if (type(one), one.name) not in used]:
        notice(
            f"The forecast of {series!r} ignores {', '.join(unused)}: beyond the series' own "
            "seasons and level, no effect held up on rows that were kept back from the fit"
            + (", or max_channels left no room for it." if limited else "."),
            kind="unused inputs",
            series=series,
        )
