"""Cheap tests of whether a search for coupled banks could pay.

If a nonlinear law drives a series, then what followed similar pasts forecasts it far better than
any linear model (Farmer and Sidorowich, 1987). For seasons, sinusoids and noise it does not.
"""

from __future__ import annotations

from itertools import combinations_with_replacement
from math import ceil

import numpy as np

from qdecast.arrays import Floats, Ints, bridged
from qdecast.dynamics import defaults
from qdecast.dynamics.delays import (
    complete,
    correlation_time,
    evenly,
    standardised,
    windows,
)

# Keeps the normal equations solvable when delays are collinear, and is otherwise too small to act.
_TINY_RIDGE = 1e-9
# Errors below this, in standard deviations, come from arithmetic and not from the law.
_ROUNDING = 1e-9


def recurs(rows: Floats) -> bool:
    """Whether the rows are enough, and keep coming back to where they have been."""
    if (~np.isnan(rows).any(axis=1)).sum() < defaults.FEWEST_ROWS:
        return False
    early, late = np.split(rows, [int(len(rows) * (1 - defaults.HELD_OUT))])
    low, high = np.fmin.reduce(early), np.fmax.reduce(early)
    margin = (defaults.HEADROOM - 1) * (high - low)
    beyond = np.maximum((late < low - margin).mean(axis=0), (late > high + margin).mean(axis=0))
    if not ((high > low) & (beyond <= defaults.NEW_EXTREMES)).all():
        return False
    return len(rows) >= defaults.FEWEST_MEMORIES * correlation_time((rows - low) / (high - low))


def without_spikes(rows: Floats) -> Floats:
    """With gaps for values that leave both neighbours by far more than the series ever moves.

    One such fault among thousands of exact rows would outweigh all their errors.
    """
    clean = rows.copy()
    for values in clean.T:
        steps = np.nan_to_num(np.diff(values))
        into, out = steps[:-1], -steps[1:]
        heights = np.maximum(np.minimum(into, out), np.minimum(-into, -out))
        lone = heights > defaults.SPIKE_RATIO * np.quantile(abs(steps), defaults.LARGE_STEP)
        if lone.any():
            # A system's own sharp peaks also come two rows wide, with steps just as large.
            others = steps[~(np.append(lone, False) | np.append(False, lone))]
            values[1:-1][lone & (heights > defaults.SPIKE_RATIO * abs(others).max())] = np.nan
    return clean


def nonlinear(rows: Floats) -> bool:
    """Whether nonlinear models forecast one variable far better than linear ones do.

    Neighbours find any law, given enough rows. A cubic finds a smooth one from fewer, or under
    noise. A law holds throughout, so neither may gain in the last rows alone.
    """
    if _smooth_law(rows):
        return True
    if (ratio := _error_ratio(rows)) >= defaults.SCREEN_HINT:
        return False
    earlier = _error_ratio(rows[: int(len(rows) * (1 - defaults.HELD_OUT))])
    if max(ratio, earlier) < defaults.SCREEN_RATIO:
        return True
    # Only a season or a short history lets neighbours gain so much without a law.
    if (ratio * earlier) ** 0.5 < defaults.SEASONLESS_RATIO and _long_and_seasonless(rows):
        return True
    return _cubic_ratio(rows) < defaults.CUBIC_RATIO


