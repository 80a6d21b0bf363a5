"""The scales on which a series may be modelled, and the way back to the user's units."""

from __future__ import annotations

from enum import StrEnum

import numpy as np

from qdecast.arrays import Floats

# exp overflows a little above this.
_LARGEST_LOG = 700


class Transform(StrEnum):
    """Its value is its name in model files and recipes. Rows lie along an array's first axis."""

    IDENTITY = "identity"
    LOG = "log"
    SQRT = "sqrt"
    INCREMENTS = "increments"
    """The steps between the rows of a running total, which never falls."""

    def apply(self, values: Floats) -> Floats:
        """A copy on this scale. A value that has no place on it becomes a gap."""
        match self:
            case Transform.IDENTITY:
                return values.copy()
            case Transform.LOG:
                return np.log(np.where(values > 0, values, np.nan))
            case Transform.SQRT:
                return np.sqrt(np.where(values >= 0, values, np.nan))
            case Transform.INCREMENTS:
                return np.diff(values, axis=0, prepend=np.nan)

    def invert(self, outputs: Floats, start: Floats | float = 0.0) -> Floats:
        """Back in the user's units. A running total goes on from `start`."""
        match self:
            case Transform.IDENTITY:
                return outputs
            case Transform.LOG:
                return np.exp(np.minimum(outputs, _LARGEST_LOG))
            case Transform.SQRT:
                return np.maximum(outputs, 0) ** 2
            case Transform.INCREMENTS:
                return np.asarray(start + np.cumsum(np.maximum(outputs, 0), axis=0))

    def slope(self, level: float) -> float:
        """How far a value at this level moves for a unit step on the model's scale."""
        match self:
            case Transform.LOG:
                return level
            case Transform.SQRT:
                return 2 * float(np.sqrt(max(level, 0)))
        return 1.0

    def excludes(self, values: Floats) -> bool:
        """Whether any of the values has no place on this scale."""
        match self:
            case Transform.LOG:
                return bool((values <= 0).any())
            case Transform.SQRT:
                return bool((values < 0).any())
        return False

    @property
    def skewed(self) -> bool:
        """Whether the inverse bends, so that the forecast is a median below the mean."""
        return self in (Transform.LOG, Transform.SQRT)

    def of(self, name: str) -> str:
        """What is modelled, in words, such as "the log of 'sales'"."""
        words = {"log": "the log of ", "sqrt": "the root of ", "increments": "the steps of "}
        return words.get(self, "") + name
