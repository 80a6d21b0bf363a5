"""Conditions a study's modes on the history: their amplitudes, gains and forecast spread."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdecast.arrays import Bools, Complexes, Floats
from qdecast.forecasting.modes import Modes, Role
from qdecast.forecasting.structure.process import Process
from qdecast.forecasting.structure.regression import FREE, Lines
from qdecast.forecasting.structure.solvers import Precision
from qdecast.forecasting.structure.study import Study

_WINDOW = 4500
"""The recent rows that are conditioned on. Older ones act through the least-squares fit."""
_NEGLIGIBLE = 1e-9
_CLEAR_LINE = 300
"""The signal-to-noise ratio from which a free line is taken to last."""
# The least share of a new row's error that moves the level, and the lines.
_LEVEL_GAIN, _LINE_GAIN = 0.04, 0.02


class Posterior:
    """A Gaussian process whose modes are the level, then the lines, then the memory."""

    def __init__(self, study: Study, max_modes: int) -> None:
        self._study, self._length = study, len(study.seen)
        self._window = min(self._length, _WINDOW)
        self._whole = self._window == self._length
        found = study.found
        stronger = np.sum(found.strengths > (study.trend.slope * self._length) ** 2 / 12)
        self._trending = bool(study.trend.slope != 0 and stronger < max_modes)
        # The level's mode serves updates alone, so under a tight cap a line comes first.
        self._levelled = max_modes > min(len(found.strengths) + self._trending, 8)
        lines, memory = _affordable(study, max_modes - self._levelled - self._trending)
        self._strengths, self._errors = found.strengths[lines], found.errors[lines]
        self._cycles = slice(1, 1 + len(self._strengths))
        self._lines, lasting = self._open_lines(found.lines.only(lines))
        level = memory.variance * (10 if self._whole else self._window / self._length)
        weights = np.r_[level, lasting.weights, memory.weights]
        white = memory.white + found.strengths[~lines].sum() + 1e-10 * np.abs(weights).sum()
        self._process = Process(np.r_[0, lasting.rates, memory.rates], weights, white)
        self._precision = Precision(self._process.covariance(self._window))

    def modes(self) -> Modes:
        study, lines, length = self._study, self._lines, self._length
        amplitudes = self._amplitudes()
        intercept = lines.level + lines.slope * (length - 1) / 2 + amplitudes[0].real
        amplitudes[0] = 0
        variances = self._variances(amplitudes)
        modes = Modes(
            transform=study.transform,
            intercept=intercept,
            eigenvalues=np.exp(self._process.rates),
            amplitudes=amplitudes,
            gains=self._gains(),
            roles=self._roles(variances),
            variances=variances,
            noise=float(study.residual[study.seen].std()),
        )
        if self._trending:
            modes = modes.with_trend(study.trend.slope, study.trend.lifetime, length)
        modes = modes if self._levelled else modes.without("level")
        return modes.rescaled(study.centre, study.scale)

    def _open_lines(self, lines: Lines) -> tuple[Lines, Process]:
        """Split each line into a part settled by least squares, and a part left to the process."""
        # A strong line starts from its fit, which keeps the solve well conditioned.
        variances = np.minimum(self._strengths, self._errors * (30 if self._whole else 1))
        # A free line that barely stands out may be a passing phase, so it fades.
        clarity = self._strengths / self._errors
        fading = (lines.families == FREE) & (clarity < _CLEAR_LINE) & self._whole
        variances[fading] = self._strengths[fading]
        rates = 2j * np.pi * lines.frequencies - 2 * fading / (self._length * clarity**0.5)
        settled = lines.amplitudes * (1 - variances / self._strengths)
        return replace(lines, amplitudes=settled), Process(rates, variances)

    def _variances(self, amplitudes: Complexes) -> Floats:
        halves = np.where(self._lines.frequencies == 0.5, 1, 2)
        # The two modes of a smooth wander partly cancel, so they share what they have together.
        memory = self._process.weights[self._cycles.stop :]
        shared = np.abs(memory) * memory.sum() / (np.abs(memory).sum() or 1)
        return np.concatenate([[0], np.abs(amplitudes[self._cycles]) ** 2 / halves, shared])

    def _roles(self, variances: Floats) -> tuple[Role, ...]:
        rates = self._process.rates
        # Memory that rings for a cycle or more and is much of the series is an unsteady cycle.
        rings = rates.imag > -2 * np.pi * rates.real
        cycles = rings & (variances > 0.2 * (variances.sum() + self._process.white))
        cycles &= rates.imag * self._length > 4 * 2 * np.pi
        cycles[self._cycles] = True
        others: list[Role] = ["cycle" if cycle else "memory" for cycle in cycles[1:]]
        return ("level", *others)

    def _newest_first(self, values: Floats) -> Floats:
        return np.where(self._study.seen, values, np.nan)[::-1][: self._window]

    def _amplitudes(self) -> Complexes:
        study, process, lines = self._study, self._process, self._lines
        rows = self._newest_first(study.clean - lines.values(self._length))
        amplitudes = process.amplitudes(self._precision.solve(rows))
        to_last_row = np.exp(1j * np.pi * lines.frequencies * (self._length - 1))
        amplitudes[self._cycles] += lines.amplitudes * to_last_row
        # Outliers reach only the modes that soon forget them.
        brief = -process.rates.real * max(0.05 * self._length, 2) > 1
        white = process.white + 0.01 * study.memory.variance
        passing = Process(process.rates[brief], np.abs(process.weights[brief]), white)
        excess = self._newest_first(study.excess)[:500]
        solved = Precision(passing.covariance(len(excess))).solve(excess)
        amplitudes[brief] += passing.amplitudes(solved)
        return amplitudes

    def _gains(self) -> Complexes:
        """The Kalman gain after the window, if the level and the lines also walk a little.

        From a stationary start the filter's covariance only falls, and a gain frozen on such a
        path is stable (Bitmead's fake algebraic Riccati equation).
        """
        process, window = self._process, self._window
        pace = np.zeros(len(process.rates))
        pace[0] = _LEVEL_GAIN**2 * self._levelled
        pace[self._cycles] = _LINE_GAIN**2 * self._strengths / (self._strengths.sum() or 1)
        walks = Process(process.rates, pace * (process.rates.real == 0) * self.error_variance(1))
        # A random walk's covariance is a large constant less half its variance a step × lag.
        widened = replace(process, weights=process.weights + 20 * window * walks.weights)
        widened.weights[0] *= self._levelled
        lags = np.arange(window)
        column = Precision(
            widened.covariance(window) - lags / 2 * walks.covariance(window)
        ).first_column
        return widened.amplitudes(column) - walks.amplitudes(lags / 2 * column)

    def error_variance(self, step: float) -> float:
        """Of the forecast `step` steps ahead, if the model is right."""
        link = self._process.covariance(self._window, step)
        known = float(link @ self._precision.apply(link))
        return max(self._process.variance - known, self._process.white)


def _affordable(study: Study, room: int) -> tuple[Bools, Process]:
    """The lines to keep and the memory to keep, at most `room` modes in all."""
    memory, strengths = study.memory, study.found.strengths
    # A mode is worth the variance that it explains over a forecast, the first steps above all.
    span = np.minimum(-0.5 / memory.rates.real / len(study.seen), 1) ** 0.5
    wander = memory.rates.imag == 0
    worth = np.r_[strengths, np.abs(memory.weights) * np.where(wander, 1, span)]
    keep = np.zeros(len(worth), bool)
    keep[np.argsort(-worth, kind="stable")[:room]] = True
    lines, kept = keep[: len(strengths)], (keep & (worth > _NEGLIGIBLE))[len(strengths) :]
    weights = memory.weights
    if not kept[wander].all():  # half of a smooth wander is no process
        weights = np.where(
            wander, np.abs(weights) * weights[wander].sum() / np.abs(weights[wander]).sum(), weights
        )
    return lines, Process(memory.rates[kept], weights[kept], memory.white + weights[~kept].sum())
