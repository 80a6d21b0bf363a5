"""The words that publishers use for times, series and flags."""

from __future__ import annotations

import re
from functools import lru_cache

from qdecast.series.months import month_number, unaccented

PART_NAMES = {
    "year": r"years?|yr|yy|yyyy|jahr|annee|an|ano|anno|jaar|ar|rok|vuosi|год|年",
    "quarter": r"quarter|qtr|quartal|trimestre",
    "month": r"month|mon|mo|mm|mn|mnth|monat|mois|mes|mese|maand|period|manad|maned|месяц|月",
    "week": r"week|wk|kw|woche|semaine|semana",
    "day": (
        r"day|dd|dy|da|tag|jour|dia|giorno|dag|день|日|doy|day of (the )?(year|month)|jday|yday"
    ),
    "hour": (
        r"(hours?|hr|hh|he|hhmm|stunde|heures?|hora|ora|uur|timme|godzina|час|时|時)"
        r"( (ending|beginning|of day|utc|gmt|lst|local))?"
    ),
    "minute": r"minutes?|min|mm|mn|mi|minuto",
    "second": r"seconds?|sec|ss",
}
JULIAN_NAME = r"m?jd|(modified )?julian date"
# A column that numbers the half-hours or the like within each day.
INTERVAL_NAME = r"(.* )?(periodo?|interval|slot|block|half ?hour|quarter ?hour|hh|sp|ptu|isp)"
DATE_NAME = (
    r"(\w+ )?(ds|dates?|datetime|datum|fecha|timestamp|epoch|unix|yyyymm\w*|dt)( \w+)?"
    r"|time|zeit|zeitstempel|period|time period|time utc|unixtime|ts|tiempo|temps"
    r"|created|(created|ordered|paid|posted|booked) (at|on)"
    rf"|decimal|decimal year|year ?month|{JULIAN_NAME}"
)
COUNT_NAME = r"t|x|n|no|nr|step|time ?step|index|idx|row|rownames|sample|obs|unnamed 0|time s"
SERIES_NAME = (
    r"(unique|series|item|station|stations|site|sensor|meter|store) ?(id|no|number|name|code)?"
)
CODE_NAME = r"sku|ean|upc|product|article|account|.* (id|no|number|code|sku)"
# A date that follows the event which a row stands for.
LATER_DATE_NAME = (
    r"(.* )?(end|ending|ende|to|bis|fin)|(.* )?(ship|deliver|fulfil|dispatch|update|modifi|cancel"
    r"|refund|return|due|settle|availab|expir|clos|complet)\w*( .*)?"
)
ID_NAME = rf"{SERIES_NAME}|id|ticker|symbol|entity|country|geo|region|location|name|variable|key"
VALUE_NAMES = ("y", "forecast", "value", "obs value", "values", "wert", "valeur", "valor")
FLAG_NAME = r"(.* )?(flags?|qc|qa|quality|status|cd|qn( \d+)?|attributes|tz|time ?zone|dst)"
REMARK_NAME = r"(.* )?(units?|notes?|remarks?|comments?|source|nature|method|version)"
TOTAL_NAME = r"(\w+ |sub)?(totals?|sum|summe|gesamt|mean|average|avg|min|max|count)\b.*"


@lru_cache(maxsize=1 << 16)
def plain_name(name: str) -> str:
    """A header in lower-case words, without its accents, punctuation or bracketed unit."""
    bare = re.sub(r"[(\[].*", "", name[:200]) or name[:200]
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unaccented(bare))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def is_named(name: str, pattern: str) -> bool:
    plain = plain_name(name)
    forms = {plain, plain.replace(" ", "")}
    if not plain.isascii() and "/" in name:
        forms.add(" ".join(filter(str.isascii, plain.split())))  # in two languages: 年/Year
    return any(re.fullmatch(pattern, form) for form in forms)


def names_time(name: str) -> bool:
    return any(is_named(name, pattern) for pattern in (DATE_NAME, *PART_NAMES.values()))


def month_or_season(word: str) -> int | None:
    """A running season stands for a month: DJF for its middle one, and DECJAN for its second."""
    if pair := re.fullmatch(r"([^\W\d]{3})[-/ _]?([^\W\d]{3})", word):
        first, second = month_number(pair[1]), month_number(pair[2])
        if first and second == first % 12 + 1:
            return second
    place = "DJFMAMJJASONDJ".find(word) if len(word) == 3 else -1
    return month_number(word) or (place + 1 if place >= 0 else None)
