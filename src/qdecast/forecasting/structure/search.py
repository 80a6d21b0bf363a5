"""From a series to its modes and their uncertainty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdecast.arrays import Bools, Complexes, Floats
from qdecast.forecasting.modes import Modes
from qdecast.forecasting.structure import tides
from qdecast.forecasting.structure.exact import exact_modes
from qdecast.forecasting.structure.lines import Found, find_lines
from qdecast.forecasting.structure.memory import Process, fit_memory, total
from qdecast.forecasting.structure.powers import Powers
from qdecast.forecasting.structure.regression import FREE, Lines, centred_times, fit_lines
from qdecast.forecasting.structure.solvers import Precision
from qdecast.forecasting.structure.tune import T
from qdecast.forecasting.uncertainty import Uncertainty, tail_weight

_WINDOW = 4500


def _slow(residual, seen, block):
    rows = np.flatnonzero(seen)
    count = max(len(rows) // block, 1)
    size = len(rows) // count
    rows = rows[len(rows) - count * size :].reshape(count, size)
    return np.interp(np.arange(len(seen)), rows.mean(axis=1), np.median(residual[rows], axis=1))


def _robust(z, seen, found):
    n = len(z)
    lines, residual = fit_lines(z, seen * 1.0, found.lines)
    block = int(
        max(
            [n / 12, 8]
            + [p for i, p in enumerate(found.periods) if p <= n / 3 and (lines.families == i).any()]
        )
    )
    count = seen.sum()
    for i in range(5):
        slow = _slow(residual, seen, block)
        off = residual - slow
        if i < 2:
            scale = (
                1.48
                * np.median(np.abs(off[seen]))
                / np.sqrt(max(1 - 2 * len(lines.families) / count, 0.3))
            )
            scale = max(scale, 0.1 * np.mean(np.abs(off[seen])), 1e-12)
        w = seen * np.minimum(1, T.huber * scale / (np.abs(off) + 1e-300))
        if i < 4:
            lines, residual = fit_lines(z - slow, w, lines)
            residual = residual + slow
    return lines, z - off * (1 - w), scale


def _trend(z, seen, lines):
    n = len(z)
    rows = np.arange(n)
    r = z - lines.values(n)
    r = np.interp(rows, rows[seen], r[seen])
    k = np.arange(2, 2 + min(T.tbins, n // 2))
    from scipy import fft

    c = fft.dct(r, norm="ortho")[k]
    q = np.mean((c * np.pi * k / n) ** 2) + 1e-300
    t = abs(lines.slope) / np.sqrt(q / n)
    return 1 / (1 + (T.tt / np.clip(t, 1e-9, 1e9)) ** T.tp), q, t


class Study:
    def __init__(self, y, transform, periods, day):
        self.transform = transform
        self.seen = seen = ~np.isnan(y)
        x = np.log(y) if transform == "log" else y
        self.centre = float(np.median(x[seen]))
        self.scale = float(np.abs(x[seen] - self.centre).mean())
        self.z = z = np.where(seen, (x - self.centre) / self.scale, 0)
        n = len(z)
        self.found = found = find_lines(z, seen, periods, day)
        self.lines, self.clean, self.spread = _robust(z, seen, found)
        self.share, self.q, self.t = _trend(self.clean, seen, self.lines)
        self.lines = replace(self.lines, slope=self.lines.slope * self.share)
        self.residual = self.clean - self.lines.values(n)
        self.memory, cost = fit_memory(self.residual, seen, found)
        _, cost = fit_memory(z - self.lines.values(n), seen, found)
        self.cost = cost + np.log(self.scale) + (x[seen].mean() if transform == "log" else 0)


def find_modes(
    y: Floats,
    *,
    calendar: Sequence[float] = (),
    periods: Sequence[float] = (),
    max_channels: int | None = None,
) -> tuple[Modes, Uncertainty]:
    rows = np.flatnonzero(~np.isnan(y))
    trailing = len(y) - 1 - rows[-1]
    y = y[rows[0] : rows[-1] + 1]
    exact = exact_modes(y)
    if exact is not None:
        modes, unc = exact
    else:
        day = tides.day_length(calendar)
        known = [p for p in {*calendar, *periods} if p >= 2]
        s = Study(y, "identity", known, day)
        if np.nanmin(y) > 0 and T.logb < 9:
            other = Study(y, "log", known, day)
            if other.cost + T.logb < s.cost:
                s = other
        modes, unc = _assemble(s)
    modes = replace(modes, amplitudes=modes.amplitudes * modes.eigenvalues**trailing)
    keep = np.sort(np.argsort(-modes.variances)[: max_channels or 300])
    modes = replace(
        modes,
        eigenvalues=modes.eigenvalues[keep],
        amplitudes=modes.amplitudes[keep],
        gains=modes.gains[keep],
        variances=modes.variances[keep],
        roles=tuple(modes.roles[i] for i in keep),
    )
    return modes, unc


def _assemble(s):
    n, found, lines = len(s.z), s.found, s.lines
    m = min(n, _WINDOW)
    strengths = found.strengths + 1e-300
    prior = np.minimum(strengths, found.errors * (T.lcap if m == n else 1))
    lines = replace(lines, amplitudes=lines.amplitudes * (1 - prior / strengths))
    base = lines.values(n)
    rates = np.r_[0, 2j * np.pi * lines.frequencies, s.memory.rates]
    var = s.memory.covariance(1)[0]
    weights = np.r_[var * (10 if m == n else m / n), prior, s.memory.weights]
    process = Process(rates, weights, s.memory.white + 1e-9 * weights.real.sum())
    cov = process.covariance(m)
    precision = Precision(cov)
    r = np.where(s.seen, s.clean - base, np.nan)[::-1][:m]
    powers = Powers(rates, m)
    amplitudes = weights * powers.project(precision.solve(r))
    gains = weights * powers.project(precision.first_column)
    fast = -rates.real * max(T.fast * n, 2) > 1
    if T.fast:
        k = min(m, 500)
        quick = Process(rates[fast], np.abs(weights[fast]) + 0j, process.white + 0.01 * var)
        extra = np.clip(
            np.where(s.seen, s.z - s.clean, np.nan)[::-1][:k],
            -T.gross * s.spread,
            T.gross * s.spread,
        )
        amplitudes[fast] += quick.weights * Powers(quick.rates, k).project(
            Precision(quick.covariance(k)).solve(extra)
        )
    count = len(prior)
    amplitudes[1 : count + 1] += lines.amplitudes * np.exp(1j * np.pi * lines.frequencies * (n - 1))
    intercept = lines.level + lines.slope * (n - 1) / 2 + amplitudes[0].real
    amplitudes[0] = 0
    roles = ["level"] + ["cycle"] * count + ["memory"] * len(s.memory.rates)
    variances = np.r_[var, np.abs(amplitudes[1 : count + 1]) ** 2 / 2, np.abs(s.memory.weights)]
    steps = np.unique(np.geomspace(1, 4 * n, 14).round())
    spread = []
    for h in steps:
        k = process.covariance(m, h)
        spread.append(cov[0] - k @ precision.apply(k))
    spread = np.maximum(spread, 0)
    raw = (s.z - s.lines.values(n))[s.seen]
    spread *= (np.quantile(np.abs(raw), 0.8) / 1.2816) ** 2 / np.mean(s.residual[s.seen] ** 2)
    spread += T.ulevel * s.q * steps + T.utrend * s.share * s.q / n * steps**2
    free = lines.families == FREE
    spread += (
        2
        * strengths[free]
        * (
            1
            - np.exp(
                -0.5 * 6 * found.errors[free] / strengths[free] * (steps[:, None] / n + 0.5) ** 2
            )
        )
    ).sum(axis=1)
    unc = Uncertainty(
        tuple(steps.tolist()),
        tuple((T.uscale * s.scale * np.sqrt(np.maximum.accumulate(spread))).tolist()),
        0.5,
        tail_weight(raw),
    )
    if s.share > 0.1:
        life = n * max(T.tlife, s.t)
        if s.transform == "log":
            life = min(life, 5 / abs(lines.slope * s.scale))
        rates = np.r_[rates, -1 / life]
        amplitudes = np.r_[amplitudes, -lines.slope * life]
        intercept += lines.slope * life
        gains = np.r_[gains, 0]
        roles.append("trend")
        variances = np.r_[variances, (lines.slope * n) ** 2 / 12]
    eig = np.exp(rates)
    real = np.abs(np.sin(rates.imag)) < 1e-12
    eig[real], amplitudes[real], gains[real] = (
        eig[real].real,
        amplitudes[real].real,
        gains[real].real,
    )
    return Modes(
        s.transform,
        s.centre + s.scale * intercept,
        eig,
        amplitudes * s.scale,
        gains,
        tuple(roles),
        variances * s.scale**2,
        float(s.scale * raw.std()),
    ), unc
