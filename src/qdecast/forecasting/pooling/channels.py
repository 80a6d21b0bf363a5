"""A bank of channels whose output follows a given path, as a sum of modes from a fixed set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qdecast.arrays import Complexes, Floats
from qdecast.forecasting.fitted import ChannelSummary, FittedBank, Role
from qdecast.realisation.channels import realise
from qdecast.realisation.simplifying import without_faint
from qdecast.structural.modes import Modes

# The lifetimes of the real modes run from one step to the path's length, about this ratio apart.
_LIFETIME_RATIO = 2.5
# Beside a mode's own size. It keeps near twins from growing into a large pair that cancels, which
# would multiply shot noise.
_RIDGE = 1e-5
# The channels may stray by this share of the error one step ahead, as those of an own fit may.
_NOISE_SHARE = 0.05


@dataclass(frozen=True)
class Basis:
    """Real modes that fade, a constant if `lasting`, and modes that turn."""

    steps: int
    """The length of the path."""
    frequencies: Sequence[float] = ()
    fading: float = 0.0
    """The rate at which the turning modes fade."""
    lasting: bool = False


def bank_along(
    path: Floats, basis: Basis, noise: float, limit: int, name: str, role: Role, unit: float
) -> FittedBank:
    """At most `limit` channels, whose error is small beside the series' `noise`.

    `unit` takes an amplitude to the user's units, for the summary.
    """
    rates, inverse = _projection(basis)
    intercept, *weights = inverse @ path
    amplitudes = np.array(weights[: len(rates)]) - 1j * np.array(weights[len(rates) :])
    sizes = np.abs(amplitudes) ** 2
    modes = Modes(intercept, rates, amplitudes, np.zeros(len(rates), np.int64), sizes)
    tolerance, horizon = _NOISE_SHARE * noise, 10 * basis.steps
    kept = without_faint(modes, tolerance / 2, horizon, limit)
    # A bank needs a channel.
    modes = kept if len(kept.rates) else modes.only(sizes.argmax(keepdims=True))
    qde, origins, corrections = realise(modes, tolerance, horizon, limit)
    amplitudes = unit * np.abs(qde.readout[:, 0]) * np.hypot(*qde.states.T)
    summaries = [
        ChannelSummary(
            role="correction" if corrects else role,
            period=2 * np.pi / rate.imag if rate.imag and not corrects else None,
            amplitude=float(amplitude),
            decay=float(-np.expm1(rate.real)),
            share=0.0,
        )
        for rate, amplitude, corrects in zip(
            modes.rates[origins].tolist(), amplitudes, corrections, strict=True
        )
    ]
    return FittedBank(name, qde, tuple(summaries))


@lru_cache(32)
def _projection(basis: Basis) -> tuple[Complexes, Floats]:
    """The modes' rates, and the matrix from a path to its constant, cosines and sines."""
    count = int(np.log(basis.steps) / np.log(_LIFETIME_RATIO)) + 2
    turning = 1j * np.array(basis.frequencies) - basis.fading
    rates = np.append(-1 / np.geomspace(1, basis.steps, count), turning)
    waves = np.exp(np.outer(np.arange(1, basis.steps + 1), rates))
    waves.imag[:, np.abs(np.sin(rates.imag)) < 1e-9] = 0
    columns = np.hstack([np.full((basis.steps, 1), basis.lasting), waves.real, waves.imag])
    products = columns.T @ columns
    ridge = _RIDGE * np.append(0, np.tile(np.sum(np.abs(waves) ** 2, axis=0), 2)) + 1e-12
    return rates, np.linalg.solve(products + np.diag(ridge), columns.T)
