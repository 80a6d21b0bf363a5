"""The constructions and bounds of the paper's lemmas and theorems."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qdecast.analysis.dynamics import next_state
from qdecast.arrays import Floats
from qdecast.errors import QdecastError
from qdecast.limits import MAX_HORIZON
from qdecast.model.checks import finite, numbers, whole_number
from qdecast.model.qde import QDE


def oscillator(frequencies: ArrayLike, amplitudes: ArrayLike = 0.5, phases: ArrayLike = 0.0) -> QDE:
    """Theorems 1 and 2: a channel with θ₂ = −θ₁ = ω for each term of `signals.cosines`.

    Nothing is trained, and there is no LECL, so a channel slowly loses amplitude and phase.
    """
    shape = (numbers("frequencies", frequencies).size,)
    radii = finite("amplitudes", amplitudes, shape)
    if (abs(radii) > 1).any():
        raise QdecastError("amplitudes must lie in [-1, 1]. For more, raise the model's readout.")
    return QDE(channels=shape[0], ansatz="ry").replace(
        angles=np.outer(finite("frequencies", frequencies, shape), [-1, 1]),
        states=_on_circle(radii, finite("phases", phases, shape)),
    )


def step_error(
    frequency: float, amplitudes: ArrayLike, phases: ArrayLike, errors: ArrayLike = 0.0
) -> Floats:
    """How far an oscillator is from its cosine after a step, on the worse of its two qubits.

    It starts `errors` (..., 2) away from the exact state: 0 for Lemma 1, or δ for Lemma 2.
    The arguments broadcast.
    """
    radii, angles = numbers("amplitudes", amplitudes), numbers("phases", phases)
    moved = next_state(oscillator(frequency), _on_circle(radii, angles) + numbers("errors", errors))
    return np.asarray(abs(moved - _on_circle(radii, angles + frequency)).max(axis=-1))


def error_bound(frequency: float, steps: ArrayLike = 1, error: ArrayLike = 0.0) -> Floats:
    """δ + steps·|ω|/4, the paper's bound for amplitudes below 1/2 and |ω| below 1/4.

    It fails for an initial error δ above about 0.23.
    """
    return np.asarray(numbers("error", error) + numbers("steps", steps) * abs(frequency) / 4)


def approximate(
    function: Callable[[Floats], ArrayLike],
    interval: tuple[float, float],
    channels: int,
    *,
    steps: int = 1000,
    radius: float = 1e-3,
) -> QDE:
    """Theorem 3: a model whose `run(steps=steps)` follows a continuous function over an interval.

    The function is mirrored at the interval's end, which makes it periodic without a jump. Each
    channel takes one harmonic of that, and the bias takes the constant.

    Args:
        function: Takes an array of points, and returns the values there.
        interval: Its ends are rows 0 and `steps` of the run.
        channels: How many harmonics to keep, at most `steps`.
        steps: How finely the interval is divided.
        radius: Of each channel's orbit, which the readout scales up. The map's own error grows
            as its square, and shot noise as its inverse.

    >>> values = approximate(np.exp, (0, 1), 100).run(steps=1000).values
    >>> float(values[500].round(3))
    1.649
    """
    from scipy.fft import dct

    whole_number("channels", channels, 1, whole_number("steps", steps, 1, MAX_HORIZON))
    if not 0 < finite("radius", radius, ()) <= 1:
        raise QdecastError(f"radius must be above 0 and at most 1, not {radius!r}.")
    start, end = finite("interval", interval, (2,))
    points = np.linspace(start, end, steps + 1)
    weights = dct(finite("The function's values", function(points), points.shape), 1) / steps
    weights[[0, -1]] /= 2
    model = oscillator(np.pi / steps * np.arange(1, channels + 1), radius)
    return model.replace(
        readout=weights[1 : channels + 1, None] / radius, bias=weights[0] / channels
    )


def _on_circle(radii: Floats, angles: Floats) -> Floats:
    return np.stack([radii * np.sin(angles), radii * np.cos(angles)], axis=-1)
