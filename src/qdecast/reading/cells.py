"""What a cell looks like, and the rows of cells that a source gives."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qdecast.arrays import Bools, Ints
from qdecast.errors import QdecastError
from qdecast.limits import MAX_TABLE_ROWS
from qdecast.series.clocks import Texts as Texts
from qdecast.series.dates import REMARK
from qdecast.series.months import MONTH_NUMBERS


class Look(Enum):
    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    TEXT = auto()


YEAR_DIGITS = r"(?:1[5-9]|2[01])\d\d"
# These are run by both Python and Arrow, ignoring case.
GROUP_SPACES = " '’\xa0\u202f"
CURRENCY = r"[a-z]{0,2}[$]|[€£¥₹₩₺]|(?:usd|eur|gbp|chf|cad|aud|nzd|sek|nok|dkk|pln|inr|jpy|cny|kr) "
_GROUP = f"[,.{GROUP_SPACES}]"
_MONTH = "(?:jan)"  # stands for the name of any month
_DAY = r"\d{1,2}(?:st|nd|rd|th|er)?"
_CLOCK = r"\d{1,2}[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
_ZONE = r"(?: ?\(?[a-z]{1,5}\)?)?(?: ?[+-]\d\d?(?::?\d\d)?(?: [a-z]{3,4})?)?(?:\[[\w/]+\])?"
_CJK_CLOCK = r"\d\d?[时時](?:\d\d?分)?"
_DATES = (
    r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}\.?",
    r"\d{4}(?:[-/]\d{1,3}|[-/ ]?(?:(?:[qmw]|mm)\d\d?(?:-\d)?|[kt][1-4]|[hs][12]))",
    r"(?:\d\d?[-/]|[qt][1-4][-/ ]?|[hs][12][-/ ]|(?:kw|week) ?\d\d?[-/ ]|fy ?)\d{4}",
    r"(?:[1-4]q[-' ]?|q[1-4][-' ])\d\d(?:\d\d)?",
    rf"(?:(?:{_DAY}|\d{{4}})(?:[-/. ]*| de )){_MONTH}(?:(?:[-/., ]*| de )\d{{1,4}})?",
    rf"{_MONTH}[-/.' ]*(?:{_DAY}[-/., ]+)?\d{{2,4}}",
    rf"{_MONTH} +\d\d? {_CLOCK}{_ZONE} \d{{4}}",
    r"\d{4}[年년] ?\d\d?[月월](?: ?\d\d?[日일])?",
)
_TIME_OF_DAY = (
    rf"(?:[ t_,:-]+(?:at )?(?:{_CLOCK}|\d\d(?:[.]?\d\d){{0,2}}|\d\d? ?[ap]m|{_CJK_CLOCK}){_ZONE})"
)
_MOMENT = rf"(?:[a-zé]{{2,10}}\.?,? )?(?:{'|'.join(_DATES)}){_TIME_OF_DAY}?z?"
_SHORT_PATTERNS = {
    Look.MISSING: (
        r"[-–—.?*:/_]*|#?n[./]?a\.?|-?nan|nat|null|none|nil|missing|n/?d|n/e|<na>|\\n"
        r"|not available|no data|#[a-z/0]+[!?]"
    ),
    Look.NUMBER: (
        rf"[-+−–(]?(?:{CURRENCY})? ?[-+−]?"
        rf"(?:\d+|\d{{1,3}}(?:{_GROUP}\d{{2,3}})*{_GROUP}\d{{3}}|[.,]\d+)"
        rf"(?:[.,]\d*)?(?:[ed][-+]?\d+)?[-)]?(?:[{GROUP_SPACES}]?[%€$£*#]+)?|[-+]?inf(?:inity)?"
    ),
    Look.DATE: (
        rf"'?{_MOMENT}(?:(?: - | – | to |/)(?:{_MOMENT}|{_CLOCK}){_ZONE})?(?:{REMARK})?"
        rf"|\d{{8}}(?:t\d{{4,6}}|[ t:]{_CLOCK}|:\d{{4}}){_ZONE}|\d{{10}}:\d\d"
    ),
    Look.CLOCK: rf"(?:\d+ days? )?{_CLOCK}{_ZONE}(?: ?[-–] ?{_CLOCK})?|\d\d? ?[ap]m",
}
_ANY_MONTH = f"(?:{'|'.join(sorted(MONTH_NUMBERS))})"
PATTERNS = {look: pattern.replace(_MONTH, _ANY_MONTH) for look, pattern in _SHORT_PATTERNS.items()}
PATTERNS[Look.MISSING] += "|(?-i:MM?)"
# Most cells are settled by this, before any longer pattern is compiled.
_COMMONEST = (
    r"(?P<MISSING>M{0,2})|(?P<NUMBER>-?\d+(?:\.\d+)?)"
    r"|(?P<DATE>\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d)?)"
)
# A number with a unit or a flag after it, such as "12.5 kWh" or "3.1 p".
_MEASURE = r"[-+]?\d[\d.,]* ?[(\[]?[a-zµ°%][a-z°/²³]{0,5}[)\]]?"
_LONGEST_DATUM = 90
_SAMPLE = 200


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.ASCII)


@lru_cache(maxsize=4096)
def look_of(cell: str) -> Look:
    if len(cell) > _LONGEST_DATUM:
        return Look.TEXT
    if quick := _compiled(_COMMONEST).fullmatch(cell):
        return Look[str(quick.lastgroup)]
    # Python is slow to compile the patterns with every month's names, or to ignore case.
    short = re.sub(r"[^\W\d_]{3,}", _as_january, cell.lower())
    for look in _possible_looks(short):
        if _compiled(_SHORT_PATTERNS[look]).fullmatch(short):
            return look
    # A letter glued to digits is more often a code, such as 15s or 3B, than a measure.
    if re.fullmatch(r"[-+]?[$€£¥]?\d+(?:K|[.,]\d+ ?[kKMBT])|[$€£¥]\d+[kMB]", cell):
        return Look.NUMBER
    is_measure = re.match(r"[-+]?\d.*[ .,°]", cell) and re.fullmatch(_MEASURE, cell, re.IGNORECASE)
    return Look.NUMBER if is_measure else Look.TEXT


def _possible_looks(cell: str) -> Iterable[Look]:
    """A word, or a name such as meter12, needs none of the long patterns."""
    if "inf" in cell or (re.search(r"\d", cell) and not re.fullmatch(r"[a-z_]{5}\S*", cell)):
        return _SHORT_PATTERNS
    return [Look.MISSING]


def _as_january(word: re.Match[str]) -> str:
    return "jan" if word[0] in MONTH_NUMBERS else word[0]


def is_datum(cell: str) -> bool:
    return look_of(cell) in (Look.NUMBER, Look.DATE, Look.CLOCK)


def matches(cells: Texts, pattern: str) -> Bools:
    found = pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True)
    return np.asarray(found.to_numpy(zero_copy_only=False))


def texts(cells: Sequence[str]) -> Texts:
    try:
        return pa.array(cells, pa.large_string())
    except UnicodeError as error:
        raise QdecastError("The text has broken characters. Check --encoding.") from error


def sample_rows(count: int, size: int = _SAMPLE) -> Ints:
    """The first rows, and others spread over the rest."""
    spread = np.linspace(0, count - 1, min(count, size)).astype(np.int64)
    return np.union1d(np.arange(min(count, size)), spread)


def commonest(lengths: Ints) -> int:
    """The most frequent length, or the longest of those that tie."""
    counts = np.bincount(lengths)
    return int(np.flatnonzero(counts == counts.max())[-1])


def check_cell_count(count: int) -> None:
    if count > MAX_TABLE_ROWS:
        raise QdecastError(
            f"The table has {count:,} cells, more than the limit of {MAX_TABLE_ROWS:,}. "
            "Keep only the rows and columns that you need."
        )


@dataclass(frozen=True)
class CellRows:
    """Every row of a file, titles and footers included. Rows differ in length."""

    cells: Texts
    offsets: Ints  # row i is cells[offsets[i] : offsets[i + 1]]
    lines: Ints  # where each row is in the file, from 1
    delimiter: str | None = None  # " " stands for any run of white space
    source: Texts = None  # the lines themselves, where white space aligns the columns
    decimal: str | None = None  # known if the file stores its numbers as numbers

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], **fields: Any) -> CellRows:
        cells = pc.utf8_trim_whitespace(texts([cell for row in rows for cell in row]))
        fields.setdefault("lines", np.arange(1, len(rows) + 1))
        return cls(cells, np.cumsum([0, *map(len, rows)]), **fields)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, row: int | np.integer[Any]) -> list[str]:
        return list(self.cells[self.offsets[row] : self.offsets[row + 1]].to_pylist())

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @cached_property
    def widths(self) -> Ints:
        """The length of each row without its trailing empty cells."""
        filled = np.flatnonzero(pc.binary_length(self.cells).to_numpy() > 0)
        last = np.r_[-1, filled][np.searchsorted(filled, self.offsets[1:])]
        return np.asarray(np.maximum(last + 1 - self.offsets[:-1], 0))

    def starting_at(self, line: int) -> CellRows:
        """The rows from that line of the file on."""
        row = int(np.searchsorted(self.lines, line))
        source = None if self.source is None else self.source[row:]
        return replace(self, offsets=self.offsets[row:], lines=self.lines[row:], source=source)

    def column(self, index: int, rows: Any = slice(None)) -> Texts:
        absent = self.lengths[rows] <= index
        places = pa.array(self.offsets[:-1][rows] + index, mask=absent)
        return self.cells.take(places).fill_null("")
