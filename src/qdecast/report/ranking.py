"""Many series, ranked by how far to trust them.

`trust_table` needs the fitted series, so a cluster's workers run it. `rank` needs only its tables.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qdecast.arrays import Floats
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.settings import Settings
from qdecast.report.holdout import Holdout, run_holdouts
from qdecast.report.subjects import Subject, subjects
from qdecast.report.verdict import GRADES, Verdict, judge

MOST_LISTED = 5000

_LEAST_COVERAGE = 0.2
_THUMBNAIL_PAST, _THUMBNAIL_AHEAD = 48, 24
# A thumbnail's heights are the letters from "A" to "Z" and from "a" to "z". ranking.js reads them.
_HEIGHTS = np.array([*map(chr, range(65, 91)), *map(chr, range(97, 123)), "."])


@dataclass(frozen=True)
class Ranking:
    rows: pd.DataFrame
    """The least trusted first. Past `MOST_LISTED`, the more trusted are only counted."""
    counts: dict[str, int]
    """How many series have each grade."""

    @property
    def total(self) -> int:
        return sum(self.counts.values())


def trust_table(
    series: Sequence[FittedSeries],
    forecast: pd.DataFrame,
    settings: Settings,
    n_jobs: int | None = 1,
) -> pd.DataFrame:
    """A row for each series, from a backtest at one origin. `forecast` needs the levels 80, 95."""
    unused = [np.empty((0, 0))] * len(series)  # only the components need the future inputs
    every = list(subjects(series, forecast, unused))
    holdouts = run_holdouts(every, settings, n_jobs, origins=1)
    return tabulate(every, holdouts, list(map(judge, every, holdouts)))


def tabulate(
    every: Sequence[Subject], holdouts: Sequence[Holdout | str], verdicts: Sequence[Verdict]
) -> pd.DataFrame:
    rows = []
    for subject, holdout, verdict in zip(every, holdouts, verdicts, strict=True):
        scores = (np.nan,) * 3 if isinstance(holdout, str) else _scores(holdout, verdict.error)
        findings = ", ".join(dict.fromkeys(one.kind for one in subject.fit.findings))
        rows.append(
            (subject.id, verdict.grade, verdict.tag, *scores, findings, _thumbnail(subject))
        )
    names = "unique_id grade verdict relative_error error coverage findings thumbnail"
    return pd.DataFrame(rows, columns=names.split())


def rank(tables: Iterable[pd.DataFrame]) -> Ranking:
    """It holds one table at a time, beside the rows that it keeps."""
    counts: Counter[str] = Counter()
    kept = None
    for table in tables:
        if table.empty:
            continue
        counts.update(table["grade"])
        both = table if kept is None else pd.concat([kept, table], ignore_index=True)
        # Within a grade, an error counts for more where the 80% band held less than it should.
        weights = 0.8 / both["coverage"].clip(_LEAST_COVERAGE, 0.8)
        errors = (both["relative_error"] * weights).fillna(0).to_numpy()
        kept = both.iloc[np.lexsort((-errors, both["grade"].map(GRADES.index)))[:MOST_LISTED]]
    ordered: dict[str, int] = {grade: counts[grade] for grade in GRADES if counts[grade]}
    return Ranking(pd.DataFrame() if kept is None else kept, ordered)


def _scores(holdout: Holdout, error: float) -> tuple[float, float, float]:
    naive = holdout.naive_error
    return error / naive if naive else np.inf if error else 1.0, error, holdout.coverage(80)


def _thumbnail(subject: Subject) -> str:
    """The last rows, the first steps of the forecast and its 80% band, with a letter a value."""
    table = subject.forecast
    ahead = [table[name].to_numpy(float) for name in ("forecast", "lo-80", "hi-80")]
    curves = [subject.y[-_THUMBNAIL_PAST:], *(curve[:_THUMBNAIL_AHEAD] for curve in ahead)]
    values = np.concatenate(curves)
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0, 0)

    def letters(curve: Floats) -> str:
        shares = (curve - low) / (high - low) if high > low else curve * 0 + 0.5
        heights = np.where(np.isfinite(curve), np.rint(shares * (len(_HEIGHTS) - 2)), -1)
        return "".join(_HEIGHTS[heights.astype(int)])

    return " ".join(map(letters, curves))
