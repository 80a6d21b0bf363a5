"""Many starts, each blind to some blocks: their weighted mean, and its held-out forecasts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.identification import defaults
from qdecast.identification.cell import Cell
from qdecast.identification.descent import Problem, block_edges, descend, second_lap, shot_noise
from qdecast.identification.scales import Scales, comparable, transforms_for
from qdecast.parallel import parallel_map
from qdecast.transforms import Transform


class Member(NamedTuple):
    cell: Cell
    parameters: Floats
    fold: int
    loss: float
    """The mean squared error of its free run over all the rows, on the scale of the loss."""
    outputs: Floats
    stressed: Floats
    """Its runs far from the history, on the scale of the loss."""
    weight: float = 1.0


@dataclass(frozen=True)
class Ensemble:
    """Errors and forecasts are on the scale of the transform."""

    scales: Scales
    members: list[Member]
    """Their weights add up to 1."""
    free_errors: Floats
    """At each row, of a run from the first row by the members that were blind to it, or NaN."""
    trust: float
    """The setting of the filter, as in `Cell.track`."""
    origins: Ints
    forecasts: Floats
    """(origins, steps): held out likewise, from a corrected state to the end of the block."""


def identify(
    y: Floats,
    inputs: Floats,
    preferred: Transform = Transform.IDENTITY,
    *,
    seed: int = 0,
    shots: int | None = None,
    channels: int = defaults.MOST_CHANNELS,
    n_jobs: int | None = None,
) -> Ensemble:
    """Train channels to follow y, which may have gaps, from inputs that have none and all vary."""
    problem, members = train_members(y, inputs, preferred, seed, shots, n_jobs)
    errors = problem.targets - _blind_run(problem, members)
    origins, trust, forecasts = _best_filter(problem, members, root_mean_square(errors))
    scales, best = problem.scales, best_members(members, channels)
    return Ensemble(scales, best, scales.span * errors, trust, origins, scales.outputs(forecasts))


def train_members(
    y: Floats,
    inputs: Floats,
    preferred: Transform,
    seed: int,
    shots: int | None = None,
    n_jobs: int | None = None,
    cell_of: Callable[[int, int], Cell] = Cell,
) -> tuple[Problem, list[Member]]:
    """The first round of starts runs on each scale that suits y, and the rest on the best."""
    cells = [cell_of(memory, inputs.shape[1]) for memory in defaults.MEMORIES]
    round_size = defaults.FOLDS * len(cells)
    rounds = min(defaults.MOST_STARTS, defaults.ROW_BUDGET // len(y)) // round_size
    places = [(cell, fold) for cell in cells for fold in range(defaults.FOLDS)] * max(rounds, 1)
    starts = list(zip(places, np.random.SeedSequence(seed).spawn(len(places)), strict=True))

    trials = []
    for transform in transforms_for(y, preferred):
        scales = Scales.of(y, inputs, transform)
        problem = Problem(scales, scales.drives(inputs), scales.targets(y), shots)
        first = parallel_map(partial(_member, problem), starts[:round_size], n_jobs, "Training")
        run = transform.invert(scales.outputs(_blind_run(problem, first)))
        trials.append((np.nanmean((comparable(run, y) - comparable(y, y)) ** 2), problem, first))
    _, problem, first = min(trials, key=lambda trial: trial[0])
    rest = parallel_map(partial(_member, problem), starts[round_size:], n_jobs, "Training")
    return problem, first + rest


def best_members(members: Sequence[Member], count: int) -> list[Member]:
    """With weights that add up to 1."""
    return _best(_weighed(members), count)


def root_mean_square(errors: Floats) -> float:
    """Kept above 0, so that it can divide."""
    return max(float(np.sqrt(np.nanmean(errors**2))), 1e-100)


def following(y: Floats, origins: Ints, steps: int) -> Floats:
    """The rows from each origin on, as (origins, steps), and NaN past the end."""
    return np.append(y, np.full(steps, np.nan)).take(origins[:, None] + np.arange(steps))


def _member(problem: Problem, start: tuple[tuple[Cell, int], np.random.SeedSequence]) -> Member:
    (cell, fold), rng = start[0], np.random.default_rng(start[1])
    parameters, noise = descend(problem, cell, fold, rng), shot_noise(problem, cell, rng)
    moved = cell.run(parameters, problem.drives, noise)
    outputs = second_lap(problem, cell, parameters, moved, noise)
    loss = root_mean_square(problem.residuals(outputs)) ** 2
    return Member(
        cell, parameters, fold, loss, outputs, _stressed(problem, cell, parameters, moved)
    )


def _stressed(problem: Problem, cell: Cell, parameters: Floats, moved: Floats) -> Floats:
    """Its output on inputs never seen, and after being pushed further at each block's extremes."""
    runs = [cell.run(cell.starting_at(parameters, 0.0), problem.unseen_drives)]
    usual, length = moved[:, :-1].mean(axis=0), len(moved) // defaults.BLOCKS
    for first, stop in pairwise(block_edges(problem.targets)):
        block = problem.targets[first:stop]
        for row in first + np.nanargmin(block), first + np.nanargmax(block):
            drives = problem.drives.take(np.arange(length) + row + 1, axis=0, mode="wrap")
            for push in defaults.PUSHES:
                pushed = cell.starting_at(parameters, usual + push * (moved[row, :-1] - usual))
                runs.append(cell.run(pushed, drives)[length // 2 :])
    return problem.scales.judged(np.vstack(runs)[:, -1])[0]


def _weighed(members: Sequence[Member]) -> list[Member]:
    """A member loses weight by its error, and by straying from the better half under stress.

    One that is near an instability fits the history as well as any, and then flies off.
    """
    better = sorted(members, key=lambda one: one.loss)[: (len(members) + 1) // 2]
    consensus = np.median([one.stressed for one in better], axis=0)
    strays = np.array([np.mean((one.stressed - consensus) ** 2) for one in members])
    costs = np.array([one.loss for one in members]) + defaults.STRAY_COST * strays
    weights = (costs.min() / costs) ** defaults.WEIGHT_POWER
    return [one._replace(weight=weight) for one, weight in zip(members, weights, strict=True)]


def _best(members: Sequence[Member], count: int) -> list[Member]:
    chosen = sorted(members, key=lambda one: -one.weight)[:count]
    total = sum(one.weight for one in chosen)
    return [one._replace(weight=one.weight / total) for one in chosen]


def _teams(members: Sequence[Member]) -> list[list[Member]]:
    """For each fold, the better half of the members that were blind to it."""
    weighed, size = _weighed(members), max(len(members) // defaults.FOLDS // 2, 2)
    return [_best([one for one in weighed if one.fold == k], size) for k in range(defaults.FOLDS)]


def _blind_run(problem: Problem, members: Sequence[Member]) -> Floats:
    run = np.full(len(problem.targets), np.nan)
    for fold, team in enumerate(_teams(members)):
        np.copyto(run, sum(one.weight * one.outputs for one in team), where=problem.folds == fold)
    return run


def _best_filter(
    problem: Problem, members: Sequence[Member], error: float
) -> tuple[Ints, float, Floats]:
    """The origins, the trust with which forecasts from them do best, and those forecasts."""
    edges = block_edges(problem.targets)[1:]
    spaced = np.linspace(edges[:-1], edges[1:], defaults.ORIGINS_A_BLOCK, endpoint=False)
    origins = np.unique(spaced.astype(int))
    ends = edges[np.searchsorted(edges, origins, "right")]
    teams, trials = _teams(members), []
    truth = following(problem.targets, origins, int((ends - origins).max()))
    for trust in defaults.TRUSTS:
        forecasts = np.where(np.arange(truth.shape[1]) < (ends - origins)[:, None], 0.0, np.nan)
        for cell, parameters, fold, *_, weight in (one for team in teams for one in team):
            tracked = cell.track(parameters, problem.drives, problem.targets, error, trust)
            for k in np.flatnonzero(problem.folds[origins] == fold):
                started = cell.starting_at(parameters, tracked[origins[k] - 1, :-1])
                run = cell.run(started, problem.drives[origins[k] : ends[k]])[:, -1]
                forecasts[k, : len(run)] += weight * run
        trials.append((over_horizons(truth - forecasts), trust, forecasts))
    return origins, *min(trials, key=lambda trial: trial[0])[1:]


def over_horizons(errors: Floats) -> float:
    """The geometric mean over bands of steps (axis 1) that double, so near and far count alike."""
    bands = np.split(abs(errors), 2 ** np.arange(int(np.log2(errors.shape[1]))), axis=1)
    sizes = [np.nanmean(band) + 1e-100 for band in bands if np.isfinite(band).any()]
    return float(np.exp(np.mean(np.log(sizes or [1.0]))))
