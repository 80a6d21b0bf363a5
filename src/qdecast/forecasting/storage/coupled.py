"""The record of a `CoupledSeries`."""

from __future__ import annotations

from typing import Annotated, Literal, Self, cast

from pydantic import Field, NonNegativeInt

from qdecast.dynamics.bank import memory_of
from qdecast.dynamics.delays import complete
from qdecast.forecasting.methods.coupled import CoupledSeries
from qdecast.forecasting.storage.records import MethodRecord, Shared, shaped
from qdecast.model.coupled import CoupledQDE


class CoupledRecord(MethodRecord):
    name: Literal["coupled"] = "coupled"
    residuals: Annotated[list[list[float]], Field(min_length=1)]
    held_out_steps: NonNegativeInt | None = None

    @classmethod
    def of(cls, series: CoupledSeries) -> Self:
        return cls(residuals=series.held_out_errors.tolist(), held_out_steps=series.held_out_steps)

    def restore(self, shared: Shared) -> CoupledSeries:
        qde = shared["banks"][0].qde
        places, spare = divmod(qde.rank, qde.data)
        if not (
            len(shared["banks"]) == 1
            and places
            and not spare
            and qde.states.size >= qde.memory + qde.rank
            and qde.readout[0].all()
            and len(complete(shared["history"].values, memory_of(cast(CoupledQDE, qde)).lags))
        ):
            raise ValueError("the coupled bank does not fit its history")
        residuals = shaped("residuals", self.residuals, (len(self.residuals), qde.data))
        return CoupledSeries(
            **shared, held_out_errors=residuals, held_out_steps=self.held_out_steps
        )
