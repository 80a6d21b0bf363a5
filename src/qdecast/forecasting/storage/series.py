"""The record of a fitted series: what all methods share, and a tagged record of its own method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import inf, isfinite
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from qdecast.arrays import Floats
from qdecast.forecasting.fitted import Finding, FittedSeries
from qdecast.forecasting.methods.coupled import CoupledSeries
from qdecast.forecasting.methods.driven import DrivenSeries
from qdecast.forecasting.methods.structural import StructuralSeries
from qdecast.forecasting.methods.system import SystemSeries
from qdecast.forecasting.methods.trained import TrainedSeries
from qdecast.forecasting.pooling.newcomers import NewSeries
from qdecast.forecasting.pooling.series import PooledSeries
from qdecast.forecasting.storage.banks import Architecture, Architectures, BankRecord
from qdecast.forecasting.storage.coupled import CoupledRecord
from qdecast.forecasting.storage.driven import DrivenRecord
from qdecast.forecasting.storage.pooled import NewRecord, PooledRecord
from qdecast.forecasting.storage.records import BaseRecord, Shared, shaped
from qdecast.forecasting.storage.structural import StructuralRecord
from qdecast.forecasting.storage.system import SystemRecord
from qdecast.forecasting.storage.trained import TrainedRecord
from qdecast.limits import MAX_SERIES_ROWS
from qdecast.series.panel import Observed
from qdecast.series.timeline import Timeline
from qdecast.transforms import Transform

# A new method adds its record to both.
_AnyMethod = (
    TrainedRecord
    | StructuralRecord
    | DrivenRecord
    | CoupledRecord
    | SystemRecord
    | PooledRecord
    | NewRecord
)
_RECORDS: dict[type[FittedSeries], Any] = {
    TrainedSeries: TrainedRecord,
    StructuralSeries: StructuralRecord,
    DrivenSeries: DrivenRecord,
    CoupledSeries: CoupledRecord,
    SystemSeries: SystemRecord,
    PooledSeries: PooledRecord,
    NewSeries: NewRecord,
}

StoredColumn = Annotated[list[float | None], Field(min_length=1, max_length=MAX_SERIES_ROWS)]


class _Finding(BaseRecord):
    kind: str
    first: int
    last: int
    text: str


class HistoryRecord(BaseRecord):
    ids: Annotated[tuple[int | str, ...], Field(min_length=1)]
    timeline: dict[str, Any]
    values: list[StoredColumn]
    inputs: list[StoredColumn]
    categories: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    past_inputs: list[StoredColumn] = Field(default_factory=list)
    labels: dict[str, int | str] = Field(default_factory=dict)

    @staticmethod
    def fields_of(history: Observed) -> dict[str, Any]:
        return {
            "ids": history.ids,
            "timeline": history.timeline.to_dict(),
            "values": as_columns(history.values),
            "inputs": as_columns(history.inputs),
            "categories": dict(history.categories),
            "past_inputs": as_columns(history.past_inputs),
            "labels": dict(history.labels),
        }

    def history(self, inputs: Sequence[str]) -> Observed:
        length = max(map(len, self.values), default=0)
        history = Observed(
            self.ids,
            Timeline.from_dict(self.timeline),
            0,
            shaped("values", self.values, (len(self.ids), length)).T.copy(),
            shaped("inputs", self.inputs, (len(inputs), length)).T.copy(),
            self.categories,
            shaped("past_inputs", self.past_inputs, (len(self.past_inputs), length)).T.copy(),
            self.labels,
        )
        for name, labels in self.categories.items():
            codes = history.inputs[:, inputs.index(name)]
            if not np.isin(codes[~np.isnan(codes)], range(len(labels))).all():
                raise ValueError(f"the input {name!r} has a value without a label")
        return history


class SeriesRecord(HistoryRecord):
    transform: Literal["identity", "log", "sqrt", "increments"]
    support: Literal["real", "counts", "amounts"] = "real"
    bounds: tuple[float | None, float | None]
    findings: list[_Finding]
    banks: Annotated[list[BankRecord], Field(min_length=1)]
    method: Annotated[_AnyMethod, Field(discriminator="name")]
    surprises: tuple[float, ...] = ()
    fitted_margin: Annotated[float, Field(ge=0)] | None = None

    @classmethod
    def of(cls, series: FittedSeries, architectures: Architectures) -> Self:
        low, high = series.bounds
        return cls(
            **cls.fields_of(series.history),
            transform=series.transform.value,
            support=series.support,
            bounds=(low if isfinite(low) else None, high if isfinite(high) else None),
            findings=[_Finding(**vars(finding)) for finding in series.findings],
            banks=[BankRecord.of(bank, architectures) for bank in series.banks],
            method=_RECORDS[type(series)].of(series),
            surprises=series.surprises,
            fitted_margin=series.fitted_margin,
        )

    def restore(self, architectures: Sequence[Architecture], inputs: Sequence[str]) -> FittedSeries:
        history, (low, high) = self.history(inputs), self.bounds
        length = len(history.values)
        shared = Shared(
            history=history,
            banks=tuple(bank.restore(architectures) for bank in self.banks),
            transform=Transform(self.transform),
            bounds=(-inf if low is None else low, inf if high is None else high),
            findings=tuple(Finding(**vars(finding)) for finding in self.findings),
        )
        if not (
            np.isfinite(history.values).any(axis=0).all()
            and all(bank.qde.data == len(self.ids) for bank in shared["banks"])
            and all(0 <= found.first <= found.last < length for found in self.findings)
            and shared["bounds"][0] < shared["bounds"][1]
        ):
            raise ValueError("the sizes of a series' parts disagree")
        series = self.method.restore(shared)
        watch: dict[str, Any] = {"surprises": self.surprises, "fitted_margin": self.fitted_margin}
        return replace(series, support=self.support, **watch)


def as_columns(rows: Floats) -> list[list[float | None]]:
    columns: list[list[float | None]] = np.where(np.isnan(rows), np.array(None), rows).T.tolist()
    return columns
