"""From a panel to a model. One series that fails holds up no other."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from qdecast.errors import Failure, QdecastError, collected_notices
from qdecast.forecasting import announcing
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.histories import count_values
from qdecast.forecasting.horizons import count_steps, inputs_ahead
from qdecast.forecasting.methods.choosing import fit_series
from qdecast.forecasting.settings import Settings
from qdecast.forecasting.state import State
from qdecast.limits import FEWEST_VALUES
from qdecast.parallel import isolated, parallel_map
from qdecast.series.panel import Observed, Panel

Item = TypeVar("Item")
Result = TypeVar("Result")


def fitted_state(settings: Settings, panel: Panel, inputs: Any, n_jobs: int | None) -> State:
    """A new model. Any future inputs are only checked, before the long work begins."""
    state = State(settings, reading=panel.record, futures=panel.futures)
    if settings.horizon is not None and panel.series:
        steps = count_steps(panel.series, settings.horizon)
        if inputs is not None or panel.futures:
            inputs_ahead(state, panel.series, steps, inputs)
    (fitted,) = fit_panels([panel.series], settings, n_jobs)
    announcing.announce_fits(fitted.series)
    announcing.announce_failures(failures := panel.failures | fitted.failures, len(fitted.series))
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
) -> Iterator[State]:
    """A model of each panel. All their series share the workers."""
    results = iter(fit_each([one for panel in panels for one in panel], settings, n_jobs, label))
    for panel in panels:
        fits, failures = sorted_out({one.name: next(results) for one in panel})
        yield State(settings, [one for own in fits.values() for one in own], failures)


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
