"""The robust Kalman filter of the structural model, in one pass over the modes for each row.

From a stationary start the filter's gain follows from two vectors, with no covariance matrix
(Morf, Sidhu and Kailath, 1974). A gain that is frozen on the way stays stable (Bitmead, Gevers,
Petersen and Kaye, 1985), and forgets rows at the pace of the window at which it froze.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qdecast.arrays import Complexes, Floats, Ints
from qdecast.compiling import kernel
from qdecast.compiling.interrupts import stoppable, stopping
from qdecast.structural import defaults
from qdecast.structural.candidates import Candidates
from qdecast.structural.powers import Powers

# The multiply-adds that a row costs for each mode, once the gain is frozen.
_WORK_A_MODE = 7
# The filter subtracts its way down from the whole variance, so it cannot resolve less than this.
_PRECISION = 1e-13
_NO_ROWS = np.zeros(0, np.int64)


class Filtered(NamedTuple):
    """Each array has a row for each candidate."""

    states: Complexes
    """(origins, modes): the amplitudes, once each origin's row has been seen."""
    gains: Complexes
    """(modes,): the share of the last row's error that moved each amplitude."""
    forecasts: Floats
    """(rows,): one step ahead."""
    believed: Floats
    """(rows,): their errors, as far as the filter believed them."""
    variances: Floats
    """(rows,): what the candidate expects of those errors."""
    parts: Floats
    """(rows, parts): the sums of the modes that make up each part."""


def run_filter(
    candidates: Candidates,
    z: Floats,
    origins: Ints = _NO_ROWS,
    parts: tuple[Ints, int] | None = None,
    *,
    robust: bool = True,
) -> Filtered:
    """Follow a series that has no gaps: the same for all candidates, or a row of z for each.

    `parts` holds the number of the part that each mode belongs to, and how many there are.
    """
    (count, modes), rows = candidates.variances.shape, z.shape[-1]
    part_of, part_count = parts or (_NO_ROWS, 0)
    out = Filtered(
        np.zeros((count, len(origins), modes), np.complex128),
        np.zeros((count, modes), np.complex128),
        np.empty((count, rows)),
        np.empty((count, rows)),
        np.empty((count, rows)),
        np.zeros((count, rows, part_count)),
    )
    white = candidates.white + _PRECISION * np.abs(candidates.variances).sum(axis=1)
    model = np.exp(candidates.rates), candidates.variances, white, candidates.seeds
    bound = defaults.ERROR_BOUND if robust else math.inf
    robustness = bound, defaults.BOUND_GROWTH, defaults.SCALE_PACE
    series = np.array(z, float, order="C", ndmin=2), origins, part_of
    work = np.empty((8, modes)), np.empty(modes, np.int64)
    follow = stoppable(_follow, _WORK_A_MODE * count * rows * modes)
    follow(*model, candidates.windows, *robustness, *series, *work, *out)
    return out


def impulse_response(rates: Complexes, gains: Complexes, length: int) -> Floats:
    """How far one error moves its own row, which is 1, and the forecast of each later row."""
    response = Powers(rates, length).combine(gains)
    response[0] = 1
    return response


@kernel
def _follow(
    eigenvalues: Complexes,
    priors: Floats,
    white: Floats,
    seeds: Complexes,
    windows: Ints,
    bound: float,
    growth: float,
    pace: float,
    z: Floats,
    origins: Ints,
    part_of: Ints,
    work: Floats,
    used: Ints,
    states: Complexes,
    gains: Complexes,
    forecasts: Floats,
    believed: Floats,
    variances: Floats,
    parts: Floats,
) -> None:
    # Real and imaginary parts lie apart, so that the loops over modes use vector instructions.
    # `ahead` is each mode's covariance with the error of forecasting the next row from those
    # before it, and `back` with the error of estimating the first row from those after it.
    turn_re, turn_im, x_re, x_im = work[0], work[1], work[2], work[3]
    ahead_re, ahead_im, back_re, back_im = work[4], work[5], work[6], work[7]
    for c in range(len(white)):
        count, variance, forecast, origin, scale, slack = 0, white[c], 0.0, 0, 1.0, 1.0
        for k in range(len(eigenvalues)):
            if priors[c, k] != 0 or seeds[c, k].real != 0 or seeds[c, k].imag != 0:
                used[count] = k
                turn_re[count], turn_im[count] = eigenvalues[k].real, eigenvalues[k].imag
                x_re[count], x_im[count] = seeds[c, k].real, seeds[c, k].imag
                ahead_re[count] = back_re[count] = priors[c, k]
                ahead_im[count] = back_im[count] = 0.0
                variance += priors[c, k]
                forecast += x_re[count]
                count += 1
        for t in range(z.shape[1]):
            if stopping():
                break
            error = z[c if len(z) > 1 else 0, t] - forecast
            limit = bound * bound * slack * slack * (scale if scale > 1 else 1.0) * variance
            if error * error > limit:
                error, slack = error * math.sqrt(limit / (error * error)), slack * growth
            else:
                slack = 1.0
            forecasts[c, t], believed[c, t], variances[c, t] = forecast, error, variance
            push = error / variance
            scale += pace * (push * error - scale)
            for k in range(count):
                x_re[k] += push * ahead_re[k]
                x_im[k] += push * ahead_im[k]
            if parts.shape[2]:
                for k in range(count):
                    parts[c, t, part_of[used[k]]] += x_re[k]
            if origin < len(origins) and origins[origin] == t:
                for k in range(count):
                    states[c, origin, used[k]] = complex(x_re[k], x_im[k])
                origin += 1
            forecast = 0.0
            for k in range(count):
                re, im = x_re[k], x_im[k]
                x_re[k] = re * turn_re[k] - im * turn_im[k]
                x_im[k] = re * turn_im[k] + im * turn_re[k]
                forecast += x_re[k]
            if t + 1 < windows[c]:
                reflection = 0.0
                for k in range(count):
                    re, im = back_re[k], back_im[k]
                    back_re[k] = re * turn_re[k] - im * turn_im[k]
                    back_im[k] = re * turn_im[k] + im * turn_re[k]
                    reflection += back_re[k]
                reflection /= variance
                for k in range(count):
                    re, im = ahead_re[k], ahead_im[k]
                    ahead_re[k] = re - reflection * back_re[k]
                    ahead_im[k] = im - reflection * back_im[k]
                    back_re[k] -= reflection * re
                    back_im[k] -= reflection * im
                variance *= 1 - reflection * reflection
        for k in range(count):
            gains[c, used[k]] = complex(ahead_re[k] / variance, ahead_im[k] / variance)
