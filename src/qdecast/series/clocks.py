"""Times of day, and the UTC offsets written after them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import timedelta, timezone
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from qdecast.arrays import Floats, Ints
from qdecast.errors import QdecastError, notice
from qdecast.series.spans import DAY, HOUR, MINUTE, SECOND
from qdecast.series.stamps import Stamps, to_stamps

# An Arrow array of text, so that no Python runs for each cell of a large file.
Texts: TypeAlias = Any
# Quotes the cell in a row and says where it is, for a message.
Place: TypeAlias = Callable[[Any], str]

CLOCK = r"\d\d?(?:[:h]\d\d| ?[ap]\.?m)"

_CLOCK_PARTS = re.compile(
    r"(?:(?P<days>\d{1,6}) days? )?"
    r"(?P<hour>\d+)(?:[:h.](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?|60)?)?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:uhr|h\b)?\s*\(?(?P<name>[a-z/]*)\)?"
    r"\s*(?:(?P<sign>[+-])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?)?",
    re.ASCII,
)
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
}
# One zone for each common set of daylight-saving rules.
_ZONES = (
    *("Europe/Berlin", "Europe/Paris", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("America/Chicago", "America/Denver", "America/Los_Angeles", "America/Anchorage"),
    *("America/Halifax", "America/St_Johns", "America/Santiago", "America/Sao_Paulo"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "Asia/Jerusalem"),
)


def read_clocks(cells: Texts, place: Place, longest: int = 24) -> tuple[Ints, Floats]:
    """The time since midnight in each cell, and its UTC offset or NaN."""
    encoded = cells.dictionary_encode()
    codes = encoded.indices.to_numpy()
    parsed = [_clock(text.lower(), longest) for text in encoded.dictionary.to_pylist()]
    if None in parsed:
        cell = place(np.argmax(codes == parsed.index(None)))
        raise QdecastError(f"Cannot read the time of day in {cell}. Write it like 14:30.")
    clock, offsets = np.array(parsed, np.float64)[codes].T
    return clock.astype(np.int64), offsets


def _clock(text: str, longest: int) -> tuple[float, float] | None:
    if not text:
        return 0, np.nan
    # Of a range such as 00:00 - 00:15, the start counts.
    parts = _CLOCK_PARTS.fullmatch(re.sub(r"^(\d\d?:\d\d)( [-–] |–)\d\d?:\d\d$", r"\1", text))
    if (
        not parts
        or len(parts["hour"]) > 6
        or int(parts["hour"]) > (12 if parts["half"] else longest)
    ):
        return None
    hour = int(parts["hour"])
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    hour += 24 * int(parts["days"] or 0)
    seconds = float((parts["second"] or "0").replace(",", "."))
    clock = hour * HOUR + int(parts["minute"] or 0) * MINUTE + round(seconds * SECOND)
    if parts["sign"]:
        offset = int(parts["hours"]) * HOUR + int(parts["minutes"] or 0) * MINUTE
        return clock, -offset if parts["sign"] == "-" else offset
    return clock, _ZONE_HOURS.get(parts["name"], np.nan) * HOUR


def with_zone(wall: Ints, offsets: Floats, place: Place) -> Stamps:
    """Local times in a zone that has every one of their offsets."""
    bare = np.isnan(offsets)
    # Some local times name their zone only in the hour that the clocks repeat.
    if bare.all() or (bare.mean() > 0.9 and np.nanmax(offsets) - np.nanmin(offsets) == HOUR):
        return Stamps("date", wall, wall)
    if bare.any():
        raise QdecastError(
            f"{place(np.argmin(bare))} has a time zone, but "
            f"{place(np.argmax(bare))} has none. Give all times one, or none."
        )
    utc = pd.DatetimeIndex((wall - offsets.astype(np.int64)).astype("M8[us]")).tz_localize("UTC")
    if offsets.min() == offsets.max():
        fixed = utc.tz_convert(timezone(timedelta(microseconds=offsets[0])))
        return (not offsets[0] and _local_midnights(utc, wall)) or to_stamps(fixed)
    for stamps in _in_each_zone(utc):
        if np.array_equal(stamps.wall, wall):
            notice(
                f"The UTC offsets change as they do in {stamps.zone}, "
                "so times are given in that zone."
            )
            return stamps
    notice("The UTC offsets change within the file, so times are given in UTC.")
    return to_stamps(utc)


def common_zone(earlier: Stamps, later: Stamps) -> str | None:
    """A named zone that has the offsets of both, if there is one."""
    wall, ticks = np.r_[earlier.wall, later.wall], np.r_[earlier.ticks, later.ticks]
    utc = pd.DatetimeIndex(ticks.astype("M8[us]")).tz_localize("UTC")
    own = [later.zone] if later.zone and "/" in later.zone else []
    fitting = (one for one in _in_each_zone(utc, [*own, *_ZONES]) if np.array_equal(one.wall, wall))
    return next((one.zone for one in fitting), None)


def _local_midnights(utc: pd.DatetimeIndex, ticks: Ints) -> Stamps | None:
    """Days that start at 23:00 UTC in winter and at 22:00 in summer are those of some zone."""
    clocks = pd.unique(ticks % DAY)
    if len(clocks) != 2 or abs(clocks[0] - clocks[1]) not in (HOUR, DAY - HOUR) or len(ticks) < 3:
        return None
    for stamps in _in_each_zone(utc):
        if not (stamps.wall % DAY).any():
            notice(f"The times are midnights in {stamps.zone}, so they are given in that zone.")
            return stamps
    return None


def _in_each_zone(utc: pd.DatetimeIndex, names: Sequence[str] = _ZONES) -> Iterator[Stamps]:
    for name in names:
        with suppress(ZoneInfoNotFoundError, ValueError, OverflowError):
            yield to_stamps(utc.tz_convert(ZoneInfo(name)))
