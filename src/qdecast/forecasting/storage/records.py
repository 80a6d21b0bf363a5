"""What the records of a model file are built from."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, Self, TypedDict

import numpy as np
from pydantic import BaseModel, ConfigDict

from qdecast.arrays import Floats
from qdecast.forecasting.fitted import Finding, FittedBank, FittedSeries
from qdecast.series.panel import Observed
from qdecast.transforms import Transform


class BaseRecord(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Shared(TypedDict):
    """The fields of `FittedSeries`, which the model file stores for all methods alike."""

    history: Observed
    banks: tuple[FittedBank, ...]
    transform: Transform
    bounds: tuple[float, float]
    findings: tuple[Finding, ...]


class MethodRecord(BaseRecord):
    """What one method keeps beyond the shared fields. A literal field `name` tells which."""

    @classmethod
    @abstractmethod
    def of(cls, series: Any) -> Self:
        """From a series of this method."""

    @abstractmethod
    def restore(self, shared: Shared) -> FittedSeries:
        """The series again. Raises ValueError if the record does not fit the shared fields."""


def shaped(name: str, values: Any, shape: tuple[int, ...]) -> Floats:
    array = np.array(values, float)
    if array.shape != shape and (array.size or np.prod(shape)):
        raise ValueError(f"{name} has shape {array.shape}, not {shape}")
    return array.reshape(shape)
