"""A series that is too short for a fit of its own, and is forecast as a member of its group."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, stdtrit

from qdecast.arrays import Floats
from qdecast.distribution.error_laws import Errors, SymmetricErrors
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.histories import count_values
from qdecast.forecasting.pooling.channels import Basis, bank_along
from qdecast.forecasting.pooling.profile import Profile
from qdecast.limits import FEWEST_VALUES
from qdecast.series.panel import Observed
from qdecast.transforms import Transform

# Each row weighs this much against the next. This and the next numbers are set by hand.
_ROW_WEIGHT = 0.8
_AVERAGED_ROWS = (1 + _ROW_WEIGHT) / (1 - _ROW_WEIGHT)
# The share of the members' differences in growth, as a variance, that goes on.
_LASTING_GROWTH = 0.25
# Its group's errors count for so many of its own, and its group's growth lasts so many steps.
_GROUP_ROWS, _GROWTH_LIFETIME = 4, 36
# Of Student's law. Members differ in the size of their errors, which makes the tails heavy.
_DEGREES = 5
# With more noise than this share of the level, the mean is forecast, and not the median.
_LOGGED_NOISE = 0.25
# With fewer rows, its group's growth beat a fit of its own on Australian retail. But a history that
# spans more than so many of the group's changes has a trend of its own.
_FEW_ROWS, _RANGE = 18, 5


@dataclass(frozen=True, kw_only=True)
class NewSeries(FittedSeries):
    """Too short for a fit of its own: its level, with its group's growth and errors."""

    profile: Profile

    @classmethod
    def of(cls, history: Observed, profile: Profile, limit: int) -> Self:
        y = history.values[:, 0]
        logged = profile.size is None and np.nanmin(y) > 0 and profile.noise < _LOGGED_NOISE
        transform = Transform.LOG if logged else Transform.IDENTITY
        series = cls(history=history, banks=(), transform=transform, profile=profile)
        level, age, unit, _ = series._level
        basis = Basis(_GROWTH_LIFETIME, lasting=True)
        steps = age + np.arange(1, basis.steps + 1, dtype=np.float64)
        path = level + unit * profile.growth * _damped(steps)
        noise = unit * profile.noise
        size = transform.slope(float(np.nanmean(y)))
        return replace(
            series, banks=(bank_along(path, basis, noise, limit, "cycles", "level", size),)
        )

    @staticmethod
    def suits(history: Observed, profile: Profile) -> bool:
        """Whether its few rows, without their seasons, vary no more than its group's do."""
        y = history.values
        usual = profile.change_over(np.array(float(len(y)))) * (profile.size or np.nanmean(y))
        steady = np.nanmax(y) - np.nanmin(y) < _RANGE * usual
        return count_values(history) < _FEW_ROWS and bool(steady)

    def errors(self, outputs: Floats, future: Floats) -> Errors:
        profile, (_, age, unit, unrest) = self.profile, self._level
        steps = age + np.arange(1, len(outputs) + 1, dtype=np.float64)
        # The level has averaged away some of the noise that a change starts with.
        averaged = profile.noise**2 * (1 - 1 / min(count_values(self.history), _AVERAGED_ROWS))
        variances = unrest * (profile.change_over(steps) ** 2 - averaged)
        variances += profile.growth_doubt * _damped(steps) ** 2 * _LASTING_GROWTH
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
        own = np.sum(np.diff(z[rows] / unit) ** 2) / 2 / (self.profile.noise**2 + 1e-12)
        return (
            level,
            len(z) - 1 - row,
            unit,
            max((_GROUP_ROWS + own) / (_GROUP_ROWS + len(rows) - 1), 1),
        )


def _damped(steps: Floats) -> Floats:
    return -_GROWTH_LIFETIME * np.expm1(-steps / _GROWTH_LIFETIME)
