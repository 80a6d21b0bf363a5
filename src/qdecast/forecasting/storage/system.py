"""The record of a `SystemSeries`."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field

from qdecast.forecasting.methods.driven import DrivenSeries
from qdecast.forecasting.methods.structural import StructuralSeries
from qdecast.forecasting.methods.system import SystemSeries, weighted
from qdecast.forecasting.storage.driven import DrivenRecord
from qdecast.forecasting.storage.records import BaseRecord, MethodRecord, Shared
from qdecast.forecasting.storage.structural import StructuralRecord
from qdecast.forecasting.storage.trained import UncertaintyRecord
from qdecast.identification.cell import Cell
from qdecast.identification.scales import InputScale, Scales
from qdecast.structural.uncertainty import Uncertainty

_Positive = Annotated[float, Field(gt=0)]


class _Drive(BaseRecord):
    column: Annotated[int, Field(ge=0)]
    low: float
    high: float
    median: float
    knee: Annotated[float, Field(ge=0)]


class SystemRecord(MethodRecord):
    name: Literal["system"] = "system"
    centre: float
    span: _Positive
    drives: Annotated[list[_Drive], Field(min_length=1)]
    free_error: _Positive
    trust: _Positive
    uncertainty: UncertaintyRecord
    weight: Annotated[float, Field(gt=0, le=1)]
    base: Annotated[StructuralRecord | DrivenRecord, Field(discriminator="name")] | None

    @classmethod
    def of(cls, series: SystemSeries) -> Self:
        base: StructuralRecord | DrivenRecord | None = None
        if isinstance(series.base, DrivenSeries):
            base = DrivenRecord.of(series.base)
        elif isinstance(series.base, StructuralSeries):
            base = StructuralRecord.of(series.base)
        scales = zip(series.columns, series.scales.inputs, strict=True)
        return cls(
            centre=series.scales.centre,
            span=series.scales.span,
            drives=[_Drive(column=column, **vars(scale)) for column, scale in scales],
            free_error=series.free_error,
            trust=series.trust,
            uncertainty=UncertaintyRecord(**vars(series.uncertainty)),
            weight=series.weight,
            base=base,
        )

    def restore(self, shared: Shared) -> SystemSeries:
        banks, count = shared["banks"], len(self.drives)
        trained = sum(bank.channels[0].role == "system" for bank in banks)
        if not (
            trained
            and (self.base is None) == (self.weight == 1) == (trained == len(banks))
            and all(bank.channels[0].role == "system" for bank in banks[:trained])
            and all(len(bank.drives) == count < bank.qde.qubits for bank in banks[:trained])
            and all(Cell(b.qde.qubits - count, count).holds(b.qde) for b in banks[:trained])
            and all(d.column < shared["history"].inputs.shape[1] for d in self.drives)
            and all(d.low < d.high for d in self.drives)
        ):
            raise ValueError("the trained channels don't fit their inputs")
        others = tuple(weighted(bank, 1 / (1 - self.weight)) for bank in banks[trained:])
        inputs = tuple(InputScale(d.low, d.high, d.median, d.knee) for d in self.drives)
        return SystemSeries(
            **shared,
            scales=Scales(shared["transform"], self.centre, self.span, inputs),
            columns=tuple(drive.column for drive in self.drives),
            free_error=self.free_error,
            trust=self.trust,
            uncertainty=Uncertainty(**vars(self.uncertainty)),
            base=self.base.restore({**shared, "banks": others}) if self.base else None,
            weight=self.weight,
        )
