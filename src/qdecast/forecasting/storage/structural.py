"""The record of a `StructuralSeries`."""

from __future__ import annotations

from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field

from qdecast.arrays import Complexes
from qdecast.forecasting.methods.structural import StructuralSeries
from qdecast.forecasting.storage.records import BaseRecord, MethodRecord, Shared, shaped
from qdecast.limits import MAX_CHANNELS
from qdecast.structural.blanks import Blanks
from qdecast.structural.candidates import Candidates
from qdecast.structural.cleaning import Waves
from qdecast.structural.clock import Clock
from qdecast.structural.intervals import Departure, Intervals, SeasonalSpread
from qdecast.structural.model import StructuralModel
from qdecast.structural.parts import RESIDUAL, TREND, Part
from qdecast.structural.scaling import Scaling
from qdecast.structural.uncertainty import Uncertainty

_Positive: TypeAlias = Annotated[float, Field(gt=0)]
_Count: TypeAlias = Annotated[int, Field(ge=0, lt=2**31)]
_Pairs: TypeAlias = list[tuple[float, float]]
"""Complex numbers, as their real and imaginary parts."""


class _Candidate(BaseRecord):
    log_prior: float
    white: Annotated[float, Field(ge=0)]
    window: _Count
    trust: float
    variances: list[float]
    seeds: _Pairs
    """Empty if all are 0."""


class _Spreads(BaseRecord):
    steps: tuple[float, ...]
    spreads: tuple[float, ...]
    growth: float = 0.5
    tail: float = 0.0


class _SeasonalSpread(BaseRecord):
    period: float
    factors: tuple[float, ...]


class _Intervals(BaseRecord):
    uncertainty: _Spreads
    seasons: tuple[_SeasonalSpread, ...]
    last_row: int
    departure: float = 0.0
    departure_lifetime: _Positive = 1.0
    departure_kept: Annotated[float, Field(ge=0)] | None = None

    @classmethod
    def of(cls, intervals: Intervals) -> Self:
        departure = intervals.departure or Departure(0.0, 1.0, None)
        return cls(
            uncertainty=_Spreads(**vars(intervals.uncertainty)),
            seasons=tuple(_SeasonalSpread(**vars(one)) for one in intervals.seasons),
            last_row=intervals.last_row,
            departure=departure.size,
            departure_lifetime=departure.lifetime,
            departure_kept=departure.kept,
        )

    def restore(self) -> Intervals:
        departure = Departure(self.departure, self.departure_lifetime, self.departure_kept)
        return Intervals(
            Uncertainty(**vars(self.uncertainty)),
            tuple(SeasonalSpread(**vars(one)) for one in self.seasons),
            self.last_row,
            departure if self.departure else None,
        )


class _Clock(BaseRecord):
    local: bool = False
    assumed: bool = False
    offset: int = 0
    open_times: tuple[bool, ...] = ()
    open_days: tuple[bool, ...] = ()


class _Blanks(BaseRecord):
    slots: dict[Literal["day", "week", "year"], tuple[int, ...]]


class StructuralRecord(MethodRecord):
    name: Literal["structural"] = "structural"
    centre: float
    unit: _Positive
    start: _Count
    periods: tuple[Annotated[float, Field(ge=2)], ...]
    wave_rates: _Pairs
    wave_amplitudes: _Pairs
    free_cycles: list[tuple[_Positive, float]]
    rates: _Pairs
    candidates: Annotated[list[_Candidate], Field(min_length=1)]
    parts: tuple[tuple[Literal["trend", "residual", "season", "tides", "cycles"], float], ...]
    mode_parts: list[_Count]
    channel_parts: list[_Count]
    intervals: _Intervals
    clock: _Clock
    blanks: _Blanks
    max_channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)]
    checksum: float
    horizon: Annotated[int, Field(ge=1)] | None = None
    capped: bool = False

    @classmethod
    def of(cls, series: StructuralSeries) -> Self:
        model, every = series.model, series.model.candidates
        candidates = [
            _Candidate(
                log_prior=model.log_priors[k],
                white=every.white[k],
                window=int(every.windows[k]),
                trust=every.trust[k],
                variances=every.variances[k].tolist(),
                seeds=_pairs(every.seeds[k]) if every.seeds[k].any() else [],
            )
            for k in range(len(every))
        ]
        return cls(
            centre=model.scaling.centre,
            unit=model.scaling.unit,
            start=model.start,
            periods=model.periods,
            wave_rates=_pairs(model.waves.rates),
            wave_amplitudes=_pairs(model.waves.amplitudes),
            free_cycles=model.free_cycles.T.tolist(),
            rates=_pairs(every.rates),
            candidates=candidates,
            parts=model.parts,
            mode_parts=model.part_of.tolist(),
            channel_parts=series.part_of.tolist(),
            intervals=_Intervals.of(series.intervals),
            clock=_Clock(**vars(series.clock)),
            blanks=_Blanks(slots=series.blank_times.slots),
            max_channels=series.max_channels,
            checksum=series.checksum,
            horizon=model.horizon,
            capped=series.capped,
        )

    def restore(self, shared: Shared) -> StructuralSeries:
        history, banks = shared["history"], shared["banks"]
        if not (
            len(banks) == history.values.shape[1] == 1
            and not banks[0].drives
            and len(self.channel_parts) == banks[0].qde.channels
            and len(self.mode_parts) == len(self.rates)
            and len(self.wave_rates) == len(self.wave_amplitudes)
            and self.parts[:2] == (TREND, RESIDUAL)
            and max(self.mode_parts + self.channel_parts) < len(self.parts)
            and all(fade <= 0 for fade, _ in self.rates + self.wave_rates)
            and self.start < len(history.values)
            and (history.timeline.dated or not (self.clock.local or self.blanks.slots))
            and len(self.clock.open_days) == 7 * any(self.clock.open_times)
        ):
            raise ValueError("the structural model doesn't fit its series")
        return StructuralSeries(
            **shared,
            model=self._model(Scaling(shared["transform"], self.centre, self.unit)),
            intervals=self.intervals.restore(),
            part_of=np.array(self.channel_parts, np.int64),
            clock=Clock(**vars(self.clock)),
            blank_times=Blanks(self.blanks.slots),
            max_channels=self.max_channels,
            checksum=self.checksum,
            capped=self.capped,
        )

    def _model(self, scaling: Scaling) -> StructuralModel:
        every, shape = self.candidates, (len(self.candidates), len(self.rates))
        seeds = [one.seeds or [(0, 0)] * shape[1] for one in every]
        candidates = Candidates(
            _complexes(self.rates),
            shaped("variances", [one.variances for one in every], shape),
            np.array([one.white for one in every], float),
            shaped("seeds", seeds, (*shape, 2)).view(np.complex128).reshape(shape),
            np.array([one.window for one in every], np.int64),
            np.array([one.trust for one in every], float),
        )
        return StructuralModel(
            scaling,
            self.start,
            self.periods,
            Waves(_complexes(self.wave_rates), _complexes(self.wave_amplitudes)),
            np.reshape(self.free_cycles, (-1, 2)).T,
            candidates,
            np.array([one.log_prior for one in every]),
            tuple(Part(*part) for part in self.parts),
            np.array(self.mode_parts, np.int64),
            self.horizon,
        )


def _pairs(values: Complexes) -> _Pairs:
    return list(zip(values.real.tolist(), values.imag.tolist(), strict=True))


def _complexes(pairs: _Pairs) -> Complexes:
    return np.array(pairs, float).reshape(-1).view(np.complex128)
