"""One web page that holds everything it needs, so that it opens offline."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from qdecast._version import __version__
from qdecast.errors import QdecastError
from qdecast.forecasting.settings import Settings
from qdecast.forecasting.showing import ShownRun
from qdecast.outputs import PathLike, check_output, write_text
from qdecast.report import cost, words
from qdecast.report.holdout import run_holdouts
from qdecast.report.ranking import Ranking, rank, tabulate
from qdecast.report.sheets import Judged, by_size, sheets_for
from qdecast.report.subjects import Subject, subjects
from qdecast.report.tables import MOST_CELLS, Family, download
from qdecast.report.verdict import ANSWERS, judge
from qdecast.series.spans import counted

# Up to this many series are all drawn in full. Of more, only the least trusted are.
_ALL_DRAWN, _LEAST_TRUSTED_DRAWN = 100, 20
# A backtest has several origins only for so few series, with so few rows in all.
_ORIGINS, _FEW_SERIES, _FEW_ROWS = 3, 10, 50_000
# Of the failures, of the notices, and of a total's parts.
_MOST_ITEMS = 200


def write_page(
    path: PathLike,
    run: ShownRun,
    settings: Settings,
    failures: Mapping[str, str],
    n_jobs: int | None,
) -> None:
    """The page for series that are all in memory."""
    check_output(path)
    every = list(subjects(run.series, run.bands, run.futures))
    few = len(run.series) <= _FEW_SERIES and sum(one.length for one in run.series) <= _FEW_ROWS
    drawn = _judged(every, settings, n_jobs, _ORIGINS if few else 1)
    ranking = rank([tabulate(*zip(*drawn, strict=True))])
    family = Family(every, settings.hierarchy) if settings.hierarchy else None
    if len(every) > _ALL_DRAWN:
        chosen = {*ranking.rows["unique_id"].head(_LEAST_TRUSTED_DRAWN), family and family.top}
        drawn = [one for one in drawn if one[0].id in chosen]
    _write(path, run, settings, drawn, ranking, failures, family)


def write_ranking(
    path: PathLike,
    tables: Iterable[pd.DataFrame],
    failures: Mapping[str, str],
    reopen: Callable[[pd.DataFrame], tuple[ShownRun, Settings]],
) -> None:
    """The page for any number of series, from their `trust_table`s, taken one at a time.

    `reopen` is given the rows of the least trusted few, and returns their run, to be drawn in full.
    """
    check_output(path)
    if not (ranking := rank(tables)).total:
        raise QdecastError("There is no report to write, because no series was forecast.")
    run, settings = reopen(ranking.rows.head(_LEAST_TRUSTED_DRAWN))
    drawn = _judged(list(subjects(run.series, run.bands, run.futures)), settings, 1, origins=1)
    _write(path, run, settings, drawn, ranking, failures)


def _judged(
    every: Sequence[Subject], settings: Settings, n_jobs: int | None, origins: int
) -> list[Judged]:
    pairs = zip(every, run_holdouts(every, settings, n_jobs, origins), strict=True)
    return [(subject, holdout, judge(subject, holdout)) for subject, holdout in pairs]


def _write(
    path: PathLike,
    run: ShownRun,
    settings: Settings,
    drawn: Sequence[Judged],
    ranking: Ranking,
    failures: Mapping[str, str],
    family: Family | None = None,
) -> None:
    sheets = sheets_for(drawn, run, settings)
    ids = [sheet.subject.id for sheet in sheets]
    page = _templates().get_template("page.html")
    text = page.render(
        run=run,
        sheets=sheets,
        drawn=list(map(str, ids)),
        ranking=ranking,
        listed=_listed(ranking),
        family=family,
        download=download(run.table, ids),
        failures=failures,
        settings=settings,
        plotly=get_plotlyjs(),
    )
    write_text(path, text)


def _listed(ranking: Ranking) -> list[list[Any]]:
    """The rows of the ranked list, for ranking.js."""
    return [
        [
            str(row["unique_id"]),
            row["grade"],
            row["verdict"],
            words.times(row["relative_error"]),
            words.number(row["error"]),
            words.percent(row["coverage"]),
            row["findings"],
            row["thumbnail"],
        ]
        for row in ranking.rows.to_dict("records")
    ]


def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("qdecast.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    filters = (
        words.listed,
        words.number,
        words.signed,
        words.percent,
        words.change,
        words.duration,
        counted,
    )
    templates.filters |= {one.__name__: one for one in filters}
    phrases = (words.roughly, words.moment, words.half_life, by_size)
    templates.globals |= {one.__name__: one for one in phrases}
    templates.globals |= {
        "answers": ANSWERS,
        "device": cost.DEVICE,
        "chaos_shots": cost.CHAOS_SHOTS,
        "most_cells": MOST_CELLS,
        "most_items": _MOST_ITEMS,
        "version": __version__,
    }
    return templates
