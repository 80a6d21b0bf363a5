"""From a series to its structural model: propose candidates, test them, and keep a combination."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from qdecast.arrays import Floats
from qdecast.structural import defaults
from qdecast.structural.calendar import Calendar
from qdecast.structural.candidates import CandidateFamily
from qdecast.structural.cleaning import Cleaned, Waves, cleaned
from qdecast.structural.components import Lifetimes
from qdecast.structural.detection.faults import Disturbance, on_scale
from qdecast.structural.detection.regression import FREE, centred_times
from qdecast.structural.exact import FewModes, exact_family, few_modes, waves_of
from qdecast.structural.model import Estimate, StructuralModel
from qdecast.structural.parts import assign_parts, season_near
from qdecast.structural.scaling import Scaling, choose_transform, is_running_total
from qdecast.structural.selection import PastForecasts, weigh
from qdecast.structural.spectral import Periodic, find_periodic, spectral_family
from qdecast.structural.textbook import textbook_family
from qdecast.transforms import Transform


def fit_model(
    y: Floats, calendar: Calendar, transform: Transform | None = None, horizon: int | None = None
) -> tuple[StructuralModel, Estimate]:
    """Fit a regular series, with NaN at its gaps and at least 8 values.

    `transform` forces the scale, and `horizon` is how many steps ahead the candidates are weighed.
    The fit uses the history alone, and no randomness.
    """
    periods, periodic = calendar.periods, None
    scaling, values, faults, few = _scale(y, periods, transform)
    rows = np.flatnonzero(~np.isnan(values))
    start, z = int(rows[0]), scaling.apply(values[rows[0] : rows[-1] + 1])
    if calendar.start is not None and calendar.day:
        calendar = replace(calendar, start=calendar.start + start / calendar.day)

    waves = waves_of(few) if few is not None and few.noiseless else Waves.none()
    series = cleaned(z, waves, periods)
    if few is not None and few.noiseless:
        past, log_priors = weigh([exact_family(few)], series, horizon)
    else:
        useful = few is not None and not series.events and not _is_seasonal(few, periods)
        few, others = (few, [exact_family(few)]) if few and useful else (None, [])
        lifetimes = lifetimes_of(series, scaling)
        long_season = any(defaults.LONG_SEASON < period < len(z) for period in periods)
        if short := len(z) <= defaults.SHORT_HISTORY and not (calendar.given or long_season):
            past, log_priors = weigh(
                [textbook_family(series, periods, lifetimes), *others], series, horizon
            )
        if not short or _leaves_a_pattern(past, past.weights(log_priors)):
            periodic, periods, series = _search(z, series, calendar)
            waves = periodic.waves
            families = _families(series, periodic, calendar, lifetimes)
            past, log_priors = weigh([*families, *others], series, horizon)

    parts, part_of = assign_parts(past.candidates.rates, len(z), periods, periodic)
    free = _free_cycles(periodic, few)
    model = StructuralModel(
        scaling, start, periods, waves, free, past.candidates, log_priors, parts, part_of, horizon
    )
    if periodic is not None and not (model.caps and model.seasons == periodic.found.seasons):
        # The candidates that are left clean the series in another way than all of them did.
        return model, model.estimate(y)
    return model, model.estimate_from(past, series, faults, y)


def _scale(
    y: Floats, periods: tuple[float, ...], forced: Transform | None
) -> tuple[Scaling, Floats, list[Disturbance], FewModes | None]:
    """The scale to work on, the sound values and the faults there, and its modes if only a few."""

    def tried(transform: Transform) -> tuple[Scaling, Floats, list[Disturbance], FewModes | None]:
        values, faults = on_scale(y, transform, periods)
        scaling, rows = Scaling.of(values, transform), np.flatnonzero(~np.isnan(values))
        few = few_modes(scaling.apply(values[rows[0] : rows[-1] + 1]))
        return scaling, values, faults, few

    _, values, faults, few = plain = tried(Transform(forced or Transform.IDENTITY))
    if forced or (few is not None and few.noiseless and not faults):
        return plain
    if is_running_total(y):
        return tried(Transform.INCREMENTS)
    if (few is not None and few.noiseless) or any(fault.ongoing for fault in faults):
        return plain
    chosen = choose_transform(values, periods)
    return plain if chosen is Transform.IDENTITY else tried(chosen)


def _is_seasonal(few: FewModes, periods: tuple[float, ...]) -> bool:
    """Whether its cycles are all steady harmonics of known seasons, which other candidates lock."""
    return all(
        rate.real == 0 and season_near(rate.imag / (2 * np.pi), periods, few.length)
        for rate in few.rates
    ) and bool(len(few.rates))


def lifetimes_of(series: Cleaned, scaling: Scaling) -> Lifetimes:
    length, half = len(series.z), len(series.z) // 2
    logs = series.filled * scaling.unit * (scaling.transform is Transform.LOG)
    growth = (logs[-half:].mean() - logs[:half].mean()) / (length - half)
    times = centred_times(max(round(defaults.LATEST_SHARE * length), 2))
    return Lifetimes.of(length, growth, float(times @ logs[-len(times) :] / (times @ times)))


def _search(
    z: Floats, rough: Cleaned, calendar: Calendar
) -> tuple[Periodic, tuple[float, ...], Cleaned]:
    """The sinusoids, all the periods now known, and the series as they show it."""
    periodic = find_periodic(rough.z, calendar)
    periods = tuple(sorted({*calendar.periods, *periodic.found.seasons}))
    series = cleaned(z, periodic.waves, periods)
    if _lasting(series) != _lasting(rough):
        # Cycles that were not known had hidden a shift, or had looked like one.
        periodic = find_periodic(series.z, calendar)
        series = cleaned(z, periodic.waves, periods)
    return periodic, periods, series.capped(periodic.waves, periodic.found.seasons)


def _lasting(series: Cleaned) -> list[str]:
    return [event.kind for event in series.events if event.kind != "spike"]


def _families(
    series: Cleaned, periodic: Periodic, calendar: Calendar, lifetimes: Lifetimes
) -> list[CandidateFamily]:
    whole = replace(series, filled=series.filled + series.excess)
    periods = [*calendar.periods, *periodic.found.seasons]
    return [
        textbook_family(whole, periods, lifetimes),
        spectral_family(series, periodic, calendar, lifetimes),
    ]


def _leaves_a_pattern(past: PastForecasts, weights: Floats) -> bool:
    """The test of Box and Pierce, on the errors one step ahead."""
    errors = np.nan_to_num(weights @ past.next_errors)[2:]
    errors = np.tanh(errors / (np.abs(errors).mean() * defaults.ERROR_BOUND or 1))
    lags = max(len(errors) // 3, 1)
    sums = np.correlate(errors, errors, "full")[len(errors) - 1 :]
    statistic = len(errors) * np.sum((sums[1 : lags + 1] / (sums[0] or 1)) ** 2)
    return bool(chdtrc(lags, statistic) < defaults.PATTERN_CHANCE)


def _free_cycles(periodic: Periodic | None, few: FewModes | None) -> Floats:
    if periodic is not None:
        found = periodic.found
        return np.array([found.strengths, found.errors])[:, found.sinusoids.seasons == FREE]
    if few is None:
        return np.zeros((2, 0))
    strengths = few.variances()[few.rates.imag > 0] + 1e-300
    return np.array([strengths, np.full(len(strengths), 2 * few.noise**2 / few.length)])
