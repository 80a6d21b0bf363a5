"""A series' own fit, with banks beside it for what its group and its past inputs add."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, stdtrit

from qdecast.arrays import Bools, Floats, Ints
from qdecast.distribution.error_laws import Errors, SymmetricErrors, WithNormalError
from qdecast.forecasting.fitted import FittedBank, FittedSeries, Schedule, run_banks
from qdecast.forecasting.histories import count_values
from qdecast.forecasting.methods.driven import DrivenSeries
from qdecast.forecasting.methods.structural import StructuralSeries
from qdecast.forecasting.pooling.channels import Basis, bank_along
from qdecast.forecasting.pooling.past_inputs import Transfer
from qdecast.forecasting.pooling.profile import FAR_STEP, Profile, calendar_steps
from qdecast.forecasting.pooling.regression import Blend, Design, seasons_used
from qdecast.limits import FEWEST_VALUES
from qdecast.series.panel import Observed
from qdecast.structural.detection.profile import bridged
from qdecast.transforms import Transform

POOL, PAST_INPUTS = "pool", "past inputs"

# The added channels may stray by this share of the error one step ahead, as the own fit's may.
_NOISE_SHARE = 0.05
_BLEND_HARMONICS = 12
# The numbers for a new series are set by hand. Each row weighs this much against the next.
_ROW_WEIGHT = 0.8
# Its group's errors count for so many of its own, and its group's growth lasts so many steps.
_GROUP_ROWS, _GROWTH_LIFETIME = 4, 36
# Of Student's law. Members differ in the size of their errors, which makes the tails heavy.
_DEGREES = 5
# With fewer rows, its group's growth beat a fit of its own on Australian retail. But a history that
# spans more than so many of the group's errors has a trend of its own.
_FEW_ROWS, _RANGE = 18, 5


@dataclass(frozen=True, kw_only=True)
class PooledSeries(FittedSeries):
    """The banks of `own`, then one for the blend or the lent seasons, and one for past inputs."""

    own: FittedSeries
    """Fitted to the history without the lent seasons."""
    periods: tuple[float, ...]
    room: int
    """The most channels that each added bank may have."""
    blend: Blend | None = None
    lent: Profile | None = None
    transfer: Transfer | None = None

    def schedules(self, future: Floats) -> list[Schedule]:
        return self._own.schedules(future) + [Schedule.undriven(len(future))] * len(self._added)

    def blanks(self, horizon: int) -> Bools:
        return self.own.blanks(horizon)

    def errors(self, outputs: Floats, future: Floats) -> Errors:
        horizon = len(future)
        own = outputs - sum(self._added_outputs(horizon))
        errors, factors = self._own.errors(own, future), np.ones(horizon)
        if self.blend:
            steps = np.arange(1, horizon + 1)
            # What was learnt fades beyond its reach, and so does its gain.
            factors -= (1 - self.blend.at(steps).narrowing) * np.minimum(
                self.blend.reach / steps, 1
            )
        if self.transfer:
            factors *= self._from_past_inputs(self.transfer, horizon)[1]
        if not self.lent:
            return _Scaled(errors, factors[:, None])
        level = np.abs(self.transform.invert(outputs))
        slopes = np.vectorize(self.transform.slope)(np.maximum(level, 1e-300))
        if self.lent.size is None and self.transform is not Transform.LOG:
            # A season that scales the values scales their errors.
            season = self.lent.seasonal(np.ones(horizon), self._steps_ahead(horizon))
            factors *= np.sqrt(season) if self.transform is Transform.SQRT else season
        doubt = sum(season.doubt for season in self.lent.seasons) ** 0.5
        spreads = doubt * (self.lent.size or level) / slopes
        return WithNormalError(_Scaled(errors, factors[:, None]), spreads, accumulates=False)

    def residuals(self) -> Floats:
        return self.own.residuals()

    def parts(self, future: Floats) -> dict[str, Floats]:
        parts = self._own.parts(future)
        for bank, ahead in zip(self._added, self._added_outputs(len(future)), strict=True):
            past = np.zeros(self.length)
            if self.lent and bank.name == POOL:
                y = bridged(self.own.history.values[:, 0])
                whole = self.lent.seasonal(y, calendar_steps(self.history))
                past = np.nan_to_num(self.transform.apply(whole) - self.transform.apply(y))
            parts[bank.name] = parts.get(bank.name, 0) + np.vstack([past[:, None], ahead])
        return parts

    def advanced(self, history: Observed) -> Self:
        return self.around(self._own.advanced(without_seasons(history, self.lent)), history)

    def revised(self, history: Observed) -> Self | None:
        own = self._own.revised(without_seasons(history, self.lent))
        return own and self.around(own, history)

    def outgrown(self, history: Observed) -> bool:
        return self.own.outgrown(without_seasons(history, self.lent))

    def reshaped(self, horizon: int, tolerance: float) -> Self:
        own = self._own.reshaped(horizon, tolerance)
        return replace(self, own=own, banks=(*own.banks, *self._added))

    def around(self, own: FittedSeries, history: Observed) -> Self:
        """With this own fit, and the added banks built for its last row."""
        series = replace(self, own=own, history=history, banks=own.banks, findings=own.findings)
        return replace(series, banks=(*own.banks, *series._built()))

    @cached_property
    def _own(self) -> FittedSeries:
        """`own`, with any tuning that the banks have had since."""
        banks = self.banks[: len(self.own.banks)]
        tuned = any(now is not then for now, then in zip(banks, self.own.banks, strict=True))
        return replace(self.own, banks=banks) if tuned else self.own

    @property
    def _added(self) -> tuple[FittedBank, ...]:
        return self.banks[len(self.own.banks) :]

    def _added_outputs(self, horizon: int) -> list[Floats]:
        models = [bank.qde for bank in self._added]
        return run_banks(models, [Schedule.undriven(horizon)] * len(models))

    def _steps_ahead(self, horizon: int) -> Ints:
        return calendar_steps(self.history, self.length, horizon)

    def _from_past_inputs(self, transfer: Transfer, horizon: int) -> tuple[Floats, Floats]:
        errors = plain(self.own).errors(np.zeros((horizon, 1)), np.empty((horizon, 0)))
        assert isinstance(errors, SymmetricErrors) and errors.response
        return transfer.ahead(self.history.past_inputs, errors.response()[:, 0])

    def _built(self) -> list[FittedBank]:
        own, paths = plain(self.own), []
        noise = own.errors(np.zeros((1, 1)), np.empty((1, 0))).quantiles(np.ones(1)).item()
        if self.blend or self.lent:
            paths.append((*self._pooled_path(own), POOL, "pooled"))
        if self.transfer:
            lags = self.transfer.reach
            # These modes can follow any path for so many steps, and have faded before they repeat.
            basis = Basis(4 * lags + 8, tuple(np.pi * np.arange(1, lags + 1) / lags), 2 / lags)
            path, left = self._from_past_inputs(self.transfer, basis.steps)
            paths.append((path, basis, PAST_INPUTS, "input"))
            noise *= left[0]
        unit = self.transform.slope(float(np.nanmean(own.history.values)))
        return [
            bank_along(path, basis, _NOISE_SHARE * noise, self.room, name, role, unit)
            for path, basis, name, role in paths
        ]

    def _pooled_path(self, own: FittedSeries) -> tuple[Floats, Basis]:
        """What the group adds to the own forecast, on the model's scale, and modes that suit it."""
        if self.lent:
            seasons = self.lent.seasons
            frequencies = [w for season in seasons for w in season.frequencies.tolist()]
            basis = Basis(max(round(3 * seasons[-1].period), 36), tuple(frequencies), lasting=True)
        else:
            assert self.blend
            reach = self.blend.reach
            frequencies = [
                2 * np.pi * harmonic / period
                for period in seasons_used(self.periods)
                for harmonic in range(1, min(int(period // 2), _BLEND_HARMONICS) + 1)
                if period <= reach
            ]
            basis = Basis(2 * reach, tuple(np.unique(np.round(frequencies, 14)).tolist()))
        outputs = own.outputs(np.empty((basis.steps, 0)))[:, 0]
        forecast = self.transform.invert(outputs)
        if self.lent:
            pooled = self.lent.seasonal(forecast, self._steps_ahead(basis.steps))
        else:
            pooled = Design(own, self.periods).blended(self.blend, forecast)
        change = self.transform.apply(pooled) - self.transform.apply(forecast)
        return np.nan_to_num(change), basis


@dataclass(frozen=True, kw_only=True)
class NewSeries(FittedSeries):
    """Too short for a fit of its own: its level, with its group's growth and errors."""

    profile: Profile

    @classmethod
    def of(cls, history: Observed, profile: Profile, limit: int) -> Self:
        y = history.values[:, 0]
        logged = profile.size is None and np.nanmin(y) > 0 and profile.near_error < 0.5
        transform = Transform.LOG if logged else Transform.IDENTITY
        series = cls(history=history, banks=(), transform=transform, profile=profile)
        level, age, unit, _ = series._level
        basis = Basis(_GROWTH_LIFETIME, lasting=True)
        steps = age + np.arange(1, basis.steps + 1)
        path = level + unit * profile.growth * _damped(steps)
        tolerance = _NOISE_SHARE * unit * profile.near_error
        size = transform.slope(float(np.nanmean(y)))
        return replace(
            series, banks=(bank_along(path, basis, tolerance, limit, "cycles", "level", size),)
        )

    @staticmethod
    def suits(history: Observed, profile: Profile) -> bool:
        """Whether its few rows, without their seasons, vary no more than its group's do."""
        y = history.values
        usual = profile.far_error * (profile.size or np.nanmean(y))
        return count_values(history) < _FEW_ROWS and np.nanmax(y) - np.nanmin(y) < _RANGE * usual

    def errors(self, outputs: Floats, future: Floats) -> Errors:
        profile, (_, age, unit, unrest) = self.profile, self._level
        steps = age + np.arange(1, len(outputs) + 1)
        near = profile.near_error**2
        wander = max(profile.far_error**2 - near, 0) / (FAR_STEP - 1) * (steps - 1)
        # The members' later errors hold some of their differences in growth already.
        drift = np.maximum(wander, profile.growth_doubt * _damped(steps) ** 2)
        variances = unrest * (near * (1 + 1 / count_values(self.history)) + drift)
        spreads = unit * np.sqrt(variances)[:, None]
        # Scaled to agree with the normal law on the 80% interval.
        scale = 1 / stdtrit(_DEGREES, ndtr(1.28)) * 1.28
        return SymmetricErrors(
            lambda level: scale * stdtrit(_DEGREES, 0.5 + level / 200) * spreads, spreads
        )

    def advanced(self, history: Observed) -> Self:
        moved = self.of(history, self.profile, self.qde.channels)
        return replace(moved, bounds=self.bounds, support=self.support)

    def revised(self, history: Observed) -> Self | None:
        return self.advanced(history) if count_values(history) else None

    def outgrown(self, history: Observed) -> bool:
        return count_values(history) >= FEWEST_VALUES or self.transform.excludes(history.values)

    @cached_property
    def _level(self) -> tuple[float, float, float, float]:
        """The level and its age in steps, the profile's unit, and its variance over the group's."""
        z = self.transform.apply(self.history.values[:, 0])
        rows = np.flatnonzero(~np.isnan(z))
        weights = _ROW_WEIGHT ** (rows[-1] - rows)
        level, row = (float(np.average(one, weights=weights)) for one in (z[rows], rows))
        unit = 1.0
        if self.transform is Transform.IDENTITY:
            # Having sold nothing so far counts as having sold half of one.
            unit = self.profile.size or float(np.abs(z[rows]).mean()) or 0.5 / len(rows)
        own = np.sum(np.diff(z[rows] / unit) ** 2) / 2 / (self.profile.near_error**2 + 1e-12)
        return (
            level,
            len(z) - 1 - row,
            unit,
            max((_GROUP_ROWS + own) / (_GROUP_ROWS + len(rows) - 1), 1),
        )


@dataclass(frozen=True)
class _Scaled(Errors):
    base: Errors
    factors: Floats

    def quantiles(self, scores: Floats) -> Floats:
        return self.base.quantiles(scores) * self.factors

    def scores(self, rng: np.random.Generator, shocks: Floats) -> Floats:
        return self.base.scores(rng, shocks)


def own_fit(series: FittedSeries) -> FittedSeries:
    """Without what its group and its past inputs add."""
    return series.own if isinstance(series, PooledSeries) else series


def plain(series: FittedSeries) -> FittedSeries:
    """The part of a fit that needs no future inputs. Its history is without their effects."""
    return series.structural if isinstance(series, DrivenSeries) else series


def structural_part(series: FittedSeries) -> StructuralSeries | None:
    """What pooling works on. Chaotic and trained fits and running totals have none."""
    own = plain(series)
    if isinstance(own, StructuralSeries) and own.transform is not Transform.INCREMENTS:
        return own
    return None


def without_seasons(history: Observed, lent: Profile | None) -> Observed:
    if lent is None:
        return history
    values = lent.seasonal(history.values[:, 0], calendar_steps(history), -1)
    return replace(history, values=values[:, None])


def _damped(steps: Floats) -> Floats:
    return -_GROWTH_LIFETIME * np.expm1(-steps / _GROWTH_LIFETIME)
