"""Dates and times as people spell them. Each distinct spelling is parsed once."""

from __future__ import annotations

import re
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qdecast.arrays import Bools, Ints
from qdecast.errors import QdecastError, notice
from qdecast.series import months
from qdecast.series.clocks import CLOCK, Place, Texts, read_clocks, with_zone
from qdecast.series.months import month_number
from qdecast.series.spans import DAY, FIRST_DATE
from qdecast.series.stamps import Stamps

_ORDERS = {"day first": [2, 1, 0], "month first": [2, 0, 1], "year first": [0, 1, 2]}
# After a date: its weekday, a mark for "provisional", or its zone in words.
REMARK = r" ?(?:[(\[][^\d()\[\]]{1,40}[)\]]|\*+)"
# Each brings a way of writing a time nearer to "date hh:mm:ss". Of a range, the start counts.
_REWRITES = (
    (r"^'| at |\[[\w/]+\]$", " "),
    (rf"^([^:]*\d日?|.*[+-]\d{{4}}){REMARK}$|^(.*[+-]\d{{4}}) [a-z]{{3,4}}$|\*+$", r"\1\2"),
    (r"(\d)[时時](?:(\d\d)分)?$", r"\1:\2"),
    (r"( \d\d?):$", r"\1:00"),
    (r"^(.{8,}\d.*?)(?: - | – | to ).*|^(\d{4}-\d\d-\d\d.*)/\d{4}-.*", r"\1\2"),
    (r"^(.*[a-z] +\d\d?) (\d\d:.*) (\d{4})$", r"\1 \3 \2"),
    (r"^(\d{8})[t:]?(\d\d):?(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d{8})[t:]?(\d\d):?(\d\d)", r"\1 \2:\3"),
    (r"^(?:(\d{8})t?|(\d+[-/.]\d+[-/.]\d+)[t _])(\d\d)$", r"\1\2 \3:00"),
    (r"^(\d+[-/.]\d+[-/.]\d+)[t _](\d\d)(\d\d)$", r"\1 \2:\3"),
    (r"^(\d+[-/.]\d+[-/.]\d+)[t _](\d\d?)\.(\d\d)(?:\.(\d\d))?$", r"\1 \2:\3:\4"),
)
_DATE_AND_CLOCK = rf"(?s)^(?P<date>.*?)(?:(?:[\s_,:]+|t|(?:\s-\s))(?P<clock>{CLOCK}.*))?$"
_FILLERS = r"st|nd|rd|th|er|de|of|mm|fy|[年月日년월일mzг]"
# The letters for a quarter (trimestre, kvartal) and for half a year (semester).
_MONTHS_IN = {"q": 3, "t": 3, "k": 3, "h": 6, "s": 6}
_WEEKDAY = r"(mo|tu|we|th|fr|sa|su|di|mi|do|so|lu|ma|me|je|ve|ju|vi)[a-zé]*"


class Dates(NamedTuple):
    stamps: Stamps
    spelling: str  # in words, for the user
    dayfirst: bool | None = None  # None unless the dates are written like 01/02/2024


def read_dates(written: Texts, place: Place, dayfirst: bool | None = None) -> Dates:
    """Read a column of dates, each with a time of day and a UTC offset if it has them."""
    if (ticks := iso_ticks(written)) is not None:
        return iso_dates(ticks)
    cells = pc.utf8_lower(written)
    for pattern, replacement in _REWRITES:
        if pc.any(pc.match_substring_regex(_both_ends(cells), pattern)).as_py():
            cells = pc.utf8_trim_whitespace(pc.replace_substring_regex(cells, pattern, replacement))
    parts = pc.extract_regex(cells, _DATE_AND_CLOCK)
    days = parts.field("date").dictionary_encode()
    codes = days.indices.to_numpy()
    midnights, order = _read_days(
        days.dictionary.to_pylist(), lambda index: place(np.argmax(codes == index)), dayfirst
    )
    clock, offsets = read_clocks(parts.field("clock"), place)
    return Dates(
        with_zone(midnights[codes] + clock, offsets, place),
        f"like {written[0]}" + (f", {order}" if order else ""),
        {"day first": True, "month first": False}.get(order),
    )


def _both_ends(cells: Texts) -> Texts:
    return cells if len(cells) <= 2000 else pa.concat_arrays([cells[:1000], cells[-1000:]])


