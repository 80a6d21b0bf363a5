"""Candidates that need no search: each usual level, with each usual trend and season.

They span what exponential smoothing and the Theta method can do (Harvey, 1989), and carry a short
series, whose spectrum says little.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from qdecast.arrays import Floats, Ints, group_means
from qdecast.structural import components, defaults
from qdecast.structural.candidates import CandidateFamily, Candidates, side_by_side
from qdecast.structural.cleaning import Cleaned
from qdecast.structural.components import Lifetimes, Process, total, white_noise
from qdecast.structural.detection.profile import phases
from qdecast.structural.filter import run_filter

# A season needs this many rows beyond one cycle, to show that it repeats.
_SPARE_ROWS = 4
# The noise is taken to be at least this share of the steps' mean square.
_LEAST_NOISE = 1e-4
# Beside an autocorrelated residual, this share of what is not level stays white.
_WHITE_SHARE = 0.2

_Table: TypeAlias = tuple[tuple[float, float, float], ...]


def textbook_family(
    series: Cleaned, periods: Sequence[float], lifetimes: Lifetimes
) -> CandidateFamily:
    """The likeliest few."""
    every, choices, log_likelihoods = textbook_grid(series, periods, lifetimes)
    priors = prior_weight(len(series.z)) * log_priors(choices, series.resting)
    log_weights = defaults.LIKELIHOOD_WEIGHT * log_likelihoods + priors
    plain = choices[:, 2] == 0
    odds = np.logaddexp.reduce(log_weights[~plain]) - np.logaddexp.reduce(log_weights[plain])
    # Short business series mostly have a season. Any other series has to prove its own.
    businesslike = not series.resting and min(periods, default=0) <= defaults.LONG_SEASON
    trusting = businesslike * prior_weight(len(series.z))
    allowed = np.flatnonzero(
        plain | (odds > np.interp(trusting, (0, 1), defaults.TEXTBOOK_SEASON_ODDS))
    )
    best = allowed[np.argsort(-log_weights[allowed], kind="stable")[: defaults.TEXTBOOK_KEPT]]
    return CandidateFamily(every.only(best), log_weights[best], penalty=0.0)


def textbook_grid(
    series: Cleaned, periods: Sequence[float], lifetimes: Lifetimes
) -> tuple[Candidates, Ints, Floats]:
    """All the candidates; each one's numbers of level, trend and season; and its log likelihood."""
    z, seen = (
        series.filled[-defaults.TEXTBOOK_ROWS :],
        ~np.isnan(series.z[-defaults.TEXTBOOK_ROWS :]),
    )
    usable = [
        p for p in periods if p <= min(defaults.LONGEST_TEXTBOOK_SEASON, len(z) - _SPARE_ROWS)
    ]
    noise, seasons = _seasons(z, max(usable, default=1.0))
    level_table, trend_table = _tables(series.resting)
    levels = [_level(noise, share, memory, lifetimes) for share, memory, _ in level_table]
    # A slope that lasts may be far larger than the noise.
    drift = defaults.DRIFT_SHARE * ((z[-1] - z[0]) / len(z)) ** 2
    trends = [
        lifetimes.trend(share * (noise + drift), histories * len(z)) if share else white_noise(0)
        for share, histories, _ in trend_table
    ]
    terms = side_by_side([*levels, *trends, *seasons], len(z))
    choices = np.indices((len(levels), len(trends), len(seasons))).reshape(3, -1).T
    every = terms.sums(choices + np.array([0, len(levels), len(levels) + len(trends)]))

    filtered = run_filter(every, z, robust=not series.resting)
    # The first row only sets the level. The common scale of the variances is fitted to the rest.
    rows = np.flatnonzero(seen)[1:] if seen.sum() > 2 else np.arange(1, len(z))
    variances = filtered.variances[:, rows]
    scales = (filtered.believed[:, rows] ** 2 / variances).mean(axis=1) + 1e-300
    return every, choices, -(len(rows) * np.log(scales) + np.log(variances).sum(axis=1)) / 2


def prior_weight(rows: int) -> float:
    return min(defaults.PRIOR_ROWS / rows, 1)


def _tables(resting: bool) -> tuple[_Table, _Table]:
    """The levels and the trends. A few orders in a row make no trend, and move a level little."""
    if resting:
        return defaults.RESTING_LEVELS, defaults.TRENDS[:1]
    return defaults.LEVELS, defaults.TRENDS


def log_priors(choices: Ints, resting: bool) -> Floats:
    tables = (*_tables(resting), ((0.0,), *defaults.SEASONS))
    columns = (np.array([row[-1] for row in table]) for table in tables)
    return np.asarray(sum(prior[choice] for prior, choice in zip(columns, choices.T, strict=True)))


def _level(noise: float, share: float, memory: float, lifetimes: Lifetimes) -> Process:
    """A level and a residual whose steps have the variance `noise` between them."""
    terms = [components.unknown_constant(), components.local_level(share * noise, lifetimes.level)]
    rest = (1 - share) * noise / 2
    if memory:
        variance = (1 - _WHITE_SHARE) * rest / -np.expm1(-1 / memory)
        terms.append(components.autoregression(variance, memory))
    return replace(total(terms), white=rest * (_WHITE_SHARE if memory else 1))


def _seasons(z: Floats, period: float) -> tuple[float, list[Process]]:
    """The variance of the steps without their season; and no season, then each kind of one."""
    steps, bins = np.diff(z), round(period)
    phase = phases(np.arange(len(steps)), period, bins)
    shape = group_means(phase, steps, bins)
    noise = float(np.sum((steps - shape[phase]) ** 2)) / max(len(steps) - bins, 1)
    noise = max(noise, _LEAST_NOISE * float(np.mean(steps**2)), 1e-12)
    frequencies = np.minimum(np.arange(1, int(period / 2 + 1e-9) + 1) / period, 0.5)
    if not len(frequencies):
        return noise, [white_noise(0)]
    # Taking steps multiplies the power at each frequency by this.
    response = 4 * np.sin(np.pi * frequencies) ** 2
    power = np.abs(np.fft.rfft(shape)[1 : len(frequencies) + 1] / bins) ** 2
    power *= np.where(frequencies == 0.5, 1, 2) / response
    # Each harmonic's size is taken half from itself and half from all, and likewise its drift.
    steady = components.cycles(frequencies, (power + power.mean()) / 2)
    shares = (1 / len(frequencies) + 1 / response / np.sum(1 / response)) / 2
    drift = components.cycles(frequencies, noise * shares, defaults.SEASON_DRIFT_CYCLES * period)
    kinds = [
        total([steady, drift.scaled(share * defaults.SEASON_DRIFT_CYCLES / 2)])
        for share, _ in defaults.SEASONS
    ]
    if period > defaults.LONG_SEASON:
        # A few cycles cannot show so many harmonics drifting, but they can show a broad shape.
        shares = np.array(defaults.BROAD_SHARES)
        lifetime = defaults.BROAD_CYCLES * period
        kinds[-1] = components.cycles(frequencies[: len(shares)], z.var() * shares, lifetime)
    return noise, [white_noise(0), *kinds]
