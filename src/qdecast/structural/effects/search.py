"""From a series and its sources to the effects that validate.

Regression and the structural model take turns: rough effects, then a structural model of what
they leave, and then the effects again, with that model's filter whitening the regression.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qdecast.arrays import Bools, Complexes, Floats, Ints
from qdecast.structural.blanks import find_blanks
from qdecast.structural.clock import choose_clock
from qdecast.structural.effects import defaults
from qdecast.structural.effects.candidates import TermGroup, candidates_for, merged, weekly_profiles
from qdecast.structural.effects.covariates import Covariates
from qdecast.structural.effects.inputs import Blend, Input, Number, Quantity
from qdecast.structural.effects.regression import (
    Blocks,
    grams_of,
    huber_weights,
    relevant_ridges,
    validated,
)
from qdecast.structural.effects.regressors import Regressors, known_rows
from qdecast.structural.effects.remainder import periods_in, response_of, undisturbed
from qdecast.structural.effects.terms import EffectError, Effects, Source, Term
from qdecast.transforms import Transform

# Of MacKay's update: enough to judge the errors by, and enough to settle.
_ROUGH_STEPS, _STEPS = 5, 60


@dataclass(frozen=True)
class _Design:
    """Candidate terms as columns. The arrays have an entry for each column."""

    sources: Sequence[Source]
    candidates: Sequence[TermGroup]
    spectra: Complexes

    @cached_property
    def columns(self) -> list[Term]:
        return _columns(self.candidates)

    @cached_property
    def groups(self) -> Ints:
        return np.repeat(np.arange(len(self.candidates)), [len(c.columns) for c in self.candidates])

    @cached_property
    def hurdles(self) -> Floats:
        """One for each candidate."""
        return np.array([candidate.hurdle for candidate in self.candidates])

    @cached_property
    def owners(self) -> Ints:
        return np.array([column.source for column in self.columns])

    @cached_property
    def of_input(self) -> Bools:
        return np.array([isinstance(one, Input | Quantity) for one in self.sources])[self.owners]

    def terms(self, coefficients: Floats) -> list[Term]:
        kept = np.flatnonzero(coefficients)
        return merged([self.columns[column] for column in kept], coefficients[kept], self.sources)

    def effects(self, coefficients: Floats) -> Effects:
        """With only the sources that have a term, and no errors yet."""
        terms = self.terms(coefficients)
        used = sorted({term.source for term in terms})
        return Effects(
            tuple(self.sources[number] for number in used),
            tuple(replace(term, source=used.index(term.source)) for term in terms),
            (),
        )


@dataclass(frozen=True)
class _Fit:
    """The whitened regression on one scale, with y in multiples of `unit`."""

    design: _Design
    transform: Transform
    unit: float
    matrix: Floats
    target: Floats
    weights: Floats
    blocks: Blocks
    ridges: Floats
    noise: float
    cost: float
    """The log of the mean error in the user's units, so that scales can be compared."""

    @property
    def errors(self) -> Floats:
        return np.asarray(self.target - self.blocks.solve(self.ridges) @ self.matrix)


