"""From a panel to a model. One series that fails holds up no other."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

from qdecast.errors import (
    Failure,
    Notice,
    QdecastError,
    collected_notices,
    notice,
    recorded_notices,
)
from qdecast.forecasting import announcing
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.hierarchy.totals import check_parts, total_histories
from qdecast.forecasting.histories import count_values
from qdecast.forecasting.horizons import count_steps, inputs_ahead
from qdecast.forecasting.methods.choosing import fit_series
from qdecast.forecasting.pooling.lessons import (
    Evidence,
    Lessons,
    can_lend,
    conclude,
    gather,
    merged,
    teach,
    to_keep,
)
from qdecast.forecasting.pooling.suggesting import suggest_pooling
from qdecast.forecasting.settings import Settings
from qdecast.forecasting.state import State
from qdecast.limits import FEWEST_VALUES
from qdecast.parallel import isolated, parallel_map
from qdecast.series.panel import Observed, Panel

Item = TypeVar("Item")
Result = TypeVar("Result")
Fits: TypeAlias = dict[str, list[FittedSeries] | Failure]

# So many series' sums are added up in a worker before they are sent back.
_BATCH = 64


@dataclass
class Passes:
    """Pooling, where the lessons come from more series than are at hand.

    Without lessons this is the first pass, which fills the other fields in for the second. Each
    panel is known by the number of those that follow it.
    """

    lessons: Mapping[int, Lessons] | None = None
    evidence: dict[int, Evidence] = field(default_factory=dict)
    fits: dict[tuple[str, int], list[FittedSeries]] = field(default_factory=dict)
    """Each series' own, by its name and length."""
    notices: list[Notice] = field(default_factory=list)


def fitted_state(
    settings: Settings, panel: Panel, inputs: Any, n_jobs: int | None, passes: Passes | None = None
) -> State:
    """A new model. Any future inputs are only checked, before the long work begins."""
    state = State(settings, reading=panel.record, futures=panel.futures)
    if settings.horizon is not None and panel.series:
        steps = count_steps(panel.series, settings.horizon)
        if inputs is not None or panel.futures:
            inputs_ahead(state, panel.series, steps, inputs)
    (fitted,) = fit_panels([panel.series], settings, n_jobs, passes=passes)
    announcing.announce_fits(fitted.series)
    announcing.announce_failures(failures := panel.failures | fitted.failures, len(fitted.series))
    suggest_pooling(panel.series, settings)
    return replace(
        fitted,
        failures=failures,
        reading=panel.record,
        futures={name: rows for name, rows in panel.futures.items() if name not in failures},
        waiting=too_short(one for one in panel.series if one.name in failures),
    )


def fit_panels(
    panels: Sequence[Sequence[Observed]],
    settings: Settings,
    n_jobs: int | None,
    label: str = "Fitting",
    passes: Passes | None = None,
) -> Iterator[State]:
    """A model of each panel, with its totals."""
    for panel in panels if settings.hierarchy else ():
        check_parts(panel, settings.hierarchy)
    for results, lessons in fit_pooled(panels, settings, n_jobs, label, passes):
        fits, failures = sorted_out(results)
        series = [one for own in fits.values() for one in own]
        yield with_totals(State(settings, series, failures, lessons=lessons), n_jobs)


def fit_pooled(
    panels: Sequence[Sequence[Observed]],
    settings: Settings,
    n_jobs: int | None,
    label: str = "Fitting",
    passes: Passes | None = None,
) -> Iterator[tuple[Fits, Lessons]]:
    """Each panel's fits by name, and what its groups learnt. All series share the workers."""
    every = [one for panel in panels for one in panel]
    own = iter(_own_fits(every, settings, n_jobs, label, passes))
    for later, panel in zip(range(len(panels))[::-1], panels, strict=True):
        results: Fits = {one.name: next(own) for one in panel}
        if passes is None:
            lessons: Lessons = conclude(_gathered(results, settings, n_jobs))
        elif passes.lessons is None:
            passes.evidence[later] = _gathered(results, settings, n_jobs)
            yield results, {}
            continue
        else:
            lessons = passes.lessons.get(later, {})
        yield results | _taught(panel, results, lessons, settings, n_jobs), to_keep(lessons)


