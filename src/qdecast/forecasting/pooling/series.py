"""A series' own fit, with banks beside it for what its group and its past inputs add."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from qdecast.arrays import Bools, Floats, Ints, bridged
from qdecast.distribution.error_laws import Errors, WithNormalError
from qdecast.forecasting.fitted import FittedBank, FittedSeries, Role, Schedule, run_banks
from qdecast.forecasting.methods.driven import DrivenSeries
from qdecast.forecasting.methods.structural import StructuralSeries
from qdecast.forecasting.pooling.channels import Basis, bank_along
from qdecast.forecasting.pooling.past_inputs import Transfer
from qdecast.forecasting.pooling.profile import Profile, calendar_steps
from qdecast.forecasting.pooling.regression import Blend, Design, seasons_used
from qdecast.series.panel import Observed
from qdecast.transforms import Transform

POOL, PAST_INPUTS = "pool", "past inputs"

# Of each season that the blend may correct.
_BLEND_HARMONICS = 12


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
        return self.around(own, history) if own else None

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
        own = structural_part(self.own)
        assert own
        return transfer.ahead(self.history.past_inputs, own._estimate.impulse_response(horizon))

    def _built(self) -> list[FittedBank]:
        own, paths = plain(self.own), list[tuple[Floats, Basis, str, Role]]()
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
            bank_along(path, basis, noise, self.room, name, role, unit)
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
            assert self.blend and isinstance(own, StructuralSeries)
            pooled = Design(own, self.periods).blended(self.blend, forecast)
        change = self.transform.apply(pooled) - self.transform.apply(forecast)
        return np.nan_to_num(change), basis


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