def find_effects(
    values: Floats,
    rows: Covariates,
    sources: Sequence[Source],
    periods: Sequence[float],
    scales: Sequence[Transform],
    most_terms: int | None = None,
) -> tuple[Effects, Transform]:
    """The effects, and on which of the scales they add. `periods` are the seasons, in rows."""
    blanks = find_blanks(np.isnan(values), rows.timeline)
    local_clock = choose_clock(values, rows.timeline, blanks).local
    scales = [one for one in scales if not one.excludes(values)]
    first = rows.first_studied(values)
    values, rows = values[first:], rows.since(first)
    seen = known_rows(values, rows, sources)
    profiles = weekly_profiles(values, rows)
    every = [c for pair in enumerate(sources) for c in candidates_for(*pair, profiles, rows, seen)]
    main = [candidate for candidate in every if candidate.main]
    width = min(len(_columns(every)), len(_columns(main)) + defaults.MOST_COLUMNS)
    space = Regressors(values, rows, sources, periods, local_clock, width)

    # The first turn. Until there is a model of the series, its filter is that of a local level.
    whitener = space.whitener(np.r_[1, np.full(space.memory, defaults.FIRST_GAIN)])
    crowded = width < len(_columns(every))
    design = _designed(space, sources, (main or every[:1]) if crowded else every)
    fit = _best_fit(space, design, whitener, values, scales)
    if crowded:
        design = _designed(space, sources, _promising(space, fit, every, whitener), design)
        fit = _best_fit(space, design, whitener, values, [fit.transform])

    # The second turn, with the faults, seasons and filter of what the rough effects leave.
    rough = design.effects(fit.unit * fit.blocks.solve(fit.ridges)).total(rows)
    sound = undisturbed(values, rough, fit.transform, periods)
    left = fit.transform.apply(sound) - rough
    chosen = _promising(space, fit, every, whitener) if crowded else every
    earlier: _Design | None = design
    found = [] if periods else periods_in(left)
    if found or np.isnan(sound[seen]).any():
        space = Regressors(sound, rows, sources, periods or found, local_clock, width)
        earlier = None
    values, scales = sound, [one for one in scales if not one.excludes(sound)]
    residual = space.deseasonalised(space.averaged(np.nan_to_num(left))[None])[0]
    response = response_of(np.where(space.seen, residual, np.nan), space.slotted, space.memory)
    if blend := _blend(fit, rows):
        chosen = [*chosen, *candidates_for(len(sources), blend, profiles, rows, seen)]
        sources = [*sources, blend]
    design = _designed(space, sources, chosen, earlier)
    fit = _best_fit(space, design, space.whitener(response), values, scales, last=True)
    return _concluded(space, fit, rows, most_terms), fit.transform


def _columns(candidates: Sequence[TermGroup]) -> list[Term]:
    return [column for candidate in candidates for column in candidate.columns]


def _designed(
    space: Regressors,
    sources: Sequence[Source],
    candidates: Sequence[TermGroup],
    earlier: _Design | None = None,
) -> _Design:
    """The columns that an `earlier` design has are not worked out again."""
    spectra = dict(zip(earlier.columns, earlier.spectra, strict=True)) if earlier else {}
    columns = _columns(candidates)
    if new := [column for column in columns if column not in spectra]:
        spectra.update(zip(new, space.spectra(space.evaluated(new, sources)), strict=True))
    return _Design(sources, candidates, np.array([spectra[column] for column in columns]))


def _promising(
    space: Regressors, fit: _Fit, every: Sequence[TermGroup], whitener: Complexes
) -> list[TermGroup]:
    """The main effects, those in use, and the ones that best match what the fit leaves.

    A source is scored at a time, so time grows in line with their number, and memory hardly.
    """
    errors, sources, scores = fit.weights * fit.errors, fit.design.sources, []
    for number in range(len(sources)):
        own = _designed(space, sources, [c for c in every if c.columns[0].source == number])
        matrix = space.whitened(own.spectra, whitener).astype(float)
        gains = (matrix @ errors) ** 2 / (np.vecdot(matrix, matrix) + 1e-300)
        scores += list(np.bincount(own.groups, gains) / np.bincount(own.groups) / own.hurdles)
    used = {fit.design.candidates[group] for group in fit.design.groups[np.isfinite(fit.ridges)]}
    order = np.argsort(np.where([one in used for one in every], -np.inf, np.negative(scores)))
    widths = np.array([0 if candidate.main else len(candidate.columns) for candidate in every])
    room = (np.cumsum(widths[order]) <= defaults.MOST_COLUMNS) | (widths[order] == 0)
    return [every[number] for number in np.sort(order[room])]


