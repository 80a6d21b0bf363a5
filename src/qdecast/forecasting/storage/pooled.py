"""The records of a `PooledSeries`, of a `NewSeries`, and of a group's `Lesson`."""

from __future__ import annotations

from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field

from qdecast.forecasting.methods.driven import DrivenSeries
from qdecast.forecasting.methods.structural import StructuralSeries
from qdecast.forecasting.pooling.lessons import Lesson
from qdecast.forecasting.pooling.newcomers import NewSeries
from qdecast.forecasting.pooling.past_inputs import Lead, Transfer
from qdecast.forecasting.pooling.profile import LAGS, Profile, Season
from qdecast.forecasting.pooling.regression import KNOTS, Blend, count_features
from qdecast.forecasting.pooling.series import PooledSeries, without_seasons
from qdecast.forecasting.storage.driven import DrivenRecord
from qdecast.forecasting.storage.records import BaseRecord, MethodRecord, Shared, shaped
from qdecast.forecasting.storage.structural import StructuralRecord
from qdecast.limits import MAX_CHANNELS

_Size: TypeAlias = Annotated[float, Field(ge=0)]
_Share: TypeAlias = Annotated[float, Field(ge=0, le=1)]
_Period: TypeAlias = Annotated[float, Field(ge=2)]
_Numbers: TypeAlias = Annotated[list[float], Field(min_length=1)]


class _Blend(BaseRecord):
    coefficients: Annotated[list[_Numbers], Field(min_length=1, max_length=len(KNOTS))]
    weights: list[_Share]
    narrowing: list[_Share]

    @classmethod
    def of(cls, blend: Blend | None) -> Self | None:
        return cls(**{k: array.tolist() for k, array in vars(blend).items()}) if blend else None

    def restore(self) -> Blend:
        shape = len(self.coefficients), len(self.coefficients[0])
        return Blend(
            shaped("coefficients", self.coefficients, shape),
            shaped("weights", self.weights, shape[:1]),
            shaped("narrowing", self.narrowing, shape[:1]),
        )


class _Season(BaseRecord):
    period: Annotated[_Period, Field(le=10_000)]
    amplitudes: Annotated[list[tuple[float, float]], Field(min_length=1, max_length=MAX_CHANNELS)]
    doubt: _Size


class _Profile(BaseRecord):
    size: Annotated[float, Field(gt=0)] | None
    seasons: list[_Season]
    growth: float
    growth_doubt: _Size
    changes: list[Annotated[float, Field(gt=0)]]

    @classmethod
    def of(cls, profile: Profile) -> Self:
        seasons = [
            vars(one) | {"amplitudes": [(a.real, a.imag) for a in one.amplitudes.tolist()]}
            for one in profile.seasons
        ]
        return cls.model_validate(
            vars(profile) | {"seasons": seasons, "changes": [*profile.changes]}
        )

    def restore(self) -> Profile:
        seasons = (
            Season(s.period, np.array(s.amplitudes) @ [1, 1j], s.doubt) for s in self.seasons
        )
        changes = shaped("changes", self.changes, LAGS.shape)
        return Profile(self.size, tuple(seasons), self.growth, self.growth_doubt, changes)


class _Lead(BaseRecord):
    column: Annotated[int, Field(ge=0)]
    centre: float
    taps: _Numbers
    effects: _Numbers


class _Transfer(BaseRecord):
    leads: Annotated[list[_Lead], Field(min_length=1)]
    gain: _Share

    @classmethod
    def of(cls, transfer: Transfer | None) -> Self | None:
        if transfer is None:
            return None
        return cls(
            leads=[
                _Lead(column=a.column, centre=a.centre, taps=list(a.taps), effects=list(a.effects))
                for a in transfer.leads
            ],
            gain=transfer.gain,
        )

    def restore(self, columns: int) -> Transfer:
        lags = len(self.leads[0].effects)
        if not all(
            a.column < columns and len(a.effects) == lags and any(a.effects) for a in self.leads
        ):
            raise ValueError("the effects of the past inputs don't fit the history")
        leads = (
            Lead(a.column, a.centre, np.array(a.taps), np.array(a.effects)) for a in self.leads
        )
        return Transfer(tuple(leads), self.gain)


class LessonRecord(BaseRecord):
    blends: tuple[_Blend | None, _Blend | None]
    profile: _Profile | None

    @classmethod
    def of(cls, lesson: Lesson) -> Self:
        usual, sparse = map(_Blend.of, lesson.blends)
        return cls(
            blends=(usual, sparse), profile=_Profile.of(lesson.profile) if lesson.profile else None
        )

    def restore(self) -> Lesson:
        usual, sparse = (blend.restore() if blend else None for blend in self.blends)
        return Lesson((usual, sparse), self.profile.restore() if self.profile else None)


class NewRecord(MethodRecord):
    name: Literal["new"] = "new"
    profile: _Profile

    @classmethod
    def of(cls, series: NewSeries) -> Self:
        return cls(profile=_Profile.of(series.profile))

    def restore(self, shared: Shared) -> NewSeries:
        if len(shared["banks"]) > 1 or shared["banks"][0].drives:
            raise ValueError("a new series has one bank, with no drives")
        return NewSeries(**shared, profile=self.profile.restore())


_OWN_RECORDS: dict[type, type[StructuralRecord | DrivenRecord | NewRecord]] = {
    StructuralSeries: StructuralRecord,
    DrivenSeries: DrivenRecord,
    NewSeries: NewRecord,
}


class PooledRecord(MethodRecord):
    name: Literal["pooled"] = "pooled"
    own: Annotated[StructuralRecord | DrivenRecord | NewRecord, Field(discriminator="name")]
    periods: tuple[_Period, ...]
    room: Annotated[int, Field(ge=1, le=MAX_CHANNELS)]
    blend: _Blend | None
    lent: _Profile | None
    transfer: _Transfer | None

    @classmethod
    def of(cls, series: PooledSeries) -> Self:
        return cls(
            own=_OWN_RECORDS[type(series.own)].of(series.own),  # type: ignore[arg-type]
            periods=series.periods,
            room=series.room,
            blend=_Blend.of(series.blend),
            lent=_Profile.of(series.lent) if series.lent else None,
            transfer=_Transfer.of(series.transfer),
        )

    def restore(self, shared: Shared) -> PooledSeries:
        history, banks = shared["history"], shared["banks"]
        blend = self.blend.restore() if self.blend else None
        lent = self.lent.restore() if self.lent else None
        added = bool(blend or lent) + bool(self.transfer)
        if not (
            0 < added < len(banks)
            and not any(bank.drives for bank in banks[-added:])
            and (not blend or blend.coefficients.shape[1] == count_features(self.periods))
            and (not lent or lent.seasons)
            and (self.own.name != "new" or not (blend or self.transfer))
        ):
            raise ValueError("what was pooled doesn't fit the banks")
        own: Shared = {**shared, "history": without_seasons(history, lent), "banks": banks[:-added]}
        return PooledSeries(
            **shared,
            own=self.own.restore(own),
            periods=self.periods,
            room=self.room,
            blend=blend,
            lent=lent,
            transfer=self.transfer.restore(history.past_inputs.shape[1]) if self.transfer else None,
        )
