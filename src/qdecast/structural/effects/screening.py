"""Quick looks at a series' days, which say what on the calendar is worth a regression.

They read the raw values, so what recurs is an effect before anything can take it for a fault.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter, rank_filter, uniform_filter1d
from scipy.special import gammaincc

from qdecast.arrays import Bools, Floats, Ints, group_means
from qdecast.structural.detection.profile import median, median_down
from qdecast.structural.effects import defaults
from qdecast.structural.effects.covariates import Covariates
from qdecast.structural.effects.public_holidays import Holidays
from qdecast.structural.effects.recurring import EVERY_MONTH, UNITS, WEEKDAYS, Rule, places_of
from qdecast.structural.effects.regression import noise_scale
from qdecast.structural.effects.terms import Mark

# Every month, the same month of each quarter, and one month of the year.
_MONTH_SETS = (EVERY_MONTH, *(EVERY_MONTH[n::3] for n in range(3)), *((n,) for n in EVERY_MONTH))
# Days from an nth weekday, such as Black Friday, and from Easter: Carnival to Corpus Christi.
_WEEKDAY_SHIFTS, _EASTER_SHIFTS = range(-2, 5), range(-52, 61)
# The least that holds one half of the year twice.
_YEAR_AND_A_HALF = 547


@dataclass(frozen=True)
class DailyMeans:
    """Of the days that have most of their rows, less the usual for each weekday."""

    days: Ints
    values: Floats

    @classmethod
    def of(cls, values: Floats, rows: Covariates) -> DailyMeans | None:
        """On the scale on which the week is steadiest. None if the calendar cannot show."""
        if not rows.daily_or_finer or len(rows) * rows.timeline.step_length < defaults.LEAST_SPAN:
            return None
        seen = ~np.isnan(values)
        days = rows.days[seen] - (first := rows.days.min())
        counts = np.bincount(days)
        # A day that lacks many of its hours would stand out for that alone.
        full = np.flatnonzero(counts >= 0.75 * np.median(counts[counts > 0]))
        means = np.bincount(days, values[seen])[full] / counts[full]
        plain, error = _without_week(means, full)
        if not np.ptp(plain) > 1e-9 * np.abs(means).max():
            return None
        if means.min() > 0:
            logged, relative = _without_week(np.log(means), full)
            plain = logged if relative * np.exp(np.log(means).mean()) < error else plain
        return cls(full + first, plain)

    @property
    def dates(self) -> tuple[Ints, Ints]:
        """Each day's year and day of it. Years start on 1 March, so a leap day moves no date."""
        year = (self.days.astype("M8[D]").astype("M8[M]").astype(np.int64) - 2) // 12
        starts = (12 * year + 2).astype("M8[M]").astype("M8[D]").astype(np.int64)
        return year - year[0], self.days - starts

    def without(self, days: Ints) -> DailyMeans:
        kept = ~np.isin(self.days, days)
        return DailyMeans(self.days[kept], self.values[kept])

    def contrasts(self, reach: int) -> Floats:
        """Each day less the median of so many days on each side, in standard deviations."""
        around = np.arange(-reach, reach + 1) != 0
        sides = (
            rank_filter(self.values, k, footprint=around, mode="mirror") for k in (reach - 1, reach)
        )
        contrasts = self.values - sum(sides) / 2
        # The week's shape may change, with the season or for good.
        weeks, weekday = np.divmod(self.days - self.days[0], 7)
        table = np.zeros((weeks[-1] + 1, 7))
        table[weeks, weekday] = contrasts
        scale = noise_scale(contrasts)
        contrasts -= median_filter(table, (defaults.USUAL_WEEKS, 1), mode="mirror")[weeks, weekday]
        return np.asarray(contrasts / max(noise_scale(contrasts), 1e-3 * scale))


