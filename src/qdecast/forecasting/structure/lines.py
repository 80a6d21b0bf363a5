"""Finds the spectral lines of a series, judged against the local noise floor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdecast.arrays import Bools, Floats
from qdecast.forecasting.structure import tides
from qdecast.forecasting.structure.regression import FREE, Lines, fit_lines
from qdecast.forecasting.structure.spectrum import Spectrum, distance_to, taper
from qdecast.forecasting.structure.tune import T

TIDAL = -2
_MAX_HARMONICS = 168
_MAX_FREE = 60


@dataclass(frozen=True)
class Found:
    """Lines, with the variance each is expected to have and the variance of its estimate."""

    lines: Lines
    strengths: Floats
    errors: Floats
    periods: tuple[float, ...]
    """The period of each family of harmonics, by its number."""


class _Fit:
    """Lines fitted under a taper, with the spectrum of what they leave."""

    def __init__(self, z: Floats, weights: Floats, lines: Lines, tune: int = 0) -> None:
        self.z, self.weights = z, weights
        self.lines, self.residual = fit_lines(z, weights, lines, tune)
        self.spectrum = Spectrum(self.residual, weights, self.lines.frequencies)
        self.rows = weights.sum() ** 2 / (weights @ weights)
        halves = np.where(self.lines.frequencies == 0.5, 1, 2)
        self.power = np.abs(self.lines.amplitudes) ** 2 * self.rows / halves**2

    def refit(self, lines: Lines, tune: int = 0) -> _Fit:
        return _Fit(self.z, self.weights, lines, tune)

    def surprise(self, frequencies: Floats, power: Floats, reach: int) -> Floats:
        """−log of the chance that noise alone has this power, given that the floor is estimated."""
        floor, count = self.spectrum.floor(frequencies, reach)
        count = 0.75 * count
        return np.asarray(count * np.log1p(power / floor / count))


def find_lines(z: Floats, seen: Bools, periods: Sequence[float], day: float | None) -> Found:
    """Try the tides and the harmonics of `periods`, then add whatever other lines stand out."""
    fit = _Fit(z, taper(seen, T.taper), Lines.none())
    lines, length = fit.lines, len(z)
    if day is not None and _is_tidal(fit, day):
        lines = lines.plus(_resolved(tides.constituents(day)[0], lines, length), TIDAL)
        periods = [p for p in periods if p > 8 * day]
    periods = sorted(periods)
    for family, period in enumerate(periods):
        room = max(int(0.3 * seen.sum()) - len(lines.families), 0)
        lines = lines.plus(_resolved(_harmonics(period, length), lines, length)[:room], family)
    fit = fit.refit(lines)
    fit = _add_free_lines(fit)
    strengths, _ = _strengths(fit)
    if (strengths == 0).any():
        fit = _add_free_lines(fit.refit(fit.lines.only(strengths > 0), tune=2))
        extra = len(fit.lines.families)
    strengths, errors = _strengths(fit, selected=True)
    return Found(fit.lines, strengths, errors, tuple(periods))


def _harmonics(period: float, length: int) -> Floats:
    cycles = length / period
    if cycles < T.mincyc:
        return np.zeros(0)
    count = min(int(period / 2 + 1e-9), _MAX_HARMONICS if cycles >= 1.9 else 3)
    return np.minimum(np.arange(1, count + 1) / period, 0.5)


def _resolved(candidates: Floats, lines: Lines, length: int) -> Floats:
    """The candidates that the history can tell from the lines and from earlier candidates."""
    candidates = candidates[candidates <= 0.5]
    candidates = candidates[distance_to(candidates, lines.frequencies) * length >= 0.8]
    close = np.abs(candidates[:, None] - candidates) * length < 0.8
    return np.asarray(candidates[~np.tril(close, -1).any(axis=1)])


def _is_tidal(fit: _Fit, day: float) -> bool:
    """Whether the lunar lines stand out, and are not the sidebands of a working week."""
    lunar = tides.constituents(day)[0][tides.LUNAR]
    length, spectrum = len(fit.z), fit.spectrum
    if lunar[0] >= 0.5 or length < 2 * day:
        return False
    power = np.interp(lunar, spectrum.frequencies, spectrum.power)
    strong = power > 30 * spectrum.floor(lunar, 24)[0]
    if length < 14 * day:
        return bool(
            strong[0] and abs(spectrum.frequencies[spectrum.power.argmax()] / lunar[0] - 1) < 0.015
        )
    return bool(
        (strong & (power > 0.05 * spectrum.power[spectrum.frequencies > 0.5 / day].max())).any()
    )


def _add_free_lines(fit: _Fit) -> _Fit:
    length = len(fit.z)
    needed = np.log(fit.rows / 2) + T.sig
    for _ in range(8):
        before = int((fit.lines.families == FREE).sum())
        room = min(_MAX_FREE - before, int(fit.rows / 3) - len(fit.lines.families))
        peaks = _peaks(fit, needed)[: max(room, 0)]
        if not len(peaks):
            break
        trial = fit.refit(fit.lines.plus(peaks, FREE), tune=6)
        frequencies = trial.lines.frequencies
        keep = trial.surprise(frequencies, trial.power, T.reach) > needed
        keep &= frequencies * length >= T.mincycles
        close = np.abs(frequencies[:, None] - frequencies) * length < 0.5
        keep &= ~np.tril(close, -1).any(axis=1)
        keep |= trial.lines.families != FREE
        if not keep[-len(peaks) :].any():
            break
        fit = trial if keep.all() else fit.refit(trial.lines.only(keep), tune=3)
    return fit


def _peaks(fit: _Fit, needed: float) -> Floats:
    """Frequencies worth a trial, strongest first."""
    length, power, frequencies = len(fit.z), fit.spectrum.power, fit.spectrum.frequencies
    mirrored = np.r_[np.inf, power, power[-2]]
    tops = np.flatnonzero((power > mirrored[:-2]) & (power >= mirrored[2:]))
    tops = tops[frequencies[tops] * length >= T.mincycles]
    tops = tops[distance_to(frequencies[tops], fit.lines.frequencies) * length >= 0.6]
    tops = tops[np.argsort(-power[tops], kind="stable")[:5000]]
    if not len(tops) or power[tops[0]] < 1e-18:
        return np.zeros(0)
    surprise = fit.surprise(frequencies[tops], power[tops], T.reach)
    # The tallest peak gets a trial anyway: its own leakage may be the floor.
    tops = tops[(surprise > 0.8 * needed) | (tops == tops[0])][:200]
    apart = np.abs(frequencies[tops, None] - frequencies[tops]) * length
    sidelobe = power[tops, None] < power[tops] * 4 / np.maximum(apart, 1) ** 2
    return np.asarray(frequencies[tops[~np.tril(sidelobe, -1).any(axis=1)]])


def _strengths(fit: _Fit, selected: bool = False) -> tuple[Floats, Floats]:
    """Each line's variance by empirical Bayes (0 if it should go), and that of its estimate."""
    lines = fit.lines
    floor, _ = fit.spectrum.floor(lines.frequencies, T.freach)
    ratio = fit.power / floor
    signal = np.maximum(ratio - 1, 0)
    for family in np.unique(lines.families[lines.families >= 0]):
        members = np.flatnonzero(lines.families == family)
        # Harmonics come in runs: a weak one among strong neighbours is likely real.
        rank = np.arange(len(members))
        near = np.exp(-np.abs(rank[:, None] - rank) / (T.pool + T.poolg * rank[:, None]))
        near /= near.sum(axis=1, keepdims=True)
        pooled = near @ np.minimum(ratio[members], T.cap)
        doubt = T.doubt * np.sqrt((near**2).sum(axis=1))
        signal[members] = np.maximum(T.own * ratio[members] + (1 - T.own) * pooled - 1, 0)
        if not selected:
            signal[members] *= (pooled > 1 + doubt) | (ratio[members] > T.alone)
    signal[signal < T.minsig] = 0
    errors = floor * np.where(lines.frequencies == 0.5, 1, 2) / fit.rows
    return signal * errors, errors
