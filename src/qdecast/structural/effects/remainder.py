"""What the structural model makes of a series once effects are taken out of it.

Only then can a fault be told from a promotion or a shutdown, and a season from an input's rhythm.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qdecast.arrays import Floats
from qdecast.structural.calendar import Calendar
from qdecast.structural.candidates import side_by_side
from qdecast.structural.cleaning import Waves, cleaned
from qdecast.structural.components import total, unknown_constant
from qdecast.structural.defaults import MOST_HARMONICS
from qdecast.structural.detection.faults import Disturbance, without_faults
from qdecast.structural.detection.regression import FREE, Sinusoids
from qdecast.structural.detection.search import Detected, detect
from qdecast.structural.effects import defaults
from qdecast.structural.filter import impulse_response, run_filter
from qdecast.structural.scaling import Scaling
from qdecast.structural.variances import fit_variances
from qdecast.transforms import Transform


def periods_in(left: Floats) -> list[float]:
    """Of the seasons and the strong cycles of a series that has no calendar."""
    z = Scaling.of(left, Transform.IDENTITY).apply(left)
    found = detect(z, Calendar())
    sinusoids = found.sinusoids
    strong = (sinusoids.seasons == FREE) & (found.strengths > defaults.STRONG_CYCLE * np.nanvar(z))
    return sorted([*found.seasons, *(1 / sinusoids.frequencies[strong]).tolist()])


def response_of(residual: Floats, periods: Sequence[float], count: int) -> Floats:
    """The impulse response of the structural model's filter, over so many rows.

    The model's variances are fitted to a residual that has lost every harmonic of `periods`.
    """
    harmonics = Sinusoids.none()
    for season, period in enumerate(periods):
        own = np.arange(1, min(period // 2, MOST_HARMONICS) + 1) / period
        harmonics = harmonics.plus(
            own[~np.isin(own.round(9), harmonics.frequencies.round(9))], season
        )
    ones = np.ones(len(harmonics))
    z = residual / (np.nanmean(np.abs(residual)) or 1)
    z = np.clip(z, -defaults.CLIPPED_AT, defaults.CLIPPED_AT)
    random = fit_variances(z, Detected(harmonics, ones, ones, tuple(periods)), len(z))
    candidate = side_by_side([total([random, unknown_constant()])], count)
    return impulse_response(candidate.rates, run_filter(candidate, np.zeros(count)).gains[0], count)


def stuck_runs(values: Floats, periods: Sequence[float]) -> list[Disturbance]:
    """They show only in the raw values: less its effects, a stuck value moves."""
    return [run for run in without_faults(values, periods)[1] if run.kind == "stuck"]


def less_effects(
    values: Floats, effect: Floats, transform: Transform, periods: Sequence[float]
) -> Floats:
    """On the model's scale, with gaps where the values were stuck.

    A run that the effects explain stays, as when a shop sells nothing over a holiday.
    """
    y = transform.apply(values)
    left = y - effect
    for run in stuck_runs(values, periods):
        length = run.last + 1 - run.first
        near = np.arange(max(run.first - length, 0), min(run.last + 1 + length, len(y)))
        near = near[~np.isnan(left[near])]
        inside, outside = (near[((near >= run.first) & (near <= run.last)) == k] for k in (1, 0))
        if len(inside) and len(outside):
            raw, rest = (abs(own[inside].mean() - own[outside].mean()) for own in (y, left))
            if raw > max(2 * rest, y[outside].std()):
                continue
        left[run.first : run.last + 1] = np.nan
    return left


def undisturbed(
    values: Floats, effect: Floats, transform: Transform, periods: Sequence[float]
) -> Floats:
    """The values without stuck runs and spikes, and without shifts and outages that matter."""
    left = less_effects(values, effect, transform, periods)
    sound = without_faults(left, periods)[0]
    if np.count_nonzero(~np.isnan(sound)) < defaults.FEWEST_ROWS:
        return values
    scaling = Scaling.of(sound, Transform.IDENTITY)
    series = cleaned(scaling.apply(sound), Waves.none(), periods)
    # Rough effects leave real extremes unexplained, and those are what a corner is learnt from.
    matter = np.nanvar(series.z) < (1 - defaults.DISTURBED_SHARE) * np.nanvar(scaling.apply(sound))
    if matter and np.count_nonzero(~np.isnan(series.z)) >= defaults.FEWEST_ROWS:
        return transform.invert(scaling.centre + scaling.unit * series.z + effect)
    # A lone row is bridged, which spares working out the regression's columns again.
    filled = transform.invert(scaling.centre + scaling.unit * series.filled + effect)
    return np.where(np.isnan(left), np.nan, np.where(np.isnan(sound), filled, values))
