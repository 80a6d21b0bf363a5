"""The record of a `DrivenSeries`. Its classes are the file's format, and share no live class."""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field

from qdecast.forecasting.methods.driven import DrivenSeries, remainder_of
from qdecast.forecasting.storage.records import BaseRecord, MethodRecord, Shared
from qdecast.forecasting.storage.structural import StructuralRecord
from qdecast.structural.effects.events import Event
from qdecast.structural.effects.inputs import Blend, Category, Number
from qdecast.structural.effects.public_holidays import Holidays
from qdecast.structural.effects.recurring import Recurring, Rule
from qdecast.structural.effects.terms import EffectError, Effects, Mark, Source, Term
from qdecast.transforms import Transform

_Positive: TypeAlias = Annotated[float, Field(gt=0)]
_Share: TypeAlias = Annotated[float, Field(ge=0, le=1)]
_Count: TypeAlias = Annotated[int, Field(ge=0, lt=2**31)]
_Days: TypeAlias = Annotated[int, Field(ge=-366, le=366)]
_Year: TypeAlias = Annotated[int, Field(ge=1, lt=9999)]


class _Input(BaseRecord):
    name: str
    column: _Count
    patience: _Count = 0
    sparse: bool = False


class _Quantity(BaseRecord):
    name: str
    centre: float
    scale: _Positive
    low: float
    high: float
    flag: bool = False
    paces: tuple[_Share, _Share] = (1.0, 1.0)


class _Number(_Input, _Quantity):
    kind: Literal["number"] = "number"

    def restore(self) -> Number:
        return Number(**_fields(self))


class _Blend(_Quantity):
    kind: Literal["blend"] = "blend"
    members: tuple[_Number, ...]
    slopes: tuple[float, ...]

    def restore(self) -> Blend:
        return Blend(**_fields(self, members=tuple(member.restore() for member in self.members)))


class _Category(_Input):
    kind: Literal["category"] = "category"
    labels: tuple[str, ...]

    def restore(self) -> Category:
        return Category(**_fields(self))


class _Holidays(BaseRecord):
    kind: Literal["holidays"] = "holidays"
    name: str
    code: str
    first_year: _Year
    last_year: _Year
    weekend: tuple[int, ...]
    dates: Annotated[tuple[tuple[str, tuple[int, ...]], ...], Field(min_length=1)]
    working_weekends: tuple[int, ...] = ()
    breaks: tuple[tuple[str, _Days, _Days], ...] = ()

    def restore(self) -> Holidays:
        return Holidays(**_fields(self))


class _Event(BaseRecord):
    kind: Literal["event"] = "event"
    name: str
    spans: tuple[tuple[int, int], ...]

    def restore(self) -> Event:
        return Event(**_fields(self))


class _Recurring(BaseRecord):
    kind: Literal["recurring"] = "recurring"
    name: str
    rules: tuple[tuple[str, _Days, tuple[int, ...], _Days, _Days], ...]
    """The days from a first to a last after the nth unit of some months, in the order: unit, nth,
    months, first, last."""

    def restore(self) -> Recurring:
        return Recurring(self.name, rules=tuple(Rule(*rule) for rule in self.rules))


class _MonthDays(BaseRecord):
    """What version 2 wrote for recurring days, whose rules it took for granted."""

    kind: Literal["month days"] = "month days"
    name: str

    def restore(self) -> Recurring:
        days = (Rule("day", nth) for nth in (*range(1, 32), -1, -2))
        return Recurring(self.name, rules=(*days, Rule("weekday", 1), Rule("weekday", -1)))


class _Term(BaseRecord):
    source: _Count
    sizes: Annotated[tuple[tuple[tuple[str, str], float], ...], Field(min_length=1)]
    slope: float = 0.0
    bend: float = 0.0
    profile: tuple[float, ...] = ()
    delay: _Count = 0
    decay: _Share = 0.0

    def restore(self) -> Term:
        return Term(**_fields(self, sizes=tuple((Mark(*mark), size) for mark, size in self.sizes)))


class _Error(BaseRecord):
    share: float
    usual: float


_Source: TypeAlias = _Number | _Blend | _Category | _Holidays | _Event | _Recurring | _MonthDays
_RECORDS: dict[type[Source], type[_Source]] = {
    Number: _Number,
    Blend: _Blend,
    Category: _Category,
    Holidays: _Holidays,
    Event: _Event,
    Recurring: _Recurring,
}


class DrivenRecord(MethodRecord):
    name: Literal["driven"] = "driven"
    structural: StructuralRecord
    sources: tuple[Annotated[_Source, Field(discriminator="kind")], ...]
    terms: Annotated[tuple[_Term, ...], Field(min_length=1)]
    doubts: tuple[_Error, ...]
    """The error of each source's effect."""
    peaks: tuple[_Positive, ...]

    @classmethod
    def of(cls, series: DrivenSeries) -> Self:
        effects = series.effects
        return cls(
            structural=StructuralRecord.of(series.structural),
            sources=tuple(_RECORDS[type(one)](**asdict(one)) for one in effects.sources),
            terms=tuple(_Term(**vars(term)) for term in effects.terms),
            doubts=tuple(_Error(**vars(error)) for error in effects.errors),
            peaks=series.peaks,
        )

    def restore(self, shared: Shared) -> DrivenSeries:
        banks = shared["banks"]
        if not (
            len(self.peaks) == len(self.terms) < len(banks)
            and len(self.doubts) == len(self.sources)
            and {term.source for term in self.terms} == set(range(len(self.sources)))
            and all(
                bank.qde.qubits == max(term.delay, 1) + 1
                and len(bank.drives) == 2 - bool(term.delay)
                for term, bank in zip(self.terms, banks[-len(self.terms) :], strict=True)
            )
        ):
            raise ValueError("the effects don't fit the banks")
        effects = Effects(
            tuple(source.restore() for source in self.sources),
            tuple(term.restore() for term in self.terms),
            tuple(EffectError(error.share, error.usual) for error in self.doubts),
        )
        try:
            remainder = remainder_of(shared["history"], effects, shared["transform"])
        except (LookupError, ArithmeticError) as error:
            raise ValueError("the effects don't fit the history") from error
        inner: Shared = {**shared, "history": remainder, "banks": banks[: -len(self.terms)]}
        if shared["transform"] is Transform.INCREMENTS:
            inner["transform"] = Transform.IDENTITY
        base = self.structural.restore(inner)
        return DrivenSeries(**shared, structural=base, effects=effects, peaks=self.peaks)


def _fields(record: BaseRecord, **changed: Any) -> dict[str, Any]:
    return {name: value for name, value in record if name != "kind"} | changed
