"""Pooling in two passes: `gather` from each fit, `conclude` for each group, and `teach` each fit.

Between the passes there are only sums, whose size does not grow with the number of series. They
are whole numbers, so that they are the same in whatever order and batches they are added.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.distribution.near_zero import support_of
from qdecast.errors import Failure, collected_notices, notice
from qdecast.forecasting.bounds import bounds_for, check_within
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.histories import check_size, count_values
from qdecast.forecasting.methods.choosing import fit_series
from qdecast.forecasting.methods.structural import DEFAULT_CHANNELS
from qdecast.forecasting.pooling.newcomers import NewSeries
from qdecast.forecasting.pooling.past_inputs import fit_transfer
from qdecast.forecasting.pooling.profile import Profile, traits, typical
from qdecast.forecasting.pooling.regression import KNOTS, Blend, Design, Regression
from qdecast.forecasting.pooling.series import (
    PooledSeries,
    structural_part,
    without_seasons,
)
from qdecast.forecasting.settings import Settings
from qdecast.limits import FEWEST_VALUES
from qdecast.parallel import isolated
from qdecast.series.labels import label_key
from qdecast.series.panel import Observed

# Sums are counted in this unit. A million series with every term at its bound still fit 64 bits.
_QUANTUM = 2.0**-20
# Without a horizon, the regression reaches two of the shortest season, within these many steps.
_USUAL_REACH = 12, 60
# It reaches at least one season, if that is no longer than this, to correct the season's shape.
_SHORT_SEASON = 27


@dataclass(frozen=True)
class Sums:
    """Of one group."""

    periods: tuple[float, ...]
    products: Ints
    """`Design.sums`, for the usual series and for the sparse ones."""
    traits: Ints

    def __add__(self, other: Sums) -> Sums:
        short, long = sorted([self.products, other.products], key=lambda one: one.shape[2])
        products = long.copy()
        products[:, :, : short.shape[2]] += short
        return Sums(self.periods, products, self.traits + other.traits)


@dataclass(frozen=True)
class Lesson:
    """What one group has to teach."""

    blends: tuple[Blend | None, Blend | None]
    """For the usual series and for the sparse ones."""
    profile: Profile | None
    regressions: tuple[Regression, ...] = ()
    """Behind the blends, to adapt them to each member. They are too large for a model to keep."""

    def blend_for(self, member: Design) -> Blend | None:
        kind = int(member.sparse)
        return self.regressions[kind].blend(member) if self.regressions else self.blends[kind]


Evidence: TypeAlias = dict[str, Sums]
Lessons: TypeAlias = Mapping[str, Lesson]


def gather(settings: Settings, fits: Iterable[FittedSeries]) -> Evidence:
    """The first pass: what these series' own fits tell of their groups."""
    pieces = (isolated(partial(_evidence, settings), series) for series in fits)
    return merged(piece for piece in pieces if not isinstance(piece, Failure))


def _evidence(settings: Settings, series: FittedSeries) -> Evidence:
    if not settings.pool or (own := structural_part(series)) is None:
        return {}
    periods = periods_of(series.history, settings)
    design = Design(own, periods)
    sums = design.sums(_count_knots(series.history, settings, periods))
    products = np.zeros((2, *sums.shape), np.int64)
    products[int(design.sparse)] = _whole(sums)
    whole = Sums(periods, products, _whole(traits(own.history, periods)))
    evidence = {_group(series.history, settings): whole}
    if settings.hierarchy:
        # A young total that sums over the groups borrows from all of them.
        evidence.setdefault(_group(replace(series.history, labels={}), settings), whole)
    return evidence


def merged(pieces: Iterable[Evidence]) -> Evidence:
    whole: Evidence = {}
    for piece in pieces:
        for group, sums in piece.items():
            whole[group] = whole[group] + sums if group in whole else sums
    return whole


def conclude(evidence: Evidence) -> dict[str, Lesson]:
    lessons = {}
    for group, sums in sorted(evidence.items()):
        usual, sparse = (Regression(own * _QUANTUM) for own in sums.products)
        profile = typical(np.asarray(sums.traits * _QUANTUM, np.float64), sums.periods)
        lessons[group] = Lesson((usual.blend(), sparse.blend()), profile, (usual, sparse))
    return lessons


def to_keep(lessons: Lessons) -> Lessons:
    return {group: replace(lesson, regressions=()) for group, lesson in lessons.items()}


def teach(settings: Settings, lessons: Lessons, source: Observed | FittedSeries) -> FittedSeries:
    """The second pass, for a series' own fit, or for a history that `can_lend` accepts."""
    if isinstance(source, Observed):
        check_size(source)
        check_within(source, settings.bounds)
        return _newcomer(settings, lessons[_group(source, settings)].profile, source)
    return _taught(settings, lessons, source)