def _long_and_seasonless(rows: Floats) -> bool:
    x = np.nan_to_num(standardised(rows[-defaults.SCREEN_ROWS :]))[:, 0]
    covariances = np.correlate(x, x, "full")[len(x) - 1 :] / np.arange(len(x), 0, -1)
    return len(x) >= defaults.SEASONLESS_ROWS and bool(
        covariances[defaults.SCREEN_ORDER : len(x) // 3].max() < defaults.SEASONAL * covariances[0]
    )


def _smooth_law(rows: Floats) -> bool:
    """Whether the next row is nearly linear in the last, and a cubic explains most of the rest."""
    x = standardised(rows[-defaults.SCREEN_ROWS :])
    ends = evenly(complete(x, defaults.SMOOTH_ORDER + 1), defaults.SMOOTH_EXAMPLES)
    if len(ends) < defaults.FEWEST_ROWS // 2 or not np.isfinite(x[ends]).all():
        return False
    window, split = (
        windows(x, ends - 1, defaults.SMOOTH_ORDER),
        int(len(ends) * (1 - defaults.HELD_OUT)),
    )

    def error(design: Floats) -> float:
        # Exact data call for more digits than the normal equations keep.
        weights = np.linalg.lstsq(design[:split], x[ends[:split]])[0]
        misses = abs(design[split:] @ weights - x[ends[split:]])
        return max(float(np.quantile(misses, defaults.SMOOTH_SHARE)), _ROUNDING)

    linear = np.column_stack([window, np.ones(len(ends))])
    if (plain := error(linear)) > defaults.SMOOTH_ERROR:
        return False
    curved = _products(window[:, : defaults.CUBIC_SHAPES])
    return error(np.hstack([linear, curved])) < defaults.SMOOTH_RATIO * plain


def _cubic_ratio(rows: Floats) -> float:
    """An autoregression's error with a cubic in its window's main shapes, over that without.

    Both know the last long season, from which a cubic would otherwise gain too.
    """
    thinned, memory = _thinned(rows)
    x, (order, leads) = thinned[:, 0], _reach(len(thinned))
    filled = bridged(x)
    late = evenly(np.arange(len(x) * 2 // 3, len(x)), 2 * defaults.SCREEN_QUERIES)
    season = _long_season(filled, late, order)
    ends = np.arange(season + leads[-1], len(x) - leads[-1])
    ends = ends[~np.isnan(x[ends[:, None] + [0, *leads]]).any(axis=1)]
    if len(ends) < defaults.FEWEST_ROWS:
        return np.inf
    window = windows(filled[:, None], ends, order)
    faded = window * np.exp(-np.arange(order) / (defaults.CUBIC_MEMORIES * memory))
    shapes = faded @ np.linalg.eigh(faded.T @ faded)[1][:, -defaults.CUBIC_SHAPES :]
    before = filled[(ends - season)[:, None] + [*-leads, 0, *leads]]
    linear = np.column_stack([window, before, np.ones(len(ends))])
    curved = _products(shapes / (_rms(shapes) + _ROUNDING))
    return _gain(linear, curved, x[ends[:, None] + leads])


def _products(columns: Floats) -> Floats:
    """Those of every two and every three of the columns."""
    each = range(columns.shape[1])
    terms = (np.array([*combinations_with_replacement(each, degree)]) for degree in (2, 3))
    return np.hstack([columns[:, factors].prod(axis=2) for factors in terms])


def _gain(linear: Floats, more: Floats, targets: Floats) -> float:
    """The error with more regressors over that without, in the median fold, at the best target."""
    folds = np.array_split(np.hstack([linear, more, targets]), defaults.CUBIC_FOLDS)
    own, count, errors = np.array([fold.T @ fold for fold in folds]), targets.shape[1], []
    others = own.sum(axis=0) - own
    for size in (linear.shape[1], linear.shape[1] + more.shape[1]):
        normal = others[:, :size, :size] + _TINY_RIDGE * np.eye(size)
        weights = np.linalg.solve(normal, others[:, :size, -count:])
        misses = (f[:, :size] @ w - f[:, -count:] for f, w in zip(folds, weights, strict=True))
        errors.append(np.maximum([_rms(miss) for miss in misses], defaults.NEGLIGIBLE_ERROR))
    return float(np.median(errors[1] / errors[0], axis=0).min())


def _error_ratio(rows: Floats) -> float:
    """One variable's error from its neighbours over that of linear forecasts, at the best lead."""
    x, memory = _thinned(rows)
    order, leads = _reach(len(x))
    ends = np.arange(order - 1, len(x) - leads[-1])
    ahead = x[ends[:, None] + leads, 0]
    usable = ~np.isnan(ahead).any(axis=1) & ~np.isnan(x[ends, 0])
    ends, ahead = ends[usable], ahead[usable]
    if len(ends) < defaults.FEWEST_ROWS // 2:
        return np.inf
    split = int(len(ends) * (1 - defaults.HELD_OUT))
    queries = evenly(np.arange(split, len(ends)), defaults.SCREEN_QUERIES)

    filled = bridged(x[:, 0])[:, None]
    past = np.column_stack([windows(filled, ends, order), np.ones(len(ends))])
    linear = _linear_errors(past, ahead, slice(split), queries)
    # Test cases that miss a series' rare events are easy for neighbours, and prove nothing.
    varied = ahead[queries].std(axis=0) >= defaults.LEAST_TEST_SPREAD
    if linear.max() < defaults.NEGLIGIBLE_ERROR or not varied.any():
        return np.inf
    local = np.full(len(leads), np.inf)
    for delays in _embeddings(memory, order):
        points = x[ends[:, None] - delays, 0]
        local = np.fmin(local, _neighbour_errors(points, ahead, split, queries))
    local = np.maximum(local, defaults.NEGLIGIBLE_ERROR)
    if (local < defaults.SCREEN_RATIO * linear).any():
        # Neighbours also gain from a season longer than the autoregression, which then gets it too.
        season = _long_season(filled[:, 0], ends[split:], order)
        before = filled[(ends - season)[:, None] + [*-leads, 0, *leads], 0]
        known = slice(min(np.searchsorted(ends, season + leads[-1]), split - 1), split)
        seasonal = _linear_errors(np.hstack([past, before]), ahead, known, queries)
        linear = np.minimum(linear, seasonal)
    return float((local / np.maximum(linear, _TINY_RIDGE))[varied].min())


def linked(rows: Floats) -> bool:
    """Whether the variables form one system, in which each one's past tells of another.

    This is cross mapping (Sugihara et al., 2012).
    """
    x, memory = _thinned(rows)
    count, order = x.shape[1], _reach(len(x))[0]
    ends = complete(x, 1)
    ends = ends[ends >= order]
    split = int(len(ends) * (1 - defaults.HELD_OUT))
    queries = evenly(np.arange(split, len(ends)), defaults.SCREEN_QUERIES)
    tells = np.eye(count, dtype=bool)
    for variable in range(count):
        for delays in _embeddings(memory, order):
            errors = _neighbour_errors(x[ends[:, None] - delays, variable], x[ends], split, queries)
            tells[variable] |= errors < defaults.LINK_RATIO * x[ends[queries]].std(axis=0)
    return bool(np.linalg.matrix_power(tells | tells.T, count).all())


def _thinned(rows: Floats) -> tuple[Floats, int]:
    """The last rows, standardised and no finer than needed, and their correlation time."""
    x = standardised(rows)
    memory = correlation_time(x)
    stride = max(1, min(memory // defaults.SCREEN_MEMORY, ceil(len(x) / defaults.SCREEN_ROWS)))
    return x[::stride][-defaults.SCREEN_ROWS :], memory // stride


def _reach(rows: int) -> tuple[int, Ints]:
    """The autoregression's longest lag, and the leads at which forecasts are compared."""
    order = min(defaults.SCREEN_ORDER, rows // 8)
    return order, np.array([lead for lead in defaults.SCREEN_LEADS if lead <= order])


def _embeddings(memory: int, order: int) -> list[Ints]:
    """Delays that suit a map or an exact flow, a smooth flow, and a flow under noise."""
    stride = max(1, min(memory // 3, order // 8))
    kinds = dict.fromkeys([(2 if memory == 1 else 4, 1), (4, stride), (8, stride)])
    return [np.arange(count) * apart for count, apart in kinds]


def _neighbour_errors(points: Floats, targets: Floats, split: int, queries: Ints) -> Floats:
    """Each target's error at the queries, from a linear fit to neighbours before `split`."""
    whole = np.asarray(~np.isnan(points).any(axis=1))
    library, queries = np.flatnonzero(whole[:split]), queries[whole[queries]]
    count = 3 * (points.shape[1] + 1)
    if len(library) <= 2 * count or len(queries) < defaults.STARTS:
        return np.full(targets.shape[1], np.inf)
    known, asked = points[library], points[queries]
    distances = -2 * asked @ known.T
    distances += (known**2).sum(axis=1)
    near = library[np.argpartition(distances, count, axis=1)[:, :count]]
    offsets = points[near] - asked[:, None]
    design = np.concatenate([np.ones((*near.shape, 1)), offsets], axis=2)
    guesses = _regress(design, targets[near])[:, 0]
    # A fit to few points can shoot far beyond them.
    guesses = np.clip(guesses, targets.min(axis=0), targets.max(axis=0))
    return _rms(guesses - targets[queries])


def _linear_errors(design: Floats, targets: Floats, known: slice, queries: Ints) -> Floats:
    return _rms(design[queries] @ _regress(design[known], targets[known]) - targets[queries])


def _long_season(x: Floats, ends: Ints, shortest: int) -> int:
    """The lag, of at least `shortest`, at which these rows repeat earlier ones most closely."""
    seasons = np.arange(shortest, max(ends[0] // 2, shortest + 1))
    return int(seasons[_rms(x[ends[:, None] - seasons] - x[ends, None]).argmin()])


def _regress(design: Floats, targets: Floats) -> Floats:
    normal = design.mT @ design + _TINY_RIDGE * np.eye(design.shape[-1])
    return np.asarray(np.linalg.solve(normal, design.mT @ targets))


def _rms(errors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(errors**2, axis=0)))