def with_totals(state: State, n_jobs: int | None, kept: Sequence[FittedSeries] = ()) -> State:
    """The parts' model, and after them a fit of each total. Those in `kept` have theirs."""
    settings = state.settings
    if not (settings.hierarchy and state.series):
        return state
    histories = total_histories(state.histories, settings.hierarchy, settings.inputs)
    fits = {one.name: [one] for one in kept}
    new = [one for one in histories if one.name not in fits]
    # A young total borrows its parts' seasons. Their regression was not tested on totals.
    lent = {group: replace(one, blends=(None, None)) for group, one in state.lessons.items()}
    own = replace(settings.for_totals, pool=settings.pool)
    results, _ = next(fit_pooled([new], own, n_jobs, "Fitting totals", Passes({0: lent})))
    fitted, failures = sorted_out(results)
    if absent := sorted(state.failures.keys() - {one.name for one in state.series}):
        notice(f"The totals leave out {announcing.some_names(absent)}, for want of a forecast.")
    fits |= fitted
    totals = [fits[one.name][0] for one in histories if one.name in fits]
    return replace(state, series=state.series + totals, failures=state.failures | failures)


def _own_fits(
    histories: Sequence[Observed],
    settings: Settings,
    n_jobs: int | None,
    label: str,
    passes: Passes | None,
) -> list[list[FittedSeries] | Failure]:
    if passes is None:
        return fit_each(histories, settings, n_jobs, label)
    keys = [(one.name, len(one.values)) for one in histories]
    new = {key: one for key, one in zip(keys, histories, strict=True) if key not in passes.fits}
    for told in passes.notices:
        notice(told)
    with recorded_notices() as notices:
        results = dict(zip(new, fit_each(list(new.values()), settings, n_jobs, label), strict=True))
    if passes.lessons is None:
        passes.fits |= {key: one for key, one in results.items() if not isinstance(one, Failure)}
        passes.notices = list(notices)
    return [results.get(key) or passes.fits[key] for key in keys]


def _gathered(results: Fits, settings: Settings, n_jobs: int | None) -> Evidence:
    if not settings.pool:
        return {}
    fits = [own[0] for own in sorted_out(results)[0].values()]
    batches = [fits[first : first + _BATCH] for first in range(0, len(fits), _BATCH)]
    return merged(parallel_map(partial(gather, settings), batches, n_jobs, "Pooling"))


def _taught(
    panel: Sequence[Observed],
    results: Fits,
    lessons: Lessons,
    settings: Settings,
    n_jobs: int | None,
) -> Fits:
    if not (lessons or settings.past_inputs):
        return {}
    sources: dict[str, Observed | FittedSeries] = {
        name: own[0] for name, own in sorted_out(results)[0].items()
    }
    sources |= {one.name: one for one in panel if can_lend(settings, lessons, one)}
    taught = attempt_each(partial(teach, settings, lessons), [*sources.values()], n_jobs, "Pooling")
    fitted, reasons = sorted_out(dict(zip(sources, taught, strict=True)))
    kept = {name: why for name, why in reasons.items() if not isinstance(sources[name], Observed)}
    announcing.announce_each(
        {name: f"It keeps its own fit, without pooling. {why}" for name, why in kept.items()},
        "Pooling failed",
    )
    failures: Fits = {name: Failure(why) for name, why in reasons.items() if name not in kept}
    return failures | {name: [one] for name, one in fitted.items()}


def fit_each(
    histories: Sequence[Observed], settings: Settings, n_jobs: int | None, label: str = "Fitting"
) -> list[list[FittedSeries] | Failure]:
    # A lone series spends the workers on its starts instead.
    fit = partial(fit_series, settings, n_jobs if len(histories) == 1 else 1)
    return attempt_each(fit, histories, n_jobs, label)


def sorted_out(results: Mapping[str, Result | Failure]) -> tuple[dict[str, Result], dict[str, str]]:
    """By name, the results that there are, and the reason for each other."""
    done = {name: one for name, one in results.items() if not isinstance(one, Failure)}
    return done, {name: one.reason for name, one in results.items() if isinstance(one, Failure)}


def attempt_each(
    work: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None, label: str
) -> list[Result | Failure]:
    with collected_notices() as notices:
        results = parallel_map(partial(isolated, work), items, n_jobs, label)
    announcing.announce_briefly(notices)
    errors = [one.error for one in results if isinstance(one, Failure)]
    if errors and len(errors) == len(items) and not isinstance(errors[0], QdecastError | None):
        raise errors[0]  # A fault of ours, and no result to keep by hiding where it arose.
    return results


def too_short(histories: Iterable[Observed]) -> dict[str, Observed]:
    """Those whose rows wait in the model until updates bring enough.

    Only dated rows wait, since others could not be told from the same rows given again.
    """
    return {
        one.name: one
        for one in histories
        if one.timeline.dated and count_values(one) < FEWEST_VALUES
    }