def _taught(settings: Settings, lessons: Lessons, series: FittedSeries) -> FittedSeries:
    """A series' own fit, with what its group and its past inputs add to it."""
    history, own = series.history, structural_part(series)
    room = (settings.max_channels or DEFAULT_CHANNELS) - len(series.channels)
    if own is None or room < 2:
        if settings.past_inputs:
            _announce_unused(
                history, "its kind of model, or max_channels, leaves no place for them"
            )
        return series
    lesson = lessons.get(_group(history, settings), Lesson((None, None), None))
    periods, blend, transfer = periods_of(history, settings), None, None
    lent = lesson.profile and lesson.profile.lent_to(history)
    if lent and lent.seasons:
        if own is series and NewSeries.suits(without_seasons(history, lent), lent):
            return _newcomer(settings, lent, history)
        # The first fit has said all that there is to say about these rows.
        with collected_notices():
            free = replace(settings, bounds=(None, None), max_channels=_half(settings))
            (again,) = fit_series(free, 1, without_seasons(history, lent))
        if part := structural_part(again):
            room += len(series.channels) - len(again.channels)
            series, own = replace(again, bounds=series.bounds, support=series.support), part
        else:
            lent = None
    else:
        lent, blend = None, lesson.blend_for(Design(own, periods))
    if settings.past_inputs:
        transfer = fit_transfer(own.residuals()[:, 0], history.past_inputs, periods)
        if transfer is None:
            _announce_unused(history, "they did not improve the forecasts of held-out rows")
    if not (banks := bool(lent or blend) + bool(transfer)):
        return series
    pooled = replace(_wrapped(series, periods, room // banks), blend=blend, lent=lent)
    return replace(pooled, transfer=transfer).around(series, history)


def can_lend(settings: Settings, lessons: Lessons, history: Observed) -> bool:
    """Whether this history is too short for a fit of its own, and its group can stand in."""
    lesson = lessons.get(_group(history, settings)) if lessons else None
    return bool(lesson and lesson.profile and 0 < count_values(history) < FEWEST_VALUES)


def _newcomer(settings: Settings, profile: Profile | None, history: Observed) -> FittedSeries:
    assert profile
    notice(
        f"With only {count_values(history)} value(s), {history.name!r} takes its season, growth "
        "and intervals from its group. Only its level is its own.",
        series=history.name,
    )
    lent, limit = profile.lent_to(history), _half(settings) or DEFAULT_CHANNELS
    series: FittedSeries = replace(
        NewSeries.of(without_seasons(history, lent), replace(lent, seasons=()), limit),
        bounds=bounds_for(history.values, settings.bounds),
        support=support_of(history.values),
    )
    if profile.size is None and np.nanmin(history.values) >= 0 and settings.bounds[0] is None:
        series = replace(series, bounds=(0.0, series.bounds[1]))
    if not lent.seasons:
        return series
    pooled = _wrapped(series, periods_of(history, settings), limit)
    return replace(pooled, lent=lent).around(series, history)


def periods_of(history: Observed, settings: Settings) -> tuple[float, ...]:
    timeline = history.timeline
    return tuple(sorted({*timeline.calendar_periods(), *map(timeline.period, settings.periods)}))


def _wrapped(own: FittedSeries, periods: tuple[float, ...], room: int) -> PooledSeries:
    return PooledSeries(
        history=own.history,
        banks=own.banks,
        transform=own.transform,
        bounds=own.bounds,
        support=own.support,
        own=own,
        periods=periods,
        room=room,
    )


def _half(settings: Settings) -> int | None:
    """The channels of a young series' own fit, which leave as many for the lent seasons."""
    return settings.max_channels and max(settings.max_channels // 2, 1)


def _group(history: Observed, settings: Settings) -> str:
    """Series are pooled only with those that have the same time step."""
    label = label_key(history.labels, [settings.pool] if isinstance(settings.pool, str) else [])
    return json.dumps([*label, history.timeline.frequency, periods_of(history, settings)])


def _count_knots(history: Observed, settings: Settings, periods: Sequence[float]) -> int:
    season = min(periods, default=1)
    reach = settings.horizon_steps(history) or np.clip(2 * season, *_USUAL_REACH)
    reach = max(reach, season if season <= _SHORT_SEASON else 1, 3)
    return min(int(np.searchsorted(KNOTS, reach)) + 1, len(KNOTS))


def _whole(sums: Floats) -> Ints:
    return np.round(sums / _QUANTUM).astype(np.int64)


def _announce_unused(history: Observed, reason: str) -> None:
    notice(
        f"The past inputs were left out of the model of {history.name!r}, because {reason}.",
        series=history.name,
    )
