"""The page's backtest: as much of one as each history allows, for about one more fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qdecast.errors import QdecastError, collected_notices
from qdecast.forecasting.backtesting import Origins, backtest
from qdecast.forecasting.settings import Settings
from qdecast.forecasting.showing import BANDS
from qdecast.forecasting.statistics import Statistics
from qdecast.limits import FEWEST_VALUES
from qdecast.report.subjects import Subject
from qdecast.series.frames import SeriesId
from qdecast.series.panel import Panel

NAIVE = {"seasonal_naive": "repeating the last season", "mean": "always guessing the average"}


@dataclass(frozen=True)
class Holdout:
    """Forecasts of rows that were held back from a fit."""

    scores: pd.DataFrame
    """A row for each method, by name."""
    rows: pd.DataFrame
    """This series' part of `Backtest.forecasts`."""
    runs: dict[int, pd.DataFrame]
    """The same rows, under the position at which each forecast starts."""

    @property
    def steps(self) -> int:
        return len(self.rows) // len(self.runs)

    @property
    def error(self) -> float:
        return float(self.scores["mae"]["qdecast"])

    @property
    def rival(self) -> str:
        """The better of the `NAIVE` forecasts."""
        return min(NAIVE, key=self.scores["mae"].__getitem__)

    @property
    def naive_error(self) -> float:
        return float(self.scores["mae"][self.rival])

    def coverage(self, level: int) -> float:
        return float(self.scores[f"coverage-{level}"]["qdecast"])


def run_holdouts(
    subjects: Sequence[Subject], settings: Settings, n_jobs: int | None, origins: int
) -> list[Holdout | str]:
    """Each subject's backtest, or the reason why it has none. A hierarchy must be whole."""
    # A total needs all its parts, however short.
    tested = list(
        {id(one.fit): one for one in subjects if _steps(one) or settings.hierarchy}.values()
    )
    if not any(map(_steps, tested)):
        return [_untested(one, "") for one in subjects]
    panel, steps = Panel([one.fit.history for one in tested]), [_steps(one) for one in tested]
    try:
        # These would be about fits that the user didn't ask for. The page gives the outcome.
        with collected_notices():
            result = backtest(
                panel, steps, settings, Origins(origins), Statistics.of(BANDS), False, n_jobs
            )
    except QdecastError as error:
        return [_untested(one, str(error)) for one in subjects]
    scores, rows = _by_series(result.scores), _by_series(result.forecasts)
    return [
        _holdout(one, scores[one.id], rows[one.id])
        if one.id in rows
        else _untested(one, result.failures.get(one.fit.name, ""))
        for one in subjects
    ]


def _steps(subject: Subject) -> int:
    length = subject.filled
    # Nothing is claimed for a chaotic forecast past its trusted steps.
    horizon = min(subject.horizon, subject.fit.trusted_steps or subject.horizon)
    return max(min(horizon, length // 3, length - FEWEST_VALUES), 0)


def _by_series(table: pd.DataFrame) -> dict[SeriesId, pd.DataFrame]:
    return dict(iter(table.groupby("unique_id", sort=False)))  # type: ignore[arg-type]


def _holdout(subject: Subject, scores: pd.DataFrame, rows: pd.DataFrame) -> Holdout | str:
    if (rows["y"] - rows["forecast"]).isna().all():
        return "The rows that were held back are all gaps."
    starts = np.flatnonzero(rows["lead"] == 1)
    cutoffs = subject.timeline.positions(pd.Index(rows["cutoff"].iloc[starts].infer_objects()))
    spans = zip(cutoffs, starts, [*starts[1:], len(rows)], strict=True)
    runs = {int(last) + 1: rows.iloc[start:stop] for last, start, stop in spans}
    return Holdout(scores.set_index("method"), rows, runs)


def _untested(subject: Subject, reason: str) -> str:
    if not _steps(subject):
        return f"With only {subject.filled} rows, the series is too short to hold any back."
    return f"The earlier rows alone could not be fitted. {reason}"
