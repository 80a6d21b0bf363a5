"""Candidates read from the spectrum: its sinusoids, with random terms fitted to what they leave."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from qdecast.arrays import Complexes, Floats, bridged
from qdecast.structural import defaults
from qdecast.structural.calendar import Calendar
from qdecast.structural.candidates import CandidateFamily, side_by_side
from qdecast.structural.cleaning import Cleaned, Waves, outlier_excess
from qdecast.structural.components import (
    Lifetimes,
    Process,
    total,
    unknown_constant,
    white_noise,
)
from qdecast.structural.detection import tides
from qdecast.structural.detection.regression import FREE, TIDAL, Sinusoids, fit_sinusoids
from qdecast.structural.detection.search import Detected, detect
from qdecast.structural.detection.spectrum import unfitted
from qdecast.structural.variances import fit_variances

_REWEIGHTINGS = 3
# The level's wander is read from so many of the slowest swings, among the first so many.
_SWINGS, _SWINGS_SEARCHED = 5, 100
# Sinusoids can mimic at most this share of a slope.
_MOST_MIMICKED = 0.9


@dataclass(frozen=True)
class Periodic:
    """The sinusoids of a series, fitted robustly."""

    found: Detected
    satellites: Waves
    """The sidebands by which tides follow the nodal cycle. Theory ties them to their tides."""
    length: int

    @property
    def waves(self) -> Waves:
        rates = 2j * np.pi * self.found.sinusoids.frequencies
        amplitudes = self.found.sinusoids.amplitudes * np.exp(rates * (1 - self.length) / 2)
        extra = self.satellites
        return Waves(np.append(rates, extra.rates), np.append(amplitudes, extra.amplitudes))


def find_periodic(z: Floats, calendar: Calendar) -> Periodic:
    found, length, weights = detect(z, calendar), len(z), 1.0 * ~np.isnan(z)
    sinusoids, satellites = _with_nodal_cycle(found.sinusoids, calendar, length)
    z, excess = z - satellites.values(length), np.zeros(length)
    for _ in range(_REWEIGHTINGS):
        sinusoids = fit_sinusoids(np.nan_to_num(z - excess), weights, sinusoids)[0]
        excess = outlier_excess(z, sinusoids.waves(length), found.seasons, len(sinusoids))
    sinusoids = fit_sinusoids(np.nan_to_num(z - excess), weights, sinusoids, tune=2)[0]
    return Periodic(replace(found, sinusoids=sinusoids), satellites, length)


def spectral_family(
    series: Cleaned, periodic: Periodic, calendar: Calendar, lifetimes: Lifetimes
) -> CandidateFamily:
    found, length = periodic.found, len(series.z)
    residual = series.z - series.excess - periodic.waves.values(length)
    line = found.sinusoids.values(length) - found.sinusoids.waves(length)
    slope, score = judge_slope(found.sinusoids, residual - line)
    trend, rise, other = _trends(series, slope, score, calendar, lifetimes)
    if score >= defaults.TREND_SCORE:
        residual -= slope * np.arange(length)

    sinusoids, seeds = _sinusoid_terms(periodic, calendar)
    fixed = total([sinusoids, unknown_constant()])
    random = fit_variances(residual, found, length)
    usual = total([fixed, random, trend])
    rows = [(usual, *row) for row in defaults.WINDOWS]
    recent = max(int(defaults.RECENT_SHARE * length), defaults.RECENT_ROWS)
    latest = (residual + series.excess)[-recent:]
    if 2 * recent <= length and np.isnan(latest).mean() < 0.5:
        lately = total([fixed, fit_variances(latest, found, length), trend])
        rows.append((lately, recent / length, 1.0, defaults.RECENT_LOG_PRIOR))
    rows.append((total([fixed, random, other]), 1.0, 0.0, defaults.OTHER_TREND_LOG_PRIOR))

    processes, *columns = zip(*rows, strict=True)
    shares, trust, log_priors = (np.array(column, float) for column in columns)
    windows = np.ceil(shares * length).astype(np.int64)
    candidates = replace(side_by_side(processes, length), windows=windows, trust=trust)
    candidates = candidates.seeded(sinusoids.rates, seeds)
    candidates.seeds[:-1, np.searchsorted(candidates.rates, trend.rates)] += rise
    free = np.count_nonzero(found.sinusoids.seasons == FREE)
    penalty = defaults.SPECTRAL_PENALTY + defaults.CYCLE_PENALTY * free
    return CandidateFamily(candidates, log_priors, penalty)


def _trends(
    series: Cleaned, slope: float, score: float, calendar: Calendar, lifetimes: Lifetimes
) -> tuple[Process, Floats, Process]:
    """The trend that the slope's test suggests, its amplitudes at row 0, and the other answer."""
    length, none = len(series.z), white_noise(0)
    if score < defaults.TREND_SCORE:
        doubtful = lifetimes.trend(slope**2, defaults.DOUBTFUL_TREND_HISTORIES * length)
        return none, np.zeros(0), doubtful
    histories = defaults.TREND_HISTORIES * max(score / defaults.CERTAIN_TREND_SCORE, 1) ** 2
    if length < defaults.SEEN_ONCE * max(calendar.periods, default=0):
        # Unless it dwarfs all else, a slope is likely a stretch of the season not yet seen.
        contrast = (slope * length) ** 2 / (np.nanvar(series.z - slope * np.arange(length)) + 1e-99)
        histories = min(histories, np.dot(defaults.SEASONAL_SLOPE, [1, contrast]))
    # Like a sinusoid, a clear and lasting slope is expected from the start, with a little doubt.
    lasting = min(histories, lifetimes.longest_slope / length) >= defaults.TREND_HISTORIES
    doubt = min(defaults.SLOPE_DOUBT / score**2, 1) if lasting else 1
    trend = lifetimes.trend(doubt * slope**2, histories * length)
    rise = (1 - doubt) * slope / (trend.rates[0] - trend.rates[1]).real
    return trend, np.array([rise, -rise]), none


