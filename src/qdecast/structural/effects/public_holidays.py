"""Public holidays as a source, with the days around them. The `holidays` package dates them."""

from __future__ import annotations

import re
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from qdecast.arrays import Bools, Floats, Ints
from qdecast.errors import QdecastError, notice
from qdecast.series.months import weekday_of
from qdecast.series.spans import DAY
from qdecast.series.timeline import Timeline
from qdecast.structural.effects import defaults
from qdecast.structural.effects.covariates import Covariates
from qdecast.structural.effects.terms import Mark, Sizes, Source

_EPOCH = date(1970, 1, 1).toordinal()
_RAMP = 1 - np.arange(7) / 7
# How much a holiday counts on each day from it.
_SPREADS = {
    "on": {0: 1.0},
    "day before": {-1: 1.0},
    "day after": {1: 1.0},
    "week before": {-1 - n: float(weight) for n, weight in enumerate(_RAMP)},
    "week after": {1 + n: float(weight) for n, weight in enumerate(_RAMP)},
}
OWN_ROLES = (*_SPREADS, "long weekend")
"""Those in which one holiday may differ from the others."""
ROLES = (*OWN_ROLES, "bridge day", "working weekend")
# No role reaches farther from its holiday than this many days.
_REACH = 31
# Some versions of the package list every Sunday in some countries.
_MOST_DAYS_A_YEAR = 40


