"""The page's tables of numbers: the forecast, its totals, a hierarchy's parts, and tides."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qdecast.distribution.derived import How
from qdecast.errors import collected_notices
from qdecast.forecasting import tides
from qdecast.forecasting.hierarchy.totals import is_total, totals_of
from qdecast.forecasting.showing import BANDS, ShownRun
from qdecast.report.subjects import Subject
from qdecast.report.words import clock_time, figures, percent, round_figures
from qdecast.series.frames import SeriesId
from qdecast.series.spans import DAY
from qdecast.series.writing import write_table
from qdecast.transforms import Transform

MOST_CELLS = 300_000
"""Of a download. They take about 5 MB."""

# A total draws 2,000 paths, which take about a second for so many rows.
_MOST_SUMMED_ROWS = 5000
_HOWS: dict[How, str] = {"sum": "total", "mean": "average", "max": "highest", "min": "lowest"}
_VALUES, _CHANCES = ("lo-", "hi-", "q-"), ("p-above-", "p-below-")


@dataclass(frozen=True)
class Table:
    """Text, ready to print."""

    heads: list[tuple[str, str]]
    """Each column's name in words, and in the file if that says more."""
    rows: list[tuple[str, ...]]
    length: int
    """The rows that there are, of which `rows` may be only the first."""


class Download(NamedTuple):
    text: str
    rows: int
    series: int


class Overall(NamedTuple):
    """One statistic of the whole horizon, with its inner interval."""

    name: str
    value: str
    low: str
    high: str


class Relative(NamedTuple):
    """Another series of the hierarchy."""

    id: SeriesId
    total: float
    """Of its forecast."""
    share: float
    """The smaller series' share of the larger."""


class Tides(NamedTuple):
    waters: Table
    constituents: Table
    notices: list[str]


def forecast_rows(subject: Subject, rows: pd.DataFrame, how: How | None, most: int) -> Table:
    """The series' part of the user's table. `how` is what a block of steps stands for."""
    shown = rows.drop(columns="unique_id").head(most)
    values = [n for n in shown if n in ("forecast", "y") or str(n).startswith(_VALUES)]
    values = [name for name in values if shown[name].dtype.kind in "fi"]
    texts = figures(shown[values].to_numpy(float))
    columns = []
    for name, column in shown.items():
        if name in values:
            columns.append(texts[values.index(name) :: len(values)])
        elif str(name).startswith(_CHANCES):
            columns.append(list(map(_chance, column)))
        else:
            columns.append(_labels(subject, column))
    known = {"ds": "Time", "forecast": "Forecast"}
    if "end" in shown:
        known = {"ds": "From", "end": "To", "forecast": f"Forecast {_HOWS[how] if how else ''}"}
    words = {name: known.get(name) or _column_in_words(name) for name in map(str, shown)}
    heads = [(word, "" if word == name else name) for name, word in words.items()]
    return Table(heads, list(zip(*columns, strict=True)), len(rows))


def download(table: pd.DataFrame, drawn: Sequence[SeriesId]) -> Download | None:
    """The whole table, or failing that the drawn series' rows, as `write_table` writes CSV."""
    if table.size > MOST_CELLS:
        table = table[table["unique_id"].isin(drawn)]
    if table.size > MOST_CELLS:
        return None
    with TemporaryDirectory() as folder:
        write_table(table, path := Path(folder, "forecast.csv"))
        return Download(path.read_bytes().decode(), len(table), table["unique_id"].nunique())


def overall(run: ShownRun, every: Sequence[Subject]) -> dict[SeriesId, list[Overall]]:
    """Nothing where it would take long, or a run stopped early."""
    stopped = any(one.reached < one.horizon for one in every)
    if not run.distribution or stopped or len(run.bands) * run.scenarios > _MOST_SUMMED_ROWS:
        return {}
    if not (wanted := list(filter(_has_totals, every))):
        return {}
    with collected_notices():
        table = run.over_horizon(["sum", "max"], BANDS[0]).set_index(["unique_id", "how"])
    found = {}
    for one in wanted:
        total, peak = table.loc[one.id].to_numpy(float)
        rows = {"total": total} if np.nanmin(one.y) >= 0 else {}
        rows |= {"average": total / max(one.forecast["forecast"].count(), 1), "highest value": peak}
        found[one.id] = [
            Overall(name, *round_figures(row))
            for name, row in rows.items()
            if np.isfinite(row).all()
        ]
    return found


