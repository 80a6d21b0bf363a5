"""How much of a random input's past a linear readout can recover from a driven system."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations_with_replacement, islice
from math import comb
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Floats
from qdecast.errors import QdecastError
from qdecast.limits import check_memory
from qdecast.model.checks import finite, numbers, whole_number
from qdecast.model.qde import QDE

System: TypeAlias = QDE | Callable[[Floats], ArrayLike]

_WASHOUT = 200
_MOST_TARGETS, _TARGETS_AT_ONCE = 100_000, 200
# Directions of the state below this share of its size are rounding errors.
_RESOLUTION = 1e-12
# A target counts at twice the score that an unrelated one passes with this chance, as in Dambre
# et al. (2012). Else thousands of chance scores would add up.
_CHANCE = 1e-4


def memory_capacity(
    system: System, delays: int = 50, *, rows: int = 10_000, amplitude: float = 1.0, seed: int = 0
) -> Floats:
    """The linear memory capacity (Jaeger, 2002), for each delay from 0 to `delays`.

    An entry is the share of the input's variance, so many steps back, that a linear readout
    recovers. Their sum is at most the number of features. Jaeger's sum leaves out delay 0. The
    arguments are those of `processing_capacity`.

    >>> line = lambda u: np.hstack([u, np.roll(u, 2)])
    >>> memory_capacity(line, 3).round(6)
    array([1., 0., 1., 0.])
    """
    found = processing_capacity(system, 1, delays, rows=rows, amplitude=amplitude, seed=seed)
    return np.asarray(found[0])


def processing_capacity(
    system: System,
    degree: int = 3,
    delays: int = 10,
    *,
    rows: int = 10_000,
    amplitude: float = 1.0,
    seed: int = 0,
) -> Floats:
    """The information processing capacity (Dambre et al., 2012), as (degree, delays + 1).

    The targets are all products of Legendre polynomials of past inputs. Entry [d − 1, k] sums the
    recovered share of each target of degree d whose oldest input is k steps back. The total is at
    most the number of features. Shares that chance could give count as 0.

    Args:
        system: A `QDE`, whose last qubit is driven and whose features are all its states. Or a
            function from inputs (rows, 1) to features (rows, features), such as a baseline's
            `features` or a ReservoirPy node's `run`.
        degree: The highest degree of a target.
        delays: The oldest input in a target.
        rows: The inputs to score. More rows resolve smaller shares.
        amplitude: The inputs are independent, and uniform in ± this.
        seed: Seeds the inputs.

    >>> product = lambda u: u * np.roll(u, 1)
    >>> processing_capacity(product, 2, 1).round(6)
    array([[0., 0.],
           [0., 1.]])
    """
    from scipy.special import chdtri

    whole_number("degree", degree, 1, 20)
    whole_number("delays", delays, 0, 10_000)
    whole_number("rows", rows, 100, 10**7)
    if not 0 < finite("amplitude", amplitude, ()) <= 1:
        raise QdecastError(f"amplitude must be above 0 and at most 1, not {amplitude!r}.")
    if comb(delays + 1 + degree, degree) > _MOST_TARGETS:
        raise QdecastError(f"That makes over {_MOST_TARGETS:,} targets. Lower degree or delays.")
    check_memory(24 * rows * _TARGETS_AT_ONCE, f"Scoring {rows:,} rows", "Use fewer rows.")
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64))
    inputs = rng.uniform(-1, 1, _WASHOUT + delays + rows)
    span = _span(_features(system, amplitude * inputs[:, None])[-rows:])
    capacity, rank = np.zeros((degree, delays + 1)), span.shape[1]
    if not rank:
        return capacity
    if (floor := 2 * chdtri(rank, _CHANCE) / rows) > 0.5:
        raise QdecastError(
            f"{rows:,} rows are too few to tell {rank:,} features from chance. "
            f"Give rows={20 * rank + 1000} or more."
        )
    legendre = np.polynomial.legendre.legvander(inputs, degree).T.copy()

    def target(term: tuple[int, ...]) -> Floats:
        factors = [legendre[term.count(k), -rows - k : len(inputs) - k] for k in set(term)]
        return np.asarray(np.prod(factors, axis=0))

    for order in range(1, degree + 1):
        terms = combinations_with_replacement(range(delays + 1), order)
        while batch := list(islice(terms, _TARGETS_AT_ONCE)):
            targets = np.array([target(term) for term in batch])
            targets -= targets.mean(axis=1, keepdims=True)
            shares = np.sum((targets @ span) ** 2, axis=1) / np.sum(targets**2, axis=1)
            # Each feature fits 1/rows of what is left by chance.
            unbiased = 1 - (1 - shares) * (rows - 1) / (rows - 1 - rank)
            np.add.at(capacity[order - 1], [t[-1] for t in batch], unbiased * (shares > floor))
    return capacity


def _features(system: System, inputs: Floats) -> Floats:
    if isinstance(system, QDE):
        return system.run(inputs=inputs).states.reshape(len(inputs), -1)
    if not callable(system):
        raise QdecastError(
            f"system must be a QDE or a function, such as ESN().features, not {system!r}."
        )
    features = numbers("What system returns", system(inputs))
    if features.shape[:1] != (len(inputs),) or not np.isfinite(features).all():
        raise QdecastError(
            f"system must return a row of finite features for each of its {len(inputs):,} inputs."
        )
    return features.reshape(len(inputs), -1)


def _span(features: Floats) -> Floats:
    """An orthonormal basis of the centred features, as (rows, rank)."""
    left, sizes, _ = np.linalg.svd(features - features.mean(axis=0), full_matrices=False)
    return np.asarray(left[:, sizes > _RESOLUTION * np.linalg.norm(features)])
