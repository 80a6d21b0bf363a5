"""Finds the seasons, tides and cycles of a series in its spectrum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdecast.arrays import Bools, Floats
from qdecast.structural import defaults
from qdecast.structural.calendar import Calendar
from qdecast.structural.detection import tides
from qdecast.structural.detection.evidence import SpectralFit
from qdecast.structural.detection.regression import FREE, TIDAL, Sinusoids
from qdecast.structural.detection.seasons import (
    discover_period,
    resolved,
    with_harmonics,
    with_sidebands,
    without_impostors,
)
from qdecast.structural.detection.spectrum import distance_to, taper

_DISCOVERIES = 3
# A season has sidebands from one that is at least this many times as long, like a day and a year.
_SIDEBAND_RATIO = 100
_LEAST_SIGNAL_TO_NOISE = 0.1
# Limits on the work alone.
_ROUNDS, _PEAKS_JUDGED, _PEAKS_COMPARED = 8, 5000, 200
_ROUNDING_POWER = 1e-18
# A peak's sidelobes have at most this share of its power, over their squared distance from it.
_SIDELOBE = 4


@dataclass(frozen=True)
class Detected:
    sinusoids: Sinusoids
    strengths: Floats
    """The variance that each sinusoid is expected to have."""
    errors: Floats
    """The variance of each one's estimate."""
    periods: tuple[float, ...]
    """Of each season, by its number."""

    @property
    def seasons(self) -> list[float]:
        """The periods of the seasons that have any harmonic."""
        return sorted({self.periods[k] for k in np.unique(self.sinusoids.seasons) if k >= 0})


def detect(z: Floats, calendar: Calendar) -> Detected:
    """Try the tides and the known periods, then add whatever else stands out. NaN marks a gap."""
    weights = taper(~np.isnan(z), defaults.SEARCH_TAPER)
    empty = SpectralFit(np.nan_to_num(z), weights, Sinusoids.none())
    periods, day = list(calendar.periods), calendar.day
    if day is not None and tides.present(empty.spectrum, day, empty.extent):
        return _believed(with_free_cycles(_with_tides(empty, calendar, day)), periods)

    known = empty.sinusoids
    for season, period in enumerate(periods):
        known = with_harmonics(known, period, season, empty)
    if periods and _SIDEBAND_RATIO * periods[0] < periods[-1] < empty.extent / defaults.SEEN_ONCE:
        known = with_sidebands(known, periods[0], periods[-1], len(periods), empty)
        periods.append(periods[0])
    fit = with_free_cycles(without_impostors(empty.refit(known), calendar.periods))
    for _ in range(_DISCOVERIES):
        if (discovery := discover_period(fit, periods)) is None:
            break
        periods.append(discovery[0])
        fit = with_free_cycles(discovery[1])
    return _believed(fit, periods)


def _with_tides(empty: SpectralFit, calendar: Calendar, day: float) -> SpectralFit:
    """Where a tide and a harmonic are too close to tell apart, the likelier one stands for both.

    That is the harmonic if its period was given or the series keeps a week, which no tide does.
    """

    def fitted(before: list[int]) -> SpectralFit:
        known = empty.sinusoids
        for season in before:
            known = with_harmonics(known, periods[season], season, empty)
        known = known.plus(resolved(tides.frequencies(day), known.frequencies, empty), TIDAL)
        for season in set(range(len(periods))) - set(before) - set(daily):
            known = with_harmonics(known, periods[season], season, empty)
        return without_impostors(empty.refit(known), periods)

    periods = calendar.periods
    given = [periods.index(period) for period in calendar.given]
    daily = [k for k, period in enumerate(periods) if period == day]
    weekly = [k for k, period in enumerate(periods) if round(period / day) == 7]
    fit = fitted(sorted(given))
    members = np.flatnonzero(np.isin(fit.sinusoids.seasons, weekly))
    if len(members) and fit.judge_harmonics(members)[1] > defaults.TIMETABLE_LOG_ODDS:
        return fitted(sorted({*given, *daily, *weekly}))
    unwanted = np.isin(fit.sinusoids.seasons, list(set(weekly) - set(given)))
    return fit.refit(fit.sinusoids.only(~unwanted))


def _believed(fit: SpectralFit, periods: list[float]) -> Detected:
    """Drop the sinusoids that are mostly noise, and size the rest."""
    shares = _signal_shares(fit)
    keep = shares > defaults.LEAST_SIGNAL_SHARE
    pooled = np.minimum(shares, defaults.STRONG_SIGNAL_SHARE)[
        keep & (fit.sinusoids.seasons != FREE)
    ]
    if not keep.all():
        fit = with_free_cycles(fit.refit(fit.sinusoids.only(keep), tune=2))
    ratios = np.maximum(fit.power / fit.floor - 1, _LEAST_SIGNAL_TO_NOISE)
    # A strong harmonic speaks for itself; a weak one is sized with its neighbours.
    locked = fit.sinusoids.seasons != FREE
    own = ratios[locked] * (pooled == defaults.STRONG_SIGNAL_SHARE)
    ratios[locked] = np.maximum(pooled / (1 - pooled), own)
    errors = fit.floor * fit.freedom / fit.rows
    return Detected(fit.sinusoids, ratios * errors, errors, tuple(periods))


