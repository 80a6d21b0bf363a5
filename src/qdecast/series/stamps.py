"""A column of times as plain arrays, so that each series costs no pandas work."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any, Literal, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qdecast.arrays import Ints
from qdecast.errors import QdecastError
from qdecast.series import months
from qdecast.series.spans import DAY

TimeKind: TypeAlias = Literal["integer", "number", "duration", "date"]

PERIOD_CODES = {
    "year": "Y",
    "quarter": "Q",
    "month": "M",
    "week": "W",
    "day": "D",
    "hour": "h",
    "minute": "min",
    "second": "s",
}


@dataclass(frozen=True)
class Stamps:
    """Dates and durations are in microseconds: `ticks` in UTC, `wall` on the local clock."""

    kind: TimeKind
    ticks: NDArray[Any]
    wall: NDArray[Any]
    zone: str | None = None
    period_unit: str | None = None

    def __len__(self) -> int:
        return len(self.ticks)

    def take(self, rows: Any) -> Stamps:
        ticks = self.ticks[rows]
        wall = ticks if self.wall is self.ticks else self.wall[rows]
        return Stamps(self.kind, ticks, wall, self.zone, self.period_unit)

    def show(self, row: int) -> str:
        """One time, for a message."""
        if self.kind == "date":
            return iso_text(int(self.wall[row])).replace("T", " ").removesuffix(" 00:00:00")
        if self.kind == "duration":
            return str(timedelta(microseconds=int(self.ticks[row])))
        return f"{self.ticks[row]:.15g}"


def to_stamps(times: Any) -> Stamps:
    """Convert numbers, dates, periods or durations, or ISO dates as text."""
    if isinstance(dtype := getattr(times, "dtype", None), np.dtype) and dtype.kind == "M":
        plain = np.asarray(times)  # Dates without a zone need none of pandas' work.
        if not np.isnat(plain).any():
            ticks = plain.astype("M8[us]", copy=False).view(np.int64)
            return Stamps("date", ticks, ticks)
    index = times if isinstance(times, pd.Index) else pd.Index(times)
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    if index.dtype == object:
        index = index.infer_objects()
    if not isinstance(index, pd.MultiIndex) and index.hasnans:
        row = int(np.argmax(index.isna()))
        raise QdecastError(f"Row {row + 1} has no time. Fill it in, or drop the row.")
    if isinstance(index, pd.PeriodIndex):
        code = index.freqstr.lstrip("0123456789").split("-")[0]
        unit = next((unit for unit, known in PERIOD_CODES.items() if known == code), None)
        return replace(to_stamps(index.to_timestamp(how="start")), period_unit=unit)
    if index.dtype.kind in "iuf":
        return _numeric_stamps(index)
    if index.dtype.kind == "m":
        ticks = microseconds(index)
        return Stamps("duration", ticks, ticks)
    dates = pd.DatetimeIndex(index) if index.dtype.kind == "M" else _parse(index)
    if dates.tz is None:
        ticks = microseconds(dates)
        return Stamps("date", ticks, ticks)
    utc, wall = microseconds(dates.tz_convert(None)), microseconds(dates.tz_localize(None))
    return Stamps("date", utc, wall, _zone_name(dates.tz))


def to_index(stamps: Stamps) -> pd.Index[Any]:
    index: pd.Index[Any]
    if stamps.kind == "date":
        dates = pd.DatetimeIndex(stamps.ticks.view("M8[us]"), copy=False)
        index = (
            dates.tz_localize("UTC").tz_convert(find_zone(stamps.zone)) if stamps.zone else dates
        )
    else:
        index = pd.Index(
            stamps.ticks.astype("m8[us]") if stamps.kind == "duration" else stamps.ticks
        )
    return index


def all_times(parts: Sequence[Stamps]) -> Stamps:
    """Each time that any of the parts has, once and in order."""
    ticks, firsts = np.unique(np.concatenate([part.ticks for part in parts]), return_index=True)
    wall = np.concatenate([part.wall for part in parts])[firsts]
    return replace(parts[0], ticks=ticks, wall=wall)


def from_utc(ticks: Ints, zone: str | None) -> Stamps:
    """Instants, with their times on the clock of a zone."""
    stamps = Stamps("date", ticks, ticks, zone)
    return to_stamps(to_index(stamps)) if zone else stamps


def from_wall(wall: Ints, zone: str | None) -> Stamps:
    """Times on the clock of a zone. A repeated time is the first, and a skipped one moves on."""
    if zone is None:
        return Stamps("date", wall, wall)
    dates, first = pd.DatetimeIndex(wall.astype("M8[us]")), np.ones(len(wall), bool)
    return to_stamps(
        dates.tz_localize(find_zone(zone), ambiguous=first, nonexistent="shift_forward")
    )


def in_zone(stamps: Stamps, zone: str | None) -> Stamps:
    """The same times on the clock of a series' zone. Times without a zone are local."""
    if stamps.zone == zone:
        return stamps
    if zone is None:
        raise QdecastError(
            f"These times are in the zone {stamps.zone}, but the series has no time zone. "
            "Give them without one, on the same clock as the series."
        )
    if stamps.zone:
        return from_utc(stamps.ticks, zone)
    dates = pd.DatetimeIndex(stamps.ticks.astype("M8[us]"))
    local = dates.tz_localize(find_zone(zone), ambiguous="NaT", nonexistent="NaT")
    if local.hasnans:
        raise QdecastError(
            f"The clocks in {zone} skip or repeat "
            f"{stamps.show(int(np.argmax(local.isna())))}. Give times with their UTC offset."
        )
    return to_stamps(local)


