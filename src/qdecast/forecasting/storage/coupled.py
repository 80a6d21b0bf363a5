"""The record of a `CoupledSeries`."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field

from qdecast.dynamics.delays import complete
from qdecast.forecasting.methods.coupled import CoupledSeries
from qdecast.forecasting.storage.records import MethodRecord, Shared, shaped


class CoupledRecord(MethodRecord):
    name: Literal["coupled"] = "coupled"
    residuals: Annotated[list[list[float]], Field(min_length=1)]

    @classmethod
    def of(cls, series: CoupledSeries) -> Self:
        return cls(residuals=series.held_out_errors.tolist())

    def restore(self, shared: Shared) -> CoupledSeries:
        qde = shared["banks"][0].qde
        lags, spare = divmod(qde.rank, qde.data)
        if not (
            len(shared["banks"]) == 1
            and lags
            and not spare
            and qde.readout[0].all()
            and len(complete(shared["history"].values, lags))
        ):
            raise ValueError("the coupled bank does not fit its history")
        residuals = shaped("residuals", self.residuals, (len(self.residuals), qde.data))
        return CoupledSeries(**shared, held_out_errors=residuals)
