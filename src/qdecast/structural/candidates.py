"""Versions of the structural model that compete on a series' own history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qdecast.arrays import Bools, Complexes, Floats, Ints
from qdecast.structural.components import Process


@dataclass(frozen=True)
class Candidates:
    """A row for each candidate, and a column for each mode that any of them has."""

    rates: Complexes
    """In rising order. A mode's amplitude is multiplied by exp(rate) in each step."""
    variances: Floats
    white: Floats
    seeds: Complexes
    """The amplitudes that are expected at row 0, before any row is seen."""
    windows: Ints
    """The row at which the filter's gain stops falling: how much of the past is used."""
    trust: Floats
    """The share of an outlier's excess that is believed."""

    def __len__(self) -> int:
        return len(self.white)

    def seeded(self, rates: Complexes, amplitudes: Complexes) -> Candidates:
        """With these amplitudes expected by all, at rates that the candidates have."""
        seeds = np.zeros(len(self.rates), np.complex128)
        np.add.at(seeds, np.searchsorted(self.rates, rates), amplitudes)
        return replace(self, seeds=self.seeds + seeds)

    def only(self, keep: Bools | Ints, modes: Bools | None = None) -> Candidates:
        """Some of the candidates, with the given modes or else those that they use."""
        used = self.modes_of(keep) if modes is None else modes
        variances, seeds = (table[keep].compress(used, 1) for table in (self.variances, self.seeds))
        white, windows, trust = self.white[keep], self.windows[keep], self.trust[keep]
        return Candidates(self.rates[used], variances, white, seeds, windows, trust)

    def modes_of(self, keep: Bools | Ints) -> Bools:
        return np.asarray(self.variances[keep].any(axis=0) | self.seeds[keep].any(axis=0))

    def sums(self, terms: Ints) -> Candidates:
        """A candidate for each row of `terms`, which numbers the present ones that it adds up."""
        first = terms[:, 0]
        variances, white = self.variances[terms].sum(axis=1), self.white[terms].sum(axis=1)
        seeds, windows, trust = self.seeds[first], self.windows[first], self.trust[first]
        return Candidates(self.rates, variances, white, seeds, windows, trust)


class CandidateFamily(NamedTuple):
    """Candidates of one kind."""

    candidates: Candidates
    log_priors: Floats
    """Among themselves."""
    penalty: float
    """The log likelihood that they owe to having been fitted on the rows they are tested on."""


def side_by_side(processes: Sequence[Process], window: int) -> Candidates:
    """A candidate for each process, which believes every row."""
    rates, columns = np.unique(np.concatenate([p.rates for p in processes]), return_inverse=True)
    rows = np.repeat(np.arange(len(processes)), [len(p.rates) for p in processes])
    variances = np.zeros((len(processes), len(rates)))
    np.add.at(variances, (rows, columns), np.concatenate([p.variances for p in processes]))
    white = np.array([p.white for p in processes], float)
    windows = np.full(len(white), window, np.int64)
    seeds = np.zeros(variances.shape, np.complex128)
    return Candidates(rates, variances, white, seeds, windows, np.ones(len(white)))


def concatenated(groups: Sequence[Candidates]) -> Candidates:
    if len(groups) == 1:
        return groups[0]
    rates = np.unique(np.concatenate([group.rates for group in groups]))
    white, windows, trust = (
        np.concatenate([getattr(group, name) for group in groups])
        for name in ("white", "windows", "trust")
    )
    variances = np.zeros((len(white), len(rates)))
    seeds, first = np.zeros(variances.shape, np.complex128), 0
    for group in groups:
        block = slice(first, first + len(group)), np.searchsorted(rates, group.rates)
        variances[block], seeds[block] = group.variances, group.seeds
        first += len(group)
    return Candidates(rates, variances, white, seeds, windows, trust)
