"""The main astronomical tides, whose frequencies are the same on every coast."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.forecasting.structure.spectrum import Spectrum

_YEAR = 365.2422
# Cycles a day of the mean lunar day, the Moon, the Sun and the Moon's perigee.
_MOON, _SUN, _PERIGEE = 1 / 27.321582, 1 / _YEAR, 1 / 3231.50
_ARGUMENTS = np.array([1 - _MOON + _SUN, _MOON, _SUN, _PERIGEE])

# Doodson numbers, the usually larger first, and rough sizes beside others of the same species.
_CONSTITUENTS = {
    "M2": (2, 0, 0, 0, 1.0),
    "K1": (1, 1, 0, 0, 0.584),
    "S2": (2, 2, -2, 0, 0.465),
    "O1": (1, -1, 0, 0, 0.415),
    "N2": (2, -1, 0, 1, 0.192),
    "P1": (1, 1, -2, 0, 0.193),
    "K2": (2, 2, 0, 0, 0.127),
    "Q1": (1, -2, 0, 1, 0.079),
    "NU2": (2, -1, 2, -1, 0.036),
    "J1": (1, 2, 0, -1, 0.033),
    "NO1": (1, 0, 0, 1, 0.033),
    "MU2": (2, -2, 2, 0, 0.031),
    "L2": (2, 1, 0, -1, 0.028),
    "T2": (2, 2, -3, 0, 0.027),
    "2N2": (2, -2, 0, 2, 0.025),
    "OO1": (1, 3, 0, 0, 0.018),
    "RHO1": (1, -2, 2, -1, 0.015),
    "SIGMA1": (1, -3, 2, 0, 0.013),
    "2Q1": (1, -3, 0, 2, 0.011),
    "S1": (1, 1, -1, 0, 0.010),
    "LAMBDA2": (2, 1, -2, 1, 0.007),
    "EPSILON2": (2, -3, 2, 1, 0.007),
    "ETA2": (2, 3, 0, -1, 0.007),
    "2SM2": (2, 4, -4, 0, 0.005),
    "M3": (3, 0, 0, 0, 1.0),
    "MK3": (3, 1, 0, 0, 1.0),
    "MO3": (3, -1, 0, 0, 1.0),
    "SK3": (3, 3, -2, 0, 0.4),
    "SO3": (3, 1, -2, 0, 0.4),
    "M4": (4, 0, 0, 0, 1.0),
    "MS4": (4, 2, -2, 0, 0.5),
    "MN4": (4, -1, 0, 1, 0.4),
    "MK4": (4, 2, 0, 0, 0.14),
    "S4": (4, 4, -4, 0, 0.1),
    "SN4": (4, 1, -2, 1, 0.1),
    "ML4": (4, 1, 0, -1, 0.1),
    "3MS4": (4, -2, 2, 0, 0.1),
    "2MK5": (5, 1, 0, 0, 1.0),
    "2MO5": (5, -1, 0, 0, 1.0),
    "M6": (6, 0, 0, 0, 1.0),
    "2MS6": (6, 2, -2, 0, 0.8),
    "2MN6": (6, -1, 0, 1, 0.5),
    "2MK6": (6, 2, 0, 0, 0.2),
    "2SM6": (6, 4, -4, 0, 0.2),
    "MSN6": (6, 1, -2, 1, 0.2),
    "M8": (8, 0, 0, 0, 1.0),
    "3MS8": (8, 2, -2, 0, 0.8),
    "3MN8": (8, -1, 0, 1, 0.7),
}
_TABLE = np.array(list(_CONSTITUENTS.values()))
_PROBES = [list(_CONSTITUENTS).index(name) for name in ("M2", "O1", "S2")]


def day_length(calendar: Sequence[float]) -> float | None:
    """The steps in a day, if the calendar has a day beside a week or a year."""
    for day in calendar:
        if any(abs(other / day / days - 1) < 1e-3 for other in calendar for days in (7, _YEAR)):
            return day
    return None


def frequencies(day: float) -> Floats:
    """The constituents' frequencies in cycles a step."""
    return np.asarray(_TABLE[:, :4] @ _ARGUMENTS / day)


def companions(found: Floats, day: float, length: int) -> tuple[Ints, Floats, Floats]:
    """Constituents that hide behind those found: behind which, frequencies and size ratios."""
    every = frequencies(day)
    apart = np.abs(every[:, None] - found) * length
    close = (apart < 0.8) & (apart > 0.1) & (apart.min(axis=1, initial=1) > 0.1)[:, None]
    hidden = np.flatnonzero(close.any(axis=1) & (every <= 0.5))
    if not len(hidden):
        return hidden, np.zeros(0), np.zeros(0)
    parents = close[hidden].argmax(axis=1)
    sizes = _TABLE[:, 4]
    return (
        parents,
        every[hidden],
        np.minimum(sizes[hidden] / sizes[apart.argmin(axis=0)[parents]], 0.5),
    )


def present(spectrum: Spectrum, day: float, length: float) -> bool:
    """Whether a lunar line stands out, and is no mere sideband of a working week."""
    probes = frequencies(day)[_PROBES]
    if probes.max() >= 0.5 or length < 2 * day:
        return False
    power = np.interp(probes, spectrum.frequencies, spectrum.power)
    tallest = spectrum.power[spectrum.frequencies > 0.5 / day].max()
    m2, o1, _ = (power > 30 * spectrum.floor(probes, 24)[0]) & (power > 0.05 * tallest)
    if length >= 14 * day:
        return bool(m2 or o1)
    # Under a fortnight M2 blurs into half a day, so the peak must lean its way.
    return bool(m2 and power[0] > 1.25 * power[2])
