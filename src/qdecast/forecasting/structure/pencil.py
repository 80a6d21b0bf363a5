"""Recognises a series that is a few modes and white noise or none, by the matrix pencil method."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdecast.arrays import Bools, Complexes, Floats, Ints
from qdecast.forecasting.modes import Modes, Role
from qdecast.forecasting.structure.powers import Powers
from qdecast.forecasting.structure.trend import MAX_HISTORIES
from qdecast.forecasting.uncertainty import Uncertainty

_ROUNDING = 1e-13
_PENCIL_ROWS, _POLISH_ROWS = 300, 3000
# The fall between singular values that sets signal apart from rounding, and from real noise.
_CLEAR_GAP, _NOISY_GAP = 300, 4


@dataclass(frozen=True)
class FewModes:
    """centre + scale · (level + slope · t + Σ Re(amplitude · exp(rate · t))), t = 0 at row one."""

    length: int
    rates: Complexes
    amplitudes: Complexes
    level: float = 0.0
    slope: float = 0.0
    noise: float = 0.0
    centre: float = 0.0
    scale: float = 1.0

    @property
    def noiseless(self) -> bool:
        return self.noise < 1e-3

    @property
    def beyond_lines(self) -> bool:
        """Whether a cycle dies away, or is too slow to show as a line in the spectrum."""
        rates = self.rates[self.rates.imag > 0] * self.length
        return bool(((rates.real < -0.3) | (rates.imag < 3 * 2 * np.pi)).any())

    def values(self) -> Floats:
        waves = Powers(self.rates, self.length).combine(self.amplitudes)
        return self.level + self.slope * np.arange(self.length) + waves

    def variances(self) -> Floats:
        times = _sample(np.arange(self.length))
        return np.asarray((self.amplitudes * np.exp(np.outer(times, self.rates))).real.var(axis=0))

    def modes(self) -> Modes:
        rates, last = np.minimum(self.rates.real, 0) + 1j * self.rates.imag, self.length - 1
        roles: list[Role] = ["cycle" if rate.imag else "trend" for rate in rates]
        # Positive gains that sum to under 2 are stable, whatever the eigenvalues.
        gains = (rates.imag != 0) * min(0.08, 0.5 / max(len(rates), 1))
        modes = Modes(
            transform="identity",
            intercept=self.level + self.slope * last,
            eigenvalues=np.r_[np.exp(rates), 1],
            amplitudes=np.r_[self.amplitudes * np.exp(rates * last), 0],
            gains=np.r_[gains, 0.1 + 0j],
            roles=(*roles, "level"),
            variances=np.r_[self.variances(), 0],
            noise=self.noise,
        )
        if self.slope:
            modes = modes.with_trend(self.slope, MAX_HISTORIES * self.length, self.length)
        return modes.rescaled(self.centre, self.scale)

    def uncertainty(self, skipped: int) -> Uncertainty:
        """The noise, and the errors that it leaves in the fitted parameters."""
        steps = np.unique(np.geomspace(1, 4 * self.length, 14).round())
        past, damped = _sample(np.arange(self.length)), self.rates.real != 0
        weights = np.linalg.pinv(_jacobian(self, past, damped, self.slope != 0), 1e-10)
        future = _jacobian(self, self.length - 1 + skipped + steps, damped, self.slope != 0)
        leverage = np.maximum.accumulate(((future @ weights) ** 2).sum(axis=1))
        spreads = self.scale * self.noise * np.sqrt(1 + leverage)
        return Uncertainty(tuple(steps.tolist()), tuple(spreads.tolist()))


def few_modes(y: Floats) -> FewModes | None:
    """The modes of y, which starts and ends on an observation, if they leave only noise."""
    seen = ~np.isnan(y)
    centre = float(np.median(y[seen]))
    scale = float(np.abs(y[seen] - centre).max())
    if scale <= 4 * np.spacing(abs(centre)):
        return FewModes(
            len(y), np.zeros(0, np.complex128), np.zeros(0, np.complex128), centre=centre
        )
    z = (y - centre) / scale
    # Gaps leave only narrow windows whole. The first rows, since a mode may die away.
    for width in (100,) if seen[:_PENCIL_ROWS].all() else (100, 24, 8):
        pencil = _pencil(z[:_PENCIL_ROWS], width)
        found = None if pencil is None else _confirm(z, *pencil)
        if found is not None:
            return replace(found, centre=centre, scale=scale)
    return None


def _pencil(z: Floats, width: int) -> tuple[Complexes, float] | None:
    """The rates of the modes beside the level, and the size of the noise."""
    windows = sliding_window_view(z, min(width, len(z) // 2))
    windows = windows[~np.isnan(windows).any(axis=1)]
    if len(windows) < 4:
        return None
    _, sizes, basis = np.linalg.svd(windows - windows.mean(axis=0), full_matrices=False)
    sizes = np.maximum(sizes[: len(windows) - 1] / max(windows.shape) ** 0.5, _ROUNDING / 100)
    falls = sizes[:-1] / sizes[1:]
    gaps = np.flatnonzero(falls > _CLEAR_GAP)
    if not len(gaps):
        gaps = np.flatnonzero(falls[: min(7, len(z) // 12)] > _NOISY_GAP)
    if not len(gaps):
        return None
    signal = basis[: gaps[-1] + 1].T
    roots = np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:])[0]).astype(np.complex128)
    if np.abs(roots).min() < 1e-3:
        return None
    rates = np.log(roots[roots.imag >= 0])
    return rates.real + 1j * np.abs(rates.imag), float(sizes[gaps[-1] + 1])


def _confirm(z: Floats, rates: Complexes, noise: float) -> FewModes | None:
    """Polish the rates on the whole series; None unless they are sound and leave only the noise."""
    length, rows = len(z), np.flatnonzero(~np.isnan(z))
    # A ramp shows as a rate of zero, or as near to it as the noise allows.
    flat = np.abs(rates) * min(length, _PENCIL_ROWS) < 1e-6 + 10 * noise * (rates.imag == 0)
    rates, sloped, times = rates[~flat], bool(flat.any()), _sample(rows)
    if (rates.real * length > 1).any():
        return None
    fit = _polish(z, times, rates, np.ones(len(rates), bool), sloped)
    damped = -fit.rates.real * length * np.abs(fit.amplitudes) > 5 * noise + 100 * _ROUNDING
    fit = _polish(z, times, np.where(damped, fit.rates, 1j * fit.rates.imag), damped, sloped)
    residual = (z - fit.values())[rows]
    freedom = max(len(rows) - 3 * len(rates) - 1, 1)
    fit = replace(fit, noise=float(np.sqrt(residual @ residual / freedom)))
    white = residual[1:] @ residual[:-1] < 2 * fit.noise**2 * len(rows) ** 0.5
    sound = (
        fit.noise <= min(5 * noise + 100 * _ROUNDING * length, 0.5 * z[rows].std())
        and (white or fit.noise < 1e-5)
        and (fit.rates.real * length < 1e-6).all()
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
    for _ in range(5):
        fit = FewModes(length, rates, np.zeros(count, np.complex128))
        linear = _jacobian(fit, times, damped, sloped)[:, : 2 * count + 2]
        x = np.linalg.lstsq(linear, z[times])[0]
        amplitudes = x[:count] + 1j * turning * x[count:-2]
        fit = FewModes(length, rates, amplitudes, float(x[-2]), float(x[-1]) * sloped / length)
        move = np.linalg.lstsq(_jacobian(fit, times, damped, sloped), z[times] - linear @ x)[0]
        fade, turn = move[2 * count + 2 :].clip(-1, 1).reshape(2, count) / length
        rates = rates + damped * fade + 1j * turning * turn
    return fit