def _has_totals(subject: Subject) -> bool:
    fit = subject.fit
    chaotic = fit.trusted_steps is not None  # Its tests may not bear its paths out.
    return subject.horizon > 1 and not chaotic and fit.transform is not Transform.INCREMENTS


class Family:
    """The series of a whole hierarchy."""

    def __init__(self, every: Sequence[Subject], columns: Sequence[str]) -> None:
        parts = [one for one in every if not is_total(one.fit.history, columns)]
        self._sums = {one.id: float(one.forecast["forecast"].sum()) for one in every}
        self._members: dict[SeriesId, frozenset[SeriesId]] = {
            total.name: frozenset(parts[number].id for number in total.members)
            for total in totals_of([one.fit.history for one in parts], columns)
            if total.name in self._sums
        }
        self.top = next(iter(self._members), None)
        """The grand total."""

    def parts_of(self, name: SeriesId) -> list[Relative]:
        """The largest first."""
        parts = sorted(self._members.get(name, ()), key=lambda one: (-self._sums[one], str(one)))
        return [Relative(one, self._sums[one], self._share(one, name)) for one in parts]

    def totals_over(self, name: SeriesId) -> list[Relative]:
        own = self._members.get(name, {name})
        return [
            Relative(total, self._sums[total], self._share(name, total))
            for total, members in self._members.items()
            if total != name and own <= members
        ]

    def _share(self, part: SeriesId, total: SeriesId) -> float:
        own, whole = self._sums[part], self._sums[total]
        return own / whole if whole > 0 and own >= 0 else np.nan


def tide_tables(subject: Subject, most: int) -> Tides | None:
    if not tides.has_tides(subject.fit):
        return None
    with collected_notices() as notices:
        both = (
            tides.waters_table([subject.fit], [subject.future]),
            tides.constituents_table([subject.fit]),
        )
    waters, waves = (table[table["unique_id"] == subject.id] for table in both)
    shown = waters.head(most)
    times = (shown["ds"] + pd.Timedelta(seconds=30)).dt.strftime("%a %Y-%m-%d %H:%M")
    turns = zip(times, shown["water"], figures(shown["height"].to_numpy()), strict=True)
    periods, phases = waves["period"].map("{:.3f}".format), waves["phase"].map("{:.1f}°".format)
    sizes = figures(waves["amplitude"].to_numpy())
    heads = [
        ("Constituent", ""),
        ("Period", "hours"),
        ("Amplitude", ""),
        ("Phase", "Greenwich lag"),
    ]
    return Tides(
        Table([("Time", ""), ("Water", ""), ("Height", "")], list(turns), len(waters)),
        Table(heads, list(zip(waves["name"], periods, sizes, phases, strict=True)), len(waves)),
        list(notices),
    )


def _labels(subject: Subject, column: pd.Series[Any]) -> list[str]:
    """Times or names. Where the clocks change, times name their zone, as an hour may repeat."""
    texts = ["–" if pd.isna(one) else clock_time(subject.timeline, one) for one in column]
    zones = [one.tzname() if isinstance(one, pd.Timestamp) else None for one in column]
    if len(set(zones) - {None}) > 1 and subject.timeline.step_length < DAY:
        return [f"{text} {zone}" for text, zone in zip(texts, zones, strict=True)]
    return texts


def _chance(share: float) -> str:
    """A forecast is never certain, though its chance may round to it."""
    return "<0.1%" if share < 0.001 else ">99.9%" if share > 0.999 else percent(share)


def _column_in_words(name: str) -> str:
    try:
        if name.startswith(_CHANCES):
            _, side, threshold = name.split("-", 2)
            return f"Chance {side} {float(threshold):,.15g}"
        if name.startswith("q-"):
            return f"{100 * float(name[2:]):g}% quantile"
        if name.startswith(_VALUES):
            return f"{float(name[3:]):g}% {'low' if name[0] == 'l' else 'high'}"
    except ValueError:
        pass  # A column of the user's own, such as "hi-fi".
    return name
