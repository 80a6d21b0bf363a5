"""How a series and its inputs are brought into the range of a qubit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdecast.arrays import Floats
from qdecast.identification import defaults
from qdecast.signals import centre_and_span
from qdecast.transforms import Transform


@dataclass(frozen=True)
class InputScale:
    low: float
    high: float
    """The values that are encoded as −1 and 1."""
    median: float = 0.0
    knee: float = 0.0
    """Beyond this distance from the median the input is compressed like a logarithm. 0 is never."""

    @classmethod
    def of(cls, values: Floats, compressed: bool) -> InputScale:
        median, knee = np.median(values), compressed * defaults.INPUT_KNEE * values.std()
        bent = cls(0, 0, float(median), float(knee))._bent(values)
        centre, span = centre_and_span(bent)
        ends = centre + np.array([-0.5, 0.5]) * span / defaults.INPUT_REACH
        low, high = median + knee * np.sinh(ends) if knee else ends
        return cls(float(low), float(high), float(median), float(knee))

    def encode(self, values: Floats) -> Floats:
        low, high = self._bent(np.array([self.low, self.high]))
        return np.asarray(np.clip((2 * self._bent(values) - low - high) / (high - low), -1, 1))

    def _bent(self, values: Floats) -> Floats:
        return np.arcsinh((values - self.median) / self.knee) if self.knee else values


@dataclass(frozen=True)
class Scales:
    """A channel's output v stands for centre + span·v, on the scale of the transform."""

    transform: Transform
    centre: float
    span: float
    inputs: tuple[InputScale, ...]

    @classmethod
    def of(cls, y: Floats, inputs: Floats, transform: Transform) -> Scales:
        """The logarithm of a flood answers to about the logarithm of the rain, so both bend."""
        centre, span = centre_and_span(transform.apply(y))
        compressed = transform.skewed and not _is_narrow(y)
        own = tuple(InputScale.of(column, compressed) for column in inputs.T)
        reach = defaults.SKEWED_REACH if compressed else defaults.OUTPUT_REACH
        return cls(transform, float(centre), float(span) / (2 * reach), own)

    def targets(self, y: Floats) -> Floats:
        return (self.transform.apply(y) - self.centre) / self.span

    def drives(self, inputs: Floats) -> Floats:
        pairs = zip(self.inputs, inputs.T, strict=True)
        return np.column_stack([scale.encode(column) for scale, column in pairs])

    def outputs(self, values: Floats) -> Floats:
        return self.centre + self.span * values

    def judged(self, values: Floats) -> tuple[Floats, Floats]:
        """Outputs on the scale of the loss, and its slope there.

        Under a logarithm the loss is on the root of y. On the logarithm itself a trickle would
        count as much as a flood, and on y a few floods would be all that counts.
        """
        if self.transform is not Transform.LOG:
            return values, np.ones_like(values)
        bend = self.span / 2
        return np.expm1(bend * values) / bend, np.exp(bend * values)


def transforms_for(y: Floats, preferred: Transform) -> list[Transform]:
    """The scales worth trying. Where they all look alike, that is only the one preferred."""
    seen = y[~np.isnan(y)]
    if _is_narrow(y):
        return [preferred]
    if seen.min() < 0 or np.mean(((seen - seen.mean()) / seen.std()) ** 3) < defaults.SKEWNESS:
        return [Transform.IDENTITY]
    return [Transform.SQRT, Transform.LOG] if seen.min() > 0 else [Transform.SQRT]


def _is_narrow(y: Floats) -> bool:
    return bool(np.nanmax(y) < defaults.NARROW_RANGE * np.nanmin(y))


def comparable(values: Floats, history: Floats) -> Floats:
    """Values in the user's units, on the one scale where models of all scales are compared."""
    return values if np.nanmin(history) < 0 else np.sqrt(np.maximum(values, 0))