def iso_dates(ticks: Ints) -> Dates:
    return Dates(Stamps("date", ticks, ticks), "ISO 8601")


def iso_ticks(cells: Texts) -> Ints | None:
    """Microseconds since 1970, if every cell is an ISO 8601 time without an offset."""
    for unit in ("us", "ns"):
        try:
            cells[:10].cast(pa.timestamp(unit))
            stamps = cells.cast(pa.timestamp(unit)).to_numpy()
        except pa.ArrowInvalid:
            continue
        ticks: Ints = stamps.astype("M8[us]", copy=False).view(np.int64)
        return ticks if ticks.min() >= FIRST_DATE else None
    return None


def midnight_of(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Bools]:
    """The start of each day, and whether the calendar has it."""
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    count = np.where(valid, (year - 1970) * 12 + month - 1, 0)
    midnight = months.month_start(count) + np.where(valid, day - 1, 0) * DAY
    return midnight, valid & (midnight < months.month_start(count + 1))


def full_years(years: Ints, short: Bools) -> Ints:
    """Two-digit years run on without a break, and end by 2049."""
    if not short.any():
        return years
    seen = np.unique(years[short])
    last = seen[np.argmax(np.diff(seen, append=seen[0] + 100))]
    end = last + (2000 if last < 50 else 1900)
    return np.where(short, end - (last - years) % 100, years)


def _read_days(spellings: list[str], place: Place, dayfirst: bool | None) -> tuple[Ints, str]:
    """The midnight of each distinct date, and the order of its fields if that was in doubt."""
    fields, open_order = _all_fields(spellings, place)
    readings, faults = {}, {}
    for name in _orders_to_try(fields, open_order, dayfirst):
        year, month, day = np.where(open_order[:, None], fields[:, _ORDERS[name]], fields[:, :3]).T
        midnights, valid = midnight_of(full_years(year, fields[:, 3] > 0), month, day)
        if valid.all():
            readings[name] = midnights
        faults[name] = int(np.argmin(valid))
    if not readings:
        name = max(faults, key=lambda name: faults[name])
        order = f" with the {name}, as those before it are" if open_order.any() else ""
        raise QdecastError(
            f"{place(faults[name])} is not a date{order}. Correct it"
            + (", or check --dayfirst/--monthfirst." if order else ".")
        )
    name = _most_regular(readings, spellings, place)
    if fields[:, 3].any():
        first, last = months.month_of([readings[name].min(), readings[name].max()]) // 12 + 1970
        notice(f"The years have two digits, and were read as {first} to {last}.")
    return readings[name], name if open_order.any() else ""


def _all_fields(spellings: list[str], place: Place) -> tuple[Ints, Bools]:
    """The fields of each date, and whether their order is still open."""
    if _are_split_years(spellings):
        spellings = [spelling[:4] for spelling in spellings]
    parsed = [_fields(spelling) for spelling in spellings]
    for index, (form, _) in enumerate(parsed):
        if not form:
            raise QdecastError(
                f"Cannot read {place(index)} as a date. Correct it, or choose the time column "
                "with --time."
            )
        if (form in ("month", "quarter", "year") or parsed[0][0] in ("month", "quarter")) and (
            form != parsed[0][0]
        ):
            raise QdecastError(f"{place(0)} and {place(index)} differ in kind. Keep one kind.")
    fields = np.array([numbers for _, numbers in parsed], np.int64)
    if (
        parsed[0][0] == "month"
        and fields[0, 3]
        and 2 * (np.diff(fields[:, 1]) == 0).sum() >= len(fields)
    ):
        raise QdecastError(f"{place(0)} may have no year. Write the years with four digits.")
    open_order = np.array([form == "open" for form, _ in parsed])
    return fields, open_order


def _are_split_years(spellings: list[str]) -> bool:
    """Financial years such as 2009-10 and 2010-11."""
    found = (re.fullmatch(r"([0-9]{4})[-/]([0-9]{2})", spelling) for spelling in spellings)
    return len(spellings) > 1 and all(m and (int(m[1]) + 1) % 100 == int(m[2]) for m in found)


def _orders_to_try(fields: Ints, open_order: Bools, dayfirst: bool | None) -> list[str]:
    if not open_order.any():
        return ["year first"]
    if dayfirst is not None:
        return ["day first" if dayfirst else "month first"]
    return list(_ORDERS) if fields[open_order, 3].all() else ["day first", "month first"]


