"""Families of harmonics: those of known periods, and periods that only the data shows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from qdecast.arrays import Floats
from qdecast.forecasting.structure.regression import FREE, Lines
from qdecast.forecasting.structure.spectrum import distance_to
from qdecast.forecasting.structure.trial import Trial

_MAX_HARMONICS = 168
_DISCOVERY_LOG_ODDS = 8.0
_RESOLUTION = 0.8
"""Lines are told apart if they differ by this many cycles over the history."""


def resolved(candidates: Floats, known: Floats, fit: Trial) -> Floats:
    """The candidates that the history can tell from known lines and from earlier candidates."""
    step = _RESOLUTION / fit.extent
    candidates = candidates[candidates <= fit.highest]
    candidates = candidates[distance_to(candidates, np.r_[0, known]) >= step]
    close = np.abs(candidates[:, None] - candidates) < step
    return np.asarray(candidates[~np.tril(close, -1).any(axis=1)])


def with_harmonics(lines: Lines, period: float, family: int, fit: Trial) -> Lines:
    """Add a period's harmonics, in place of any free lines that were standing in for them."""
    observed = np.count_nonzero(fit.weights)
    if fit.extent < 0.95 * period:
        return lines
    # With under two cycles, only the broad shape can be told from noise.
    cycles = min(fit.extent, 1.5 * observed) / period
    count = min(int(period / 2 + 1e-9), _MAX_HARMONICS if cycles >= 1.9 else 3)
    harmonics = np.minimum(np.arange(1, count + 1) / period, 0.5)
    locked = lines.families != FREE
    room = max(int(0.3 * observed) - int(locked.sum()), 0)
    harmonics = resolved(harmonics, lines.frequencies[locked], fit)[:room]
    apart = distance_to(lines.frequencies, harmonics) * fit.extent >= 0.5
    return lines.only(locked | apart).plus(harmonics, family)


def with_sidebands(lines: Lines, day: float, year: float, family: int, fit: Trial) -> Lines:
    """Add the lines by which a day's shape changes with the season."""
    sidebands = np.arange(1, 9)[:, None] / day + np.array([-1, 1, -2, 2]) / year
    return lines.plus(resolved(sidebands.ravel(), lines.frequencies, fit), family)


def without_impostors(fit: Trial, periods: list[float]) -> Trial:
    """Free any strong line that only happens to lie near one of a long period's many harmonics.

    Such a line has weak neighbours, and moves clearly away when its frequency is let go.
    """
    lines, lone = fit.lines, np.zeros(len(fit.power), bool)
    for family, period in enumerate(periods):
        members = np.flatnonzero(lines.families == family)
        if len(members) > 8 and fit.extent < 12 * period:
            nearby = sliding_window_view(np.pad(fit.power[members], 4, mode="reflect"), 9)
            lone[members[3:]] = (fit.power[members] > 20 * np.median(nearby, axis=1))[3:]
    lone &= fit.power > 15 * fit.floor
    if not lone.any():
        return fit
    trial = fit.refit(replace(lines, families=np.where(lone, FREE, lines.families)), tune=6)
    moved = np.abs(trial.lines.frequencies - lines.frequencies) > 4 * _standard_errors(trial)
    if not moved.any():
        return fit
    frequencies = np.where(moved, trial.lines.frequencies, lines.frequencies)
    families = np.where(moved, FREE, lines.families)
    return fit.refit(replace(trial.lines, frequencies=frequencies, families=families))