@dataclass(frozen=True, kw_only=True)
class Holidays(Source):
    """It keeps the dates, so that a saved model doesn't depend on the package's version."""

    code: str
    first_year: int
    last_year: int
    weekend: tuple[int, ...]
    dates: tuple[tuple[str, tuple[int, ...]], ...]
    """Each holiday's name and its days since 1970."""
    working_weekends: tuple[int, ...] = ()
    """The weekend days that are worked in exchange for a day off."""
    breaks: tuple[tuple[str, int, int], ...] = ()
    """Holidays that outlast their listed days, with the first and last day from their first."""

    def signal(self, sizes: Sizes, rows: Covariates) -> Floats:
        if (late := rows.spans[1] > self.end * DAY).any():
            raise QdecastError(
                f"The model holds the {self.name} of {self.code} up to the end of "
                f"{self.last_year}, so it cannot go on to {rows.time(int(np.argmax(late)))}. Use a "
                "shorter horizon, or fit again with newer rows or without holidays."
            )
        return rows.from_days(self.daily(sizes, *rows.day_range))

    def peak(self, sizes: Sizes, rows: Covariates) -> float:
        start = _new_year(self.first_year)
        daily = np.abs(self.daily(sizes, start, self.end - start))
        # A row of many days averages them, and a month can have as few as 28.
        days = max(int(0.9 * rows.step / DAY), 1)
        return float(np.convolve(daily, np.ones(days + days // 4 + (days > 1)) / days).max())

    @property
    def end(self) -> int:
        """The first day for which it has no dates."""
        return _new_year(self.last_year + 1)

    def sightings(self, rows: Covariates, seen: Bools) -> dict[str, int]:
        """In how many years each holiday fell on a row with a value."""
        begins, ends = (edge[seen] for edge in rows.spans)
        counts = {}
        for name, _ in self.dates:
            midnights = self._days[name] * DAY
            row = np.searchsorted(begins, midnights + DAY) - 1
            observed = midnights[(row >= 0) & (ends[row] > midnights)]
            counts[name] = len(np.unique(observed.astype("M8[us]").astype("M8[Y]")))
        return counts

    def firsts(self, name: str) -> Ints:
        """The day on which a holiday begins, each time."""
        days = self._days[name]
        return np.asarray(days[np.diff(days, prepend=-np.inf) > _REACH])

    def daily(self, sizes: Sizes, start: int, count: int) -> Floats:
        """The signal on each of so many days from `start`."""
        days = np.arange(start - _REACH, start + count + _REACH)
        listed = _among(days, self._days[""])
        total = sum(size * self._marked(mark, days, listed) for mark, size in sizes.items())
        return np.asarray(total, float)[_REACH:-_REACH]

    @cached_property
    def _days(self) -> dict[str, Ints]:
        """Of each holiday, and under an empty name those of all."""
        days = {name: np.array(own) for name, own in self.dates}
        return days | {"": np.concatenate([*days.values()])}

    def _marked(self, mark: Mark, days: Ints, listed: Bools) -> Floats | Bools:
        if mark.role == "break":
            first, last = {name: span for name, *span in self.breaks}[mark.label]
            return _among(days, self.firsts(mark.label)[:, None] + np.arange(first, last + 1))
        own = _among(days, self._days[mark.label])
        if mark.role == "on":
            return own
        if mark.role in _SPREADS:
            near = np.zeros(len(days))
            for offset, weight in reversed(_SPREADS[mark.role].items()):
                near[_among(days, days[own] + offset)] = weight
            return near * ~listed
        worked = _among(days, np.array(self.working_weekends, int))
        if mark.role == "working weekend":
            return worked
        off = listed | (np.isin(weekday_of(days * DAY), self.weekend) & ~worked)
        if mark.role == "bridge day":
            # A lone working day between a holiday and another day off.
            beside = np.roll(own, 1) | np.roll(own, -1)
            return np.asarray(~off & np.roll(off, 1) & np.roll(off, -1) & beside)
        # The weekend days in an unbroken run of days off that holds the holiday.
        run = np.cumsum(~off)
        return np.asarray(off & ~listed & np.isin(run, run[own]))


def check_holidays(code: object) -> str:
    """The package's spelling of a country, a region and categories, as in "DE-BY+catholic"."""
    if not isinstance(code, str):
        raise QdecastError(f'holidays must be a code such as "DE" or "DE-BY", not {code!r}.')
    place, *wanted = code.split("+")
    place = _place(place)
    known = _calendar(place, ()).supported_categories
    categories = {one.strip().lower().replace(" ", "_") for one in wanted}
    if unknown := categories - set(known):
        raise QdecastError(
            f"{place} has no category of holidays {min(unknown)!r}. It has: {', '.join(known)}. "
            f'"{place}" alone gives the public holidays.'
        )
    return "+".join([place, *sorted(categories - {"public"})])


def _place(given: str) -> str:
    country, _, region = (part.strip() for part in given.partition("-"))
    names = _countries()
    if (found := names.get(_plain(country))) is None:
        near = {names[name]: None for name in get_close_matches(_plain(country), names, 8, 0.5)}
        titles = {short: name for name, short in reversed(names.items())}
        matches = ", ".join(f"{short} ({titles[short].title()})" for short in list(near)[:5])
        raise QdecastError(
            f"No holidays are known for {country!r}. "
            + (f"Near matches: {matches}. " if near else "")
            + 'Give a country\'s ISO code, such as "DE", or list the days yourself as events.'
        )
    if not region:
        return found
    calendar = _calendar(found, ())
    aliases = getattr(calendar, "subdivisions_aliases", {})
    regions = {_plain(name): name for name in calendar.subdivisions}
    regions |= {_plain(alias): name for alias, name in aliases.items()}
    if _plain(region) not in regions:
        known = ", ".join(calendar.subdivisions)
        raise QdecastError(
            f"{found} has no region {region!r}. "
            + (f"Its regions are {known}. " if known else "")
            + f'"{found}" alone gives the national holidays.'
        )
    return f"{found}-{regions[_plain(region)]}"


def holidays_for(code: str, timeline: Timeline, length: int) -> list[Holidays]:
    """The public holidays, and then each category's other days, until long after a history."""
    first, last = (timeline.times(row, 1)[0].year for row in (0, length - 1))
    place, *categories = check_holidays(code).split("+")
    sources = []
    for category in (None, *categories):
        source, remarks = _dated(place, category, first - 1, last + defaults.YEARS_AHEAD)
        if source.last_year < last or not source.dates:
            raise QdecastError(
                f"The holidays package has no dates of {source.name} for {place} in {last}. Check "
                "the series' times, name a region, or list the days yourself as events."
            )
        for remark in remarks:
            notice(f"The holidays package says of {place}: {remark} Give any others as events.")
        sources.append(source)
    if lacking := _kept_by_regions(place, last):
        regions = _calendar(place, ()).subdivisions
        notice(
            f"The national holidays of {place} lack {', '.join(lacking)}, which most of its "
            f'regions keep. Name one, as in "{place}-{regions[0]}". They are {", ".join(regions)}.'
        )
    return sources


@lru_cache(maxsize=32)
def _dated(
    place: str, category: str | None, first: int, last: int
) -> tuple[Holidays, tuple[str, ...]]:
    first, last = max(first, 1), min(last, getattr(_calendar(place, ()), "end_year", 2100))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        calendar = _calendar(place, range(first, last + 1), category)
    public = _dated(place, None, first, last)[0].dates if category else ()
    taken = {day for _, own in public for day in own}
    days = defaultdict(set)
    for day in calendar:
        if first <= day.year <= last and (number := day.toordinal() - _EPOCH) not in taken:
            for name in calendar.get_list(day):
                # An estimated date is the same holiday, and all swapped working days are alike.
                days[re.sub(r" \(estimated\)|, estimated| \(substituted.*", "", name)].add(number)
    if category == "school":
        # They are long, and are announced only a few years ahead.
        last, most = max((day.year for day in calendar), default=0), np.inf
    else:
        most = _MOST_DAYS_A_YEAR * (last - first + 1)
    worked = () if category else getattr(calendar, "weekend_workdays", ())
    source = Holidays(
        f"{category.replace('_', ' ')} holidays" if category else "holidays",
        code=place,
        first_year=first,
        last_year=last,
        weekend=tuple(sorted(calendar.weekend)),
        dates=tuple(
            (name, tuple(sorted(on))) for name, on in sorted(days.items()) if len(on) < most
        ),
        working_weekends=tuple(sorted(day.toordinal() - _EPOCH for day in worked)),
    )
    return source, tuple({str(w.message): None for w in caught if w.category is UserWarning})


@lru_cache(maxsize=32)
def _kept_by_regions(place: str, year: int) -> list[str]:
    """The holidays that a country's own list lacks in a year, though most regions have them."""
    if "-" in place:
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        national = _calendar(place, year)
        regions = [_calendar(f"{place}-{region}", year) for region in national.subdivisions]
    counts = Counter(day for region in regions for day in region if day not in national)
    kept = [day for day in sorted(counts) if counts[day] > defaults.MOST_REGIONS * len(regions)]
    names = (Counter(one[day] for one in regions if day in one).most_common(1) for day in kept)
    return [name for ((name, _),) in names]


def _calendar(place: str, years: Any, category: str | None = None) -> Any:
    import holidays

    country, _, region = place.partition("-")
    # Without a language, the names would follow the machine's locale.
    return holidays.country_holidays(
        country, region or None, years, language="en_US", categories=category and (category,)
    )


@cache
def _countries() -> dict[str, str]:
    """Each name and code of a country, and its two-letter code."""
    from holidays.registry import COUNTRIES

    return {
        _plain(name): codes[1] for key, codes in COUNTRIES.items() for name in (key, *codes[1:])
    }


def _plain(name: str) -> str:
    return name.replace("_", " ").casefold()


def _new_year(year: int) -> int:
    return date(year, 1, 1).toordinal() - _EPOCH


def _among(days: Ints, chosen: Ints) -> Bools:
    """For consecutive days."""
    marked = np.zeros(len(days), bool)
    marked[chosen[(chosen >= days[0]) & (chosen <= days[-1])] - days[0]] = True
    return marked
