"""Seasons: the harmonics of known periods, and periods that only the data shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import fdtrc

from qdecast.arrays import Bools, Floats, Ints, group_means
from qdecast.structural import defaults
from qdecast.structural.detection.evidence import SpectralFit
from qdecast.structural.detection.regression import FREE, Sinusoids
from qdecast.structural.detection.spectrum import distance_to

_NEIGHBOURS = 4
# Blocks in a cycle, like the months and the weeks of a year.
_BROAD_BLOCKS, _FINE_BLOCKS = 12, 52
# The strongest cycle may be any of a season's first few harmonics.
_MULTIPLES = (1, 2, 3, 4)
_WEEK_LENGTHS = (5, 7)


def resolved(candidates: Floats, known: Floats, fit: SpectralFit) -> Floats:
    """The candidates that the history can tell from known frequencies and earlier candidates."""
    step = defaults.RESOLUTION / fit.extent
    candidates = candidates[candidates <= fit.highest]
    candidates = candidates[distance_to(candidates, np.append(known, 0)) >= step]
    close = np.abs(candidates[:, None] - candidates) < step
    return np.asarray(candidates[~np.tril(close, -1).any(axis=1)])


def with_harmonics(old: Sinusoids, period: float, season: int, fit: SpectralFit) -> Sinusoids:
    """Add a period's harmonics, in place of any free cycles that were standing in for them."""
    seen, cycles = fit.weights > 0, fit.extent / period
    if cycles < defaults.SEEN_ONCE:
        return old
    count = defaults.MOST_HARMONICS
    if cycles < defaults.SEEN_OFTEN:
        count = harmonics_that_repeat(fit.z, seen, period)
    harmonics = np.minimum(np.arange(1, min(int(period / 2 + 1e-9), count) + 1) / period, 0.5)
    locked = old.seasons != FREE
    room = max(int(defaults.SINUSOIDS_A_ROW * seen.sum()) - int(locked.sum()), 0)
    harmonics = resolved(harmonics, old.frequencies[locked], fit)[:room]
    apart = distance_to(old.frequencies, harmonics) * fit.extent >= defaults.SAME_SINUSOID
    return old.only(locked | apart).plus(harmonics, season)


def with_sidebands(
    old: Sinusoids, day: float, year: float, season: int, fit: SpectralFit
) -> Sinusoids:
    """Add the sinusoids by which a day's shape changes with the time of year."""
    harmonics = np.arange(1, defaults.DAY_SIDEBANDS + 1)[:, None] / day
    sidebands = harmonics + np.array([-1, 1, -2, 2]) / year
    return old.plus(resolved(sidebands.ravel(), old.frequencies, fit), season)


def without_impostors(fit: SpectralFit, periods: Sequence[float]) -> SpectralFit:
    """Free any strong cycle that only happens to lie near one of a long period's many harmonics.

    Such a cycle has weak neighbours, and moves clearly away when its frequency is let go.
    """
    old, lone = fit.sinusoids, np.zeros(len(fit.power), bool)
    for season, period in enumerate(periods):
        members = np.flatnonzero(old.seasons == season)
        if len(members) > 2 * _NEIGHBOURS and fit.extent < defaults.IMPOSTOR_CYCLES * period:
            padded = np.pad(fit.power[members], _NEIGHBOURS, mode="reflect")
            usual = np.median(sliding_window_view(padded, 2 * _NEIGHBOURS + 1), axis=1)
            lone[members] = fit.power[members] > defaults.IMPOSTOR_CONTRAST * usual
            lone[members[: defaults.BROAD_HARMONICS]] = False
    lone &= fit.power > defaults.IMPOSTOR_POWER * fit.floor
    if not lone.any():
        return fit
    freed = fit.refit(replace(old, seasons=np.where(lone, FREE, old.seasons)), tune=6)
    moves = np.abs(freed.sinusoids.frequencies - old.frequencies)
    moved = moves > defaults.IMPOSTOR_MOVE * freed.frequency_errors
    if not moved.any():
        return fit
    frequencies = np.where(moved, freed.sinusoids.frequencies, old.frequencies)
    seasons = np.where(moved, FREE, old.seasons)
    return fit.refit(replace(freed.sinusoids, frequencies=frequencies, seasons=seasons))


def harmonics_that_repeat(z: Floats, seen: Bools, period: float) -> int:
    """How many harmonics of a season that was seen only a few times to try: none, a few, or all.

    The rival account is a random walk, whose swings look like a season once and never again. Its
    steps are independent, so F tests on the steps between block means can rule it out.
    """
    phases, steps = _block_steps(z, seen, period, _FINE_BLOCKS)
    if _chance_of_likeness(phases, steps) < defaults.REPEAT_CHANCE:
        return defaults.MOST_HARMONICS
    phases, steps = _block_steps(z, seen, period, _BROAD_BLOCKS)
    angles = 2 * np.pi * phases / min(_BROAD_BLOCKS, int(period))
    waves = [wave(k * angles) for k in (1, 2) for wave in (np.cos, np.sin)]
    chances = [_chance_of_fit(np.column_stack(waves[:count]), steps) for count in (2, 4)]
    chance = min(*chances, _chance_of_likeness(phases, steps))
    return defaults.BROAD_HARMONICS * (chance < defaults.REPEAT_CHANCE)


def _block_steps(z: Floats, seen: Bools, period: float, blocks: int) -> tuple[Ints, Floats]:
    """The change from each block's mean to the next's, and that block's place in the cycle."""
    blocks = min(blocks, int(period))
    block = (np.flatnonzero(seen) * blocks / period + 1e-9).astype(int)
    counts = np.bincount(block)
    means = group_means(block, z[seen])
    filled = counts > np.median(counts[counts > 0]) / 2
    pairs = np.flatnonzero(filled[1:] & filled[:-1])
    return pairs % blocks, np.diff(means)[pairs]