def _most_regular(readings: dict[str, Ints], spellings: list[str], place: Place) -> str:
    """Of the orders that give real dates, the one without great jumps between them."""
    first = next(iter(readings))
    if all(np.array_equal(readings[first], other) for other in readings.values()):
        return first
    jumps = {}
    for name, midnights in readings.items():
        strides = np.diff(np.unique(midnights))
        jumps[name] = strides.max() / np.median(strides) if len(strides) else 1.0
    likely = [name for name in readings if jumps[name] < 3 * min(jumps.values())]
    if len(likely) > 1 and "year first" in likely and "-" not in spellings[0]:
        likely.remove("year first")
    if "day first" in likely and re.search(r"\d\. ?\d+\.", spellings[0]):
        return "day first"
    if len(likely) == 1:
        notice(
            f"Read dates such as {place(len(spellings) - 1)} with the {likely[0]}, which spaces "
            "them evenly. --dayfirst or --monthfirst sets the order."
        )
        return likely[0]
    index = int(np.argmax(readings[likely[0]] != readings[likely[1]]))
    raise QdecastError(
        f"{place(index)} could have the {likely[0]} or the {likely[1]}, and no other date settles "
        "it. Give --dayfirst or --monthfirst (dayfirst= in read_table)."
    )


def _fields(spelling: str) -> tuple[str, tuple[int, int, int, bool]]:
    """A date's form, its year, month and day, and whether the year has only two digits.

    The form is empty if this is no date, and "open" if the numbers are still in the file's order.
    """
    tokens = re.findall(r"[0-9]+|[^\W\d_]+", spelling[:60])
    if len(tokens) > 3 and re.fullmatch(_WEEKDAY, tokens[0]):
        tokens = tokens[1:] if not month_number(tokens[0]) or len(tokens) > 4 else tokens
    words = [t for t in tokens if not t[0].isdigit() and not re.fullmatch(_FILLERS, t)]
    digits = [token for token in tokens if token[0].isdigit()]
    if len(digits) == 1 and len(digits[0]) in (6, 8) and not words:
        digits = [part for part in (digits[0][:4], digits[0][4:6], digits[0][6:]) if part]
    try:
        if len(words) > 1 or not 1 <= len(digits) <= 3 or max(map(len, digits)) > 4:
            raise ValueError
        return _worded_fields(words[0], digits) if words else _numeric_fields(digits)
    except (ValueError, OverflowError):
        return "", (0, 0, 0, False)


def _numeric_fields(digits: list[str]) -> tuple[str, tuple[int, int, int, bool]]:
    lengths, numbers = [len(part) for part in digits], [int(part) for part in digits]
    if len(digits) == 3:
        first, second, third = numbers
        if lengths[0] == 4:
            return "day", (first, second, third, False)
        if lengths[2] in (2, 4):
            return "open", (first, second, third, lengths[2] == 2)
    elif lengths == [4]:
        return "year", (numbers[0], 1, 1, False)
    elif lengths == [4, 3]:
        day = date.fromordinal(date(numbers[0], 1, 1).toordinal() + numbers[1] - 1)
        if day.year == numbers[0]:
            return "day", (day.year, day.month, day.day, False)
    elif lengths.count(4) == 1:
        year, month = numbers if lengths[0] == 4 else numbers[::-1]
        return "month", (year, month, 1, False)
    raise ValueError


def _worded_fields(word: str, digits: list[str]) -> tuple[str, tuple[int, int, int, bool]]:
    spelt = digits.pop(0 if len(digits[0]) == 4 else -1)
    year, rest, short = int(spelt), [int(part) for part in digits], len(spelt) == 2
    month = month_number(word)
    if len(spelt) not in (2, 4):
        raise ValueError
    if month and len(rest) < 2:
        return "day" if rest else "month", (year, month, rest[0] if rest else 1, short)
    if word in _MONTHS_IN and len(rest) == 1:
        return "quarter", (year, _MONTHS_IN[word] * (rest[0] - 1) + 1, 1, short)
    if word in ("w", "kw", "week") and rest and not short:
        day = date.fromisocalendar(year, rest[0], rest[1] if rest[1:] else 1)
        return "day", (day.year, day.month, day.day, False)
    raise ValueError