def _without_week(means: Floats, days: Ints) -> tuple[Floats, float]:
    """And the typical size of what that leaves around the level."""
    rough = means - median_filter(means, 7, mode="mirror")
    table = np.full((days[-1] // 7 + 1, 7), np.nan)
    table.flat[days] = rough
    left = means - median_down(table)[days % 7]
    return left, noise_scale(np.diff(left, prepend=left[0]))


def standing_out(daily: DailyMeans) -> list[Rule]:
    """The stretches of the year and the lone days that stand out, time after time."""
    stretches = _yearly_stretches(daily)
    days, count = daily.days, int(daily.days[-1] - daily.days[0]) + 1
    for rule in stretches:
        daily = daily.without(days[rule.covers(int(days[0]), count)[days - days[0]]])
    return stretches + _lone_days(daily)


def _yearly_stretches(daily: DailyMeans) -> list[Rule]:
    """A week or more of dates that each stand out in most years, as in a plant's shutdown."""
    date, z = daily.dates[1], daily.contrasts(sum(defaults.BREAK_REACH))
    years, found = np.bincount(date, minlength=366), []
    for side in (z, -z):
        often = np.bincount(date, side > defaults.HUBER, 366) > np.maximum(years / 2, 1)
        edges = np.flatnonzero(np.diff(often, prepend=False, append=False)).reshape(-1, 2)
        found += [_stretch(first, stop) for first, stop in edges.tolist() if stop - first >= 7]
    return found


def _lone_days(daily: DailyMeans) -> list[Rule]:
    """The rules whose days differ from those around them, time after time.

    The strongest is taken out before the next is sought, so a quarter's end can show beside a
    month's end.
    """
    table = _all_rules(int(daily.days[0]), int(daily.days[-1] - daily.days[0]) + 1)
    members = table.members[:, daily.days - daily.days[0]]
    counts, found = np.diff(members.indptr), list[int]()
    z = daily.contrasts(defaults.CONTRAST_REACH)
    while len(found) < defaults.MOST_RULES:
        sizes = members @ _clipped(z) / np.sqrt(np.maximum(counts, 1))
        # A smooth cycle of about a month moves all the days of the month.
        sizes[table.monthly] /= max(noise_scale(sizes[table.monthly]), 1)
        sizes[found] = 0
        if not len(large := np.flatnonzero(np.abs(sizes) > defaults.CALENDAR_SCORE)):
            break
        chances = _chances(z, members[large], sizes[large] > 0) * table.rivals[large]
        # Two sightings can show no more than that both were the extremes. More must show more.
        chances *= (counts[large] / 2) ** 3
        if chances.min() > defaults.CALENDAR_CHANCE:
            break
        found.append(int(large[chances.argmin()]))
        own = members[found[-1:]].indices
        z[own] -= median(z[own])
    return [table.rule(number) for number in found]


def _clipped(z: Floats) -> Floats:
    return np.clip(z, -defaults.LARGEST_CONTRAST, defaults.LARGEST_CONTRAST)


def _chances(z: Floats, members: sparse.csr_array, high: Bools) -> Floats:
    """That days drawn at random rank as far out, by Fisher's method. It suits any tails."""
    ranked = np.sort(z)
    beyond = len(z) - np.searchsorted(ranked, z), np.searchsorted(ranked, z, "right")
    above, below = (members @ -np.log((ranks - 0.5) / len(z)) for ranks in beyond)
    return np.asarray(gammaincc(np.diff(members.indptr), np.where(high, above, below)) + 1e-300)


class _Rules(NamedTuple):
    keys: Ints
    """A row for each rule: its unit, its nth, its set of months and its shift."""
    members: sparse.csr_array
    """(rules, days)."""
    rivals: Floats
    """How many rules of its kind could have stood out by chance, in either direction."""
    monthly: Bools

    def rule(self, number: int) -> Rule:
        unit, nth, months, shift = self.keys[number].tolist()
        return Rule(UNITS[unit], nth, _MONTH_SETS[months], shift, shift)


@lru_cache(maxsize=4)
def _all_rules(start: int, count: int) -> _Rules:
    """Every rule that picks any of so many days from `start`."""
    margin = max(map(abs, _EASTER_SHIFTS))
    month, places = places_of(start - margin, count + 2 * margin)
    # The days of each kind of rule, with the keys of their rules and the number of its rivals. A
    # rule is less likely the farther it lies from its anchor, which counts as having more rivals.
    kinds: list[tuple[Any, ...]] = []
    for (unit, forward), nth in places.items():
        if unit == "Easter":
            anchors, shifts = np.flatnonzero(nth)[:, None], np.array(_EASTER_SHIFTS)
            rivals = 365 * np.maximum(abs(shifts) / 7, 1)
            kinds.append((anchors + shifts, UNITS.index(unit), 1, 0, shifts, rivals.astype(int)))
            continue
        most = (31 if forward else 2) if unit == "day" else (4 if forward else 1)
        anchors = np.flatnonzero((nth != 0) & (np.abs(nth) <= most))[:, None]
        shifts = np.array(_WEEKDAY_SHIFTS if unit in WEEKDAYS else [0])
        own = UNITS.index(unit), nth[anchors]
        kinds += [
            (anchors, *own, 0, 0, 31),
            (anchors, *own, 1 + (month[anchors] - 1) % 3, 0, 92),
            (anchors + shifts, *own, 3 + month[anchors], shifts, 365 * np.maximum(abs(shifts), 1)),
        ]
    entries = np.hstack([np.reshape(np.broadcast_arrays(*kind), (6, -1)) for kind in kinds])
    entries = entries[:, (entries[0] >= margin) & (entries[0] < margin + count)]
    codes = 256 ** np.arange(4) @ entries[1:5]
    _, first, rule = np.unique(codes, return_index=True, return_inverse=True)
    keys = entries[1:5, first].T
    members = sparse.csr_array(
        (np.ones(len(rule)), (rule, entries[0] - margin)), (len(keys), count)
    )
    # Where two rules pick the same days so far, a plain date or a month's end is the likelier.
    plain = (keys[:, 0] == UNITS.index("day")) * (1 + ((keys[:, 1] < 0) == (keys[:, 2] < 4)))
    rivals = 2 * entries[5, first] * (1 - plain / 100 + np.abs(keys[:, 3] - 0.1) / 1000)
    return _Rules(keys, members, rivals, (keys[:, 2] == 0) & (keys[:, 0] != UNITS.index("Easter")))


def with_breaks(holidays: Holidays, daily: DailyMeans) -> Holidays:
    """With the span of each holiday that, year after year, lasts longer than its listed days."""
    before, after = defaults.BREAK_REACH
    start = int(daily.days[0]) - before - after
    z = np.full(daily.days[-1] - start + before + after + 1, np.nan)
    z[daily.days - start] = _clipped(daily.contrasts(before + after))
    unlisted, breaks = holidays.daily({Mark(): 1.0}, start, len(z)) == 0, []
    places = {}
    for name, _ in holidays.dates:
        firsts = holidays.firsts(name)
        firsts = firsts[(firsts >= daily.days[0]) & (firsts <= daily.days[-1])]
        if len(firsts) > 1:
            places[name] = firsts[:, None] - start + np.arange(-before, after + 1)
    while places:
        spans = {name: _best_span(z[own], before) for name, own in places.items()}
        name = max(spans, key=lambda name: abs(spans[name][0]))
        score, first, stop = spans[name]
        inside = places.pop(name)[:, first:stop]
        extra = z[inside][unlisted[inside] & ~np.isnan(z[inside])]
        if np.sign(score) * extra.sum() > defaults.CALENDAR_SCORE * np.sqrt(len(extra)):
            breaks.append((name, first - before, stop - 1 - before))
            z[inside] *= 0
    return replace(holidays, breaks=tuple(breaks))


def _best_span(table: Floats, middle: int) -> tuple[float, int, int]:
    """The score, start and stop of the columns around `middle` whose sum stands out most."""
    sums = np.r_[0, np.cumsum(np.nansum(table, axis=0))]
    starts, stops = np.arange(middle + 1)[:, None], np.arange(middle + 1, len(sums))
    scores = (sums[stops] - sums[starts]) / np.sqrt((stops - starts) * len(table))
    first, last = np.unravel_index(np.abs(scores).argmax(), scores.shape)
    return float(scores[first, last]), int(first), int(stops[last])


def seasons_of_the_week(daily: DailyMeans) -> list[Rule]:
    """Stretches of the year in which the week has another shape, year after year."""
    if daily.days[-1] - daily.days[0] < _YEAR_AND_A_HALF:
        return []
    weekday = daily.days % 7
    # Neither the level nor a steady change of the shape over the years is sought.
    shape = daily.values - uniform_filter1d(daily.values, 7)
    for day in np.unique(weekday):
        own = weekday == day
        time = daily.days[own] - daily.days[own].mean()
        shape[own] -= shape[own].mean() + time * (time @ shape[own]) / max(time @ time, 1)
    year, date = daily.dates
    rules: list[Rule] = []
    for _ in range(defaults.MOST_SEASONS):
        z = _clipped(shape / noise_scale(shape))
        z -= group_means(weekday, z)[weekday]
        cells = np.zeros((year[-1] + 1, 26, 7))
        np.add.at(cells, (year, date * 26 // 366, weekday), z)
        # Only what different years share counts, against the size that it has by chance.
        shared = (cells.sum(axis=0) ** 2 - (cells**2).sum(axis=0)).sum()
        chance = 2 * ((cells**2).sum(axis=0) ** 2 - (cells**4).sum(axis=0)).sum()
        if not shared > defaults.CALENDAR_SCORE * np.sqrt(chance):
            break
        first, stop = _best_stretch(z, date, weekday)
        inside = (date >= first) & (date < stop)
        groups = 2 * weekday + inside
        shape -= group_means(groups, shape)[groups]
        rules.append(_stretch(first, stop))
    return list(dict.fromkeys(rules))


def _stretch(first: int, stop: int) -> Rule:
    day = datetime(2001, 3, 1) + timedelta(first)
    return Rule("day", day.day, (day.month,), 0, stop - first - 1)


def _best_stretch(z: Floats, date: Ints, weekday: Ints) -> tuple[int, int]:
    """The dates between which each weekday's mean differs most from that outside them."""
    gains = np.zeros((366, 366))
    for day in np.unique(weekday):
        own = weekday == day
        sums, counts = (
            np.r_[0, np.cumsum(np.bincount(date[own], weights, 366))][:366]
            for weights in (z[own], None)
        )
        inside = np.abs(counts - counts[:, None])
        gains += (sums - sums[:, None]) ** 2 / np.maximum(inside * (1 - inside / own.sum()), 1)
    first, stop = np.unravel_index(np.triu(gains, 14).argmax(), gains.shape)
    return int(first), int(stop)
