"""Values that a broken sensor wrote: lone spikes, and runs of one number."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import betaln

from qdecast.arrays import Floats, Ints
from qdecast.structural import defaults
from qdecast.transforms import Transform

Kind: TypeAlias = Literal["spike", "stuck", "outage", "level shift", "reset", "departure"]

# Events keep a beat if their spacing stays within this share of the usual one.
_BEAT_SLACK = 0.05
_NEIGHBOURHOOD = 5
_CENTRAL_SHARE = 0.9


@dataclass(frozen=True)
class Disturbance:
    kind: Kind
    first: int
    last: int
    size: float
    """A spike's or a stuck value itself. Otherwise how far the series moved, on its own scale."""
    ongoing: bool = False
    """A stuck value that has not ended may be the new normal, so the forecast keeps it."""


def without_faults(y: Floats, periods: Sequence[float]) -> tuple[Floats, list[Disturbance]]:
    """The series with gaps in place of its faults, and the faults."""
    rows = np.flatnonzero(~np.isnan(y))
    faults = _stuck_runs(y, rows, periods) + _spikes(y[rows], rows)
    sound = y.copy()
    for fault in faults:
        sound[fault.first : fault.last + 1] = np.nan
    enough = np.count_nonzero(~np.isnan(sound)) >= defaults.FEWEST_SOUND_ROWS
    return (sound, faults) if enough else (y, [])


def on_scale(
    y: Floats, transform: Transform, periods: Sequence[float]
) -> tuple[Floats, list[Disturbance]]:
    """transform(y) with gaps in place of its faults, and the faults."""
    if transform is not Transform.INCREMENTS:
        sound, faults = without_faults(y, periods)
        return transform.apply(sound), faults
    steps = transform.apply(y)
    resets = [Disturbance("reset", k, k, steps[k]) for k in np.flatnonzero(steps < 0).tolist()]
    sound, faults = without_faults(np.where(steps < 0, np.nan, steps), periods)
    return sound, resets + faults


def keeps_a_beat(rows: Ints) -> bool:
    """Whether events come at a steady pace, as a season does and faults do not."""
    spacings = np.diff(rows)
    if len(spacings) < 2:
        return False
    usual = np.sort(spacings)[len(spacings) // 2]
    steady = np.sum(np.abs(spacings - usual) <= _BEAT_SLACK * usual)
    return bool(usual > 1 and steady >= max(2, len(spacings) / 2))


def _spikes(values: Floats, rows: Ints) -> list[Disturbance]:
    ranked = np.sort(values)
    # A shower is measured against other showers, and not against the dry days.
    above = ranked[ranked > ranked[0]]
    if len(above) < defaults.FEWEST_SOUND_ROWS:
        return []
    ranges = (_central_range(own) for own in (ranked, above))
    limit = defaults.SPIKE_RANGES * max(ranges)
    if not 0 < limit < ranked[-1] - ranked[0]:
        return []
    lone = np.abs(values - median_filter(values, _NEIGHBOURHOOD, mode="mirror")) > limit
    if keeps_a_beat(rows[lone]):
        return []
    return [Disturbance("spike", int(rows[k]), int(rows[k]), values[k]) for k in lone.nonzero()[0]]


def _central_range(ranked: Floats) -> float:
    outer = max(round(len(ranked) * (1 - _CENTRAL_SHARE) / 2), 1)
    return float(ranked[-1 - outer] - ranked[outer]) if len(ranked) > 2 * outer else 0.0


def _stuck_runs(y: Floats, rows: Ints, periods: Sequence[float]) -> list[Disturbance]:
    """Runs that are far too long for how often this series repeats a value."""
    values = y[rows]
    edges = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan) != 0)
    starts, lengths = edges[:-1], np.diff(edges)
    if lengths.max() < defaults.SHORTEST_STUCK:
        return []
    runs = []
    for k in np.argsort(-lengths, kind="stable")[: defaults.MOST_DISTURBANCES]:
        value, length = values[starts[k]], lengths[k]
        # Both the other runs of this value and runs at large must make it unlikely.
        same = lengths[(values[starts] == value) & (2 * lengths < length)]
        others = lengths[2 * lengths < length]
        repeats = max(np.sum(others - 1) / (others.sum() + 1), 1 / len(values))
        chance = len(values) * repeats ** (length - 1)
        if len(same):
            # A few runs say little of how long one may be: this is the beta-geometric tail.
            stays = np.sum(same - 1) + 1
            own = np.exp(betaln(stays + length - 1, len(same)) - betaln(stays, len(same)))
            chance = max(chance, len(same) * own)
        first, last = int(rows[starts[k]]), int(rows[starts[k] + length - 1])
        alike = starts[(values[starts] == value) & (2 * lengths >= length)]
        if (
            length >= defaults.SHORTEST_STUCK
            and chance < defaults.STUCK_CHANCE
            and others.sum() >= defaults.FEWEST_SOUND_ROWS
            and len(alike) <= defaults.MOST_LIKE_RUNS
            and not keeps_a_beat(rows[alike])
            and not any(_recurs(y, first, last, round(period)) for period in periods)
        ):
            runs.append(Disturbance("stuck", first, last, value, ongoing=last == rows[-1]))
    return runs


def _recurs(y: Floats, first: int, last: int, period: int) -> bool:
    """Whether the same value stands a season earlier or later, as when a site closes each year."""
    if period <= last - first:
        return False
    echoes = (y[max(first + lag, 0) : max(last + 1 + lag, 0)] for lag in (-period, period))
    return any(len(echo) and np.mean(echo == y[first]) > 0.5 for echo in echoes)
