"""The main astronomical tides, whose frequencies are the same on every coast."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdecast.arrays import Complexes, Floats, Ints
from qdecast.structural import defaults
from qdecast.structural.detection.spectrum import Spectrum, extent, taper
from qdecast.structural.modes import Modes

YEAR_DAYS = 365.2422
# Cycles a day of the mean lunar day, the Moon, the Sun and the Moon's perigee.
_MOON, _SUN, _PERIGEE = 1 / 27.321582, 1 / YEAR_DAYS, 1 / 3231.50
_ARGUMENTS = np.array([1 - _MOON + _SUN, _MOON, _SUN, _PERIGEE])
# The same four angles in turns, at the start of 1970 in UTC. Lunar time counts from midnight.
_LONGITUDES_1970 = np.array([197.9521, 280.2356, 302.6490]) / 360
_ANGLES_1970 = np.r_[_LONGITUDES_1970[1] - _LONGITUDES_1970[0], _LONGITUDES_1970]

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
# Degrees that are added to a tide's astronomical argument, as in Foreman's (1977) convention.
# 283 is the longitude of the Sun's perigee, which moves by under 2 in a century.
_ADDED_DEGREES = {
    90: "K1 J1 NO1 OO1 MK3 SK3 2MK5",
    -90: "O1 P1 Q1 RHO1 SIGMA1 2Q1 MO3 SO3 2MO5",
    180: "L2 LAMBDA2 M3 ML4",
    283: "T2",
    283 + 90: "S1",
}

FEWEST_ROWS_A_DAY = 4
"""With fewer, the tides of half a day look like slower ones."""
_FORTNIGHT = 14
# Set by hand on tide gauges and on series with a working week. Each is a least ratio of the power
# at a lunar peak: to the noise floor, to the tallest peak, and to the power at half a day.
_OVER_FLOOR = 30
_OVER_TALLEST = 0.05
_OVER_SOLAR = 1.25
# Nearer than this, in cycles over the history, two tides cannot be told apart at all.
_SAME_TIDE = 0.1
_LARGEST_COMPANION = 0.5

# The longitude N of the Moon's ascending node, in turns: at the start of 1970, and a day.
_NODE_1970, _NODE_RATE = 345.2856 / 360, -1 / 6798.38
_NODE_MULTIPLES = np.array([1, -1, -2])
# A lunar tide is multiplied by 1 + Σ ratio · exp(i · multiple · N). The ratios are those of the
# satellites in the tide-generating potential, and equal the usual nodal factors f · exp(iu).
_SATELLITES = {
    "M2": (-0.0373, 0, 0),
    "K1": (-0.0198, 0.1356, -0.0029),
    "O1": (0.1885, 0, 0),
    "P1": (-0.0112, 0, 0),
    "K2": (-0.0128, 0.2980, 0.0324),
    "J1": (-0.0294, 0.1980, 0),
    "OO1": (0, 0.6398, 0.1342),
    "ETA2": (-0.0187, 0.4355, 0.0467),
    "-M2": (0, -0.0373, 0),
}
# The other tides follow these, and a compound tide the product of its parents.
_FOLLOWERS = {
    ("M2",): "N2 NU2 MU2 L2 2N2 LAMBDA2 EPSILON2 M3 MS4 SN4 2SM6",
    ("O1",): "Q1 RHO1 SIGMA1 2Q1 SO3",
    ("K1",): "SK3",
    ("J1",): "NO1",
    ("-M2",): "2SM2",
    ("M2", "K1"): "MK3",
    ("M2", "O1"): "MO3",
    ("M2", "K2"): "MK4",
    ("M2", "M2"): "M4 MN4 ML4 2MS6 MSN6",
    ("M2", "M2", "K1"): "2MK5",
    ("M2", "M2", "O1"): "2MO5",
    ("M2", "M2", "K2"): "2MK6",
    ("M2", "M2", "M2"): "3MS4 M6 2MN6 3MS8",
    ("M2", "M2", "M2", "M2"): "M8 3MN8",
}


class Constituent(NamedTuple):
    name: str
    period: float
    """In hours."""
    amplitude: float
    phase: float
    """The Greenwich phase lag, in degrees."""


def frequencies(day: float) -> Floats:
    """The constituents' frequencies in cycles a step."""
    return np.asarray(_TABLE[:, :4] @ _ARGUMENTS / day)


