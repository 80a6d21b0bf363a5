"""Keeps faults, holidays and storms from bending the lasting shape."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdecast.arrays import Bools, Floats
from qdecast.forecasting.structure.lines import Found
from qdecast.forecasting.structure.regression import fit_lines

_REWEIGHTINGS = 5


def without_spikes(values: Floats) -> Floats:
    """Turn lone values far outside the usual range into gaps, unless they keep a steady beat."""
    rows = np.flatnonzero(~np.isnan(values))
    observed = values[rows]
    low, high = np.quantile(observed, [0.05, 0.95], method="nearest")
    if len(rows) < 40:
        low, high = np.sort(observed)[[1, -2]]
    around = np.median(sliding_window_view(np.pad(observed, 2, mode="reflect"), 5), axis=1)
    spikes = np.abs(observed - around) > 4 * (high - low)
    beats = np.unique(np.diff(rows[spikes]), return_counts=True)[1]
    if high == low or beats.max(initial=0) >= max(2, beats.sum() / 2):
        return values
    calm = values.copy()
    calm[rows[spikes]] = np.nan
    return calm


def winsorised(z: Floats, seen: Bools, found: Found) -> tuple[Floats, float]:
    """The series with its errors from a Huber fit of the lines capped, and that cap.

    Errors are taken from a running level, so that slow wander and level shifts are kept.
    """
    lines, residual = fit_lines(z, seen.astype(np.float64), found.lines)
    cycles = [found.periods[family] for family in np.unique(lines.families) if family >= 0]
    block = int(max([8, len(z) / 12, *(period for period in cycles if period <= len(z) / 3)]))
    freedom = max(1 - 2 * len(lines.families) / seen.sum(), 0.3)
    for step in range(_REWEIGHTINGS):
        level = _running_level(residual, seen, block)
        errors = residual - level
        if step < 2:  # later fits pass through rows, and would shrink the scale without end
            sizes = np.abs(errors[seen])
            scale = max(1.48 * np.median(sizes) / freedom**0.5, 0.1 * sizes.mean(), 1e-12)
            # Normal errors need next to no cap, and heavy-tailed ones a tight one.
            heaviness = max(np.sqrt(np.mean(sizes**2) / freedom) / scale, 1)
            cap = scale * max(3.5 / heaviness, 1.2)
        weights = cap / np.maximum(np.abs(errors), cap)
        if step < _REWEIGHTINGS - 1:
            lines, residual = fit_lines(z - level, seen * weights, lines)
            residual += level
    return z - seen * errors * (1 - weights), float(cap)


def _running_level(residual: Floats, seen: Bools, block: int) -> Floats:
    rows = np.flatnonzero(seen)
    count = max(len(rows) // block, 1)
    blocks = rows[len(rows) % count :].reshape(count, -1)
    medians = np.median(residual[blocks], axis=1)
    return np.asarray(np.interp(np.arange(len(seen)), blocks.mean(axis=1), medians))
