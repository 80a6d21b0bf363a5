"""Tests candidates on the series' own history, and weighs those that hold up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdecast.arrays import Complexes, Floats, Ints
from qdecast.structural import defaults
from qdecast.structural.candidates import CandidateFamily, Candidates, concatenated
from qdecast.structural.cleaning import Cleaned
from qdecast.structural.filter import run_filter


@dataclass(frozen=True)
class PastForecasts:
    """What candidates forecast from past origins, having filtered only the rows up to each.

    Arrays start with a row for each candidate, and the last origin is the last row.
    """

    candidates: Candidates
    origins: Ints
    horizons: Ints
    states: Complexes
    gains: Complexes
    last_excess: Floats
    """(): the last row's excess that the filter was not shown. It fades at `outlier_rate`."""
    outlier_rate: float
    next_errors: Floats
    """(rows,): of the forecast one step ahead, NaN at gaps."""
    errors: Floats
    """(origins, horizons): NaN where the truth is not known."""
    horizon: int | None
    """How far ahead the user will look, if that is known."""
    norm: int
    """The power of the errors that is summed. Absolute errors would favour forecasting no sales."""

    @classmethod
    def of(cls, candidates: Candidates, series: Cleaned, horizon: int | None) -> PastForecasts:
        length, seen = len(series.z), np.flatnonzero(~np.isnan(series.z))
        # Uneven spacing keeps the origins from all falling at one time of a season.
        shares = 1 - np.linspace(1, 0, defaults.TEST_ORIGINS) ** 1.2 / 2
        origins = np.unique(np.append(seen[(shares * (len(seen) - 1)).astype(int)], length - 1))
        reach = max(defaults.TEST_REACH * length, 1)
        horizons = np.unique((reach ** np.linspace(0, 1, defaults.TEST_HORIZONS)).astype(np.int64))
        run = run_filter(
            candidates, series.believed(candidates.trust), origins, robust=not series.resting
        )
        forecasts = (run.states @ np.exp(np.outer(candidates.rates, horizons))).real
        truth = np.append(series.z, np.nan)[np.minimum(origins[:, None] + horizons, length)]
        # An outlier moves nothing that lasts, but the next rows may share it.
        excess, doubt, rate = series.excess, 1 - candidates.trust, series.outlier_rate
        forecasts += np.multiply.outer(doubt, np.outer(excess[origins], np.exp(rate * horizons)))
        run.forecasts[:, 1:] += np.outer(doubt, excess[:-1] * np.exp(rate))
        errors = series.z - run.forecasts, truth - forecasts
        last = run.states, run.gains, doubt * excess[-1], rate
        return cls(candidates, origins, horizons, *last, *errors, horizon, 1 + series.resting)

    def only(self, keep: Ints) -> PastForecasts:
        modes = self.candidates.modes_of(keep)
        states, gains = self.states[keep][..., modes], self.gains[keep][:, modes]
        kept, errors = self.candidates.only(keep), (self.next_errors[keep], self.errors[keep])
        last = states, gains, self.last_excess[keep], self.outlier_rate
        return PastForecasts(
            kept, self.origins, self.horizons, *last, *errors, self.horizon, self.norm
        )

    def weights(self, log_priors: Floats) -> Floats:
        """They add up to 1."""
        log_weights = log_priors - self.penalties()
        weights = np.exp(log_weights - log_weights.max())
        return np.asarray(weights / weights.sum())

    def penalties(self) -> Floats:
        """A multiple of the log of each candidate's mean absolute error, averaged over horizons."""
        logs, horizons = self._log_errors()
        # Forecasts far ahead overlap, so their errors say less than as many of the next few rows.
        shares = np.minimum((self.horizon or defaults.NEAR_STEPS) / horizons, 1)
        return np.asarray(self._power * logs @ shares / (shares.sum() or 1))

    def runaways(self) -> Floats:
        """A penalty for being many times worse than the best, at even one horizon."""
        logs, _ = self._log_errors()
        worst = np.max(logs - logs.min(axis=0), axis=1, initial=0)
        return np.asarray(self._power * np.maximum(worst - np.log(defaults.RUNAWAY_RATIO), 0))

    def _log_errors(self) -> tuple[Floats, Ints]:
        """As (candidates, horizons), and those horizons: the ones that are tested and wanted."""
        known = ~np.isnan(self.errors[0])
        recency = known * recency_weights(self.origins)[:, None]
        sums = (np.abs(np.where(known, self.errors, 0)) ** self.norm * recency).sum(axis=1)
        counted = known.any(axis=0) & (self.horizons <= (self.horizon or np.inf))
        return np.log(sums[:, counted] + 1e-300) / self.norm, self.horizons[counted]

    @property
    def _power(self) -> float:
        rows = self.next_errors.shape[1]
        return float(min(defaults.TEST_WEIGHT * rows**0.5, defaults.LARGEST_TEST_WEIGHT))


def recency_weights(rows: Ints) -> Floats:
    return np.asarray(np.exp(defaults.TEST_RECENCY * (rows / max(rows[-1], 1) - 1)))


def weigh(
    families: Sequence[CandidateFamily], series: Cleaned, horizon: int | None
) -> tuple[PastForecasts, Floats]:
    """The candidates that hold up, and the log of each one's weight before its past forecasts."""
    past = PastForecasts.of(
        concatenated([family.candidates for family in families]), series, horizon
    )
    later = past.next_errors[:, ~np.isnan(series.z)]
    later = later[:, later.shape[1] // 2 :]
    rows = later.shape[1]
    # The likelihood of Laplace errors, which a few large ones cannot rule.
    evidence = -rows * np.log((np.abs(later) ** past.norm).mean(axis=1) + 1e-300) / past.norm

    log_priors, first = [], 0
    for candidates, own, penalty in families:
        best = evidence[first : first + len(candidates)].max() - penalty
        log_priors.append(own - np.logaddexp.reduce(own) + defaults.LIKELIHOOD_WEIGHT * best)
        first += len(candidates)
    every = np.concatenate(log_priors)
    # A short history has too few errors far ahead to rule a candidate out by them.
    if len(series.z) > defaults.SHORT_HISTORY:
        every -= past.runaways()
    holds = past.weights(every) >= defaults.LEAST_WEIGHT
    # The one that forgets fastest stays in reserve, for new rows that break with the past.
    windows = past.candidates.windows
    holds[windows.argmin()] |= windows.min() < windows[holds].min()
    keep = np.flatnonzero(holds)
    return past.only(keep), every[keep] - every[keep].max()
