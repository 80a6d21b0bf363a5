"""Columns of text to numbers, with either decimal mark."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qdecast.arrays import Floats
from qdecast.errors import QdecastError, notice
from qdecast.reading.cells import (
    CURRENCY,
    GROUP_SPACES,
    PATTERNS,
    Look,
    Texts,
    matches,
    sample_rows,
    texts,
)
from qdecast.reading.context import Context
from qdecast.reading.sheet import Column, Sheet
from qdecast.reading.vocabulary import is_named

_PLAIN = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity)"
# A number whose point cannot be one that groups thousands.
SHOWS_POINT = r".*\.(\d\d?|\d{4,})|-?(0|\d{4,})\.\d+"
_GROUPED = r"[-+]?[1-9]\d{0,2}MARK\d{3}"
_FLAG = r"[*#?†‡]+|[bcdefprsuz]{1,3}|[(\[]\w{1,3}[)\]]|E"
# Estimated, provisional or revised, as in e5.3.
_LEADING_FLAG = r"(?i)^[epr] ?([-+]?\d[\d.,]*)$"
# Where every number has one of a pair, it gives the sign or the scale.
_OPPOSITES = ({"N", "S"}, {"E", "W"}, {"C", "F"})
# Powers of ten, as volumes and market values are written.
_SCALES = {"K": 3, "M": 6, "MM": 6, "MN": 6, "B": 9, "BN": 9, "G": 9, "T": 12}
_SIZED_UNITS = {"KB", "MB", "GB", "TB", "KW", "MW", "GW"}
# Alone after every number, these are metres, tonnes and the like.
_ALSO_UNITS = {"m", "mm", "g", "t", "b", "T", "G"}
_SPELLINGS = (
    (r"[−–]", "-"),
    (rf"(?i)[ \xa0]?(?:{CURRENCY}) ?", ""),
    (r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2"),
    (r"(\d)[dD]([-+]?\d+)$", r"\1e\2"),
    (r"^'", ""),
    (r"(?i)^([\d.,]+) ?dr$", r"-\1"),
    (r"(?i)^([\d.,]+) ?cr$", r"\1"),
)


def _number(decimal: str) -> str:
    """Any number with this decimal mark, its thousands grouped or not."""
    group = f"[{'.' if decimal == ',' else ','}{GROUP_SPACES}]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    return rf"[-+]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf|infinity)"


def shown_decimal(cells: Texts) -> str | None:
    """The decimal mark of the cells that can be read in only one way."""
    point, comma = matches(cells, _number(".")), matches(cells, _number(","))
    points, commas = np.count_nonzero(point & ~comma), np.count_nonzero(comma & ~point)
    return None if points == commas == 0 else "." if points >= commas else ","


def plain_numbers(cells: Texts) -> Floats | None:
    """The cells as numbers, if each is empty or written as a program would."""
    try:
        blanked = cells if pc.binary_length(cells).to_numpy().all() else _empty_as_null(cells)
        blanked[:100].cast(pa.float64())  # Failing is slow, so fail on a few.
        return np.asarray(blanked.cast(pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def column_numbers(column: Column) -> Floats | None:
    """As `plain_numbers`, without splitting a parsed column again."""
    if column.parsed and column.parsed.numbers is not None:
        return column.parsed.numbers
    return plain_numbers(column.cells)


def _empty_as_null(cells: Texts) -> Texts:
    return pc.if_else(pc.equal(cells, ""), None, cells)


def read_numbers(
    column: Column, sheet: Sheet, context: Context, missing: Sequence[str] = ()
) -> tuple[Floats, str]:
    """The numbers and their decimal mark. An empty cell, a word or one of `missing` is NaN."""
    decimal = column.decimal or context.options.get("decimal") or sheet.decimal
    if missing:
        marked = pc.is_in(column.cells, texts(missing))
        column = replace(column, content=pc.if_else(marked, "", column.cells))
    values = column_numbers(column)
    if values is None:
        column = replace(column, content=_bare_numbers(column, context))
    elif not decimal and _is_plainly_decimal(column, values, sheet):
        return values, "."
    if not decimal:
        earlier = context.earlier
        usual = earlier.decimal if earlier.delimiter == sheet.delimiter else None
        decimal = _find_decimal(column, sheet, usual)
    if values is not None and decimal == ".":
        return values, decimal
    cells = column.cells
    readable = matches(cells, f"{_number(decimal)}|nan|")
    if not readable.all():
        raise QdecastError(
            f"Cannot read {column.place(np.argmin(readable))} as a number with the decimal mark "
            f"{decimal!r}. Correct it, name it with --missing, or set --decimal."
        )
    for mark in ("." if decimal == "," else ",", *GROUP_SPACES):
        cells = pc.replace_substring(cells, mark, "")
    values = plain_numbers(pc.replace_substring(cells, ",", "."))
    if values is None:
        raise QdecastError(f"Cannot read the numbers of {column.label}. Check --decimal.")
    return values, decimal


def _is_plainly_decimal(column: Column, values: Floats, sheet: Sheet) -> bool:
    """Whether no point in these plain numbers can group thousands."""
    if any(re.fullmatch(SHOWS_POINT, cell) for cell in column.sample) or not column.points:
        return True
    commas = any("," in "".join(c.sample) for c in sheet.columns[:50] if c.look == Look.NUMBER)
    return sheet.delimiter == "," and not commas and column.points == np.isfinite(values).sum()


def _bare_numbers(column: Column, context: Context) -> Texts:
    """The cells without words, currency signs, units or flags."""
    cells = column.cells
    odd = ~matches(cells, rf"{_PLAIN}|[-+]?\d[\d.,]*|")
    if not odd.any():
        return cells
    some = cells.filter(pa.array(odd))
    wordy = ~matches(some, r"(?s).*\p{Nd}.*") | matches(some, PATTERNS[Look.MISSING])
    if wordy.any():
        words = ", ".join(map(repr, some.filter(pa.array(wordy)).unique()[:5].to_pylist()))
        notice(f"Took {wordy.sum():,} cell(s) of {column.label} as missing: {words}.")
    some = pc.if_else(wordy, "", some)
    if (wide := matches(some, "(?s).*[０-９].*")).any():
        some = pc.if_else(wide, pc.utf8_normalize(some, "NFKC"), some)
    _check_one_currency(some, column)
    if matches(some, r"[\d.,]+ ?dr").any():
        notice(f"Took DR in {column.label} as negative, and CR as positive.")
    for pattern, replacement in _SPELLINGS:
        some = pc.replace_substring_regex(some, pattern, replacement)
    if (flagged := matches(some, _LEADING_FLAG)).any() and not odd.all():
        first = some[int(np.argmax(flagged))].as_py()
        notice(f"Ignored letters before numbers in {column.label}, as in {first!r}.")
        some = pc.replace_substring_regex(some, _LEADING_FLAG, r"\1")
    ending = r"(?P<number>.*\d)[ \xa0]?(?P<ending>[^\d.,][^\d]{0,7})$"
    endings = pc.extract_regex(some, ending).drop_null().field("ending")
    distinct = [text.strip() for text in endings.unique().to_pylist()]
    is_unit = len(distinct) == 1 and len(endings) == matches(cells, r".*\d.*").sum()
    has_ending = matches(some, ending)
    marked = some.filter(pa.array(has_ending))
    bare = pa.concat_arrays([cells.filter(pa.array(~odd)), some.filter(pa.array(~has_ending))])
    bare = bare.filter(pa.array(matches(bare, r".*\d.*")))
    listed = ", ".join(map(repr, distinct[:5]))
    if distinct and _are_scales(distinct, marked, bare, column, context):
        context.record.scaled.append(column.label)
        example = marked[0].as_py()
        power = _SCALES[endings[0].as_py().strip().upper()]
        notice(
            f"Took {listed} in {column.label} as multiples, so {example!r} is "
            f"{10**power:,} times its number."
        )
        for letters, power in _SCALES.items():
            some = pc.replace_substring_regex(some, rf"(?i)(\d)[ \xa0]?{letters}$", rf"\1e{power}")
    elif distinct and (is_unit or _are_flags(distinct, bool(len(bare)))):
        meaning = "a unit" if is_unit and len(marked) > 1 else "flags"
        notice(f"Ignored {listed} after numbers in {column.label}, as {meaning}.")
        some = pc.replace_substring_regex(some, ending, r"\1")
    return pc.replace_with_mask(cells, pa.array(odd), some)


def _check_one_currency(cells: Texts, column: Column) -> None:
    found = pc.extract_regex(cells, rf"(?i)(?P<sign>{CURRENCY})").drop_null().field("sign")
    if (signs := found.unique().to_pylist())[1:]:
        notice(
            f"{column.label} mixes {' and '.join(sign.strip() for sign in signs[:5])}, which were "
            "taken as one currency. Convert them, or keep them apart with --id."
        )


def _are_scales(
    endings: list[str], marked: Texts, bare: Texts, column: Column, context: Context
) -> bool:
    """Whether 3.2M is 3,200,000, as among volumes, and not 3.2 with a flag, as from a gauge."""
    letters = {ending.upper() for ending in endings}
    if not letters <= _SCALES.keys():
        return False
    if column.label in context.earlier.scaled:
        return True
    # A next file may have no plain number, but the model's own file had.
    before = np.abs(context.earlier.ranges.get(column.label, ()))
    plain = np.r_[_sizes(bare), before]
    if not len(plain):
        is_kelvin = letters == {"K"} and is_named(column.name, r".*(temp|kelvin).*|t\d?m?|sst")
        return not (is_kelvin or {*endings} <= _ALSO_UNITS)
    size, low, high = np.median(_sizes(marked)), plain.min(), plain.max()
    if low / 2 <= size <= 2 * high and not len(bare):
        return False
    # Where thousands are shortened, the plain numbers are small counts or hundreds.
    are_counts = not (plain % 1).any()
    if "K" in letters:
        return bool(are_counts or high >= 100 or len(marked) > len(bare))
    if low / 2 <= size <= 2 * high:
        return len(marked) > len(bare) and are_counts
    # Otherwise a multiple is written unlike the counts, or lies nearer to the plain numbers.
    scaled = size * 10 ** min(_SCALES[letter] for letter in letters)
    is_nearer = size < low and scaled * size < low * high
    return bool(is_nearer or (are_counts and size % 1) or not high)


def _are_flags(endings: list[str], among_plain: bool) -> bool:
    """Whether what follows some of the numbers tells their quality, and leaves their size alone."""
    letters = [ending for ending in endings if not re.fullmatch(_FLAG, ending)]
    if not all(re.fullmatch(r"[A-Za-z]|[A-Z]{2}", ending) for ending in letters):
        return False
    if _SIZED_UNITS.intersection(letters):
        return False
    # With no plain number, lower case is a unit, as in 3m beside 2h.
    all_flagged = "".join(endings).isupper() and set(endings) not in _OPPOSITES
    return not letters or among_plain or all_flagged


def _sizes(cells: Texts) -> Floats:
    """Roughly how large a sample of the numbers are, whichever their decimal mark."""
    sample = cells.take(sample_rows(len(cells))).to_pylist()
    ungrouped = (re.sub(r"(?<=\d),(?=\d{3}\b)", "", cell) for cell in sample)
    found = (re.search(r"([0-9]+)[.,]?([0-9]*)", cell) for cell in ungrouped)
    return np.array([float(f"{match[1]}.{match[2]}") for match in found if match])


def _find_decimal(column: Column, sheet: Sheet, usual: str | None) -> str:
    """From the column itself, else as in an earlier file, the other columns or the delimiter."""
    cells = column.cells
    if decimal := shown_decimal(cells[:1000]) or shown_decimal(cells) or usual:
        return decimal
    dotted, commas = (matches(cells, _GROUPED.replace("MARK", f"[{mark}]")) for mark in ".,")
    if not dotted.any() and not commas.any():
        return "."
    others = [other.sample for other in sheet.columns[:50] if other.look == Look.NUMBER]
    if decimal := shown_decimal(texts([cell for sample in others for cell in sample])):
        return decimal
    # Whole numbers just below a thousand suggest that the mark groups thousands.
    hundreds = matches(cells, r"-?\d{3}").any()
    dotted_dates = (
        re.match(r"\d\d\.\d\d\.\d{4}", "".join(c.sample[:1])) for c in sheet.columns[:5]
    )
    if not commas.any() and not hundreds and sheet.delimiter != ";" and not any(dotted_dates):
        return "."
    place = column.place(np.argmax(dotted | commas))
    if not dotted.any() and sheet.delimiter == ",":
        notice(f"Took the comma in {place} to group thousands. If not, give --decimal ,")
        return "."
    if not dotted.any() and sheet.delimiter == ";" and not hundreds:
        notice(f"Took the comma in {place} as the decimal mark. If not, give --decimal .")
        return ","
    raise QdecastError(
        f"The mark in {place} could be a decimal mark or group thousands. "
        "Name the decimal mark with --decimal . or --decimal ,"
    )
