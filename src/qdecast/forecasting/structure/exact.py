"""Recognises a series that is a sum of a few modes with no noise at all."""

from __future__ import annotations

import numpy as np

from qdecast.forecasting.modes import Modes
from qdecast.forecasting.uncertainty import Uncertainty


def exact_modes(y):
    seen = ~np.isnan(y)
    n = len(y)
    centre = float(np.median(y[seen]))
    scale = float(np.abs(y[seen] - centre).max())
    one = np.ones(1, complex)
    if scale == 0:
        return Modes(
            "identity", centre, one, 0 * one, 0.2 * one, ("level",), np.zeros(1), 0.0
        ), Uncertainty((1.0,), (0.0,))
    z = (y - centre) / scale
    tol = max(1e-9, 8 * np.finfo(float).eps * abs(centre) / scale)
    d = np.diff(z[-300:])
    rows = np.lib.stride_tricks.sliding_window_view(d, min(len(d) // 2 + 1, 50))
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < 3:
        return None
    _, sv, vt = np.linalg.svd(rows, full_matrices=False)
    rank = int((sv > tol * rows.size**0.5).sum())
    if rank >= len(sv) or not rank:
        return None
    v = vt[:rank].T
    eig = np.linalg.eigvals(np.linalg.lstsq(v[:-1], v[1:])[0]).astype(complex)
    ramp = np.abs(eig - 1) < 1e-5
    eig = eig[(eig.imag >= 0) & ~ramp]
    eig = np.where(np.abs(eig) > 1 - 1e-6, eig / np.abs(eig), eig)
    t = np.arange(1 - n, 1)[seen]
    w = eig ** t[:, None]
    a = np.c_[w.real, -w.imag, np.ones(len(t)), t / n * ramp.any()]
    c = np.linalg.lstsq(a, z[seen])[0]
    if np.abs(a @ c - z[seen]).max() > 100 * tol:
        return None
    k = len(eig)
    amp = c[:k] + 1j * c[k : 2 * k] * (eig.imag != 0)
    roles = ["cycle"] * k + ["level"]
    var = np.r_[np.abs(amp) ** 2 / 2, 0]
    gains = np.r_[np.full(k, 0.05 / max(k, 1)), 0.1] + 0j
    eig, amp, level = np.r_[eig, 1], np.r_[amp, 0], c[-2]
    if ramp.any():
        eig, amp, gains, var = (
            np.r_[eig, 1 - 1e-5 / n],
            np.r_[amp, -c[-1] * 1e5],
            np.r_[gains, 0],
            np.r_[var, c[-1] ** 2 / 12],
        )
        level += c[-1] * 1e5
        roles.append("trend")
    return Modes(
        "identity",
        centre + scale * level,
        eig,
        amp * scale,
        gains,
        tuple(roles),
        var * scale**2,
        0.0,
    ), Uncertainty((1.0,), (tol * scale,))
