"""The law of a forecast's errors, on the model's scale: their size and their dependence.

The two are kept apart, as in a copula. `quantiles` gives each step's own law, and
`scores` says how the steps move together. So paths agree with intervals by construction.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter
from scipy.special import ndtri, stdtr

from qdecast.arrays import Floats

# The order of the residuals' autoregression, and their largest size in mean sizes. Set by hand.
_ROWS_A_LAG, _MOST_LAGS, _LARGEST_RESIDUAL = 10, 12, 4
# The degrees of freedom of the Student copula. On earlier years of hospital counts and of M4's
# weekly series, 8 scored peaks 1% better than a normal copula did, and totals as well.
_FREEDOM = 8
_STUDENT = np.linspace(-20, 20, 801)
_NORMAL = -np.sign(_STUDENT) * ndtri(stdtr(_FREEDOM, -np.abs(_STUDENT)))


class Errors(ABC):
    """The truth minus the circuits' output, over a horizon."""

    @abstractmethod
    def quantiles(self, scores: Floats) -> Floats:
        """The error at each of these standard normal scores, as (scores, horizon, data)."""

    @abstractmethod
    def scores(self, rng: np.random.Generator, shocks: Floats) -> Floats:
        """(paths, horizon, data). Each is standard normal, and they depend as the errors do.

        `shocks` are as from `draw_shocks`. Series whose shocks correlate err together.
        """


@dataclass(frozen=True)
class SymmetricErrors(Errors):
    """Those of a linear filter, whose every innovation moves all later steps."""

    half_widths: Callable[[float], Floats]
    """Of the central interval of so many percent, as (horizon, data)."""
    spreads: Floats
    """(horizon, data): the error's size as it grows with the horizon, without any season."""
    response: Callable[[], Floats] | None = None
    """(horizon, data): the impulse response, from 1 at lag 0. None infers it from `spreads`."""

    def quantiles(self, scores: Floats) -> Floats:
        # Rounding lets the two limits of an interval share one call.
        sizes = [round(abs(score), 13) for score in scores.tolist()]
        widths = {
            size: self.half_widths(100 * math.erf(size / 2**0.5)) if size else 0 * self.spreads
            for size in set(sizes)
        }
        return np.asarray(np.sign(scores)[:, None, None] * np.array([widths[s] for s in sizes]))

    def scores(self, rng: np.random.Generator, shocks: Floats) -> Floats:
        first = self.spreads[0]
        variances = np.divide(self.spreads, first, out=np.ones_like(self.spreads), where=first > 0)
        variances = np.maximum.accumulate(variances**2)
        if self.response is None:
            response = np.sqrt(np.diff(variances, axis=0, prepend=0))
        else:
            response = self.response()
        explained = np.cumsum(response**2, axis=0)
        # What the innovations leave is doubt about the model itself, which lasts.
        lasting = np.sqrt(np.maximum(variances - explained, 0))
        errors = _convolved(shocks[:, 1:], response) + lasting * shocks[:, :1]
        # The errors' size is in doubt too, so that a whole path is calm or wild.
        calm = np.sqrt(rng.chisquare(_FREEDOM, (-(-len(shocks) // 2), 1, len(first))) / _FREEDOM)
        errors /= np.sqrt(explained + lasting**2) * np.repeat(calm, 2, axis=0)[: len(shocks)]
        return np.asarray(np.interp(errors, _STUDENT, _NORMAL))


@dataclass(frozen=True)
class WithNormalError(Errors):
    """Other errors and an independent normal one. The two add as squares, about the median."""

    base: Errors
    spreads: Floats
    """(horizon, data): the normal error's standard deviation."""
    accumulates: bool
    """Whether it builds up like a random walk, as shot noise does, or is one lasting error."""

    def quantiles(self, scores: Floats) -> Floats:
        median, *others = self.base.quantiles(np.append(0, scores))
        column = scores[:, None, None]
        sizes = np.hypot(np.array(others) - median, column * self.spreads)
        return np.asarray(median + np.sign(column) * sizes)

    def scores(self, rng: np.random.Generator, shocks: Floats) -> Floats:
        horizon, data = self.spreads.shape
        own = _antithetic(rng, len(shocks), horizon if self.accumulates else 1, data)
        own = np.cumsum(own, axis=1) / np.sqrt(np.arange(1, own.shape[1] + 1))[:, None]
        low, high = self.base.quantiles(np.array([-1.0, 1.0]))
        angle = np.arctan2(self.spreads, (high - low) / 2)
        return np.asarray(np.cos(angle) * self.base.scores(rng, shocks) + np.sin(angle) * own)


@dataclass(frozen=True)
class Capped(Errors):
    base: Errors
    largest: Floats
    """(horizon, data): the most by which the truth may exceed the forecast."""

    def quantiles(self, scores: Floats) -> Floats:
        return np.minimum(self.base.quantiles(scores), self.largest)

    def scores(self, rng: np.random.Generator, shocks: Floats) -> Floats:
        return self.base.scores(rng, shocks)


def coloured(response: Floats, residuals: Floats) -> Floats:
    """A filter's impulse response, allowing for an autocorrelation that is left in its residuals.

    A filter that reacts too fast, or too slowly, would otherwise misjudge how long an error lasts.
    """
    errors = residuals[~np.isnan(residuals)]
    errors = errors[len(errors) // 4 :]  # At first the filter is still settling.
    order, size = min(len(errors) // _ROWS_A_LAG, _MOST_LAGS), np.abs(errors).sum()
    if not (order and size):
        return response
    errors = np.clip(errors * len(errors) / size, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    return np.asarray(lfilter([1], whitening_taps(errors, order), response))


def whitening_taps(errors: Floats, order: int) -> Floats:
    """The filter that takes out an autoregression of this order, by the Yule-Walker equations."""
    sums = np.array([errors[lag:] @ errors[: len(errors) - lag] for lag in range(order + 1)])
    return np.append(1, -solve_toeplitz(sums[:-1], sums[1:]))


def draw_shocks(rng: np.random.Generator, paths: int, horizon: int, data: int) -> Floats:
    """(paths, 1 + horizon, data): a lasting shock, and then each step's innovation."""
    return _antithetic(rng, paths, 1 + horizon, data)


def _antithetic(rng: np.random.Generator, paths: int, steps: int, data: int) -> Floats:
    """Standard normal draws in pairs of opposite sign, which steadies means and medians."""
    half = rng.standard_normal((-(-paths // 2), steps, data))
    return np.stack([half, -half], axis=1).reshape(-1, steps, data)[:paths]


def _convolved(innovations: Floats, response: Floats) -> Floats:
    size = fft.next_fast_len(2 * len(response), real=True)
    spectrum = fft.rfft(innovations, size, axis=1) * fft.rfft(response, size, axis=0)
    return np.asarray(fft.irfft(spectrum, size, axis=1)[:, : len(response)])