def _best_fit(
    space: Regressors,
    design: _Design,
    whitener: Complexes,
    values: Floats,
    scales: Sequence[Transform],
    *,
    last: bool = False,
) -> _Fit:
    """On the scale with the least error. Only the `last` fit needs its ridges to settle."""
    matrix = space.whitened(design.spectra, whitener).astype(float)
    edges, seen = space.edges(defaults.BLOCKS), space.seen
    grams = grams_of(matrix, edges)

    def on(transform: Transform) -> _Fit:
        y = space.averaged(transform.apply(values))
        centre = np.median(y[seen])
        unit = float(np.abs(y[seen] - centre).mean()) or 1.0
        target = space.whitened(space.spectra((y[None] - centre) / unit), whitener)[0].astype(float)
        coefficients = np.zeros(len(matrix))
        for _ in range(defaults.TURNS):
            errors = target - coefficients @ matrix
            weights, noise = huber_weights(errors, seen)
            if not coefficients.any():
                # So far an effect looks like an outlier.
                weights = np.sqrt(weights)
            spare = max(space.freedom - np.count_nonzero(coefficients), 1)
            noise *= _overlap(weights * errors, space.lead) * seen.sum() / spare
            blocks = Blocks.of(grams, matrix, target, weights, edges)
            ridges = relevant_ridges(blocks, design.groups, design.hurdles, noise, _ROUGH_STEPS)
            coefficients = blocks.solve(ridges)
        error = np.abs(target - coefficients @ matrix)[seen].mean() + 1e-12
        # The logarithm must win by one unit of log likelihood.
        slope = y[seen].mean() + 1 / seen.sum() if transform is Transform.LOG else 0
        cost = float(np.log(error * unit) + slope)
        return _Fit(design, transform, unit, matrix, target, weights, blocks, ridges, noise, cost)

    fit = min(map(on, scales), key=lambda fit: fit.cost)
    if not last:
        return fit
    ridges = relevant_ridges(fit.blocks, design.groups, design.hurdles, fit.noise, _STEPS)
    return replace(fit, ridges=ridges)


def _overlap(errors: Floats, lead: int) -> float:
    """How many rows tell as much as one, since forecasts from nearby origins share their errors."""
    sums = np.convolve(errors, np.ones(2 * lead - 1), "valid")
    return max(float(np.mean(sums**2) / (2 * lead - 1) / max(np.mean(errors**2), 1e-300)), 1.0)


def _blend(fit: _Fit, rows: Covariates) -> Blend | None:
    """Of all the numbers that have a clear slope when only slopes are fitted, if several do."""
    design, numbers = fit.design, {}
    for number, source in enumerate(design.sources):
        if isinstance(source, Number) and not source.flag:
            numbers[design.columns.index(Term(number, slope=1.0))] = source
    if len(numbers) < 2:
        return None
    blocks = fit.blocks.only(np.array([*numbers]))
    hurdles = np.full(len(numbers), defaults.SEARCHED_HURDLE)
    ridges = relevant_ridges(blocks, np.arange(len(numbers)), hurdles, fit.noise, _STEPS)
    slopes = fit.unit * blocks.solve(ridges)
    members = [source for source, slope in zip(numbers.values(), slopes, strict=True) if slope]
    return Blend.of(members, slopes[slopes != 0].tolist(), rows) if len(members) > 1 else None


def _concluded(space: Regressors, fit: _Fit, rows: Covariates, most_terms: int | None) -> Effects:
    """The terms that hold up, at today's sizes, with their errors."""
    design, ridges = fit.design, _validated(fit)
    while most_terms is not None and len(design.terms(fit.blocks.solve(ridges))) > most_terms:
        ridges = _without_weakest(fit, ridges)
    effects = design.effects(fit.unit * _up_to_date(space, fit, ridges))
    by_source = effects.by_source(effects.by_term(rows)) / fit.unit
    usual = fit.unit * np.sqrt(np.mean(by_source**2, axis=1))
    errors = tuple(map(EffectError, _error_shares(space, fit, ridges), usual.tolist()))
    sources = tuple(
        source.restrained(effects.terms_of(number), fit.transform)
        if isinstance(source, Quantity)
        else source
        for number, source in enumerate(effects.sources)
    )
    return Effects(sources, effects.terms, errors)