def discover_period(fit: Trial, periods: list[float]) -> tuple[float, Trial] | None:
    """A further period whose harmonics the data supports, and the fit with them."""
    best, needed, explained = None, _DISCOVERY_LOG_ODDS, np.zeros(0)
    for period in _candidates(fit, periods):
        trial = fit.refit(with_harmonics(fit.lines, period, len(periods), fit))
        members = np.flatnonzero(trial.lines.families == len(periods))
        harmonics = trial.lines.frequencies[members]
        if len(members) < 2 or not _loses_nothing(fit, trial):
            continue
        # Any one line is a harmonic of something, and a multiple of a period has all its
        # harmonics: the evidence must come from the others.
        fresh = distance_to(harmonics, explained) * fit.extent > 0.5
        extends = len(explained) > 0 and (~fresh).sum() >= len(explained)
        fresh[trial.power[members].argmax()] = False
        evidence = trial.judge_harmonics(members[fresh])[1]
        if evidence > (_DISCOVERY_LOG_ODDS if extends else needed):
            best, needed, explained = (period, trial), evidence + needed * extends, harmonics
    return best or _whole_period(fit, periods)


def _whole_period(fit: Trial, periods: list[float]) -> tuple[float, Trial] | None:
    """Lock a lone line to a whole period, if it is nearer to one than chance would put it."""
    seed = _strongest_free(fit)
    if seed is None:
        return None
    frequency = fit.lines.frequencies[seed]
    whole, slack = round(1 / frequency), 2 * _standard_errors(fit)[seed]
    if abs(1 / whole - frequency) > slack or 2 * slack * whole**2 > 0.2 or whole in periods:
        return None
    others = fit.lines.only(np.arange(len(fit.power)) != seed)
    return float(whole), fit.refit(others.plus(np.array([1 / whole]), len(periods)))


def _standard_errors(fit: Trial) -> Floats:
    """Of each line's frequency, if it is free and fitted under the taper."""
    return np.asarray(0.5 * np.sqrt(fit.floor / (fit.power + 1e-100)) / len(fit.z))


def _loses_nothing(fit: Trial, trial: Trial) -> bool:
    """Whether locking frequencies left no more than noise of the free lines it replaced."""
    freed = 3 * np.sum(fit.lines.families == FREE) / fit.rows
    return bool(fit.weights @ trial.residual**2 < (1.1 + freed) * fit.weights @ fit.residual**2)


def _strongest_free(fit: Trial) -> int | None:
    power = np.where(fit.lines.families == FREE, fit.power, 0)
    return int(power.argmax()) if power.max(initial=0) > 0.02 * fit.power.max(initial=0) else None


def _candidates(fit: Trial, periods: list[float]) -> list[float]:
    found, seed = _repeating_lag(fit), _strongest_free(fit)
    if seed is not None:
        frequency = fit.lines.frequencies[seed]
        slack = 3 * _standard_errors(fit)[seed] + 0.01 / len(fit.z)
        for multiple in range(1, 5):
            whole = round(multiple / frequency)
            agrees = abs(multiple / whole - frequency) < slack
            found.append(float(whole if agrees else multiple / frequency))
    # Three cycles will do, but gaps call for more: each phase must be seen again and again.
    rows = np.count_nonzero(fit.weights) ** 2 / fit.extent
    found = [period for period in found if 2 <= period <= rows / 2.9]
    if len(periods) == 1:  # what may be a day suggests a week, so two of those are enough
        found += [days * periods[0] for days in (5, 7) if days * periods[0] <= rows / 2]
    return sorted(set(found) - set(periods))


def _repeating_lag(fit: Trial) -> list[float]:
    """The lag, if any, at which the changes that no locked line explains clearly repeat."""
    free = fit.lines.only(fit.lines.families == FREE)
    seen = fit.weights > 0
    changes = np.diff(fit.residual + free.values(len(fit.z))) * (seen[1:] & seen[:-1])
    size = fft.next_fast_len(2 * len(fit.z), real=True)
    sums = fft.irfft(np.abs(fft.rfft(changes, size)) ** 2, size)[: len(fit.z) // 2 + 1]
    falls = np.flatnonzero(sums < 0)
    if not len(falls):
        return []
    lag = int(falls[0] + sums[falls[0] :].argmax())
    return [float(lag)] if sums[lag] > sums[0] * max(0.2, 5 / np.sqrt(seen.sum())) else []
