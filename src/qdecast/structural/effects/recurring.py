"""Days that a rule of the calendar picks out, such as each 14 February or each quarter's end."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from qdecast.arrays import Bools, Floats, Ints
from qdecast.structural.effects.covariates import Covariates
from qdecast.structural.effects.terms import Mark, Sizes, Source

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
UNITS = (*WEEKDAYS, "day", "weekday", "Easter")
EVERY_MONTH = tuple(range(1, 13))
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_ORDINALS = {1: "first", 2: "second", 3: "third", 4: "fourth", -1: "last"}
# Dates and weekdays pair up in every way within 28 years.
_CALENDAR_DAYS = 28 * 366


class Rule(NamedTuple):
    """The days from `first` to `last` after the nth `unit` of some months, or after Easter."""

    unit: str
    nth: int = 1
    """Counted from the month's end if negative."""
    months: tuple[int, ...] = EVERY_MONTH
    first: int = 0
    last: int = 0

    @property
    def label(self) -> str:
        if self.last > self.first:
            end = date(2001, self.months[0], self.nth) + timedelta(self.last)
            return f"{self._anchor} to {end.day} {_MONTHS[end.month - 1]}"
        days, side = abs(self.first), "before" if self.first < 0 else "after"
        return f"{days} day{'s' * (days > 1)} {side} " * bool(days) + self._anchor

    def covers(self, start: int, count: int) -> Bools:
        """For each of so many days from `start`, which counts from 1970."""
        width = self.last - self.first + 1
        month, places = places_of(start - self.last, count + width - 1)
        anchors = places[self.unit, self.nth > 0] == self.nth
        passed = np.r_[0, np.cumsum(anchors & np.isin(month, self.months))]
        return np.asarray(passed[width:] > passed[:-width])

    @property
    def _anchor(self) -> str:
        if self.unit == "Easter":
            return "Easter Sunday"
        *others, month = (_MONTHS[number - 1] for number in self.months)
        if self.unit != "day" or self.nth == -1:
            day = f"{_ORDINALS[self.nth]} {self.unit}"
        elif self.nth == -2:
            day = "last day but one"
        elif others:
            day = f"day {self.nth}"
        else:
            return f"{self.nth} {month}"
        if self.months == EVERY_MONTH:
            return day
        return f"{day} of " + f"{', '.join(others)} and " * bool(others) + month


@dataclass(frozen=True, kw_only=True)
class Recurring(Source):
    rules: tuple[Rule, ...]

    def signal(self, sizes: Sizes, rows: Covariates) -> Floats:
        return rows.from_days(self._daily(sizes, *rows.day_range))

    def peak(self, sizes: Sizes, rows: Covariates) -> float:
        # Easter can meet any other day, though it may take centuries.
        feasts = {Mark("on", rule.label) for rule in self.rules if rule.unit == "Easter"}
        fixed = {mark: size for mark, size in sizes.items() if mark not in feasts}
        moving = max((abs(size) for mark, size in sizes.items() if mark in feasts), default=0)
        return float(np.abs(self._daily(fixed, 0, _CALENDAR_DAYS)).max() + moving)

    @property
    def marks(self) -> list[Mark]:
        return [Mark("on", rule.label) for rule in self.rules]

    def _daily(self, sizes: Sizes, start: int, count: int) -> Floats:
        daily = np.zeros(count)
        for mark, rule in zip(self.marks, self.rules, strict=True):
            if mark in sizes:
                daily += sizes[mark] * rule.covers(start, count)
        return daily


@lru_cache(maxsize=16)
def places_of(start: int, count: int) -> tuple[Ints, dict[tuple[str, bool], Ints]]:
    """Each day's month, and which of each unit it is in that month, or 0 if it is no such unit.

    The keys are a unit, and whether it is counted from the month's start.
    """
    days = start + np.arange(count)
    month = days.astype("M8[D]").astype("M8[M]")
    begins, ends = (edge.astype("M8[D]").astype(np.int64) for edge in (month, month + 1))
    before, after, weekday = days - begins, ends - 1 - days, (days + 3) % 7
    places = {("day", True): before + 1, ("day", False): -1 - after}
    for number, name in enumerate(WEEKDAYS):
        places[name, True] = (weekday == number) * (before // 7 + 1)
        places[name, False] = (weekday == number) * (-1 - after // 7)
    # Of the days from Monday to Friday, only the first and the last are told apart.
    places["weekday", True] = 1 * ((before < np.where(weekday == 0, 3, 1)) & (weekday < 5))
    places["weekday", False] = -1 * ((after < np.where(weekday == 4, 3, 1)) & (weekday < 5))
    years = np.unique(np.clip(month.astype(np.int64) // 12 + 1970, 1, 9999)).tolist()
    sundays = [(pd.Timestamp(year, 1, 1) + pd.offsets.Easter()).date() for year in years]
    places["Easter", True] = 1 * np.isin(days, np.array(sundays, "M8[D]").astype(np.int64))
    return month.astype(np.int64) % 12 + 1, places
