"""A robust ridge regression in which each group of columns earns its prior, and its validation."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qdecast.arrays import Bools, Floats, Ints, group_means
from qdecast.structural.detection.profile import robust_spread
from qdecast.structural.effects import defaults

_SETTLED = 0.02
# A group that the data determines less than this is gone.
_FAINTEST = 0.02
# Keeps the equations solvable when the series has no noise and columns coincide.
_LEAST_RIDGE = 1e-11


@dataclass(frozen=True)
class Blocks:
    """The weighted sums of squares and products in each stretch of time, oldest first."""

    grams: Floats
    moments: Floats
    squares: Floats

    @classmethod
    def of(
        cls, grams: Floats, design: Floats, target: Floats, weights: Floats, edges: Ints
    ) -> Blocks:
        """`grams` are those of `design` without weights, so only the light rows cost anything."""
        light = np.flatnonzero(weights < 1)
        lost = grams_of(
            design[:, light] * np.sqrt(1 - weights[light]), np.searchsorted(light, edges)
        )
        weighted, spans = weights * target, list(pairwise([0, *edges, len(target)]))
        moments = [design[:, a:b] @ weighted[a:b] for a, b in spans]
        squares = [target[a:b] @ weighted[a:b] for a, b in spans]
        return cls(grams - lost, np.array(moments), np.array(squares))

    def only(self, columns: Ints) -> Blocks:
        grams = self.grams[:, columns[:, None], columns]
        return Blocks(grams, self.moments[:, columns], self.squares)

    def solve(self, ridges: Floats, shares: Floats | None = None) -> Floats:
        """Coefficients for each row of `shares`, the blocks' weights. Infinite ridges give 0."""
        shares = np.ones(len(self.squares)) if shares is None else shares
        on = np.flatnonzero(np.isfinite(ridges))
        grams = np.tensordot(shares, self.grams[:, on[:, None], on], 1) + np.diag(ridges[on])
        moments = (shares @ self.moments[:, on])[..., None]
        coefficients = np.zeros((*shares.shape[:-1], len(ridges)))
        coefficients[..., on] = np.linalg.solve(grams, moments)[..., 0]
        return coefficients

    def losses(self, coefficients: Floats) -> Floats:
        """Each block's squared error under its own row of coefficients."""
        fitted = (self.grams @ coefficients[..., None])[..., 0]
        return np.asarray(self.squares + (coefficients * (fitted - 2 * self.moments)).sum(axis=-1))

    def held_out(self, ridges: Floats) -> Floats:
        """For each block, the coefficients fitted on all the others."""
        return self.solve(ridges, 1 - np.eye(len(self.squares)))


def grams_of(design: Floats, edges: Ints) -> Floats:
    """The products of the columns in each block. `design` is (columns, rows)."""
    return np.array([block @ block.T for block in np.split(design, edges, axis=1)])


def noise_scale(errors: Floats) -> float:
    """A standard deviation that neither a few huge errors nor many zeros mislead."""
    return max(robust_spread(errors), float(np.abs(errors).mean()) / 2)


def huber_weights(errors: Floats, seen: Bools) -> tuple[Floats, float]:
    """Each row's weight, and the variance that the weighted errors have."""
    sizes = np.abs(errors)
    scale = max(noise_scale(errors[seen]), 1e-9)
    weights = np.minimum(1, defaults.HUBER * scale / np.maximum(sizes, 1e-300))
    variance = np.mean((weights * errors)[seen] ** 2) / np.mean(weights[seen] == 1)
    return weights, max(float(variance), 1e-18)