def companions(found: Floats, day: float, length: int) -> tuple[Ints, Floats, Floats]:
    """Constituents that hide behind those found: behind which, frequencies and size ratios."""
    every = frequencies(day)
    apart = np.abs(every[:, None] - found) * length
    distinct = apart.min(axis=1, initial=1) > _SAME_TIDE
    close = (apart < defaults.RESOLUTION) & distinct[:, None]
    hidden = np.flatnonzero(close.any(axis=1) & (every <= 0.5))
    if not len(hidden):
        return hidden, np.zeros(0), np.zeros(0)
    parents, sizes = close[hidden].argmax(axis=1), _TABLE[:, 4]
    ratios = sizes[hidden] / sizes[apart.argmin(axis=0)[parents]]
    return parents, every[hidden], np.minimum(ratios, _LARGEST_COMPANION)


def satellites(found: Floats, day: float, when: float) -> tuple[Floats, Complexes]:
    """How the 18.6-year nodal cycle modulates the tides found, as three sidebands on each.

    Returns the sidebands' offsets in frequency, and their amplitudes as shares of each tide's
    own, at `when` days after the start of 1970.
    """
    parents = {name: key for key, names in _FOLLOWERS.items() for name in names.split()}
    ratios = np.zeros((len(_TABLE), len(_NODE_MULTIPLES)))
    for row, name in zip(ratios, _CONSTITUENTS, strict=True):
        for parent in parents.get(name, (name,)):
            row += _SATELLITES.get(parent, 0)
    nearest = np.abs(found[:, None] - frequencies(day)).argmin(axis=1)
    phases = np.exp(2j * np.pi * _NODE_MULTIPLES * (_NODE_1970 + _NODE_RATE * when))
    return _NODE_MULTIPLES * _NODE_RATE / day, ratios[nearest] * phases


def constituents(modes: Modes, day: float, when: float, span: tuple[int, int]) -> list[Constituent]:
    """The named tides among a model's modes, largest first, with the nodal cycle taken out.

    The modes stand at `when` days after the start of 1970, and `span` holds the steps from there to
    the first and the last value. A tide that so short a history cannot tell from a usually larger
    one counts towards that one.
    """
    every, length, middle = frequencies(day), span[1] - span[0] + 1, sum(span) / 2
    steady = -modes.rates.real * length < _SAME_TIDE
    rates, amplitudes = modes.rates[steady], modes.amplitudes[steady]
    apart = np.abs(rates.imag[:, None] / (2 * np.pi) - every)
    tidal = apart.min(axis=1) < max(_SAME_TIDE / length, -2.5 * _NODE_RATE / day)
    sums: dict[int, complex] = {}
    phasors = (amplitudes * np.exp(rates * middle))[tidal]
    for tide, phasor in sorted(
        zip(apart.argmin(axis=1)[tidal], phasors, strict=True), key=lambda pair: pair[0]
    ):
        near = (k for k in sums if abs(every[k] - every[tide]) * length < defaults.RESOLUTION)
        owner = next(near, tide)
        sums[owner] = sums.get(owner, 0) + phasor
    tides, when = np.array([*sums], int), when + middle / day
    added = {name: angle for angle, names in _ADDED_DEGREES.items() for name in names.split()}
    arguments = 360 * _TABLE[tides, :4] @ ((_ANGLES_1970 + _ARGUMENTS * when) % 1)
    means = np.array([*sums.values()]) / (1 + satellites(every[tides], day, when)[1].sum(axis=1))
    found = []
    for tide, argument, mean in zip(tides, arguments, means, strict=True):
        name = list(_CONSTITUENTS)[tide]
        phase = (argument + added.get(name, 0) - np.angle(mean, deg=True)) % 360
        found.append(Constituent(name, 24 / day / every[tide], abs(mean), phase))
    return sorted(found, key=lambda one: -one.amplitude)


def show_in(y: Floats, day: float) -> bool:
    """Whether a series, with NaN at its gaps, has tides."""
    weights = taper(~np.isnan(y), defaults.SEARCH_TAPER)
    z = np.nan_to_num(y - np.nanmean(y))
    return present(Spectrum(z / (np.abs(z).max() or 1), weights, np.zeros(0)), day, extent(weights))


def present(spectrum: Spectrum, day: float, length: float) -> bool:
    """Whether a lunar peak stands out, and is no mere sideband of a working week."""
    probes = frequencies(day)[_PROBES]
    if probes.max() >= 0.5 or length < 2 * day:
        return False
    power = np.interp(probes, spectrum.frequencies, spectrum.power)
    tallest = spectrum.power[spectrum.frequencies > 0.5 / day].max()
    floor = spectrum.floor(probes, 2 * defaults.FINDING_REACH)[0]
    m2, o1, _ = (power > _OVER_FLOOR * floor) & (power > _OVER_TALLEST * tallest)
    if length >= _FORTNIGHT * day:
        return bool(m2 or o1)
    # Under a fortnight M2 blurs into half a day, so the peak must lean its way.
    return bool(m2 and power[0] > _OVER_SOLAR * power[2])
