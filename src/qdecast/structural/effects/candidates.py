"""The terms that a source may have, as groups of regression columns, and their merging."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdecast.arrays import Bools, Floats
from qdecast.structural.effects import defaults, events, public_holidays
from qdecast.structural.effects.covariates import Covariates
from qdecast.structural.effects.inputs import Category, Number, Quantity
from qdecast.structural.effects.recurring import Recurring
from qdecast.structural.effects.terms import Mark, Source, Term

Profile = tuple[float, ...]


@dataclass(frozen=True)
class TermGroup:
    """Columns that are kept or dropped together. Each is a term of unit size."""

    columns: tuple[Term, ...]
    hurdle: float
    """How many times the size that noise alone would give them they must have."""

    @property
    def main(self) -> bool:
        """Whether it is a source's plain effect."""
        return self.hurdle == defaults.MAIN_HURDLE


@dataclass(frozen=True)
class Profiles:
    """The ways in which an effect may vary over the week. A series may lack any of them."""

    hours: tuple[Profile, ...] = ()
    weekdays: tuple[Profile, ...] = ()
    working: tuple[Profile, ...] = ()
    """How far each slot lies from the same time on the day of rest, which a holiday resembles."""
    daily: tuple[Profile, ...] = ()
    """The day's usual shape, of which a busy day has more."""


