"""Finds the spectral lines of a series, judged against the local noise floor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdecast.arrays import Bools, Floats
from qdecast.forecasting.structure import tides
from qdecast.forecasting.structure.harmonics import (
    discover_period,
    resolved,
    with_harmonics,
    with_sidebands,
    without_impostors,
)
from qdecast.forecasting.structure.regression import FREE, TIDAL, Lines
from qdecast.forecasting.structure.spectrum import distance_to, taper
from qdecast.forecasting.structure.trial import Trial

_MAX_FREE = 60
_MIN_CYCLES = 2.5
"""A free line with fewer cycles in the history cannot be told from a wandering level."""
_MIN_SHARE = 0.4
# The evidence needed for a known period's harmonics, and for a free line beyond the tallest
# peak that chance gives.
_FAMILY_LOG_ODDS, _FREE_LOG_ODDS = 1.5, 3.6


@dataclass(frozen=True)
class Found:
    """Lines, with the variance each is expected to have and the variance of its estimate."""

    lines: Lines
    strengths: Floats
    errors: Floats
    periods: tuple[float, ...]
    """The period of each family of harmonics, by its number."""


def find_lines(z: Floats, seen: Bools, periods: Sequence[float], day: float | None) -> Found:
    """Try the tides and the harmonics of `periods`, then add whatever other lines stand out."""
    fit = Trial(z, taper(seen, 0.15), Lines.none())
    lines, periods = fit.lines, sorted(periods)
    tidal = day is not None and tides.present(fit.spectrum, day, fit.extent)
    if day is not None and tidal:
        lines = lines.plus(resolved(tides.frequencies(day), np.zeros(0), fit), TIDAL)
        periods = [period for period in periods if period > 8 * day]
    for family, period in enumerate(periods):
        lines = with_harmonics(lines, period, family, fit)
    if not tidal and periods and 100 * periods[0] < periods[-1] < fit.extent / 0.95:
        lines = with_sidebands(lines, periods[0], periods[-1], len(periods), fit)
        periods.append(periods[-1])
    fit = _add_free_lines(without_impostors(fit.refit(lines), periods))
    for _ in range(0 if tidal else 3):
        discovery = discover_period(fit, periods)
        if discovery is None:
            break
        periods.append(discovery[0])
        fit = _add_free_lines(discovery[1])
    return _believed(fit, periods)


def _believed(fit: Trial, periods: list[float]) -> Found:
    """Drop the lines that are mostly noise, and size the rest."""
    shares = _signal_shares(fit)
    keep = shares > _MIN_SHARE
    locked = keep & (fit.lines.families != FREE)
    if not keep.all():
        fit = _add_free_lines(fit.refit(fit.lines.only(keep), tune=2))
    ratios = np.maximum(fit.power / fit.floor - 1, 0.1)
    # A strong line speaks for itself; a weak one is sized with its neighbours.
    pooled = np.minimum(shares[locked], 0.9)
    own = ratios[fit.lines.families != FREE] * (pooled == 0.9)
    ratios[fit.lines.families != FREE] = np.maximum(pooled / (1 - pooled), own)
    errors = fit.floor * fit.freedom / fit.rows
    return Found(fit.lines, ratios * errors, errors, tuple(periods))


def with_companions(found: Found, day: float, length: int) -> Found:
    """Add the tides too close to a larger one for least squares, at their usual relative size."""
    tidal = np.flatnonzero(found.lines.families == TIDAL)
    parents, frequencies, sizes = tides.companions(found.lines.frequencies[tidal], day, length)
    strengths = found.strengths[tidal[parents]] * sizes**2
    errors = found.errors + np.bincount(tidal[parents], strengths, len(found.errors))
    lines = found.lines.plus(frequencies, TIDAL)
    return Found(lines, np.r_[found.strengths, strengths], np.r_[errors, strengths], found.periods)


def _signal_shares(fit: Trial) -> Floats:
    """How much of each line's fitted amplitude to believe."""
    families = fit.lines.families
    shares: Floats = 1 - fit.floor / np.maximum(fit.power, fit.floor)
    for family in np.unique(families[families >= 0]):
        members = np.flatnonzero(families == family)
        believed, evidence = fit.judge_harmonics(members)
        # A year seen once cannot prove itself, and is too costly to miss: even odds will do.
        once = fit.lines.frequencies[members[0]] * fit.extent < 1.9
        shares[members] = believed * (evidence > (0 if once else _FAMILY_LOG_ODDS))
    return shares


