"""A trial set of lines, fitted under a taper and judged against the noise that it leaves."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.forecasting.structure.regression import Lines, fit_lines
from qdecast.forecasting.structure.spectrum import Spectrum, extent

# The signal-to-noise ratios that a harmonic may have; the first means that it is absent.
_LEVELS = np.array([0, 1, 3, 10, 40, 300, 1e4, 1e7])
# Tapered bins overlap, and the floor's cap discards a little: each is worth less than one.
_BIN_WORTH = 0.75
# The bins on each side that set the floor: for finding a line, and for sizing it.
_WIDE_REACH, _NEAR_REACH = 12, 6


class Trial:
    """`power` is each line's on the periodogram's scale; `rows` is what the taper leaves."""

    def __init__(self, z: Floats, weights: Floats, lines: Lines, tune: int = 0) -> None:
        self.z, self.weights = z, weights
        self.lines, self.residual = fit_lines(z, weights, lines, tune)
        self.rows = float(weights.sum() ** 2 / (weights @ weights))
        # At period 2 a line has one degree of freedom, not two.
        self.freedom = np.where(self.lines.frequencies == 0.5, 1, 2)
        self.power = np.abs(self.lines.amplitudes / self.freedom) ** 2 * self.rows

    @cached_property
    def extent(self) -> float:
        return extent(self.weights)

    @cached_property
    def highest(self) -> float:
        """The highest frequency that is not an alias of a lower one, on the observed rows."""
        return 0.5 / float(np.gcd.reduce(np.diff(np.flatnonzero(self.weights))))

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.residual, self.weights, self.lines.frequencies)

    @cached_property
    def floor(self) -> Floats:
        """The noise power around each line."""
        return self.spectrum.floor(self.lines.frequencies, _NEAR_REACH)[0]

    def refit(self, lines: Lines, tune: int = 0) -> Trial:
        return Trial(self.z, self.weights, lines, tune)

    def surprise(self, frequencies: Floats, power: Floats) -> Floats:
        """−log of the chance that noise alone has this power, given that the floor is estimated."""
        floor, count = self.spectrum.floor(frequencies, _WIDE_REACH)
        return np.asarray(_BIN_WORTH * count * np.log1p(power / floor / (_BIN_WORTH * count)))

    def judge_harmonics(self, members: Ints) -> tuple[Floats, float]:
        """The share of each harmonic's fit that is signal, and the log-odds that any is there.

        Harmonics come in runs: a weak one among strong neighbours is likely real, and a lone
        one likely noise. So their strengths are modelled as a hidden Markov chain.
        """
        floor, count = self.spectrum.floor(self.lines.frequencies[members], _NEAR_REACH)
        ratio = (self.power[members] / floor)[:, None] / (1 + _LEVELS)
        count = _BIN_WORTH * count[:, None] + 1
        logs = -np.log1p(_LEVELS) - (count + 1) * np.log1p(ratio / count)
        odds = logs - logs.max(axis=1, keepdims=True)
        posterior, evidence = _smooth_chain(np.exp(odds))
        return posterior @ (_LEVELS / (1 + _LEVELS)), evidence - float(odds[:, 0].sum())


def _smooth_chain(likelihoods: Floats) -> tuple[Floats, float]:
    """The forward-backward algorithm: each step's law given all, and the log-likelihood."""
    rank = np.arange(len(_LEVELS))
    moves = np.exp(-1.2 * np.abs(rank[:, None] - rank))
    moves[0, 1:] = 0.003 * np.exp(-0.5 * rank[:-1])  # a run that has ended seldom starts again
    moves[1:, 0] *= 0.5
    moves /= moves.sum(axis=1, keepdims=True)
    belief = np.where(rank == 0, 0.4, 0.6 / (len(rank) - 1))
    filtered, totals = np.empty_like(likelihoods), np.empty(len(likelihoods))
    for step, likelihood in enumerate(likelihoods):
        totals[step] = belief @ likelihood
        filtered[step] = belief * likelihood / totals[step]
        belief = filtered[step] @ moves
    later = np.ones(len(rank))
    for step in reversed(range(len(likelihoods))):
        filtered[step] *= later
        later = moves @ (likelihoods[step] * later) / totals[step]
    return filtered, float(np.log(totals).sum())
