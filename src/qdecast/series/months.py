"""The calendar: arithmetic on microseconds since 1970, and the names of the months."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdecast.arrays import Ints
from qdecast.series.spans import DAY

MONTH_END = 31
MONDAY_TO_FRIDAY = (0, 1, 2, 3, 4)
MONTH_CODES = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
WEEKDAY_CODES = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_EPOCH_WEEKDAY = 3  # 1 January 1970 was a Thursday
# English, German, French, Spanish, Italian, Portuguese, Dutch, Scandinavian and Russian.
_MONTHS = """
january januar jänner janvier enero gennaio janeiro januari январь января
february februar février febrero febbraio fevereiro februari февраль февраля
march märz maerz mrz mars marzo março maart mrt marts март марта
april avril abril aprile апрель апреля
may mai mayo maggio maio mei maj май мая
june juni juin junio giugno junho июнь июня
july juli juillet julio luglio julho июль июля
august août agosto augustus augusti август августа
september septembre septiembre settembre setembro сентябрь сентября
october oktober octobre octubre ottobre outubro октябрь октября
november novembre noviembre novembro ноябрь ноября
december dezember décembre diciembre dicembre dezembro desember декабрь декабря
"""


def month_of(wall: Any) -> Ints:
    """Months since January 1970."""
    return np.asarray(wall, np.int64).astype("M8[us]").astype("M8[M]").astype(np.int64)


def month_start(months: Any) -> Ints:
    return np.asarray(months, np.int64).astype("M8[M]").astype("M8[us]").astype(np.int64)


def day_of_month(wall: Any) -> Ints:
    return np.asarray((wall - month_start(month_of(wall))) // DAY + 1)


def on_day(months: Any, day: Any) -> Ints:
    """Midnight on that day of each month, or on the last day of a shorter month."""
    return np.asarray(
        np.minimum(month_start(months) + (day - 1) * DAY, month_start(months + 1) - DAY)
    )


def add_months(wall: int, count: int) -> int:
    """The same day and time `count` months on. The end of a month stays the end."""
    day = MONTH_END if day_of_month(wall + DAY) == 1 else day_of_month(wall)
    return int(on_day(month_of(wall) + count, day)) + wall % DAY


def weekday_of(wall: Any) -> Ints:
    """Monday is 0."""
    return np.asarray((wall // DAY + _EPOCH_WEEKDAY) % 7)


def open_day_number(wall: Any, weekdays: Sequence[int]) -> Ints:
    """Counts only days on these weekdays. Any other has the number of the last one before it."""
    weeks, weekday = np.divmod(wall // DAY + _EPOCH_WEEKDAY, 7)
    return np.asarray(len(weekdays) * weeks + np.searchsorted(weekdays, weekday, "right") - 1)


def open_day_start(numbers: NDArray[Any], weekdays: Sequence[int]) -> Ints:
    """Midnight on the days that `open_day_number` gives these numbers."""
    weeks, place = np.divmod(numbers, len(weekdays))
    return np.asarray((7 * weeks + np.asarray(weekdays)[place] - _EPOCH_WEEKDAY) * DAY)


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


MONTH_NUMBERS = {
    spelling[:length]: number
    for number, line in enumerate(_MONTHS.strip().splitlines(), 1)
    for word in line.split()
    for spelling in (word, unaccented(word))
    for length in (3, 4, None)
    if spelling[:length] != "jui"
}


def month_number(word: str) -> int | None:
    return MONTH_NUMBERS.get(word.lower().rstrip("."))