def _add_free_lines(fit: Trial) -> Trial:
    """Add peaks in rounds. Each is judged after it is fitted, when its leakage is gone."""
    needed = np.log(len(fit.z) / 2) + _FREE_LOG_ODDS
    for _ in range(8):
        before = int((fit.lines.families == FREE).sum())
        room = min(_MAX_FREE - before, int(fit.rows / 3) - len(fit.lines.families))
        peaks = _peaks(fit, needed)[: max(room, 0)]
        if not len(peaks):
            break
        trial = fit.refit(fit.lines.plus(peaks, FREE), tune=6)
        frequencies = trial.lines.frequencies
        close = np.abs(frequencies[:, None] - frequencies) * fit.extent < 0.6
        keep = trial.surprise(frequencies, trial.power) > needed
        keep &= frequencies * fit.extent >= _MIN_CYCLES
        keep &= ~np.tril(close, -1).any(axis=1)
        keep &= ~_is_drift(trial, frequencies, trial.power)
        keep |= trial.lines.families != FREE
        if not keep[-len(peaks) :].any():
            break
        fit = trial if keep.all() else fit.refit(trial.lines.only(keep), tune=3)
    return fit


def _is_drift(fit: Trial, frequencies: Floats, power: Floats) -> Bools:
    """A faint peak beside a harmonic is its drift, which will not come round again as a beat."""
    harmonics = fit.lines.families >= 0
    apart = np.abs(frequencies[:, None] - fit.lines.frequencies[harmonics]) * fit.extent
    carriers = fit.power[harmonics]
    own = ((apart < 2) & (carriers > 10 * power[:, None])).any(axis=1)
    slight = (apart < 5).any(axis=1) & (carriers.sum() > 100 * power)
    return np.asarray(own | (slight & (power < 80 * fit.spectrum.floor(frequencies, 12)[0])))


def _peaks(fit: Trial, needed: float) -> Floats:
    """Frequencies worth a trial, strongest first."""
    length, power, frequencies = fit.extent, fit.spectrum.power, fit.spectrum.frequencies
    mirrored = np.r_[np.inf, power, power[-2]]
    tops = np.flatnonzero((power > mirrored[:-2]) & (power >= mirrored[2:]))
    tops = tops[(frequencies[tops] * length >= _MIN_CYCLES) & (frequencies[tops] <= fit.highest)]
    tops = tops[distance_to(frequencies[tops], fit.lines.frequencies) * length >= 0.6]
    tops = tops[np.argsort(-power[tops], kind="stable")[:5000]]
    tops = tops[~_is_drift(fit, frequencies[tops], power[tops])]
    if not len(tops) or power[tops[0]] < 1e-18:
        return np.zeros(0)
    surprise = fit.surprise(frequencies[tops], power[tops])
    # The tallest peak gets a trial anyway: its own leakage may be the floor.
    tops = tops[(surprise > 0.8 * needed) | ((tops == tops[0]) & (surprise > 0.3 * needed))][:200]
    apart = np.abs(frequencies[tops, None] - frequencies[tops]) * length
    sidelobe = power[tops, None] < power[tops] * 4 / np.maximum(apart, 1) ** 2
    return np.asarray(frequencies[tops[~np.tril(sidelobe, -1).any(axis=1)]])
