"""A series that is a few modes, in white noise or none, solved by the matrix pencil method."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdecast.arrays import Bools, Complexes, Floats, Ints
from qdecast.structural import defaults
from qdecast.structural.candidates import CandidateFamily, side_by_side
from qdecast.structural.cleaning import Waves
from qdecast.structural.components import Process
from qdecast.structural.powers import Powers

_ROUNDING = 1e-13
_PENCIL_ROWS, _POLISH_ROWS = 300, 3000
# Widths of the windows that make up the pencil. Gaps leave only narrow ones whole.
_WIDTHS = (100, 24, 8)
# In noise, at most so many singular values count as signal, and one for each so many rows.
_NOISY_RANK, _ROWS_A_RANK = 7, 12
# An effect is real from this many times the noise, or this many times the rounding error.
_NOISES, _ROUNDINGS = 5, 100
# The polish ends after so many steps, or when a step is this small beside the noise.
_POLISH_STEPS, _SETTLED = 5, 0.1
# A mode cannot rise for ever, so a straight line is the start of a rise that levels off over this
# many histories.
_LINE_HISTORIES = 1e7


@dataclass(frozen=True)
class FewModes:
    """level + slope · t + Σ Re(amplitude · exp(rate · t)), with t = 0 at the first row."""

    length: int
    rates: Complexes
    amplitudes: Complexes
    level: float = 0.0
    slope: float = 0.0
    noise: float = 0.0

    @property
    def noiseless(self) -> bool:
        return self.noise < defaults.NOISELESS_SHARE

    def values(self) -> Floats:
        waves = Powers(self.rates, self.length).combine(self.amplitudes)
        return self.level + self.slope * np.arange(self.length) + waves

    def variances(self) -> Floats:
        times = _sample(np.arange(self.length))
        return np.asarray((self.amplitudes * np.exp(np.outer(times, self.rates))).real.var(axis=0))


def few_modes(z: Floats) -> FewModes | None:
    """The modes of a series of about unit size, with NaN at its gaps, if they leave only noise."""
    seen = ~np.isnan(z)
    if not z[seen].any():
        return FewModes(len(z), np.zeros(0, np.complex128), np.zeros(0, np.complex128))
    # The first rows are used, since a mode may die away.
    for width in _WIDTHS[: 1 if seen[:_PENCIL_ROWS].all() else None]:
        pencil = _pencil(z[:_PENCIL_ROWS], width)
        if pencil is not None and (found := _confirm(z, *pencil)) is not None:
            return found
    return None


def _pencil(z: Floats, width: int) -> tuple[Complexes, float] | None:
    """The rates of the modes beside the level, and the size of the noise."""
    windows = sliding_window_view(z, min(width, len(z) // 2))
    windows = windows[~np.isnan(windows).any(axis=1)]
    if len(windows) < 4:
        return None
    windows = windows - windows.mean(axis=0)
    # Most series have no gap, and the sizes alone are quicker to find.
    sizes = np.linalg.svdvals(windows)
    sizes = np.maximum(
        sizes[: len(windows) - 1] / max(windows.shape) ** 0.5, _ROUNDING / _ROUNDINGS
    )
    falls = sizes[:-1] / sizes[1:]
    gaps = np.flatnonzero(falls > defaults.CLEAR_GAP)
    if not len(gaps):
        gaps = np.flatnonzero(
            falls[: min(_NOISY_RANK, len(z) // _ROWS_A_RANK)] > defaults.NOISY_GAP
        )
    if not len(gaps):
        return None
    signal = np.linalg.svd(windows, full_matrices=False).Vh[: gaps[-1] + 1].T
    roots = np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:])[0]).astype(np.complex128)
    if np.abs(roots).min() < 1e-3:
        return None
    rates = np.log(roots[roots.imag >= 0])
    return rates.real + 1j * np.abs(rates.imag), float(sizes[gaps[-1] + 1])


def _confirm(z: Floats, rates: Complexes, noise: float) -> FewModes | None:
    """Polish the rates on the whole series; None unless they are sound and leave only the noise."""
    length, rows = len(z), np.flatnonzero(~np.isnan(z))
    # A ramp shows as a rate of zero, or as near to it as the noise allows.
    flat = np.abs(rates) * min(length, _PENCIL_ROWS) < 1e-6 + 2 * _NOISES * noise * (
        rates.imag == 0
    )
    rates, sloped, times = rates[~flat], bool(flat.any()), _sample(rows)
    if (rates.real * length > 1).any():
        return None
    fit = _polish(z, times, rates, np.ones(len(rates), bool), sloped)
    damped = (
        -fit.rates.real * length * np.abs(fit.amplitudes) > _NOISES * noise + _ROUNDINGS * _ROUNDING
    )
    fit = _polish(z, times, np.where(damped, fit.rates, 1j * fit.rates.imag), damped, sloped)
    residual = (z - fit.values())[rows]
    freedom = max(len(rows) - 3 * len(rates) - 1, 1)
    fit = replace(fit, noise=float(np.sqrt(residual @ residual / freedom)))
    white = residual[1:] @ residual[:-1] < 2 * fit.noise**2 * len(rows) ** 0.5
    sound = (
        fit.noise <= min(_NOISES * noise + _ROUNDINGS * _ROUNDING * length, 0.5 * z[rows].std())
        and (white or fit.noise < 1e-5)
        and (fit.rates.real * length < 1e-6).all()
        # In noise, any bend is part of some sinusoid, so a cycle must have come round once.
        and (
            fit.noiseless
            or not ((fit.rates.imag > 0) & (fit.rates.imag * length < 2 * np.pi)).any()
        )
        and np.sqrt(fit.variances()).sum() < 100 * z[rows].std()  # no huge modes that cancel
    )
    return fit if sound else None


def _sample(rows: Ints) -> Ints:
    """Rows enough to fit on, spaced unevenly so that no two frequencies look alike on them."""
    if len(rows) <= _POLISH_ROWS:
        return rows
    places = np.linspace(0, 1, _POLISH_ROWS) ** 2 * (len(rows) - 1)
    return rows.take(np.unique(places.astype(np.int64)))


def _jacobian(fit: FewModes, times: Floats | Ints, damped: Bools, sloped: bool) -> Floats:
    """Columns for the amplitudes' two parts, level and slope, then the rates' two parts."""
    ramp, waves = times[:, None] / fit.length, np.exp(np.outer(times, fit.rates))
    turning = np.abs(np.sin(fit.rates.imag)) > 1e-12
    change = waves * fit.amplitudes * ramp
    linear = [waves.real, -waves.imag * turning, np.ones_like(ramp), ramp * sloped]
    return np.hstack([*linear, change.real * damped, -change.imag * turning])


def _polish(z: Floats, times: Ints, rates: Complexes, damped: Bools, sloped: bool) -> FewModes:
    """Gauss-Newton on the rates, with the linear parameters solved anew at each step."""
    count, length = len(rates), len(z)
    turning = np.abs(np.sin(rates.imag)) > 1e-12
    for _ in range(_POLISH_STEPS):
        fit = FewModes(length, rates, np.zeros(count, np.complex128))
        linear = _jacobian(fit, times, damped, sloped)[:, : 2 * count + 2]
        x = np.linalg.lstsq(linear, z[times])[0]
        amplitudes = x[:count] + 1j * turning * x[count:-2]
        fit = FewModes(length, rates, amplitudes, float(x[-2]), float(x[-1]) * sloped / length)
        if not (damped | turning).any():
            break
        move = np.linalg.lstsq(_jacobian(fit, times, damped, sloped), z[times] - linear @ x)[0]
        fade, turn = move[2 * count + 2 :].clip(-1, 1).reshape(2, count) / length
        rates = rates + damped * fade + 1j * turning * turn
        if np.abs(move[2 * count + 2 :]).max() < _SETTLED * np.std(z[times] - linear @ x):
            break
    return fit


def waves_of(few: FewModes) -> Waves:
    """With the level, and the slope as a very slow mode."""
    lifetime = _LINE_HISTORIES * few.length
    rise = few.slope * lifetime
    rates = np.append(np.minimum(few.rates.real, 0) + 1j * few.rates.imag, [0, -1 / lifetime])
    return Waves(rates, np.append(few.amplitudes, [few.level + rise, -rise]))


def exact_family(few: FewModes) -> CandidateFamily:
    """It starts from the fitted modes, and lets new rows move the level and each cycle."""
    waves, noise = waves_of(few), few.noise**2
    if few.noiseless:
        noise, window = defaults.NOISELESS_VARIANCE, defaults.NOISELESS_WINDOW
    else:
        window = few.length
    movable = waves.rates.real == 0
    candidates = side_by_side([Process(waves.rates, noise * movable, noise)], window)
    penalty = defaults.SPECTRAL_PENALTY + defaults.CYCLE_PENALTY * len(few.rates)
    return CandidateFamily(candidates.seeded(waves.rates, waves.amplitudes), np.zeros(1), penalty)
