"""Conditions a study's modes on the history: their amplitudes, gains and forecast spread."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdecast.arrays import Bools, Complexes, Floats
from qdecast.forecasting.modes import Modes, Role
from qdecast.forecasting.structure.process import Process
from qdecast.forecasting.structure.regression import FREE
from qdecast.forecasting.structure.solvers import Precision
from qdecast.forecasting.structure.study import Study

_WINDOW = 4500
"""The recent rows that are conditioned on. Older ones act through the least-squares fit."""
_CLEAR_LINE = 300
"""The signal-to-noise ratio from which a free line is taken to last."""
# The least share of a new row's error that moves the level, and the lines.
_LEVEL_GAIN, _LINE_GAIN = 0.04, 0.02


class Posterior:
    """A Gaussian process whose modes are the level, then the lines, then the memory."""

    def __init__(self, study: Study, max_modes: int) -> None:
        self._study, self._length = study, len(study.seen)
        self._window = min(self._length, _WINDOW)
        self._trending = study.trend.slope != 0 and max_modes > 1
        lines, memory = _affordable(study, max_modes - 1 - self._trending)
        found = study.found
        self._strengths, self._errors = found.strengths[lines], found.errors[lines]
        self._cycles = slice(1, 1 + len(self._strengths))
        self._lines = found.lines.only(lines)
        whole = self._window == self._length
        # A strong line starts from its least-squares fit, which keeps the solve well conditioned.
        open_part = np.minimum(self._strengths, self._errors * (30 if whole else 1))
        # A free line that barely stands out may be a passing phase, so it fades.
        clarity = self._strengths / self._errors
        fading = (self._lines.families == FREE) & (clarity < _CLEAR_LINE)
        open_part[fading] = self._strengths[fading]
        settled = self._lines.amplitudes * (1 - open_part / self._strengths)
        self._lines = replace(self._lines, amplitudes=settled)
        rates = 2j * np.pi * self._lines.frequencies - fading / (0.5 * self._length * clarity**0.5)
        level = memory.variance * (10 if whole else self._window / self._length)
        weights = np.r_[level, open_part, memory.weights]
        white = memory.white + found.strengths[~lines].sum() + 1e-10 * np.abs(weights).sum()
        self._process = Process(np.r_[0, rates, memory.rates], weights, white)
        self._precision = Precision(self._process.covariance(self._window))

    def modes(self) -> Modes:
        study, lines, length = self._study, self._lines, self._length
        rates, amplitudes, gains = self._process.rates, self._amplitudes(), self._gains()
        intercept = lines.level + lines.slope * (length - 1) / 2 + amplitudes[0].real
        amplitudes[0] = 0
        variances = np.abs(self._process.weights)
        variances[0] = 0
        halves = np.where(lines.frequencies == 0.5, 1, 2)
        variances[self._cycles] = np.abs(amplitudes[self._cycles]) ** 2 / halves
        roles: list[Role] = ["level"]
        roles += ["cycle"] * len(halves)
        roles += ["memory"] * (len(rates) - len(roles))
        # The two modes of a smooth wander partly cancel; together they have the memory's variance.
        memory = variances[self._cycles.stop :]
        memory *= self._process.weights[self._cycles.stop :].sum() / (memory.sum() or 1)
        if self._trending:
            rise = study.trend.slope * study.trend.lifetime
            intercept += rise
            rates, amplitudes = np.r_[rates, -1 / study.trend.lifetime], np.r_[amplitudes, -rise]
            gains, variances = np.r_[gains, 0], np.r_[variances, (lines.slope * length) ** 2 / 12]
            roles.append("trend")
        noise = float(study.residual[study.seen].std())
        unit = Modes(
            "identity", intercept, np.exp(rates), amplitudes, gains, tuple(roles), variances, noise
        )
        return replace(unit.rescaled(study.centre, study.scale), transform=study.transform)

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
        pace[0] = _LEVEL_GAIN**2
        pace[self._cycles] = _LINE_GAIN**2 * self._strengths / (self._strengths.sum() or 1)
        walks = Process(process.rates, pace * (process.rates.real == 0) * self.error_variance(1))
        # A random walk's covariance is a large constant less half its variance a step × lag.
        widened = replace(process, weights=process.weights + 20 * window * walks.weights)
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
    lines, kept = keep[: len(strengths)], keep[len(strengths) :]
    weights = memory.weights
    if not kept[wander].all():  # half of a smooth wander is no process
        weights = np.where(
            wander, np.abs(weights) * weights[wander].sum() / np.abs(weights[wander]).sum(), weights
        )
    return lines, Process(memory.rates[kept], weights[kept], memory.white + weights[~kept].sum())
