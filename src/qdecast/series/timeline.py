"""The regular grid of times on which one series lies."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qdecast.arrays import Ints
from qdecast.errors import QdecastError
from qdecast.limits import MAX_HORIZON
from qdecast.series import months
from qdecast.series.spans import (
    DAY,
    FIRST_DATE,
    LAST_DATE,
    MONTH,
    WEEK,
    YEAR,
    Span,
    count_or_span,
    counted,
    describe_length,
)
from qdecast.series.stamps import (
    PERIOD_CODES,
    Stamps,
    find_zone,
    from_utc,
    from_wall,
    in_zone,
    iso_text,
    period_code,
    to_index,
    to_stamps,
)

Rule: TypeAlias = Literal[
    "integer", "number", "duration", "elapsed", "wall_clock", "weekdays", "months"
]

# Times that were rounded for printing may miss the grid by this share of a step.
ROUNDING = 0.1

_KIND_NAMES = {"integer": "numbers", "number": "numbers", "duration": "durations", "date": "dates"}


def end_date(horizon: object) -> pd.Timestamp | None:
    """The last instant of a horizon given as a date. 2025-06-30 and 2025-06 are meant whole."""
    text = str(horizon).strip()
    if isinstance(horizon, date | np.datetime64 | pd.Period):
        text = text.removesuffix(" 00:00:00")
    elif not (isinstance(horizon, str) and re.match(r"\d+([-/]\d|-?[qQ]\d|\.\d+\.\d)", text)):
        return None
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d[ T]\d\d:.+", text):
            return pd.Timestamp(text)
        if re.fullmatch(r"\d{4}(-\d\d(-\d\d)?|-?[qQ][1-4])", text):
            after = (pd.Period(text) + 1).asfreq("D", "start")
            return pd.Timestamp(np.datetime64(after.ordinal, "D") - np.timedelta64(1, "us"))
    except ValueError:
        pass
    raise QdecastError(
        f"Cannot read the horizon {text!r} as a date. Write it like 2025-06-30, 2025-06-30 18:00, "
        "2025-06 or 2025Q2."
    )


@dataclass(frozen=True)
class Timeline:
    """Position 0 is at `origin`, and `rule` says how each `step` moves on from it.

    Dates and durations are in microseconds. "elapsed" counts real time from an origin in UTC,
    while "wall_clock", "weekdays" and "months" follow the local clock through daylight saving.
    """

    rule: Rule = "integer"
    origin: int | float = 0
    step: int | float = 1
    zone: str | None = None
    day: int | None = None  # of the month; 31 is its end
    any_day: bool = False  # rows may fall anywhere in their month
    period_unit: str | None = None  # times are pandas periods of this length
    weekdays: tuple[int, ...] = months.MONDAY_TO_FRIDAY  # for the rule "weekdays"; Monday is 0

    @property
    def dated(self) -> bool:
        return self.rule not in ("integer", "number", "duration")

    def stamps(self, start: int, count: int) -> Stamps:
        """The times of positions start to start + count - 1, as plain arrays."""
        self._check_reach(start + count - 1)
        return self.stamps_at(np.arange(start, start + count, dtype=np.int64))

    def stamps_at(self, positions: Ints) -> Stamps:
        ticks = self._ticks(positions)
        if self.rule in ("integer", "number", "duration"):
            return Stamps(self.rule, ticks, ticks)
        return (from_utc if self.rule == "elapsed" else from_wall)(ticks, self.zone)

    def times(self, start: int, count: int) -> pd.Index[Any]:
        """The times of positions start to start + count - 1."""
        times = to_index(self.stamps(start, count))
        if self.period_unit:
            return pd.DatetimeIndex(times).to_period(
                period_code(self.period_unit, int(self.origin))
            )
        return times

    def positions(self, times: Any) -> Ints:
        """Where the given times lie on the grid."""
        stamps = times if isinstance(times, Stamps) else to_stamps(times)
        positions, on_grid = self.place(stamps)
        if not on_grid.all():
            row = int(np.argmin(on_grid))
            raise QdecastError(
                f"The time {stamps.show(row)} is off the series' grid, which has a row every "
                f"{self.frequency} from {self.times(0, 1)[0]}. Give times on that grid."
            )
        return positions

    def place(self, stamps: Stamps) -> tuple[Ints, NDArray[np.bool_]]:
        """As `locate`, for times that may be in another zone."""
        positions, on_grid = self.locate(self._comparable(stamps))
        if not on_grid.all() and stamps.zone and self.step_length >= DAY:
            # Winter's midnights at +01:00 are followed by summer's at +02:00.
            own_clock = replace(self, zone=None).locate(stamps)
            if own_clock[1].all() and self.rule != "elapsed":
                return own_clock
        return positions, on_grid

    def ticks_of(self, stamps: Stamps) -> NDArray[Any]:
        """The times on the clock that the grid and its origin follow."""
        return stamps.ticks if self.rule == "elapsed" else stamps.wall

    def locate(self, stamps: Stamps) -> tuple[Ints, NDArray[np.bool_]]:
        """The nearest position to each time, and whether the time is on it."""
        ticks = self.ticks_of(stamps)
        if self.rule == "months":
            elapsed = months.month_of(ticks) - months.month_of(self.origin)
            positions = elapsed // int(self.step)
            if self.any_day:
                return positions, elapsed % self.step == 0
        elif self.rule == "weekdays":
            positions = self._open_day(ticks) - self._open_day(self.origin)
        else:
            positions = np.rint(np.clip((ticks - self.origin) / self.step, -1e18, 1e18))
            positions = positions.astype(np.int64)
        slack = ROUNDING * self.step if isinstance(self.step, float) else 0
        on_grid = np.abs(self._ticks(positions) - ticks) <= slack
        if self.zone and self.rule != "elapsed" and not on_grid.all():
            # Where the clocks skip the usual time, the row is at the first time after it.
            for row in np.flatnonzero(~on_grid)[:200]:
                due = self.stamps(int(positions[row]), 1)
                on_grid[row] = due.ticks[0] == stamps.ticks[row]
        return positions, on_grid

    def steps_of(self, stamps: Stamps) -> Ints:
        """The step that each time falls in, on a grid whose times start their steps."""
        if self.rule == "months":
            return (months.month_of(stamps.wall) - months.month_of(self.origin)) // int(self.step)
        elapsed = self.ticks_of(stamps) - self.origin
        # Without the margin, 0.3 // 0.1 is 2.
        margin = 1e-9 * self.step if self.rule == "number" else 0
        return np.asarray((elapsed + margin) // self.step, np.int64)

    def steps(self, horizon: int | str | date, after: int) -> int:
        """The steps after position `after` in a horizon: a count, a span or an end date."""
        if (end := end_date(horizon)) is not None:
            count = self._steps_until(end, after, horizon)
        elif isinstance(amount := self._count_or_span(horizon, "horizon"), Span):
            count = self._steps_within(amount, after)
            if count < 1:
                raise QdecastError(
                    f"The horizon {horizon} is shorter than one step ({self.frequency}). "
                    "Give a longer one."
                )
        elif amount >= 1 and amount.is_integer():
            count = int(amount)
        else:
            raise QdecastError(f"The horizon must be a whole number from 1 up, not {horizon}.")
        if count > MAX_HORIZON:
            raise QdecastError(
                f"The horizon {horizon} is more than the limit of {MAX_HORIZON:,} steps. "
                "Give a shorter one."
            )
        self._check_reach(after + count)
        return count

    def calendar_periods(self) -> tuple[float, ...]:
        """The day, week and year in steps, where they last two steps or more."""
        if not self.dated:
            return ()
        periods = (length / self.step_length for length in (DAY, WEEK, YEAR))
        return tuple(period for period in periods if period >= 2)

    def period(self, value: float | str) -> float:
        """A period, given in steps or as a span, in steps."""
        amount = self._count_or_span(value, "period")
        steps = amount.length / self.step_length if isinstance(amount, Span) else amount
        if not 2 <= steps < math.inf:
            raise QdecastError(
                f"A period must last at least two steps ({self.describe(2)}), not {value}."
            )
        return steps

    def describe(self, steps: float) -> str:
        """A number of steps in the user's units."""
        if self.rule in ("integer", "number") or not math.isfinite(steps):
            return counted(steps, "step")
        if self.rule == "weekdays" and steps < len(self.weekdays) - 0.01:
            usual = self.weekdays == months.MONDAY_TO_FRIDAY
            return counted(steps, "weekday" if usual else "open day")
        return describe_length(steps * self.step_length)

    @property
    def frequency(self) -> str:
        """One step in words."""
        if self.weekdays != months.MONDAY_TO_FRIDAY:
            *others, last = (months.WEEKDAY_CODES[day].title() for day in self.weekdays)
            return f"{', '.join(others)} and {last}"
        return f"{self.step:.10g}" if self.rule in ("integer", "number") else self.describe(1)

    @property
    def spacing(self) -> str:
        """How the rows lie, as in "1 hour apart" or "on Mon, Wed and Fri"."""
        usual = self.weekdays == months.MONDAY_TO_FRIDAY
        return f"{self.frequency} apart" if usual else f"on {self.frequency}"

    def to_dict(self) -> dict[str, Any]:
        fields = {name: value for name, value in asdict(self).items() if value}
        if fields.pop("weekdays") != months.MONDAY_TO_FRIDAY:
            fields["weekdays"] = list(self.weekdays)
        return fields | {"origin": iso_text(int(self.origin)) if self.dated else self.origin}

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Timeline:
        try:
            origin = fields["origin"]
            if cls(fields["rule"], 0, fields["step"]).dated:
                since_1970 = datetime.fromisoformat(origin) - datetime(1970, 1, 1)
                origin = since_1970 // timedelta(microseconds=1)
            weekdays = tuple(fields.get("weekdays", months.MONDAY_TO_FRIDAY))
            timeline = cls(**{**fields, "origin": origin, "weekdays": weekdays})
            valid = timeline._is_valid()
        except (KeyError, TypeError, ValueError, OverflowError):
            valid = False
        if not valid:
            raise QdecastError(f"The timeline {fields!r:.200} is damaged. Fit the model again.")
        if timeline.zone is not None:
            find_zone(timeline.zone)
        return timeline

    def _is_valid(self) -> bool:
        whole_step = self.rule in ("integer", "weekdays", "months")
        longest = {"months": 120_000, "weekdays": 1, "number": 1e300}.get(self.rule, 2**62)
        return (
            self.rule in get_args(Rule)
            and type(self.origin) in ((int, float) if self.rule == "number" else (int,))
            and type(self.step) in ((int,) if whole_step else (int, float))
            and abs(self.origin) < (1e300 if self.rule == "number" else 2**63)
            and 0 < self.step <= longest
            and (self.day in range(1, 32) if self.rule == "months" else self.day is None)
            and isinstance(self.any_day, bool)
            and (self.zone is None or (self.dated and isinstance(self.zone, str)))
            and (self.period_unit is None or (self.dated and self.period_unit in PERIOD_CODES))
            and (self.rule == "weekdays" or self.weekdays == months.MONDAY_TO_FRIDAY)
            and all(type(day) is int for day in self.weekdays)
            and list(self.weekdays) == sorted(set(self.weekdays) & set(range(7)))
            and len(self.weekdays) >= 2
        )

    @property
    def step_length(self) -> float:
        """The mean length of a step, in microseconds for dates and durations."""
        return self.step * {"months": MONTH, "weekdays": WEEK / len(self.weekdays)}.get(
            self.rule, 1
        )

    def _open_day(self, wall: Any) -> Ints:
        return months.open_day_number(wall, self.weekdays)

    def _ticks(self, positions: Ints) -> NDArray[Any]:
        if self.rule == "months":
            month = months.month_of(self.origin) + positions * self.step
            return months.on_day(month, self.day) + int(self.origin) % DAY
        if self.rule == "weekdays":
            number = self._open_day(self.origin) + positions
            return months.open_day_start(number, self.weekdays) + int(self.origin) % DAY
        if self.rule == "number":
            # Rounding keeps 3 * 0.1 equal to the 0.3 in the user's table.
            digits = 9 - math.floor(math.log10(self.step))
            return np.round(self.origin + positions * float(self.step), min(digits, 300))
        if isinstance(self.step, float):
            return np.asarray(self.origin + np.rint(positions * self.step).astype(np.int64))
        return self.origin + positions * self.step

    def _check_reach(self, position: int) -> None:
        estimate = self.origin + int(position) * self.step_length
        if self.dated:
            near = FIRST_DATE - YEAR < estimate < LAST_DATE + YEAR
            close_call = estimate > LAST_DATE - YEAR
            if not near or (close_call and self._ticks(np.array([position]))[0] > LAST_DATE):
                raise QdecastError("The dates would pass the year 9999. Give a shorter horizon.")
        elif self.rule != "number" and abs(estimate) >= 2**63:
            raise QdecastError("The times would outgrow 64-bit integers. Give a shorter horizon.")

    def _comparable(self, stamps: Stamps) -> Stamps:
        """The same times on this timeline's clock. Times without a zone are local."""
        expected = "dates" if self.dated else _KIND_NAMES[self.rule]
        if len(stamps) and _KIND_NAMES[stamps.kind] != expected:
            raise QdecastError(
                f"The series' times are {expected}, but these are {_KIND_NAMES[stamps.kind]} "
                f"such as {stamps.show(0)}. Give times of the same kind."
            )
        return in_zone(stamps, self.zone)

    def _count_or_span(self, value: object, what: str) -> float | Span:
        amount = count_or_span(value, what)
        if isinstance(amount, Span) and self.rule in ("integer", "number"):
            raise QdecastError(
                f"The series has no dates, so the {what} cannot be {value}. Give a number of steps."
            )
        return amount

    def _steps_until(self, end: pd.Timestamp, after: int, horizon: object) -> int:
        if not self.dated:
            raise QdecastError(
                f"The series has no dates, so the horizon cannot be {horizon}. "
                "Give a number of steps."
            )
        stamps = to_stamps([end])
        stamps = self._comparable(stamps) if stamps.zone else from_wall(stamps.wall, self.zone)
        nearest = self.locate(stamps)[0]
        count = int(nearest[0]) - int(self.stamps_at(nearest).ticks[0] > stamps.ticks[0]) - after
        if count < 1:
            raise QdecastError(
                f"The horizon ends at {horizon}, before the forecast's first step, "
                f"{self.stamps(after + 1, 1).show(0)}. Give a later date."
            )
        return count

    def _steps_within(self, span: Span, after: int) -> int:
        estimate = span.length / self.step_length
        if self.rule == "months":
            # The margin makes 365d a year and 30d a month.
            return math.floor(estimate + 0.08 / self.step)
        by_calendar = self.rule == "weekdays" or (self.dated and span.months)
        if not by_calendar or span.length > 10_000 * YEAR:
            return math.floor(estimate + 1e-6)
        now = int(self._ticks(np.array([after]))[0])
        if self.rule == "elapsed" and self.zone:
            now = int(self.stamps(after, 1).wall[0])
        end = months.add_months(now, span.months) if span.months else now + round(span.length)
        if self.rule == "weekdays":
            midnight = end - now % DAY
            return int(self._open_day(midnight) - self._open_day(now))
        return int((end - now) // self.step)
