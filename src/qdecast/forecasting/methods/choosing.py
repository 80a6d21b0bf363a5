"""Which method fits a series: the user's architecture, coupled channels, or cycles and effects."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from qdecast.distribution.near_zero import support_of
from qdecast.dynamics.defaults import FEWEST_ROWS, MOST_VARIABLES
from qdecast.errors import notice
from qdecast.forecasting.bounds import bounds_for, check_within
from qdecast.forecasting.fitted import FittedBank, FittedSeries, demand_of
from qdecast.forecasting.histories import check_length, check_size, separated
from qdecast.forecasting.methods.coupled import fit_coupled
from qdecast.forecasting.methods.driven import DrivenSeries, fit_driven
from qdecast.forecasting.methods.system import SystemSeries, fit_system
from qdecast.forecasting.methods.trained import fit_trained
from qdecast.forecasting.settings import Settings
from qdecast.limits import check_memory
from qdecast.series.panel import Observed

# Peak bytes of an automatic fit for each row, as measured on hourly series.
_ROW_BYTES = 780


def fit_series(settings: Settings, n_jobs: int | None, observed: Observed) -> list[FittedSeries]:
    """Joint series may come back as several fits."""
    check_length(observed)
    check_size(observed)
    check_within(observed, settings.bounds)
    if settings.automatic:
        rows, remedy = len(observed.values), "Use part of the data, or a coarser step (--freq)."
        check_memory(_ROW_BYTES * rows, f"A fit of {rows:,} rows", remedy)
        fits = _automatic(observed, settings, n_jobs)
    else:
        fits = [fit_trained(observed, settings, n_jobs)]
    return [
        replace(
            one,
            bounds=bounds_for(one.history.values, settings.bounds),
            support=support_of(demand_of(one.history.values, one.transform)),
            banks=_named(one),
        )
        for one in fits
    ]


def _automatic(observed: Observed, settings: Settings, n_jobs: int | None) -> list[FittedSeries]:
    parts = separated(observed)
    if settings.inputs or settings.holidays or settings.events:
        # A coupled bank runs on its own, so it is tried only if none of them has an effect.
        fits = [fit_system(one, settings, n_jobs) for one in parts]
        driven = any(isinstance(one, DrivenSeries | SystemSeries) for one in fits)
        if not driven and (coupled := fit_coupled(observed, settings)):
            return [coupled]
        _announce_separate(observed, driven)
        return fits
    if coupled := fit_coupled(observed, settings):
        return [coupled]
    if len(parts) == 1:
        return [fit_driven(observed, settings)]
    _announce_separate(observed, driven=False)
    return [fit for one in parts for fit in _automatic(one, settings, n_jobs)]


def _announce_separate(observed: Observed, driven: bool) -> None:
    if len(observed.ids) == 1:
        return
    if driven:
        reason = "Coupled channels take no inputs, holidays or events"
    elif len(observed.values) < FEWEST_ROWS or len(observed.ids) > MOST_VARIABLES:
        reason = f"Coupling needs at least {FEWEST_ROWS} rows and at most {MOST_VARIABLES} series"
    else:
        reason = "Coupling the joint series did not improve their forecasts"
    notice(f"{reason}, so each of the {len(observed.ids):,} series has a model of its own.")


def _named(series: FittedSeries) -> tuple[FittedBank, ...]:
    """The banks under distinct names, by which users find them."""
    uses: Counter[str] = Counter()
    banks = []
    for bank in series.banks:
        uses[bank.name] += 1
        count = uses[bank.name]
        banks.append(replace(bank, name=f"{bank.name} ({count})") if count > 1 else bank)
    return tuple(banks)
