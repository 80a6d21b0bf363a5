"""Taking newer rows into a model. One series that fails holds up no other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from qdecast.arrays import Floats
from qdecast.distribution.near_zero import support_of
from qdecast.errors import collected_notices, notice
from qdecast.forecasting import alerts, announcing, monitoring
from qdecast.forecasting.bounds import bounds_for, check_within
from qdecast.forecasting.fitted import FittedSeries, demand_of
from qdecast.forecasting.fitting import (
    Passes,
    attempt_each,
    fit_pooled,
    sorted_out,
    too_short,
    with_totals,
)
from qdecast.forecasting.hierarchy.totals import total_histories
from qdecast.forecasting.histories import check_size, columns_of, separated
from qdecast.forecasting.merging import merged
from qdecast.forecasting.pooling.newcomers import NewSeries
from qdecast.forecasting.pooling.series import own_fit
from qdecast.forecasting.settings import Settings
from qdecast.forecasting.state import State
from qdecast.forecasting.tables import history_table
from qdecast.reading.record import record_after
from qdecast.series.panel import Observed, Panel


@dataclass(frozen=True)
class _Change:
    """What becomes of one history."""

    history: Observed
    fits: Sequence[FittedSeries] | None
    """None if it has to be fitted again."""
    notes: dict[str, str] = field(default_factory=dict)
    surprises: Sequence[alerts.Surprises] = ()


def updated(
    state: State,
    panel: Panel,
    n_jobs: int | None,
    *,
    refit: bool = False,
    force: bool = False,
    passes: Passes | None = None,
) -> State:
    """`panel` was built on the parts' histories. With `refit` they are all fitted again."""
    if passes is None and not refit and (state.series or state.lessons):
        passes = Passes({0: state.lessons})
    parts = _updated(state.parts, panel, n_jobs, refit, force, passes)
    if refit or not state.totals:
        return with_totals(parts, n_jobs)
    settings, old = state.settings, {one.name: one for one in state.totals}
    tasks = [
        (one.history, [one], rows)
        for rows in total_histories(parts.histories, settings.hierarchy, settings.inputs)
        if (one := old.get(rows.name)) and one.history.timeline == rows.timeline
    ]
    # What there is to say of the new rows has been said of the parts.
    with collected_notices():
        take_in = partial(_take_in, settings.for_totals, False, False, True)
        changes = attempt_each(take_in, tasks, n_jobs, "Updating totals")
    kept = [fit for one in changes if isinstance(one, _Change) for fit in one.fits or ()]
    return with_totals(parts, n_jobs, kept)


def _updated(
    state: State, panel: Panel, n_jobs: int | None, refit: bool, force: bool, passes: Passes | None
) -> State:
    old = {one.name: (one, fits) for one, fits in zip(state.histories, state.groups, strict=True)}
    take_in = partial(_take_in, state.settings, panel.record is not None, refit, force)
    tasks = {rows.name: (*old[rows.name], rows) for rows in panel.series}
    results = attempt_each(take_in, list(tasks.values()), n_jobs, "Updating")
    changes, failures = sorted_out(dict(zip(tasks, results, strict=True)))
    failures = panel.failures | failures
    if refit:
        changes = {name: _Change(history, None) for name, (history, _) in old.items()} | changes
    new = [_with_waiting_rows(state, one) for one in panel.new]
    stale = [change.history for change in changes.values() if change.fits is None] + new
    fits, lessons = next(fit_pooled([stale], state.settings, n_jobs, passes=passes))
    fitted, reasons = sorted_out(fits)
    announcing.announce_fits([one for own in fitted.values() for one in own])
    short = too_short(one for one in new if one.name in reasons)
    failures |= reasons | {name: f"{reasons[name]} Its rows are kept until then." for name in short}
    groups = {name: change.fits for name, change in changes.items() if change.fits} | fitted
    announcing.announce_failures(failures, len(groups) + len(short))

    _announce_changes({name: changes[name] for name in groups if name in changes}, state.series)
    surprises = [one for name in groups if name in changes for one in changes[name].surprises]
    alerts.announce_alerts(surprises)
    if added := [name for name in fitted if name not in old]:
        notice(f"Fitted and added the new series {announcing.some_names(added)}.")
    given = {one.name for one in (*panel.series, *panel.new)} | failures.keys()
    if given and (missing := [name for name in old if name not in given]):
        announcing.announce_no_rows(missing)
    groups = {name: fits for name, (_, fits) in old.items()} | groups
    futures = {
        name: _later_future(
            state.futures.get(name),
            fits[0].length - len(old[name][0].values) if name in old else 0,
            None if name in failures else panel.futures.get(name),
        )
        for name, fits in groups.items()
    }
    return replace(
        state,
        series=[one for fits in groups.values() for one in fits],
        failures=failures,
        lessons=lessons,
        surprises=surprises,
        reading=record_after(state.reading, panel.record, failures.keys() - short.keys()),
        waiting={name: one for name, one in state.waiting.items() if name not in fitted} | short,
        futures={name: future for name, future in futures.items() if future is not None},
    )