def _signal_shares(fit: SpectralFit) -> Floats:
    """How much of each sinusoid's fitted amplitude to believe."""
    seasons = fit.sinusoids.seasons
    shares: Floats = 1 - fit.floor / np.maximum(fit.power, fit.floor)
    for season in np.unique(seasons[seasons >= 0]):
        members = np.flatnonzero(seasons == season)
        believed, evidence = fit.judge_harmonics(members)
        # A season that is seen only a few times has already shown that it repeats.
        shown = fit.sinusoids.frequencies[members[0]] * fit.extent < defaults.SEEN_OFTEN
        shares[members] = believed * (evidence > (0 if shown else defaults.SEASON_LOG_ODDS))
    return shares


def with_free_cycles(fit: SpectralFit) -> SpectralFit:
    """Add peaks in rounds. Each is judged after it is fitted, when its leakage is gone."""
    needed = np.log(len(fit.z) / 2) + defaults.CYCLE_LOG_ODDS
    for _ in range(_ROUNDS):
        old = fit.sinusoids
        room = min(defaults.MOST_CYCLES - (old.seasons == FREE).sum(), fit.rows // 3 - len(old))
        peaks = _peaks(fit, needed)[: max(int(room), 0)]
        if not len(peaks):
            break
        tried = fit.refit(old.plus(peaks, FREE), tune=6)
        frequencies = tried.sinusoids.frequencies
        close = np.abs(frequencies[:, None] - frequencies) * fit.extent < defaults.SAME_SINUSOID
        keep = tried.surprise(frequencies, tried.power) > needed
        keep &= frequencies * fit.extent >= defaults.FEWEST_CYCLES
        keep &= ~np.tril(close, -1).any(axis=1)
        keep &= ~_is_drift(tried, frequencies, tried.power)
        keep |= tried.sinusoids.seasons != FREE
        if not keep[-len(peaks) :].any():
            break
        fit = tried if keep.all() else fit.refit(tried.sinusoids.only(keep), tune=3)
    return fit


def _is_drift(fit: SpectralFit, frequencies: Floats, power: Floats) -> Bools:
    """A faint peak beside a harmonic is its drift, which will not come round again as a beat."""
    (near, stronger), (wider, far_stronger) = defaults.DRIFT_PEAKS
    harmonics = fit.sinusoids.seasons != FREE
    apart = np.abs(frequencies[:, None] - fit.sinusoids.frequencies[harmonics]) * fit.extent
    carriers = fit.power[harmonics]
    own = ((apart < near) & (carriers > stronger * power[:, None])).any(axis=1)
    slight = (apart < wider).any(axis=1) & (carriers.sum() > far_stronger * power)
    slight &= TIDAL not in fit.sinusoids.seasons  # small tides crowd around the large ones
    floor = fit.spectrum.floor(frequencies[slight], defaults.FINDING_REACH)[0]
    slight[slight] = power[slight] < defaults.CLEAR_PEAK * floor
    return np.asarray(own | slight)


def _peaks(fit: SpectralFit, needed: float) -> Floats:
    """Frequencies worth a trial, strongest first."""
    length, power, frequencies = fit.extent, fit.spectrum.power, fit.spectrum.frequencies
    mirrored = np.concatenate([[np.inf], power, power[-2:-1]])
    tops = np.flatnonzero((power > mirrored[:-2]) & (power >= mirrored[2:]))
    at = frequencies[tops]
    new = distance_to(at, fit.sinusoids.frequencies) * length >= defaults.SAME_SINUSOID
    tops = tops[new & (at * length >= defaults.FEWEST_CYCLES) & (at <= fit.highest)]
    tops = tops[np.argsort(-power[tops], kind="stable")[:_PEAKS_JUDGED]]
    tops = tops[~_is_drift(fit, frequencies[tops], power[tops])]
    if not len(tops) or power[tops[0]] < _ROUNDING_POWER:
        return np.zeros(0)
    # The tallest peak needs less: its own leakage may be the floor.
    shares = np.where(tops == tops[0], *defaults.TRIAL_SHARES[::-1])
    tops = tops[fit.surprise(frequencies[tops], power[tops]) > shares * needed][:_PEAKS_COMPARED]
    apart = np.abs(frequencies[tops, None] - frequencies[tops]) * length
    sidelobe = power[tops, None] < power[tops] * _SIDELOBE / np.maximum(apart, 1) ** 2
    return np.asarray(frequencies[tops[~np.tril(sidelobe, -1).any(axis=1)]])