def relevant_ridges(
    blocks: Blocks, groups: Ints, hurdles: Floats, noise: float, iterations: int
) -> Floats:
    """A ridge for each column, by automatic relevance determination (MacKay's update).

    A lone column whose coefficient is z standard errors from 0 is shrunk by 1 − hurdle / z², and
    gets an infinite ridge if that is negative.
    """
    gram, moment = blocks.grams.sum(axis=0), blocks.moments.sum(axis=0)
    powers = group_means(groups, np.diag(gram))[groups]
    share = noise / max(blocks.squares.sum(), noise)
    ridges = np.where(powers > 0, hurdles[groups] * share * powers, np.inf)
    for _ in range(iterations):
        ridges = np.maximum(ridges, _LEAST_RIDGE * powers)
        on = np.flatnonzero(np.isfinite(ridges))
        inverse = np.linalg.inv(gram[on[:, None], on] + np.diag(ridges[on]))
        determined = np.bincount(groups[on], 1 - ridges[on] * np.diag(inverse), len(hurdles))
        sizes = np.bincount(groups[on], (inverse @ moment[on]) ** 2, len(hurdles))
        wanted = hurdles * noise * determined / np.maximum(sizes, 1e-300)
        fading = (determined < _FAINTEST)[groups[on]] & (wanted[groups[on]] >= ridges[on])
        before = ridges[on]
        ridges[on] = np.where(fading | (determined <= 0)[groups[on]], np.inf, wanted[groups[on]])
        after = np.maximum(ridges[on], _LEAST_RIDGE * powers[on])
        if np.allclose(before, after, rtol=_SETTLED, atol=0):
            break
    return np.maximum(ridges, _LEAST_RIDGE * powers)


def validated(
    blocks: Blocks, ridges: Floats, sets: list[Bools], prices: Floats, bar: float, noise: float
) -> Floats:
    """Drop, worst first, each set of columns without which held-out blocks are forecast as well.

    A set must gain `bar` standard errors there. One that acts in a single block cannot, so it
    also stays if the fit on all blocks leaves no doubt of it. And since the columns were picked
    on all blocks, a set must lower their squared error by its columns' `prices`, times the noise.
    """
    on = np.flatnonzero(np.isfinite(ridges))
    blocks, prices, sets = blocks.only(on), prices[on], [own[on] for own in sets]
    # Each block held out in turn, and then none.
    count = len(blocks.squares)
    shares = 1 - np.eye(count + 1, count)
    normal = np.tensordot(shares, blocks.grams, 1) + np.diag(ridges[on])
    inverses = np.asarray(np.linalg.inv(normal), float)
    fits = np.asarray(np.linalg.solve(normal, (shares @ blocks.moments)[..., None]), float)
    grams, moments = (
        np.r_[sums, sums.sum(axis=0)[None]] for sums in (blocks.grams, blocks.moments)
    )
    kept = np.ones(len(on), bool)
    while columns := [own for own in (np.flatnonzero(own & kept) for own in sets) if len(own)]:
        # Holding columns at 0 moves the other coefficients along the inverse's columns.
        moves = np.concatenate([_moved(inverses, own, fits) for own in columns], axis=2)
        slopes = 2 * (moments[..., None] - grams @ fits)
        rises = (moves * (grams @ moves + slopes)).sum(axis=1)
        gains, evidence = rises[:-1], rises[-1] / noise
        scores = gains.mean(axis=0) / (gains.std(axis=0) / np.sqrt(count - 1) + 1e-9 * noise)
        price = np.array([prices[own].sum() for own in columns])
        scores = np.where(evidence < price, np.minimum(scores, bar * evidence / price), scores)
        scores += defaults.CERTAIN_BONUS * (evidence > np.maximum(defaults.CERTAIN_GAIN, price))
        if scores.min() >= bar:
            break
        worst = columns[int(scores.argmin())]
        fits, inverses = (
            fits - _moved(inverses, worst, fits),
            inverses - _moved(inverses, worst, inverses),
        )
        kept[worst] = False
    ridges = ridges.copy()
    ridges[on[~kept]] = np.inf
    return ridges


def _moved(inverses: Floats, own: Ints, values: Floats) -> Floats:
    """What each fit's `values` lose when the coefficients of some columns are held at 0."""
    return inverses[..., own] @ np.linalg.solve(inverses[:, own[:, None], own], values[:, own])