def _validated(fit: _Fit) -> Floats:
    """The ridges, without the terms of inputs and then the whole sources that don't hold up."""
    design, groups = fit.design, fit.design.groups
    shares = 1 / np.bincount(groups)[groups]
    terms, ridges = np.unique(groups[design.of_input]), fit.ridges
    # Where a plain effect and its variants can stand in for each other, the plain one stays.
    for tried in ([term for term in terms if not design.candidates[term].main], terms):
        sets = [groups == term for term in tried]
        ridges = validated(fit.blocks, ridges, sets, shares, defaults.TERM_BAR, fit.noise)
    sources = [design.owners == number for number in range(len(design.sources))]
    prices = defaults.SOURCE_PRICE * shares + 2 * design.hurdles[groups]
    return validated(fit.blocks, ridges, sources, prices, defaults.SOURCE_BAR, fit.noise)


def _without_weakest(fit: _Fit, ridges: Floats) -> Floats:
    groups, blocks = fit.design.groups, fit.blocks
    trials = [np.where(groups == one, np.inf, ridges) for one in np.unique(groups[ridges < np.inf])]
    return min(trials, key=lambda trial: float(blocks.losses(blocks.solve(trial)).sum()))


def _up_to_date(space: Regressors, fit: _Fit, ridges: Floats) -> Floats:
    """The coefficients, with those of inputs leaning on recent rows where that forecasts better.

    A calendar's days are too rare to forget any.
    """
    coefficients = fit.blocks.solve(ridges)
    drifting = fit.design.of_input & np.isfinite(ridges)
    if not drifting.any():
        return coefficients
    target = fit.target - np.where(drifting, 0, coefficients) @ fit.matrix
    matrix, edges = fit.matrix[drifting], space.edges(defaults.FINE_BLOCKS)
    blocks = Blocks.of(grams_of(matrix, edges), matrix, target, fit.weights, edges)
    count = len(blocks.squares)
    # Row k weighs the blocks before block k, and the last row all of them.
    ages = np.arange(count + 1)[:, None] - np.arange(count) - 1.0
    paths = []
    for half_life in (np.inf, *defaults.HALF_LIVES):
        shares = 0.5 ** (abs(ages) / half_life) + defaults.OLD_SHARE * min(half_life / count, 1)
        shares *= ages >= 0
        # With the same total weight, the ridges shrink no more than they did.
        shares[1:] *= (np.arange(1, count + 1) / shares[1:].sum(axis=1))[:, None]
        paths.append(blocks.solve(ridges[drifting], shares))
    # No one half-life is best for long, and their mean forecasts better than the best so far.
    steady, recent = paths[0], np.mean(paths[1:], axis=0)
    old, new = (blocks.losses(path[:-1])[count // 3 :] for path in (steady, recent))
    gains = (old - new) / (old + new + 1e-9 * fit.noise)
    error = gains.std() / np.sqrt(len(gains))
    drifts = gains.mean() + defaults.DRIFT_ALLOWANCE > defaults.TERM_BAR * error
    coefficients[drifting] = (recent if drifts else steady)[-1]
    return coefficients


def _error_shares(space: Regressors, fit: _Fit, ridges: Floats) -> list[float]:
    """By how much held-out errors are larger where each source's effect is, as a share of it."""
    design, edges, seen = fit.design, space.edges(defaults.BLOCKS), space.seen
    pieces = zip(fit.blocks.held_out(ridges), np.split(fit.matrix, edges, axis=1), strict=True)
    errors = np.abs(fit.target - np.concatenate([own @ piece for own, piece in pieces]))[seen]
    coefficients, shares = fit.blocks.solve(ridges), []
    for number in np.unique(design.owners[coefficients != 0]):
        own = np.where(design.owners == number, coefficients, 0)
        powers = (own @ fit.matrix)[seen] ** 2
        # Mean absolute errors are steadier than squares. For a normal law, σ² = π/2 times theirs.
        extra = np.pi / 2 * (np.average(errors, weights=powers) ** 2 - errors.mean() ** 2)
        varying = max(extra, 0) / np.average(powers, weights=powers)
        estimating = fit.noise * np.count_nonzero(own) / powers.sum()
        shares.append(min(float(np.sqrt(varying + estimating)), defaults.LARGEST_ERROR_SHARE))
    return shares
