"""The predictive distribution of one series, in the user's units."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
from scipy.special import ndtr, ndtri

from qdecast.arrays import Bools, Floats
from qdecast.distribution.error_laws import Errors, draw_shocks
from qdecast.distribution.near_zero import CensoredNormal, NegativeBinomial, Support
from qdecast.limits import check_memory
from qdecast.transforms import Transform

# With so many paths, a chance of 5% is known to half a point.
PATHS = 2000
# Paths are drawn in batches of about so many values, which bounds the memory.
_BATCH_VALUES = 1 << 20
# The scores at which a law is tabulated. Past the last, the 99.4% interval, it goes on straight:
# no history says much of such tails, and a heavy one under a logarithm would have no mean.
_KNOT_STEP, _LAST_KNOT = 0.25, 2.75
_KNOTS = np.arange(-_LAST_KNOT, _LAST_KNOT + _KNOT_STEP / 2, _KNOT_STEP)
_NODES = np.linspace(-5, 5, 41)
_NODE_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
# A law that starts at zero takes over where the mean is within so many standard deviations of it.
_NEAR_ZERO = 2.5
_LARGEST_SCORE, _BISECTIONS = 6.0, 24


class Distribution(ABC):
    """Of some rows of some variables. Every array ends in (rows, data)."""

    @property
    @abstractmethod
    def output(self) -> Floats:
        """The forecast that is given when no statistic is asked for."""

    @abstractmethod
    def quantiles(self, probabilities: Floats) -> Floats: ...

    @abstractmethod
    def mean(self) -> Floats: ...

    @abstractmethod
    def chance(self, threshold: float, *, above: bool) -> Floats:
        """Of a value strictly above the threshold, or strictly below it."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, paths: int) -> Floats: ...

    @property
    def whole(self) -> bool:
        """Whether all values are whole numbers."""
        return False

    def batches(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        """So many paths, a few at a time."""
        size = max(_BATCH_VALUES // self.output.size // 2 * 2, 2)
        for first in range(0, paths, size):
            yield self.sample(rng, min(size, paths - first))

    def intervals(self, levels: Floats) -> Floats:
        """Each level's lower and upper limit, as (levels, 2, rows, data)."""
        shares = 0.5 + np.outer(levels, [-1, 1]) / 200
        limits = self.quantiles(shares.ravel()).reshape(*shares.shape, *self.output.shape)
        # A chaotic forecast is one orbit among many, and may pass through the others' tails. The
        # limits of counts stay whole, but for an exact series, which the circuits miss by rounding.
        exact = (limits[:, 0] == limits[:, 1]) & np.isclose(limits[:, 0], self.output, 1e-3, 0)
        holds = exact | (not self.whole)
        np.minimum(limits[:, 0], self.output, out=limits[:, 0], where=holds)
        np.maximum(limits[:, 1], self.output, out=limits[:, 1], where=holds)
        return limits


@dataclass(frozen=True)
class Stepwise(Distribution):
    """The circuits' output plus its errors, transformed back and held within the bounds."""

    outputs: Floats
    """On the model's scale."""
    errors: Errors
    transform: Transform = Transform.IDENTITY
    """One that acts on each row by itself."""
    bounds: tuple[float, float] = (-inf, inf)
    support: Support = "real"
    least_mean: float = 0.0
    """Of demand. Having seen none for a while does not prove that none will come."""

    @cached_property
    def output(self) -> Floats:
        return np.clip(self.transform.invert(self.outputs), *self.bounds)

    @property
    def whole(self) -> bool:
        return self.support == "counts"

    def quantiles(self, probabilities: Floats) -> Floats:
        scores = ndtri(probabilities)
        values = self.transform.invert(self.outputs + self.errors.quantiles(scores))
        return self._held(values, np.broadcast_to(scores[:, None, None], values.shape))

    def at(self, scores: Floats) -> Floats:
        """The values at these standard normal scores, which end in (rows, data)."""
        return self._held(self._interpolated(scores), scores)

    def mean(self) -> Floats:
        nodes = (self._interpolated(np.full(self.outputs.shape, node)) for node in _NODES)
        mean = sum(w * np.clip(v, *self._reach) for w, v in zip(_NODE_WEIGHTS, nodes, strict=True))
        mean = np.clip(mean, *self._reach)
        if self._near_zero:
            where, law = self._near_zero
            mean[where] = np.clip(law.mean, *self.bounds)
        return np.asarray(mean)

    def chance(self, threshold: float, *, above: bool) -> Floats:
        sign, score = (1 if above else -1), np.zeros(self.outputs.shape)
        for halving in range(1, _BISECTIONS):
            passes = sign * self.at(sign * score) > sign * threshold
            score += np.where(passes, -1, 1) * _LARGEST_SCORE / 2**halving
        chances = np.round(ndtr(-score), 6)
        return np.where(np.isnan(self.outputs), np.nan, chances)

    def sample(self, rng: np.random.Generator, paths: int) -> Floats:
        return self.at(self.errors.scores(rng, draw_shocks(rng, paths, *self.outputs.shape)))

    @cached_property
    def _table(self) -> Floats:
        return self.transform.invert(self.outputs + self.errors.quantiles(_KNOTS))

    def _interpolated(self, scores: Floats) -> Floats:
        place = (scores + _LAST_KNOT) / _KNOT_STEP
        knot = np.clip(np.nan_to_num(place), 0, len(_KNOTS) - 2).astype(np.intp)
        cells = knot * self.outputs.size + np.arange(self.outputs.size).reshape(self.outputs.shape)
        low, high = self._table.take(cells), self._table.take(cells + self.outputs.size)
        return np.asarray(low + (place - knot) * (high - low))

    @property
    def _reach(self) -> tuple[float, float]:
        low, high = self.bounds
        return (max(low, min(0, high)) if self.transform.skewed else low), high

    def _held(self, values: Floats, scores: Floats) -> Floats:
        """The values within the bounds and the support."""
        if self._near_zero:
            where, law = self._near_zero
            values[..., where] = law.at(scores[..., where])
        return np.clip(np.round(values) + 0.0 if self.whole else values, *self._reach)

    @cached_property
    def _near_zero(self) -> tuple[Bools, NegativeBinomial | CensoredNormal] | None:
        """The steps at which demand may well be zero, and their law. The output is its mean."""
        if self.support == "real" or self.transform.skewed or self.bounds[0] < 0:
            return None
        low, high = self.errors.quantiles(np.array([-_NEAR_ZERO, _NEAR_ZERO]))
        if not (where := (self.outputs + low < 0) & (high > low)).any():
            return None
        mean = np.maximum(self.output, self.least_mean)[where]
        law = NegativeBinomial if self.whole else CensoredNormal
        return where, law(mean, self._variance()[where])

    def _variance(self) -> Floats:
        low, high = self.errors.quantiles(np.array([-2.0, 2.0]))
        return np.asarray(((high - low) / 4) ** 2)


@dataclass(frozen=True)
class Simulated(Distribution):
    """Known by its paths, as a total's, a peak's or a mixture's is."""

    draw: Callable[[np.random.Generator, int], Floats]
    """So many paths, as (paths, rows, data)."""
    shape: tuple[int, ...]
    given_output: Floats | None = None
    """By default the median."""
    exact_mean: Callable[[], Floats] | None = None
    counts: bool = False

    @cached_property
    def output(self) -> Floats:
        if self.given_output is None:
            return np.asarray(self.quantiles(np.array([0.5]))[0])
        return self.given_output

    @property
    def whole(self) -> bool:
        return self.counts

    def quantiles(self, probabilities: Floats) -> Floats:
        if self.counts:
            return np.quantile(self._paths, probabilities, axis=0, method="inverted_cdf")
        return np.quantile(self._paths, probabilities, axis=0)

    def mean(self) -> Floats:
        return self.exact_mean() if self.exact_mean else np.asarray(self._paths.mean(axis=0))

    def chance(self, threshold: float, *, above: bool) -> Floats:
        passes = self._paths > threshold if above else self._paths < threshold
        return np.where(np.isnan(self._paths[0]), np.nan, passes.mean(axis=0))

    def sample(self, rng: np.random.Generator, paths: int) -> Floats:
        return self.draw(rng, paths)

    @cached_property
    def _paths(self) -> Floats:
        """With a fixed seed, so that the same question always gets the same answer."""
        size, remedy = 24 * PATHS * np.prod(self.shape), "Use a shorter horizon, or a longer over."
        check_memory(float(size), f"Simulating {self.shape[0]:,} rows", remedy)
        return self.draw(np.random.default_rng(0), PATHS)