def _with_waiting_rows(state: State, new: Observed) -> Observed:
    """A new series with its earlier rows. Its grid is found afresh, as a few rows may hide it."""
    if (earlier := state.waiting.get(new.name)) is None:
        return new
    settings = state.settings
    table = pd.concat([history_table([one], settings) for one in (earlier, new)])
    table = table.dropna(subset="y").drop_duplicates("ds", keep="last")
    if new.timeline.dated and (earlier.timeline.zone is None) == (new.timeline.zone is None):
        order = np.argsort(table["ds"].to_numpy(), kind="stable")
        panel = settings.panel(table.iloc[order], state.histories[:1])
        if whole := panel.new or panel.series:
            return whole[0]
    notice(f"The earlier rows of {new.name!r} are on no grid with its new ones, and were dropped.")
    return new


def _take_in(
    settings: Settings,
    from_file: bool,
    refit: bool,
    force: bool,
    task: tuple[Observed, Sequence[FittedSeries], Observed],
) -> _Change:
    old, fits, rows = task
    check_size(rows)
    news = merged(old, rows, from_file)
    parts = separated(news.history) if len(fits) > 1 else [news.history]
    pairs = list(zip(fits, parts, strict=True))
    surprises = [found for pair in pairs if (found := alerts.surprises_of(*pair))]
    if not force:
        alerts.check_unit(old, news.history, surprises)
    change = _Change(news.history, None, news.notes, surprises)
    if refit:
        return change
    check_within(news.history, settings.bounds, first=len(old.values))
    if not (cause := _outgrown(old, pairs)):
        moved = [_moved(one, history, settings) for one, history in pairs]
        if all(moved):
            return replace(change, fits=[one for one in moved if one])
        cause = "This kind of model cannot go back over changed rows"
    note = {"The model was fitted again": f"{cause}, so it was fitted again."}
    return replace(change, notes=news.notes | note)


def _outgrown(old: Observed, pairs: Sequence[tuple[FittedSeries, Observed]]) -> str | None:
    """Why the fits cannot follow their new histories, if they cannot."""
    if (zone := pairs[0][1].timeline.zone) != old.timeline.zone:
        return f"Its clocks have changed as they do in {zone}"
    if not any(one.outgrown(history) for one, history in pairs):
        return None
    if isinstance(own_fit(pairs[0][0]), NewSeries):
        return "It has outgrown the forecast that it began with"
    return "The last values don't suit the scale that it was modelled on"


def _moved(series: FittedSeries, history: Observed, settings: Settings) -> FittedSeries | None:
    old = series.history
    only_added = all(
        np.array_equal(now[: series.length], before, equal_nan=True)
        for now, before in zip(columns_of(history), columns_of(old), strict=True)
    )
    if only_added and len(history.values) == series.length:
        return series
    moved = series.advanced(history) if only_added else series.revised(history)
    if moved is None:
        return None
    # A floor that the data suggested goes when they break it, and only then.
    bounds = series.bounds
    if (history.values < bounds[0]).any():
        bounds = bounds_for(history.values, settings.bounds)
    # A model that was saved as one of real numbers stays one, so that its intervals don't jump.
    support = series.support
    if support != "real":
        support = support_of(demand_of(history.values, series.transform))
    return monitoring.watched(series, replace(moved, bounds=bounds, support=support))


def _announce_changes(changes: Mapping[str, _Change], earlier: Sequence[FittedSeries]) -> None:
    topics: dict[str, dict[str, str]] = defaultdict(dict)
    known = {(one.name, found.kind, found.first) for one in earlier for found in one.findings}
    findings = {}
    for name, change in changes.items():
        for topic, note in change.notes.items():
            topics[topic][name] = note
        for one in change.fits or ():
            findings[one.name] = [
                f for f in one.findings if (one.name, f.kind, f.first) not in known
            ]
            if evidence := monitoring.misfit(one):
                topics["The model has stopped fitting"][one.name] = evidence
    announcing.announce_findings(findings)
    for topic, messages in topics.items():
        announcing.announce_each(messages, topic)


def _later_future(stored: Floats | None, passed: int, given: Floats | None) -> Floats | None:
    """The stored inputs that still lie ahead, under those that the new file ends with."""
    known = [
        rows for rows in (None if stored is None else stored[passed:], given) if rows is not None
    ]
    if not (length := max(map(len, known), default=0)):
        return None
    future = np.full((length, known[0].shape[1]), np.nan)
    for rows in known:
        np.copyto(future[: len(rows)], rows, where=~np.isnan(rows))
    return future
