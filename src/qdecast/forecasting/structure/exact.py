"""Recognises a series that is a few modes and next to no noise, by the matrix pencil method."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdecast.arrays import Bools, Complexes, Floats
from qdecast.forecasting.modes import Modes, Role
from qdecast.forecasting.structure.powers import Powers
from qdecast.forecasting.structure.trend import MAX_HISTORIES

_ROUNDING = 1e-13
_CLEAR_GAP = 300
"""The fall between singular values that sets signal apart from noise."""


def exact_modes(y: Floats) -> Modes | None:
    """The modes of y, which starts and ends on an observation, if they explain all of it."""
    seen = ~np.isnan(y)
    centre = float(np.median(y[seen]))
    scale = float(np.abs(y[seen] - centre).max())
    if scale <= 4 * np.spacing(abs(centre)):
        none = np.zeros(0, np.complex128)
        return _as_modes(none, none, 0.0, 0.0, len(y), 0.0).rescaled(centre, 1.0)
    z = (y - centre) / scale
    for width in (100, 24, 8):  # gaps leave only narrow windows whole
        pencil = _pencil(np.diff(z[-300:]), width)
        modes = None if pencil is None else _confirm(z, *pencil)
        if modes is not None:
            return modes.rescaled(centre, scale)
        if seen[-300:].all():
            break
    return None


def _pencil(changes: Floats, width: int) -> tuple[Complexes, float] | None:
    """The rates of the modes in a series' changes, and the size of the noise beside them."""
    windows = sliding_window_view(changes, min(width, (len(changes) + 1) // 2))
    windows = windows[~np.isnan(windows).any(axis=1)]
    if len(windows) < 3 or not windows.any():
        return None
    _, sizes, basis = np.linalg.svd(windows, full_matrices=False)
    sizes = np.maximum(sizes / max(windows.shape) ** 0.5, _ROUNDING / 100)
    gaps = np.flatnonzero(sizes[:-1] > _CLEAR_GAP * sizes[1:])
    if not len(gaps):
        return None
    signal = basis[: gaps[-1] + 1].T
    roots = np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:])[0]).astype(np.complex128)
    if np.abs(roots).min() < 1e-3:
        return None
    rates = np.log(roots[roots.imag >= 0])
    return rates.real + 1j * np.abs(rates.imag), float(sizes[gaps[-1] + 1])


def _confirm(z: Floats, rates: Complexes, noise: float) -> Modes | None:
    """Polish the rates on the whole series; None unless they are sound and leave only the noise."""
    length, rows = len(z), np.flatnonzero(~np.isnan(z))
    flat = np.abs(rates) * min(length, 300) < 1e-3
    rates, sloped = rates[~flat], bool(flat.any())
    if (rates.real * length > 1).any():
        return None
    # An uneven sample of a long series, so that no two frequencies look alike on it.
    sample = rows[np.unique((np.linspace(0, 1, 3000) ** 2 * (len(rows) - 1)).astype(int))]
    times = rows if len(rows) <= 3000 else sample
    rates, amplitudes, _, _ = _polish(z, times, rates, np.ones(len(rates), bool), sloped)
    damped = -rates.real * length * np.abs(amplitudes) > 10 * noise + 100 * _ROUNDING
    rates = np.where(damped, rates, 1j * rates.imag)
    rates, amplitudes, level, slope = _polish(z, times, rates, damped, sloped)
    fitted = level + slope * np.arange(length) + Powers(rates, length).combine(amplitudes)
    error = float(np.std((z - fitted)[rows]))
    parts = np.std((amplitudes * np.exp(np.outer(times, rates))).real, axis=0)
    cancelling = parts.sum() > 100 * np.std(z[rows])
    if cancelling or not error <= min(5 * noise + 100 * _ROUNDING * length, 1e-2):
        return None
    return _as_modes(rates, amplitudes, level, slope, length, error, parts**2)


def _polish(
    z: Floats, times: Floats, rates: Complexes, damped: Bools, sloped: bool
) -> tuple[Complexes, Complexes, float, float]:
    """Gauss-Newton on the rates. Amplitudes and level are those at the first row."""
    turning = np.abs(np.sin(rates.imag)) > 1e-12
    ramp = times[:, None] / len(z)
    for step in range(5):
        waves = np.exp(np.outer(times, rates))
        linear = np.c_[waves.real, -waves.imag * turning, np.ones(len(times)), ramp * sloped]
        solution = np.linalg.lstsq(linear, z[times])[0]
        amplitudes = solution[: len(rates)] + 1j * solution[len(rates) : -2]
        if step < 4:
            change = waves * amplitudes * ramp
            jacobian = np.c_[change.real * damped, -change.imag * turning, linear]
            move = np.linalg.lstsq(jacobian, z[times] - linear @ solution)[0].clip(-1, 1) / len(z)
            rates = (
                rates
                + damped * move[: len(rates)]
                + 1j * turning * move[len(rates) : 2 * len(rates)]
            )
    return rates, amplitudes, float(solution[-2]), float(solution[-1]) * sloped / len(z)


def _as_modes(
    rates: Complexes,
    amplitudes: Complexes,
    level: float,
    slope: float,
    length: int,
    noise: float,
    variances: Floats | None = None,
) -> Modes:
    roles: list[Role] = ["cycle" if rate.imag else "trend" for rate in rates]
    roles.append("level")
    amplitudes = np.r_[amplitudes * np.exp(rates * (length - 1)), 0]
    # Positive gains that sum to under 2 are stable, whatever the eigenvalues.
    gains = np.r_[(rates.imag != 0) * min(0.08, 0.5 / max(len(rates), 1)), 0.1] + 0j
    eigenvalues = np.r_[np.exp(np.minimum(rates.real, 0) + 1j * rates.imag), 1]
    variances = np.r_[np.zeros(0) if variances is None else variances, 0]
    level += slope * (length - 1)
    if slope:
        eigenvalue = 1 - 1 / min(MAX_HISTORIES * length, 1e11)
        rise = slope / (1 - eigenvalue)
        level += rise
        eigenvalues, amplitudes = np.r_[eigenvalues, eigenvalue], np.r_[amplitudes, -rise]
        gains, variances = np.r_[gains, 0], np.r_[variances, (slope * length) ** 2 / 12]
        roles.append("trend")
    return Modes("identity", level, eigenvalues, amplitudes, gains, tuple(roles), variances, noise)
