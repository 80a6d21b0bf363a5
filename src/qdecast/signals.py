"""The paper's test signals. Each has a row for each time step, from step 0."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Floats
from qdecast.errors import QdecastError
from qdecast.limits import MAX_HORIZON
from qdecast.model.checks import finite, numbers, one_of, whole_number

__all__ = ["WAVES", "cosines", "narma", "rayleigh", "scale", "wave", "with_noise"]

_OMEGA = 0.04 * np.pi
WAVES = {
    "cosine": ([0.5], [_OMEGA], [0.0]),
    "periodic": ([0.2, 0.3], [_OMEGA, 2 * _OMEGA], [0.0, -np.pi / 2]),
    "aperiodic": ([0.2, 0.3], [_OMEGA, 5**0.5 * _OMEGA], [0.0, -np.pi / 2]),
}
"""The amplitudes, frequencies and phases of the paper's three waves."""

_WARM_UP = 200
_DIVERGED = 1e3


def cosines(
    length: int, amplitudes: ArrayLike, frequencies: ArrayLike, phases: ArrayLike = 0.0
) -> Floats:
    """Σ amplitude·cos(frequency·t + phase), with frequencies in radians a step.

    >>> cosines(3, 0.5, np.pi)
    array([ 0.5, -0.5,  0.5])
    """
    shape = (numbers("frequencies", frequencies).size,)
    angles = np.outer(_times(length), finite("frequencies", frequencies, shape))
    waves = np.cos(angles + finite("phases", phases, shape))
    return np.asarray(waves @ finite("amplitudes", amplitudes, shape))


def wave(name: str, length: int) -> Floats:
    """One of the paper's waves: "cosine", "periodic" or "aperiodic"."""
    one_of("name", name, WAVES)
    return cosines(length, *WAVES[name])


def with_noise(y: ArrayLike, bound: float = 0.1, seed: int = 0) -> Floats:
    """y plus noise that is uniform in ±bound."""
    clean, rng = numbers("y", y), np.random.default_rng(whole_number("seed", seed, 0, 2**64))
    return clean + finite("bound", bound, ()) * rng.uniform(-1, 1, clean.shape)


def narma(length: int, order: int = 2, drive: ArrayLike | None = None) -> tuple[Floats, Floats]:
    """NARMA-n, as (y, inputs). inputs[t] is the drive that leads to y[t], as `QDE.run` takes it.

    y[t+1] = 0.3·y[t] + 0.05·y[t]·Σ_{j<n} y[t−j] + 1.5·s[t−n+1]·s[t] + 0.1

    The drive s is the paper's product of three sines, run from before step 0 so that y has no
    transient. A `drive` of your own, of this length, is taken to have stood at its mean before.
    """
    order = whole_number("order", order, 1, _WARM_UP)
    if drive is None:
        times = np.r_[np.arange(-_WARM_UP, 0), _times(length)]
        s = 0.1 * (np.sin(2 * np.pi / 100 * np.outer(times, [2.11, 3.73, 4.11])).prod(axis=1) + 1)
    else:
        s = finite("drive", drive, _times(length).shape)
        s = np.r_[np.full(_WARM_UP, s.mean()), s]
    y = np.zeros(len(s))
    for t in range(order - 1, len(s) - 1):
        first = t - order + 1
        y[t + 1] = y[t] * (0.3 + 0.05 * y[first : t + 1].sum()) + 1.5 * s[first] * s[t] + 0.1
        if abs(y[t + 1]) > _DIVERGED:
            raise QdecastError(f"NARMA-{order} diverges. Use a lower order or a weaker drive.")
    return y[_WARM_UP:], s[_WARM_UP - 1 : -1]


def rayleigh(
    length: int,
    *,
    step: float = 0.04,
    epsilon: float = np.pi,
    delta: float = 3.0,
    omega: float = np.pi,
    start: ArrayLike = (0.0, 0.01),
) -> Floats:
    """Position and velocity, as (length, 2), of x″ = ε·x′·(1 − δ·x²) − ω²·x."""
    from scipy.integrate import odeint

    finite("step, epsilon, delta and omega", [step, epsilon, delta, omega], (4,))
    if step <= 0 or (epsilon > 0 > delta):
        raise QdecastError("step must be positive, and delta not negative, or x has no bound.")

    def slope(state: Floats, _: float) -> tuple[float, float]:
        x, v = state
        return v, epsilon * v * (1 - delta * x**2) - omega**2 * x

    first, times = finite("start", start, (2,)), step * _times(length)
    return np.asarray(odeint(slope, first, times, rtol=1e-11, atol=1e-13, mxstep=10**6))


def scale(y: ArrayLike, rows: int | None = None) -> Floats:
    """y shifted and stretched so that each column's first `rows` rows span ±0.5.

    Give the training length as `rows`, so that nothing is learnt from the rows that test.

    >>> scale([1.0, 3.0, 4.0], rows=2)
    array([-0.5,  0.5,  1. ])
    """
    values = np.atleast_1d(numbers("y", y))
    known = values if rows is None else values[: whole_number("rows", rows, 1, MAX_HORIZON)]
    if np.isinf(known).any() or np.isnan(known).all(axis=0).any():
        raise QdecastError("y needs a finite value in each column, and no infinite ones.")
    centre, span = centre_and_span(known)
    return (values - centre) / span


def centre_and_span(values: Floats) -> tuple[Floats, Floats]:
    """What to subtract from each column, and divide it by, so that it spans ±0.5."""
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    return low / 2 + high / 2, np.where(high > low, high - low, np.maximum(abs(high), 1))


def _times(length: int) -> Floats:
    return np.arange(whole_number("length", length, 1, MAX_HORIZON), dtype=float)
