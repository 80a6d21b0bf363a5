"""A series as the filter sees it: at one level, with no gaps, and its outliers set apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdecast.arrays import Complexes, Floats
from qdecast.structural.detection.faults import Disturbance
from qdecast.structural.detection.interventions import find_interventions
from qdecast.structural.detection.outliers import outlier_excess
from qdecast.structural.detection.profile import bridged, rests, seasonal_profile
from qdecast.structural.powers import Powers

# A slower wave could have been bent around a shift, and would then hide it.
_QUICK_CYCLES = 6


@dataclass(frozen=True)
class Waves:
    """The fitted seasons and cycles, held fixed: Σ Re(amplitude · exp(rate · row))."""

    rates: Complexes
    amplitudes: Complexes

    @classmethod
    def none(cls) -> Waves:
        return cls(np.zeros(0, np.complex128), np.zeros(0, np.complex128))

    def values(self, length: int, fewest_cycles: float = 0) -> Floats:
        quick = self.rates.imag * length >= 2 * np.pi * fewest_cycles
        if not quick.any():
            return np.zeros(length)
        return Powers(self.rates[quick], length).combine(self.amplitudes[quick])


@dataclass(frozen=True)
class Cleaned:
    z: Floats
    """Without shifts and departures, and with NaN at gaps, spikes and outages."""
    offsets: Floats
    """What the shifts added to each row, measured from the latest level that is believed."""
    departures: Floats
    """What moves that are too new to be believed added to the last rows."""
    events: list[Disturbance]
    filled: Floats
    """z without the excess of its outliers, and with the seasons carried across its gaps."""
    excess: Floats
    resting: bool
    """It often lies on its floor. The other rows are then its sales or showers, and no outliers."""

    @property
    def outlier_rate(self) -> float:
        """The log of the share of an outlier's excess that the next row still has."""
        share = self.excess[1:] @ self.excess[:-1] / (self.excess @ self.excess + 1e-300)
        return float(np.log(max(float(share), 1e-9)))

    def believed(self, trust: Floats) -> Floats:
        """A row for each candidate, with the share of the outliers' excess that it trusts."""
        return self.filled + np.outer(trust, self.excess) if self.excess.any() else self.filled

    def capped(self, waves: Waves, seasons: Sequence[float]) -> Cleaned:
        guide = waves.values(len(self.z))
        excess = outlier_excess(self.z, guide, seasons, len(waves.rates))
        return replace(self, filled=guide + bridged(self.z - guide - excess), excess=excess)


def cleaned(z: Floats, waves: Waves, periods: Sequence[float]) -> Cleaned:
    """No outlier is capped yet. `periods` are those of the seasons that the series may have."""
    length, resting = len(z), rests(z)
    guide = waves.values(length, _QUICK_CYCLES)
    guide += seasonal_profile(
        z - guide, [p for p in periods if _QUICK_CYCLES * p <= length] or periods[:1]
    )
    events, lost = ([], False) if resting else find_interventions(z - guide, periods)
    offsets, departures, excess = np.zeros((3, length))
    for event in events:
        if event.kind == "departure":
            departures[event.first :] += event.size
        elif event.kind == "level shift":
            offsets[: event.first] -= event.size
    steady = np.where(lost, np.nan, z - offsets - departures)
    filled = guide + bridged(steady - guide)
    return Cleaned(steady, offsets, departures, events, filled, excess, resting)
