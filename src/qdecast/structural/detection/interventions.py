"""Sudden moves of a series: lone outliers, outages, level shifts, and those too new to tell.

All are found by one test. The series is taken for a local level in noise, and the step that this
explains worst is given a free size, again and again (Chen and Liu, 1993). An outlier is a step
that the next one undoes. A move counts if it dwarfs the moves that are left, so the heavier a
series' tails, the more it takes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy
from scipy.linalg.lapack import dpttrf, dpttrs

from qdecast.arrays import Bools, Floats, Ints
from qdecast.structural import defaults
from qdecast.structural.detection.faults import Disturbance, keeps_a_beat
from qdecast.structural.detection.profile import median, running_median

# Beside a series of unit size, smaller errors come from rounding.
_SMALLEST_ERROR = 1e-3
# The period that stands in when a series has no season.
_NO_SEASON = 6


class _Move(NamedTuple):
    """Steps that follow each other at once. The rows from `first` up to `stop` lie between them."""

    first: int
    stop: int
    net: float
    peak: float
    """The furthest that the level goes on the way."""

    @property
    def returns(self) -> bool:
        return abs(self.net) < abs(self.peak) / 2


def find_interventions(
    residual: Floats, periods: Sequence[float]
) -> tuple[list[Disturbance], Bools]:
    """In a series of unit size without its seasons, with NaN at its gaps.

    Returns them in order of time, and the rows to leave out: those of spikes and outages, and
    those on the way to a new level.
    """
    rows = np.flatnonzero(~np.isnan(residual))
    values, width = residual[rows], confirming_rows(len(rows), periods)
    lost = np.zeros(len(residual), bool)
    if len(rows) < defaults.SHIFT_CYCLES * width:
        return [], lost
    moves, drift = _sudden_moves(values, width)
    ups, downs = ([move.first for move in moves if sign * move.peak > 0] for sign in (1, -1))
    if not moves or keeps_a_beat(rows[ups]) or keeps_a_beat(rows[downs]):
        return [], lost
    flat = values - drift * np.arange(len(rows))
    events = list(_named(moves, flat, width))
    calm = np.ones(len(rows), bool)
    for event in events:
        calm[max(event.first - width, 0) : event.last + width] = False

    def stands_out(event: Disturbance) -> bool:
        span = width if event.kind == "level shift" else min(event.last + 1 - event.first, width)
        changes = _changes(flat, span, width)
        wander = np.sqrt(np.sum(changes[calm] ** 2) / max(calm.sum(), 1))
        size = min(abs(event.size), abs(changes[event.first]) if event.first else np.inf)
        large = size > max(defaults.WANDER_SCORE * wander, defaults.SMALLEST_MOVE)
        return large and not _is_habit(event, changes, flat, rows, periods, width)

    found, stops = [], {move.first: move.stop for move in moves}
    for event in filter(stands_out, events):
        passing = event.kind in ("spike", "outage")
        lost[rows[event.first : event.last + 1 if passing else stops[event.first]]] = True
        found.append(replace(event, first=int(rows[event.first]), last=int(rows[event.last])))
    return found, lost


def confirming_rows(count: int, periods: Sequence[float]) -> int:
    """How long a new level must hold to be believed."""
    cycles = defaults.SHIFT_CYCLES * min(periods, default=_NO_SEASON)
    rows = min(cycles, max(count * defaults.SHIFT_SHARE, count**0.5))
    return int(max(rows, defaults.FEWEST_SHIFT_ROWS))


def _sudden_moves(values: Floats, width: int) -> tuple[list[_Move], float]:
    """The moves that dwarf the rest, both at large and nearby, and the usual rise in a row."""
    memory = _level_memory(np.diff(values))
    sizes, scores, drift = _free_steps(np.diff(values), memory)
    places, moves = np.flatnonzero(sizes), []
    if not len(places):
        return [], drift
    noise = max(float(np.sqrt(np.mean(scores**2))), _SMALLEST_ERROR)
    runs = np.split(places, np.flatnonzero(np.diff(places) > defaults.SUDDEN_ROWS) + 1)
    for run in runs:
        path = np.cumsum(sizes[run])
        peak = float(path[np.abs(path).argmax()])
        move = _Move(int(run[0]) + 1, int(run[-1]) + 1, float(path[-1]), peak)
        nearby = scores[max(run[0] - width, 0) : run[-1] + width]
        needed = defaults.OUTLIER_SCORE if move.returns else defaults.SHIFT_SCORE
        if move.first == len(values) - 1:
            # The more a series is like a random walk, the likelier that its last step is real.
            needed = defaults.OUTLIER_SCORE / (1 + memory)
        if abs(peak) > needed * max(noise, np.sqrt(np.mean(nearby**2))):
            moves.append(move)
    return moves, drift


def _free_steps(steps: Floats, memory: float) -> tuple[Floats, Floats, float]:
    """Generalised least squares for a drift and a few steps, chosen one at a time.

    Returns their sizes, with 0 at other steps; each step's error given those, in the units of an
    innovation; and the drift. The steps of a local level in noise are a moving average, so their
    covariance is tridiagonal.
    """
    count = len(steps)
    *factors, _ = dpttrf(np.full(count, 1 + memory**2), np.full(count - 1, -memory))
    precisions = 1 / (factors[0] + factors[0][::-1] - 1 - memory**2)
    errors = dpttrs(*factors, steps)[0]
    squares = float(errors @ steps)
    columns: list[slice] = []
    solved: list[Floats] = []

    def fit(ones: slice) -> None:
        """Add the column that is 1 on these steps, by Gram-Schmidt."""
        nonlocal errors, precisions, squares
        column = np.zeros(count)
        column[ones] = 1
        own = dpttrs(*factors, column)[0]
        for earlier in solved:
            own = daxpy(earlier, own, a=-earlier[ones].sum())
        size = np.sqrt(own[ones].sum())
        effect = errors[ones].sum() / size
        columns.append(ones)
        solved.append(own / size)
        errors, squares = errors - effect * solved[-1], squares - effect**2
        precisions = np.maximum(precisions - solved[-1] ** 2, 1e-9)

    fit(slice(None))
    chosen: list[int] = []
    while len(chosen) < min(defaults.MOST_DISTURBANCES, count // defaults.FEWEST_SHIFT_ROWS):
        shifts, lone = errors**2 / precisions, np.diff(errors) ** 2 * (1 + memory) / 2
        gain = max(shifts.max(), lone.max())
        noise = max((squares - gain) / (count - len(columns) - 1), _SMALLEST_ERROR**2)
        if gain < defaults.TRIAL_SCORE**2 * noise:
            break
        places = [shifts.argmax()] if gain == shifts.max() else lone.argmax() + np.arange(2)
        if not (new := [int(place) for place in places if place not in chosen]):
            break
        for place in new:
            chosen.append(place)
            fit(slice(place, place + 1))
    products = [[own[ones].sum() for ones in columns] for own in solved]
    fitted = np.linalg.solve(products, [own @ steps for own in solved])
    sizes = np.zeros(count)
    sizes[chosen] = fitted[1:]
    return sizes, errors / np.sqrt(precisions), float(fitted[0])


def _level_memory(steps: Floats) -> float:
    """The share of its past that the local level keeps, from how far each step undoes the last."""
    centred = steps - median(steps)
    limit = defaults.TRIAL_SCORE * np.abs(centred).mean()
    tamed = np.clip(centred, -limit, limit)
    tamed -= tamed.mean()
    undone = np.clip(-(tamed[1:] @ tamed[:-1]) / (tamed @ tamed or 1), 1e-6, 0.5)
    return float(min((1 - np.sqrt(1 - 4 * undone**2)) / (2 * undone), defaults.LONGEST_MEMORY))


def _named(moves: Sequence[_Move], flat: Floats, width: int) -> Iterator[Disturbance]:
    """Each move by what follows it, placed by the rows that have a value."""
    free = 0
    for move, after in zip(moves, [*moves[1:], None], strict=True):
        first, stop, size, _ = move
        if first < free:  # the end of an outage that is already known
            continue
        free = stop
        if move.returns:
            yield Disturbance(
                "spike" if stop == first + 1 else "outage", first, stop - 1, move.peak
            )
            continue
        ahead = _rows_until_back(flat, first, stop, size, width)
        behind = _rows_until_back(flat[::-1], len(flat) - stop, len(flat) - first, -size, width)
        undone = after and abs(size + after.net) < defaults.RETURN_SHARE * abs(size)
        if after and undone and after.stop - first < defaults.LONGEST_OUTAGE * len(flat):
            ahead = after.stop - stop
        if ahead:
            free = stop + ahead + defaults.SUDDEN_ROWS
            yield Disturbance("outage", first, stop + ahead - 1, size)
        elif first < defaults.FEWEST_SHIFT_ROWS:  # too few rows to be a level of their own
            yield Disturbance("spike" if stop == 1 else "outage", 0, stop - 1, -size)
        elif len(flat) - first < width:
            yield Disturbance("departure", first, len(flat) - 1, size)
        elif behind:
            yield Disturbance("outage", first - behind, stop - 1, -size)
        else:
            yield Disturbance("level shift", first, first, size)


def _rows_until_back(flat: Floats, first: int, stop: int, size: float, width: int) -> int:
    """How long a move lasts. It is 0 if it never ends, or if the usual wander could undo it."""
    before = median(flat[max(first - width, 0) : first])
    shares = (flat[stop : stop + int(defaults.LONGEST_OUTAGE * len(flat))] - before) / size
    if len(shares) < defaults.FEWEST_SHIFT_ROWS:
        return 0
    smooth = running_median(shares, defaults.FEWEST_SHIFT_ROWS)
    back = int(np.argmax(smooth < defaults.RETURN_SHARE))
    if not back or abs(median(shares[back : 2 * back + 1])) > defaults.RETURN_SHARE:
        return 0
    sides = flat[:first], flat[stop + back :]
    wander = np.concatenate([side[back:] - side[:-back] for side in sides])
    if len(wander) and median(np.abs(wander)) > defaults.RETURN_SHARE * abs(size):
        return 0
    # A slow recovery goes on until it is lost in the noise.
    noise = np.abs(np.diff(shares)).mean()
    return back + int(np.argmax(smooth[back : 2 * back] < noise))


def _changes(flat: Floats, after: int, before: int) -> Floats:
    """At each row, the mean of so many rows from there on, less that of so many before it."""
    sums, rows = np.append(0, np.cumsum(flat)), np.arange(1, len(flat))
    starts, stops = np.maximum(rows - before, 0), np.minimum(rows + after, len(flat))
    later = (sums[stops] - sums[rows]) / (stops - rows)
    return np.append(0, later - (sums[rows] - sums[starts]) / (rows - starts))


def _is_habit(
    event: Disturbance,
    changes: Floats,
    flat: Floats,
    rows: Ints,
    periods: Sequence[float],
    width: int,
) -> bool:
    """Whether half as much also happens a season away, and is undone in between."""
    slack = 1 if event.kind == "spike" else width // 2
    for lag in (sign * period for period in periods for sign in (-1, 1)):
        echo = int(np.searchsorted(rows, rows[event.first] + lag))
        if abs(lag) <= event.last - event.first + width or not 0 < echo < len(rows):
            continue
        start = max(echo - slack, 1)
        shares = changes[start : echo + slack + 1] / event.size
        earlier, later = sorted([event.first, start + int(shares.argmax())])
        between = running_median(flat[earlier:later] / event.size, width)
        if shares.max() > 0.5 and (event.kind == "spike" or between[0] - between.min() > 0.5):
            return True
    return False