def _chance_of_likeness(phases: Ints, steps: Floats) -> float:
    """That independent steps agree this well with those a cycle apart."""
    again = np.bincount(phases)[phases] > 1
    places = np.unique(phases[again])[1:]
    return _chance_of_fit((phases[again, None] == places).astype(float), steps[again])


def _chance_of_fit(columns: Floats, steps: Floats) -> float:
    """The F test of these columns, beside a constant."""
    count, spare = columns.shape[1], len(steps) - columns.shape[1] - 1
    if count == 0 or spare < 2:
        return 1.0
    columns, steps = columns - columns.mean(axis=0), steps - steps.mean()
    fitted = columns @ np.linalg.lstsq(columns, steps)[0]
    noise = np.sum((steps - fitted) ** 2) / spare + 1e-30
    return float(fdtrc(count, spare, fitted @ fitted / count / noise))


def discover_period(fit: SpectralFit, known: Sequence[float]) -> tuple[float, SpectralFit] | None:
    """A further period whose harmonics the data supports, and the fit with them."""
    best, needed, explained = None, defaults.DISCOVERY_LOG_ODDS, np.zeros(0)
    for period in _likely_periods(fit, known):
        locked = fit.refit(with_harmonics(fit.sinusoids, period, len(known), fit))
        members = np.flatnonzero(locked.sinusoids.seasons == len(known))
        harmonics = locked.sinusoids.frequencies[members]
        if len(members) < 2 or not _loses_nothing(fit, locked):
            continue
        # Any one cycle is a harmonic of something, and a multiple of a period has all its
        # harmonics: the evidence must come from the others.
        fresh = distance_to(harmonics, explained) * fit.extent > defaults.SAME_SINUSOID
        extends = len(explained) > 0 and (~fresh).sum() >= len(explained)
        fresh[locked.power[members].argmax()] = False
        evidence = locked.judge_harmonics(members[fresh])[1]
        if evidence > (defaults.DISCOVERY_LOG_ODDS if extends else needed):
            best, needed, explained = (period, locked), evidence + needed * extends, harmonics
    return best or _whole_period(fit, known)


def _whole_period(fit: SpectralFit, known: Sequence[float]) -> tuple[float, SpectralFit] | None:
    """Lock a lone cycle to a whole period, if it is nearer to one than chance would put it."""
    if (lead := _strongest_free(fit)) is None:
        return None
    frequency = fit.sinusoids.frequencies[lead]
    whole, slack = round(1 / frequency), 2 * fit.frequency_errors[lead]
    chance = 2 * slack * whole**2
    if abs(1 / whole - frequency) > slack or chance > defaults.LOCKING_CHANCE or whole in known:
        return None
    others = fit.sinusoids.only(np.arange(len(fit.power)) != lead)
    return float(whole), fit.refit(others.plus(np.array([1 / whole]), len(known)))


def _loses_nothing(fit: SpectralFit, locked: SpectralFit) -> bool:
    """Whether locking frequencies left no more than noise of the free cycles it replaced."""
    # A free cycle has an amplitude, a phase and a frequency with which to fit noise.
    allowed = defaults.LOCKING_LOSS + 3 * np.sum(fit.sinusoids.seasons == FREE) / fit.rows
    return bool(fit.weights @ locked.residual**2 < allowed * fit.weights @ fit.residual**2)


def _strongest_free(fit: SpectralFit) -> int | None:
    power = np.where(fit.sinusoids.seasons == FREE, fit.power, 0)
    leads = power.max(initial=0) > defaults.LEADING_SHARE * fit.power.max(initial=0)
    return int(power.argmax()) if leads else None


def _likely_periods(fit: SpectralFit, known: Sequence[float]) -> list[float]:
    found = _repeating_lag(fit)
    if (lead := _strongest_free(fit)) is not None:
        frequency = fit.sinusoids.frequencies[lead]
        slack = 3 * fit.frequency_errors[lead] + 0.01 / len(fit.z)
        for multiple in _MULTIPLES:
            whole = round(multiple / frequency)
            agrees = abs(multiple / whole - frequency) < slack
            found.append(float(whole if agrees else multiple / frequency))
    # Gaps call for more cycles: each phase must be seen again and again.
    rows = np.count_nonzero(fit.weights) ** 2 / fit.extent
    found = [period for period in found if 2 <= period <= rows / defaults.FEWEST_DISCOVERED_CYCLES]
    if len(known) == 1:  # what may be a day suggests a week, so two of those are enough
        found += [days * known[0] for days in _WEEK_LENGTHS if days * known[0] <= rows / 2]
    return sorted(set(found) - set(known))


def _repeating_lag(fit: SpectralFit) -> list[float]:
    """The lag, if any, at which the changes that no season explains clearly repeat."""
    free, seen = fit.sinusoids.only(fit.sinusoids.seasons == FREE), fit.weights > 0
    changes = np.diff(fit.residual + free.values(len(fit.z))) * (seen[1:] & seen[:-1])
    size = fft.next_fast_len(2 * len(fit.z), real=True)
    sums = fft.irfft(np.abs(fft.rfft(changes, size)) ** 2, size)[: len(fit.z) // 2 + 1]
    falls = np.flatnonzero(sums < 0)
    if not len(falls):
        return []
    lag = int(falls[0] + sums[falls[0] :].argmax())
    needed = max(defaults.REPEAT_CORRELATION, defaults.REPEAT_SCORE / np.sqrt(seen.sum()))
    return [float(lag)] if sums[lag] > sums[0] * needed else []
