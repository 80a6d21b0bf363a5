"""The record of a `CoupledSeries`."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt

from qdecast.arrays import Floats
from qdecast.dynamics.bank import memory_of
from qdecast.dynamics.delays import complete
from qdecast.forecasting.methods.coupled import CoupledSeries
from qdecast.forecasting.storage.records import MethodRecord, Shared, shaped
from qdecast.model.coupled import CoupledQDE
from qdecast.model.qde import QDE


class CoupledRecord(MethodRecord):
    name: Literal["coupled"] = "coupled"
    residuals: Annotated[list[list[float]], Field(min_length=1)]
    held_out_steps: NonNegativeInt | None = None

    @classmethod
    def of(cls, series: CoupledSeries) -> Self:
        return cls(residuals=series.held_out_errors.tolist(), held_out_steps=series.held_out_steps)

    def restore(self, shared: Shared) -> CoupledSeries:
        if len(shared["banks"]) != 1 or not _fits(shared["banks"][0].qde, shared["history"].values):
            raise ValueError("the coupled bank does not fit its history")
        qde = shared["banks"][0].qde
        residuals = shaped("residuals", self.residuals, (len(self.residuals), qde.data))
        return CoupledSeries(
            **shared, held_out_errors=residuals, held_out_steps=self.held_out_steps
        )


def _fits(qde: QDE, values: Floats) -> bool:
    """Whether it is laid out as in `dynamics.bank`, and the values hold one of its windows."""
    if not isinstance(qde, CoupledQDE) or qde.rank % qde.data or not qde.readout[0].all():
        return False
    if qde.states.size < qde.memory + qde.rank:
        return False
    memory = memory_of(qde)
    return all(0 < keep < 1 for keep in memory.keeps) and bool(len(complete(values, memory.lags)))
