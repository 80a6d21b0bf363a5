"""What is known about a stretch of rows beforehand: their times and their inputs."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.series import months
from qdecast.series.spans import DAY, YEAR
from qdecast.series.timeline import Timeline
from qdecast.structural.effects import defaults

# A profile over the week has a value for each quarter of an hour at most.
_MOST_SLOTS_A_DAY = 96


@dataclass(frozen=True)
class Covariates:
    timeline: Timeline
    start: int
    inputs: Floats
    """(rows, inputs), as the user gave them."""
    ahead: bool = False
    """Whether these rows are being forecast. If not, they are history."""
    codes: dict[object, Floats] = field(default_factory=dict, compare=False, repr=False)
    """Each number's encoded values, which all its terms share."""

    def __len__(self) -> int:
        return len(self.inputs)

    @cached_property
    def wall(self) -> Ints:
        """Each row's time on the local clock, in microseconds."""
        return np.asarray(self.timeline.stamps(self.start, len(self)).wall)

    @cached_property
    def days(self) -> Ints:
        """Each row's local date, in days since 1970."""
        return self.wall // DAY

    @property
    def step(self) -> float:
        """The microseconds that a row stands for. On a grid of weekdays that is one day."""
        return DAY if self.timeline.rule == "weekdays" else self.timeline.step_length

    @property
    def daily_or_finer(self) -> bool:
        return self.timeline.dated and self.step <= DAY

    @cached_property
    def spans(self) -> tuple[Ints, Ints]:
        """When each row begins and ends. A monthly row stands for its calendar month."""
        if self.timeline.rule == "months":
            month, step = months.month_of(self.wall), int(self.timeline.step)
            # A quarter or a year that is dated by its last day ends there.
            first = month - (step - 1) * (self.timeline.day == months.MONTH_END)
            return months.month_start(first), months.month_start(first + step)
        begins = self.wall if self.step < DAY else self.days * DAY
        return begins, begins + round(self.step)

    @property
    def slots_a_day(self) -> int:
        return int(np.clip(round(DAY / self.step), 1, _MOST_SLOTS_A_DAY))

    @cached_property
    def slots(self) -> Ints:
        """Each row's place in a profile over the week, which starts on Monday at midnight."""
        return self.slots_of(self.slots_a_day)

    def slots_of(self, a_day: int) -> Ints:
        return months.weekday_of(self.wall) * a_day + self.wall % DAY * a_day // DAY

    @cached_property
    def day_range(self) -> tuple[int, int]:
        """The first day that any row touches, and the number of days from it to the last."""
        if not len(self):
            return 0, 1
        begins, ends = self.spans
        first = int(begins.min() // DAY)
        return first, int((ends.max() - 1) // DAY) + 1 - first

    def from_days(self, daily: Floats) -> Floats:
        """A signal with a value for each day of `day_range`, averaged over each row."""
        if self.daily_or_finer:
            return daily[self.days - self.day_range[0]]
        begins, ends = (edge // DAY - self.day_range[0] for edge in self.spans)
        totals = np.r_[0, np.cumsum(daily)]
        return np.asarray((totals[ends] - totals[begins]) / (ends - begins))

    def since(self, first: int) -> Covariates:
        return Covariates(self.timeline, self.start + first, self.inputs[first:]) if first else self

    def first_studied(self, values: Floats) -> int:
        """Effects are learnt from this row on. Older rows say little about today's."""
        span = defaults.STUDIED_YEARS * YEAR / self.step if self.timeline.dated else 0
        count = int(np.clip(span, *defaults.STUDIED_ROWS))
        seen = np.flatnonzero(~np.isnan(values))
        return int(seen[-count]) if len(seen) > count else 0

    def time(self, row: int) -> str:
        """For a message."""
        return str(self.timeline.times(self.start + row, 1)[0]).removesuffix(" 00:00:00")
