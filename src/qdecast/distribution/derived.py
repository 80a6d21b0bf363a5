"""Distributions that are made from others: over blocks of steps, summed up, or mixed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import numpy as np

from qdecast.arrays import Bools, Floats, Ints
from qdecast.distribution.predictive import Distribution, Simulated

How: TypeAlias = Literal["sum", "mean", "max", "min"]

_REDUCTIONS: dict[How, tuple[np.ufunc, float]] = {
    "sum": (np.add, 0.0),
    "mean": (np.add, 0.0),
    "max": (np.maximum, -np.inf),
    "min": (np.minimum, np.inf),
}


def reduced(values: Floats, starts: Ints, how: How, blanks: Bools) -> Floats:
    """A row for each block of `values`, which end in (rows, data). Blank rows are passed over."""
    combine, neutral = _REDUCTIONS[how]
    blocks = combine.reduceat(np.where(blanks[:, None], neutral, values), starts, axis=-2)
    rows = np.add.reduceat(~blanks, starts, dtype=float)[:, None]
    return np.where(rows > 0, blocks / np.maximum(rows, 1) if how == "mean" else blocks, np.nan)


def over_blocks(steps: Distribution, starts: Ints, how: How, blanks: Bools) -> Distribution:
    """Of the sum, mean, largest or least value of the rows from each start to the next."""

    def reduce(values: Floats) -> Floats:
        return reduced(values, starts, how, blanks)

    return Simulated(
        _mapped(steps, reduce),
        (len(starts), steps.output.shape[1]),
        exact_mean=(lambda: reduce(steps.mean())) if how in ("sum", "mean") else None,
        counts=steps.whole and how != "mean",
    )


def running_total(steps: Distribution, start: Floats, bounds: tuple[float, float]) -> Distribution:
    def total(values: Floats) -> Floats:
        return np.clip(start + np.cumsum(values, axis=-2), *bounds)

    return Simulated(
        _mapped(steps, total),
        steps.output.shape,
        total(steps.output),
        exact_mean=lambda: total(steps.mean()),
        counts=steps.whole and bool((start == np.round(start)).all()),
    )


def mixture(members: Sequence[Distribution]) -> Distribution:
    """Each is as likely as the others. Its output is the mean of theirs."""

    def draw(rng: np.random.Generator, paths: int) -> Floats:
        drawn = np.empty((paths, *members[0].output.shape))
        for first, member in enumerate(rng.permutation(len(members))[:paths]):
            own = drawn[first :: len(members)]
            own[:] = np.concatenate(list(members[member].batches(rng, len(own))))
        return drawn

    return Simulated(
        draw,
        members[0].output.shape,
        np.mean([member.output for member in members], axis=0),
        exact_mean=lambda: np.mean([member.mean() for member in members], axis=0),
        counts=members[0].whole,
    )


def _mapped(
    steps: Distribution, function: Callable[[Floats], Floats]
) -> Callable[[np.random.Generator, int], Floats]:
    return lambda rng, paths: np.concatenate([function(one) for one in steps.batches(rng, paths)])