def period_code(unit: str, start: int) -> str:
    """pandas names years, quarters and weeks for the month or day on which they end."""
    month_before = int(months.month_of(start) - 1)
    endings = {
        "year": months.MONTH_CODES[month_before % 12],
        "quarter": months.MONTH_CODES[9 + month_before % 3],
        "week": months.WEEKDAY_CODES[int(months.weekday_of(start - DAY))],
    }
    return PERIOD_CODES[unit] + (f"-{endings[unit]}" if unit in endings else "")


def _numeric_stamps(index: pd.Index[Any]) -> Stamps:
    if index.dtype.kind != "f":
        ticks = index.to_numpy(dtype=np.int64)
        return Stamps("integer", ticks, ticks)
    numbers = index.to_numpy(dtype=np.float64)
    if not np.isfinite(numbers).all():
        raise QdecastError("A time is infinite. Correct it, or drop the row.")
    return Stamps("number", numbers, numbers)


def _parse(index: pd.Index[Any]) -> pd.DatetimeIndex:
    try:
        return pd.DatetimeIndex(pd.to_datetime(index.astype(str), format="ISO8601"))
    except (ValueError, TypeError) as error:
        raise QdecastError(
            f"Cannot read times such as {index[0]!r}. Give dates, periods or numbers."
        ) from error


def microseconds(index: pd.Index[Any]) -> Ints:
    values = index.to_numpy()
    return values.astype(f"{values.dtype.kind}8[us]", copy=False).view(np.int64)


def iso_text(ticks: int) -> str:
    return str(np.datetime64(ticks, "us")).removesuffix(".000000")


def _zone_name(zone: tzinfo) -> str:
    """An IANA name or a fixed offset, whichever library made the zone."""
    for attribute in ("key", "zone", "_filename"):
        if name := getattr(zone, attribute, None):
            return str(name).rpartition("zoneinfo/")[2]
    offset = zone.utcoffset(None)
    if offset is None:
        raise QdecastError(
            f"The time zone {zone} has no name. Convert the times with "
            'tz_convert("Europe/Berlin") or another IANA name.'
        )
    hours, minutes = divmod(abs(offset) // timedelta(minutes=1), 60)
    return f"{'-' if offset.days < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def find_zone(name: str) -> tzinfo:
    if name == "UTC":
        return UTC
    try:
        if match := re.fullmatch(r"([+-])(\d\d):(\d\d)", name):
            offset = timedelta(hours=int(match[2]), minutes=int(match[3]))
            return timezone(-offset if match[1] == "-" else offset)
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        raise QdecastError(
            f"Unknown time zone {name!r}. Check its name, or run: pip install tzdata"
        ) from error
