"""The predictive distributions of a hierarchy, whose means and paths add up.

Each series keeps its own law, moved to its reconciled mean, so it keeps its bounds and its whole
numbers. The parts' paths share their shocks as their past errors did, and a total's is their sum.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.resources import files
from math import isfinite
from typing import Any

import numpy as np

from qdecast.arrays import Bools, Floats
from qdecast.distribution.predictive import Distribution, Simulated, Stepwise
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.hierarchy.reconcile import MinimumTrace
from qdecast.forecasting.hierarchy.totals import is_total, totals_of
from qdecast.limits import check_memory

FORMAT = "qdecast-hierarchy"

# The errors of so many last rows give the covariance. It bounds the memory at this many numbers
# for each series.
_ROWS = 48
# In standard deviations. One shared outlier must not pass for a correlation.
_LARGEST_ERROR = 4
# A series with fewer errors is taken to err by its changes, and by this share at the least.
_FEWEST_ERRORS, _GUESSED_ERROR = 4, 0.05
# After so many rows, a fit has accepted a step. Set by hand.
_SETTLING_ROWS = 18
# The least weight of the diagonal. Errors one step ahead overstate how alike later ones are. This
# and _ROWS were chosen on six years of Australian retail, by the error over 12 months.
_LEAST_SHRINKAGE = 0.6
# Errors that come a few rows apart add up in a longer forecast, so paths take their correlation
# from sums over this many rows.
_BLOCK = 4
# Totals' paths are kept, and so drawn in one pass over the parts, up to so many values.
_KEPT_VALUES = 100_000_000


class Hierarchy:
    """Fitted series, parts and totals in any order, and what their past errors say of them."""

    def __init__(self, series: Sequence[FittedSeries], columns: Sequence[str]) -> None:
        number_of = {one.name: number for number, one in enumerate(series)}
        parts = [n for n, one in enumerate(series) if not is_total(one.history, columns)]
        totals = totals_of([series[n].history for n in parts], columns)
        totals = [total for total in totals if total.name in number_of]
        self.order = [*(number_of[total.name] for total in totals), *parts]
        """The numbers of the series: the totals, and then the parts."""
        self.members = [total.members for total in totals]
        self.series = [series[number] for number in self.order]
        self.parts = self.series[len(totals) :]
        sizes, errors = zip(*map(_past_errors, self.series), strict=True)
        self.sizes, self.errors = np.array(sizes), np.array(errors)
        self.errors = self.errors[:, np.argmax(self.errors.any(axis=0)) :]

    def reconciled(self, distributions: Sequence[Distribution]) -> Iterator[Distribution]:
        """One for each series, in the order given. Paths add up if drawn from equal generators."""
        if not self.members:
            yield from distributions
            return
        laws = [distributions[number] for number in self.order]
        coherent = _Coherent(self, laws)
        for place in np.argsort(self.order):
            yield _Reconciled(coherent, int(place))

    def covariance(self) -> tuple[Floats, Floats]:
        """Its diagonal part and its factors, as `MinimumTrace` takes them, in an arbitrary unit."""
        unit = self.sizes.max() or 1
        sizes, entries = np.maximum(self.sizes / unit, 1e-9), np.zeros(len(self.sizes))
        # A part that has just begun leaves a step in its totals, which their fits may distrust.
        lengths = np.array([part.length for part in self.parts])
        levels = np.array([np.nanmean(part.history.values) for part in self.parts]) / unit
        for total, members in enumerate(self.members):
            late = lengths[members] < min(lengths[members].max(), _SETTLING_ROWS)
            entries[total] = levels[members[late]].sum()
        counts = np.count_nonzero(self.errors, axis=1)
        rows = self.errors.shape[1]
        weight = shrinkage(self.errors)
        factors = sizes[:, None] * self.errors * ((1 - weight) / rows) ** 0.5
        # What a short series' missing rows don't explain is its own.
        return sizes**2 * (1 - (1 - weight) * counts / rows) + entries**2, factors

    def export(self, folders: Sequence[str]) -> dict[str, str]:
        """The files that reconcile an export, whose series are in these folders."""
        variances, factors = self.covariance()
        recipe = {
            "format": FORMAT,
            "format_version": 3,
            "folders": [folders[number] for number in self.order],
            "members": [members.tolist() for members in self.members],
            "bounds": [[b if isfinite(b) else None for b in part.bounds] for part in self.parts],
            "variances": variances.tolist(),
            "factors": factors.tolist(),
        }
        script = (files(__package__) / "reconcile.py").read_text("utf-8")
        return {"hierarchy.json": json.dumps(recipe) + "\n", "reconcile.py": script}


def shrinkage(errors: Floats) -> float:
    """The weight of the diagonal (Schäfer and Strimmer, 2005), for standardised errors by row.

    Its sums over pairs of series are taken over pairs of times instead.
    """
    rows, squares = errors.shape[1], errors**2
    strength = (np.sum((errors.T @ errors) ** 2) - np.sum(squares.sum(axis=1) ** 2)) / rows**2
    products = np.sum(squares.sum(axis=0) ** 2) - np.sum(squares**2)
    if rows < 2 or strength <= 0:
        return 1.0
    return float(np.clip((products / rows - strength) / (rows - 1) / strength, _LEAST_SHRINKAGE, 1))


def _past_errors(series: FittedSeries) -> tuple[float, Floats]:
    """The size of its errors now, in the user's units, and the last ones in that size, or 0."""
    errors = series.residuals()[-_ROWS:, 0]
    values = series.history.values[:, 0]
    values, seen = values[~np.isnan(values)], ~np.isnan(errors)
    standard = np.zeros(_ROWS)
    if seen.sum() < _FEWEST_ERRORS:
        changes = np.diff(values[-_ROWS:], prepend=values[-1])
        return float(max(changes.std(), _GUESSED_ERROR * abs(values[-1]))), standard
    if not errors[seen].any():
        return 0.0, standard
    limit = _LARGEST_ERROR * np.sqrt(np.mean(errors[seen] ** 2))
    errors = np.clip(np.nan_to_num(errors), -limit, limit)
    size = float(np.sqrt(np.mean(errors[seen] ** 2)))
    standard[_ROWS - len(errors) :] = errors / size
    return size * series.transform.slope(float(values[-_ROWS // 4 :].mean())), standard


class _Coherent:
    """What the distributions of one forecast share. Series are numbered as in `Hierarchy.order`."""

    def __init__(self, hierarchy: Hierarchy, laws: Sequence[Distribution]) -> None:
        self.hierarchy, self.laws, self.totals = hierarchy, laws, len(hierarchy.members)
        steps = len(laws[0].output)
        self.blanks: Bools = np.array([part.blanks(steps) for part in hierarchy.parts])
        self.bounds = np.array([part.bounds for part in hierarchy.parts])
        self.method = MinimumTrace(hierarchy.members, *hierarchy.covariance())
        self.all_bounds = np.vstack([self.method.sums @ self.bounds, self.bounds])
        self.outputs = self._reconciled([law.output for law in laws])
        self.draws: dict[tuple[int, int], _Draws] = {}

    @cached_property
    def own_means(self) -> Floats:
        return np.array([law.mean() for law in self.laws])

    @cached_property
    def means(self) -> Floats:
        return self._reconciled(self.own_means)

    def moved(self, number: int) -> Distribution:
        """A series' law, with its mean at the reconciled one."""
        if number < self.totals and len(members := self.hierarchy.members[number]) == 1:
            return self.moved(self.totals + int(members[0]))
        law, old, new = self.laws[number], self.own_means[number], self.means[number]
        low, high = self.all_bounds[number]
        if not isinstance(law, Stepwise):
            return Simulated(
                lambda rng, paths: np.clip(law.sample(rng, paths) + new - old, low, high), old.shape
            )
        outputs = law.outputs + new - old
        if law.transform.skewed:
            ratio = np.maximum(new / np.maximum(old, 1e-300), 1e-9)
            outputs = law.transform.apply(law.transform.invert(law.outputs) * ratio)
        return replace(law, outputs=outputs, bounds=(max(low, law.bounds[0]), high))

    def paths(self, number: int, rng: np.random.Generator, paths: int) -> Floats:
        seed = int(rng.integers(2**63))
        draws = self.draws.setdefault((seed, paths), _Draws(seed, paths))
        if number >= self.totals:
            return self._part_paths(number - self.totals, draws)
        if number not in draws.totals:
            # This total and the next ones, as many as there is room for.
            shape = (paths, *self.outputs.shape[1:])
            stop = min(number + max(_KEPT_VALUES // int(np.prod(shape)), 1), self.totals)
            draws.totals = {total: np.zeros(shape) for total in range(number, stop)}
            for part, totals in enumerate(self.method.sums[number:stop].T.tolil().rows):
                own = self._part_paths(part, draws) if totals else 0
                for total in totals:
                    draws.totals[number + total] += own
        return draws.totals[number].copy()

    def _part_paths(self, part: int, draws: _Draws) -> Floats:
        shocks = _Shocks(draws, part, self._loadings[part])
        paths = self.moved(self.totals + part).sample(shocks, draws.paths)
        return np.where(self.blanks[part, :, None], 0, paths)

    def _reconciled(self, forecasts: Any) -> Floats:
        return self.method(np.array(forecasts)[..., 0], self.bounds, self.blanks)[..., None]

    @cached_property
    def _loadings(self) -> Floats:
        """Of each part on the shared shocks, as strong as gives the totals their own spreads."""
        padded = np.pad(self.hierarchy.errors[self.totals :], ((0, 0), (_BLOCK, _BLOCK - 1)))
        running = np.cumsum(padded, axis=1)
        blocks = running[:, _BLOCK:] - running[:, :-_BLOCK]
        norms = np.linalg.norm(blocks, axis=1, keepdims=True)
        blocks /= np.where(norms > 0, norms, 1)
        ranges = [np.ptp(law.quantiles(np.array([0.05, 0.95])), axis=0) for law in self.laws]
        wanted, sizes = np.split(np.nan_to_num(ranges).mean(axis=(1, 2)), [self.totals])
        sums, shares = self.method.sums, np.linspace(0, 1, 21)[:, None]
        together = np.sum((sums @ (sizes[:, None] * blocks)) ** 2, axis=1)
        spreads = np.sqrt(shares * together + (1 - shares) * (sums @ sizes**2))
        misses = np.sum(((spreads - wanted) / (spreads + wanted + 1e-300)) ** 2, axis=1)
        return np.asarray(blocks * shares[misses.argmin()] ** 0.5)


@dataclass
class _Draws:
    """One set of paths for the whole hierarchy."""

    seed: int
    paths: int
    shared: dict[tuple[int, ...], Floats] = field(default_factory=dict)
    totals: dict[int, Floats] = field(default_factory=dict)


class _Shocks(np.random.Generator):
    """A generator for one part, whose normal draws are correlated with those of the others."""

    def __init__(self, draws: _Draws, number: int, loadings: Floats) -> None:
        super().__init__(np.random.PCG64([draws.seed, 0, number]))
        self.draws, self.loadings, self.calls = draws, loadings, 0

    def standard_normal(self, size: Any) -> Any:  # type: ignore[override]
        self.calls += 1
        key = (self.draws.seed, self.calls, *size)
        if key not in self.draws.shared:
            shape = len(self.loadings), *size
            check_memory(8.0 * np.prod(shape), "A hierarchy's paths", "Use a shorter horizon.")
            self.draws.shared[key] = np.random.default_rng(key).standard_normal(shape)
        own = max(1 - float(self.loadings @ self.loadings), 0) ** 0.5 * super().standard_normal(
            size
        )
        return own + np.tensordot(self.loadings, self.draws.shared[key], 1)


@dataclass(frozen=True)
class _Reconciled(Distribution):
    coherent: _Coherent
    number: int

    @property
    def output(self) -> Floats:
        return np.asarray(self.coherent.outputs[self.number])

    @property
    def whole(self) -> bool:
        return self._law.whole

    def quantiles(self, probabilities: Floats) -> Floats:
        return self._law.quantiles(probabilities)

    def mean(self) -> Floats:
        return np.asarray(self.coherent.means[self.number])

    def chance(self, threshold: float, *, above: bool) -> Floats:
        return self._law.chance(threshold, above=above)

    def sample(self, rng: np.random.Generator, paths: int) -> Floats:
        return self.coherent.paths(self.number, rng, paths)

    @cached_property
    def _law(self) -> Distribution:
        return self.coherent.moved(self.number)
