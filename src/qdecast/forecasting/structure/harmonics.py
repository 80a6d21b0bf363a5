"""Families of harmonics: those of known periods, and periods that only the data shows."""

from __future__ import annotations

import numpy as np
from scipy import fft

from qdecast.arrays import Floats
from qdecast.forecasting.structure.regression import FREE, Lines
from qdecast.forecasting.structure.spectrum import distance_to
from qdecast.forecasting.structure.trial import Trial

_MAX_HARMONICS = 168
_DISCOVERY_LOG_ODDS = 8.0
_RESOLUTION = 0.8
"""Lines are told apart if they differ by this many cycles over the history."""


def resolved(candidates: Floats, known: Floats, length: int) -> Floats:
    """The candidates that the history can tell from known lines and from earlier candidates."""
    candidates = candidates[candidates <= 0.5]
    candidates = candidates[distance_to(candidates, np.r_[0, known]) * length >= _RESOLUTION]
    close = np.abs(candidates[:, None] - candidates) * length < _RESOLUTION
    return np.asarray(candidates[~np.tril(close, -1).any(axis=1)])


def with_harmonics(lines: Lines, period: float, family: int, fit: Trial) -> Lines:
    """Add a period's harmonics, in place of any free lines that were standing in for them."""
    cycles = fit.length / period
    if cycles < 0.95:
        return lines
    # With under two cycles, only the broad shape can be told from noise.
    count = min(int(period / 2 + 1e-9), _MAX_HARMONICS if cycles >= 1.9 else 3)
    harmonics = np.minimum(np.arange(1, count + 1) / period, 0.5)
    locked = lines.families != FREE
    room = max(int(0.3 * np.count_nonzero(fit.weights)) - int(locked.sum()), 0)
    harmonics = resolved(harmonics, lines.frequencies[locked], fit.length)[:room]
    apart = distance_to(lines.frequencies, harmonics) * fit.length >= 0.5
    return lines.only(locked | apart).plus(harmonics, family)


def discover_period(
    fit: Trial, periods: list[float], tried: list[float]
) -> tuple[float, Trial] | None:
    """The best further period whose harmonics the data supports, and the fit with them."""
    best, needed = None, _DISCOVERY_LOG_ODDS
    seed = _strongest_free(fit)
    for period in _candidates(fit, seed, periods):
        if period < 2 or 2 * period > fit.length or period in tried:
            continue
        tried.append(period)
        trial = fit.refit(with_harmonics(fit.lines, period, len(periods), fit))
        members = np.flatnonzero(trial.lines.families == len(periods))
        if len(members) < 2:
            continue
        # Any one line is a harmonic of something: the evidence must come from the others.
        others = np.delete(members, trial.power[members].argmax())
        evidence = trial.judge_harmonics(others)[1]
        if evidence > needed and _loses_nothing(fit, trial):
            best, needed = (period, trial), evidence
    return best


def _loses_nothing(fit: Trial, trial: Trial) -> bool:
    """Whether locking frequencies left no more than noise of the free lines it replaced."""
    return bool(fit.weights @ trial.residual**2 < 1.1 * fit.weights @ fit.residual**2)


def _strongest_free(fit: Trial) -> int | None:
    power = np.where(fit.lines.families == FREE, fit.power, 0)
    return int(power.argmax()) if power.max(initial=0) > 0.02 * fit.power.max(initial=0) else None


def _candidates(fit: Trial, seed: int | None, periods: list[float]) -> list[float]:
    found = _repeating_lag(fit)
    if seed is not None:
        frequency = fit.lines.frequencies[seed]
        # About three standard errors of the frequency.
        slack = (1.5 * np.sqrt(fit.floor[seed] / fit.power[seed]) + 0.01) / fit.length
        for multiple in range(1, 5):
            whole = round(multiple / frequency)
            agrees = abs(multiple / whole - frequency) < slack
            found.append(float(whole if agrees else multiple / frequency))
    if len(periods) == 1:
        found += [5 * periods[0], 7 * periods[0]]  # what may be a day suggests a week
    return [period for period in found if period not in periods]


def _repeating_lag(fit: Trial) -> list[float]:
    """The lag, if any, at which the changes that no locked line explains clearly repeat."""
    free = fit.lines.only(fit.lines.families == FREE)
    seen = fit.weights > 0
    changes = np.diff(fit.residual + free.values(fit.length)) * (seen[1:] & seen[:-1])
    size = fft.next_fast_len(2 * fit.length, real=True)
    sums = fft.irfft(np.abs(fft.rfft(changes, size)) ** 2, size)[: fit.length // 2 + 1]
    falls = np.flatnonzero(sums < 0)
    if not len(falls):
        return []
    lag = int(falls[0] + sums[falls[0] :].argmax())
    return [float(lag)] if sums[lag] > sums[0] * max(0.2, 5 / np.sqrt(seen.sum())) else []
