"""The model of the effects: a sum of terms, each a shaped signal times a weekly profile."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.signal import lfilter

from qdecast.arrays import Bools, Floats
from qdecast.structural.effects.covariates import Covariates


class Mark(NamedTuple):
    """One thing that a source can say of a row, such as "the day after Easter Monday"."""

    role: str = "on"
    label: str = ""
    """Empty for all of a source's labels at once. For a number, a threshold."""


Sizes: TypeAlias = Mapping[Mark, float]


@dataclass(frozen=True)
class Source(ABC):
    """Where signals come from: an input or a calendar."""

    name: str

    @abstractmethod
    def signal(self, sizes: Sizes, rows: Covariates) -> Floats:
        """The sum of each mark times its size."""

    @abstractmethod
    def peak(self, sizes: Sizes, rows: Covariates) -> float:
        """A bound on the size of `signal`, at any time on the timeline of `rows`."""

    def unknown(self, rows: Covariates) -> Bools:
        """The rows at which the signal is only a guess."""
        return np.zeros(len(rows), bool)

    def excess(self, rows: Covariates) -> Floats:
        """By what share the input at each row lies beyond the signal that stands for it."""
        return np.zeros(len(rows))

    @property
    def part(self) -> str:
        """The name under which its effect is reported."""
        return self.name


@dataclass(frozen=True)
class Term:
    """profile × lag(slope·u + bend·(1 − √(1 − u²))), of a signal u.

    A term has a profile or a lag, never both. With a profile it has either a slope or a bend.
    So one channel can compute it.
    """

    source: int
    sizes: tuple[tuple[Mark, float], ...] = ((Mark(), 1.0),)
    slope: float = 0.0
    bend: float = 0.0
    profile: tuple[float, ...] = ()
    """A factor for each slot of the week. Empty if the effect is the same at all times."""
    delay: int = 0
    decay: float = 0.0
    """The lag is a delay in rows, and then a moving average whose weights fall by this factor."""

    def weekly(self, rows: Covariates) -> Floats:
        if not self.profile:
            return np.ones(len(rows))
        return np.array(self.profile)[rows.slots]

    def shaped(self, signal: Floats) -> Floats:
        if not self.bend:
            return self.slope * signal
        return np.asarray(self.slope * signal + self.bend * (1 - np.sqrt(1 - signal**2)))

    def effect(self, signal: Floats, rows: Covariates) -> Floats:
        """A lag starts from rest at the first of `rows`."""
        effect = self.shaped(signal)
        if self.delay:
            return np.asarray(
                lfilter([0] * self.delay + [1 - self.decay], [1, -self.decay], effect)
            )
        return effect * self.weekly(rows) if self.profile else effect


@dataclass(frozen=True)
class EffectError:
    """How the error of a source's effect grows with the effect."""

    share: float
    usual: float
    """The effect's root mean square in the history, whose error the other intervals hold."""


@dataclass(frozen=True)
class Effects:
    sources: tuple[Source, ...]
    terms: tuple[Term, ...]
    errors: tuple[EffectError, ...]
    """One for each source."""

    def signal(self, term: Term, rows: Covariates) -> Floats:
        return self.sources[term.source].signal(dict(term.sizes), rows)

    def terms_of(self, source: int) -> list[Term]:
        return [term for term in self.terms if term.source == source]

    def by_term(self, rows: Covariates) -> Floats:
        """(terms, rows)."""
        effects = [term.effect(self.signal(term, rows), rows) for term in self.terms]
        return np.reshape(effects, (len(self.terms), len(rows)))

    def by_source(self, by_term: Floats) -> Floats:
        """(sources, rows), from (terms, rows)."""
        owners = np.arange(len(self.sources))[:, None] == [term.source for term in self.terms]
        return np.asarray(owners @ by_term)

    def total(self, rows: Covariates) -> Floats:
        """The sum of the effects, with a gap wherever one of them is not known."""
        unknown = np.any([source.unknown(rows) for source in self.sources], axis=0)
        return np.where(unknown, np.nan, self.by_term(rows).sum(axis=0))

    def standard_errors(self, by_source: Floats, rows: Covariates) -> Floats:
        """What these effects add to the standard error of a forecast, at each row."""
        total = np.zeros(len(rows))
        for source, error, effect in zip(self.sources, self.errors, np.abs(by_source), strict=True):
            unusual = np.sqrt(np.maximum(effect - error.usual, 0)) * np.sqrt(effect + error.usual)
            total = np.hypot(total, error.share * unusual + effect * source.excess(rows))
        return total