def _sinusoid_terms(periodic: Periodic, calendar: Calendar) -> tuple[Process, Complexes]:
    """Each sinusoid's doubt as a term of the model, and the amplitude that is expected at row 0."""
    found, length, waves = periodic.found, periodic.length, periodic.waves
    strengths, errors, count = found.strengths, found.errors, len(found.sinusoids)
    hidden, hidden_strengths = np.zeros(0), np.zeros(0)
    if calendar.day is not None:
        # Tides too close to a larger one for least squares start at their usual relative size.
        tidal = np.flatnonzero(found.sinusoids.seasons == TIDAL)
        parents, hidden, sizes = tides.companions(
            found.sinusoids.frequencies[tidal], calendar.day, length
        )
        hidden_strengths = strengths[tidal[parents]] * sizes**2
        errors = errors + np.bincount(tidal[parents], hidden_strengths, count)
    # A free cycle that barely stands out may be a passing phase, so it fades.
    clarity = strengths / errors
    fading = (found.sinusoids.seasons == FREE) & (clarity < defaults.LASTING_CYCLE)
    doubts = np.where(fading, strengths, np.minimum(strengths, defaults.SEED_DOUBT * errors))
    rates, seeds = waves.rates.copy(), waves.amplitudes.copy()
    rates[:count] -= 2 * fading / (length * clarity**0.5)
    seeds[:count] *= 1 - doubts / strengths
    variances = np.concatenate([doubts, np.zeros(len(rates) - count), hidden_strengths])
    return Process(np.append(rates, 2j * np.pi * hidden), variances), np.append(seeds, 0 * hidden)


def _with_nodal_cycle(
    fitted: Sinusoids, calendar: Calendar, length: int
) -> tuple[Sinusoids, Waves]:
    """Split each tide's mean amplitude over the history between it and its satellites."""
    tidal, day = fitted.seasons == TIDAL, calendar.day
    if day is None or calendar.start is None or length < defaults.SEEN_ONCE * tides.YEAR_DAYS * day:
        return fitted, Waves.none()
    frequencies = fitted.frequencies[tidal]
    offsets, ratios = tides.satellites(frequencies, day, calendar.start + (length - 1) / 2 / day)
    amplitudes = fitted.amplitudes.copy()
    amplitudes[tidal] /= 1 + ratios @ np.sinc(offsets * length)
    rates = 2j * np.pi * (frequencies[:, None] + offsets)
    at_start = amplitudes[tidal, None] * ratios * np.exp(rates * (1 - length) / 2)
    return replace(fitted, amplitudes=amplitudes), Waves(rates[ratios != 0], at_start[ratios != 0])


def judge_slope(sinusoids: Sinusoids, residual: Floats) -> tuple[float, float]:
    """The slope, and its size in standard errors."""
    rows = np.flatnonzero(~np.isnan(residual))
    lever = rows - rows.mean()
    slope = sinusoids.slope + lever @ residual[rows] / (lever @ lever)
    chance = _chance_variance(residual, sinusoids.frequencies * len(residual)) + 1e-40
    return float(slope), float(abs(slope) / chance**0.5)


def _chance_variance(residual: Floats, cycles: Floats) -> float:
    """The variance of the slope if there is no trend, beside sinusoids with these many cycles."""
    length, rows = len(residual), np.flatnonzero(~np.isnan(residual))
    noise = residual[rows]
    # The slowest swings that were not fitted, read as those of a random walk.
    swings = np.arange(2, min(length, _SWINGS_SEARCHED))
    swings = swings[unfitted(swings / 2, cycles, 1, defaults.SAME_SINUSOID)][:_SWINGS]
    sizes = fft.dct(bridged(residual), norm="ortho")[swings]
    variance = np.mean((sizes * np.pi * swings / length) ** 2) / length
    white = noise[1:] @ noise[:-1] < defaults.WHITE_SCORE * noise.var() * len(noise) ** 0.5
    if white and np.mean(sizes**2) < 2 * noise.var() * length / len(noise):
        # Nothing wanders, so twice the textbook standard error is caution enough.
        freedom = max(len(noise) - 2 * len(cycles) - 2, 1)
        mimicked = min(np.sum(6 / (np.pi * np.maximum(cycles, 1)) ** 2), _MOST_MIMICKED)
        variance = min(variance, 4 * noise.var() / (freedom * rows.var() * (1 - mimicked)))
    return float(variance)
