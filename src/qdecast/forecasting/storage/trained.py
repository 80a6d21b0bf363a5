"""The record of a `TrainedSeries`."""

from __future__ import annotations

from typing import Any, Literal, Self

from qdecast.forecasting.methods.trained import TrainedSeries
from qdecast.forecasting.storage.records import BaseRecord, MethodRecord, Shared, shaped
from qdecast.structural.uncertainty import Uncertainty


class UncertaintyRecord(BaseRecord):
    steps: tuple[float, ...]
    spreads: tuple[float, ...]
    growth: float
    tail: float


class TrainedRecord(MethodRecord):
    name: Literal["trained"] = "trained"
    gain: list[list[list[float]]]
    uncertainty: list[UncertaintyRecord]
    input_ranges: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, series: TrainedSeries) -> Self:
        return cls(
            gain=series.gain.tolist(),
            uncertainty=[UncertaintyRecord(**vars(spread)) for spread in series.uncertainty],
            input_ranges=series.input_ranges,
        )

    def restore(self, shared: Shared) -> TrainedSeries:
        return TrainedSeries(**shared, **self._fields(shared))

    def _fields(self, shared: Shared) -> dict[str, Any]:
        bank, qde = shared["banks"][0], shared["banks"][0].qde
        if not (
            len(shared["banks"]) == 1
            and len(self.uncertainty) == qde.data
            and len(self.input_ranges) == len(bank.drives) == shared["history"].inputs.shape[1]
            and all(low < high for low, high in self.input_ranges)
        ):
            raise ValueError("the sizes of a series' parts disagree")
        return {
            "gain": shaped("gain", self.gain, (qde.channels, qde.qubits, qde.data)),
            "uncertainty": tuple(Uncertainty(**vars(spread)) for spread in self.uncertainty),
            "input_ranges": self.input_ranges,
        }