def weekly_profiles(values: Floats, rows: Covariates) -> Profiles:
    if not rows.daily_or_finer:
        return Profiles()
    a_day, seen = rows.slots_a_day, ~np.isnan(values)
    weekday, slot = np.divmod(np.arange(7 * a_day), a_day)
    orders = range(1, min(defaults.HOUR_HARMONICS, (a_day - 1) // 2) + 1)
    hours = [wave(2 * np.pi * k * slot / a_day) for k in orders for wave in (np.cos, np.sin)]
    days = rows.days[-1] - rows.days[0]
    if days < 7 * defaults.FEWEST_SEASONS:
        return Profiles(_tuples(hours) if days >= defaults.FEWEST_SEASONS else ())
    counts = np.bincount(rows.slots[seen], minlength=7 * a_day)
    means = np.bincount(rows.slots[seen], values[seen], 7 * a_day) / np.maximum(counts, 1)
    week = np.ma.array(means, mask=counts == 0).reshape(7, a_day)
    usual = np.ma.median(week, axis=0)  # type: ignore[no-untyped-call, unused-ignore]
    rest = np.ma.argmax(np.ma.mean(abs(week - usual), axis=1))
    working = np.ma.filled(week - week[rest], 0).ravel()
    daily = np.tile(np.ma.filled(usual - usual.min(), 0), 7)
    return Profiles(
        _tuples(hours),
        _tuples([(weekday == day) - 1 / 7 for day in range(7)]),
        _tuples([working / abs(working).max()] if working.any() else []),
        _tuples([daily / daily.max()] if daily.any() else []),
    )


def candidates_for(
    number: int, source: Source, profiles: Profiles, rows: Covariates, seen: Bools
) -> list[TermGroup]:
    """For the source with this number."""
    unit = Term(number, slope=1.0)
    if isinstance(source, Quantity):
        bends = [_marked(unit, mark) for mark in source.thresholds(rows, seen)]
        bends += [] if source.flag else [replace(unit, slope=0.0, bend=1.0)]
        found = [TermGroup((bend,), defaults.SIDE_HURDLE) for bend in bends]
        # A blend's slope is its members' own, and so are any lags.
        if isinstance(source, Number):
            found += _of_number(unit, source, profiles, int(seen.sum()))
        return found
    if isinstance(source, Category):
        marks = source.marks(rows)
        found = [
            TermGroup(tuple(_marked(unit, mark, profile) for mark in marks), defaults.MAIN_HURDLE)
            for profile in ((), *profiles.working)
        ]
        for mark in marks[: defaults.LABELS_WITH_PROFILES]:
            found += _by_hour_and_weekday(_marked(unit, mark), profiles)
        return found
    if isinstance(source, Recurring):
        return list(_of_rules(unit, source, profiles))
    if isinstance(source, public_holidays.Holidays):
        hurdles = _holiday_hurdles(source, rows, seen)
    else:
        hurdles = {Mark(role): defaults.SIDE_HURDLE for role in events.ROLES}
        hurdles[Mark()] = defaults.MAIN_HURDLE
    found = [
        TermGroup((_marked(unit, mark, profile),), hurdle)
        for mark, hurdle in hurdles.items()
        for profile in ((), *profiles.working)
    ]
    return found + _by_hour_and_weekday(unit, replace(profiles, weekdays=()))


def merged(columns: Sequence[Term], coefficients: Floats, sources: Sequence[Source]) -> list[Term]:
    """The fewest terms, and so channels, whose sum is the columns times their coefficients."""
    profiles = defaultdict(set)
    for column in columns:
        profiles[replace(column, profile=())].add(column.profile)
    by_signal, by_lag, by_profile = defaultdict(list), defaultdict(list), defaultdict(list)
    for column, size in zip(columns, coefficients.tolist(), strict=True):
        plain = replace(column, profile=())
        is_number = isinstance(sources[column.source], Quantity)
        # Labels can share the flat profile and the working week. More of them need a term.
        if any(profiles[plain]) if is_number else len(profiles[plain]) > 2:
            by_signal[plain].append(size * np.array(column.profile or 1.0))
        elif is_number:
            shape = size * np.array([column.slope, column.bend])
            by_lag[replace(column, slope=0.0, bend=0.0)].append(shape)
        else:
            by_profile[replace(column, sizes=())].append((column.sizes[0][0], size))
    terms = [
        replace(term, profile=tuple(np.asarray(sum(parts)).tolist()))
        for term, parts in by_signal.items()
    ]
    terms += [replace(term, sizes=tuple(sizes)) for term, sizes in by_profile.items()]
    for term, shapes in by_lag.items():
        slope, bend = np.sum(shapes, axis=0).tolist()
        terms.append(replace(term, slope=slope, bend=bend))
    return sorted(terms, key=lambda term: term.source)


def _of_number(unit: Term, source: Number, profiles: Profiles, count: int) -> Iterator[TermGroup]:
    shapes = [unit] if source.flag else [unit, replace(unit, slope=0.0, bend=1.0)]
    yield TermGroup((unit,), defaults.MAIN_HURDLE)
    lags = [(delay, 0.0) for delay in range(1, defaults.LONGEST_DELAY + 1)]
    lags += [(1, span / (1 + span)) for span in defaults.LAG_SPANS]
    for shape in shapes:
        yield from _by_hour_and_weekday(shape, profiles)
        for profile in profiles.working:
            yield TermGroup((replace(shape, profile=profile),), defaults.SIDE_HURDLE)
        for delay, decay in lags:
            fits = (delay + decay / (1 - decay)) * defaults.ROWS_A_TERM <= count
            if fits and (shape.slope or delay == 1):
                hurdle = defaults.SEARCHED_HURDLE if delay > 1 else defaults.SIDE_HURDLE
                yield TermGroup((replace(shape, delay=delay, decay=decay),), hurdle)


def _of_rules(unit: Term, source: Recurring, profiles: Profiles) -> Iterator[TermGroup]:
    for mark, rule in zip(source.marks, source.rules, strict=True):
        plain, lasts = _marked(unit, mark), rule.last > rule.first
        for profile in ((), *profiles.daily, *(() if lasts else profiles.working)):
            yield TermGroup((replace(plain, profile=profile),), defaults.SEARCHED_HURDLE)
        if lasts:
            yield from _by_hour_and_weekday(plain, replace(profiles, hours=()))
            for shape in profiles.daily:
                shaped = _tuples([np.multiply(shape, day) for day in profiles.weekdays])
                yield from _by_hour_and_weekday(plain, Profiles(weekdays=shaped))


def _by_hour_and_weekday(term: Term, profiles: Profiles) -> list[TermGroup]:
    return [
        TermGroup(
            tuple(replace(term, profile=profile) for profile in family), defaults.PROFILE_HURDLE
        )
        for family in (profiles.hours, profiles.weekdays)
        if family
    ]


def _holiday_hurdles(
    source: public_holidays.Holidays, rows: Covariates, seen: Bools
) -> dict[Mark, float]:
    """All holidays share an effect, and each may depart from it. A rare one hardly ever does."""
    hurdles = {Mark(role): defaults.SIDE_HURDLE for role in public_holidays.ROLES}
    hurdles[Mark()] = defaults.MAIN_HURDLE
    for name, years in source.sightings(rows, seen).items():
        hurdle = defaults.SIDE_HURDLE if years > defaults.RARE_YEARS else defaults.RARE_HURDLE
        if years:
            hurdles |= {Mark(role, name): hurdle for role in public_holidays.OWN_ROLES}
    return hurdles | {Mark("break", name): defaults.SIDE_HURDLE for name, *_ in source.breaks}


def _marked(unit: Term, mark: Mark, profile: Profile = ()) -> Term:
    return replace(unit, sizes=((mark, 1.0),), profile=profile)


def _tuples(profiles: Sequence[Floats]) -> tuple[Profile, ...]:
    return tuple(tuple(profile.tolist()) for profile in profiles)
