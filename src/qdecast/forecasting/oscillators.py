"""Two-qubit channels that follow a damped sinusoid, at the largest radius that does so.

With w = x + i·m, angles (−θ, θ) and a scalar gain, the map is a slightly bent rotation. Its
invariant circle is w = Σ c_k·exp(ikφ) over k = 1, −3, 5, ..., as the map has fourfold symmetry.
Harmonic balance trains θ, the gain and the c_k until φ advances by exactly the wanted frequency,
so the phase holds at any horizon. A run on the engine then checks each channel.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from qdecast.arrays import Bools, Complexes, Floats
from qdecast.model.batch import Batch, free_rows
from qdecast.model.qde import QDE
from qdecast.training.starts import rotation_for

LARGEST_RADIUS = 0.4

_POINTS = 8
_HARMONICS = 1 + 4 * np.fft.fftfreq(_POINTS, 1 / _POINTS).astype(int)
_THIRD = _POINTS - 1
_BALANCE_ROUNDS = 12
_CHECKED_STEPS = np.unique(np.geomspace(1, 1500, 40).astype(int))
_RADII_TRIED = 16
# A decaying channel's frequency drifts with its radius. Tuning it at this share of the starting
# radius gives the least squared phase error over its life.
_DECAYING_SHARE = 0.375**0.5


@dataclass(frozen=True)
class Oscillators:
    """A channel for each mode. A phasor x + i·m is a state, and weight × x is the output."""

    turns: Floats
    gains: Floats
    phasors: Complexes
    weights: Floats
    thirds: Complexes
    """The output's distortion, as the amplitude of a mode with the eigenvalue cubed."""


def tune(
    eigenvalues: Complexes,
    amplitudes: Complexes,
    reaches: Floats,
    tolerances: Floats,
    cancelled: Bools,
    horizon: int,
) -> Oscillators:
    """Shrink each radius until the channel's error over the horizon is within its tolerance.

    `reaches` are the largest amplitudes that the channels must hold. Where `cancelled`, another
    channel will take away the third harmonic, so it doesn't count.
    """
    radii, waiting = np.full(len(reaches), LARGEST_RADIUS), np.arange(len(reaches))
    best = Oscillators(*(np.zeros(len(radii), t) for t in (float, float, complex, float, complex)))
    for _ in range(_RADII_TRIED):
        if not len(waiting):
            break
        weights = reaches[waiting] / radii[waiting]
        tried, errors = _attempt(
            eigenvalues[waiting], amplitudes[waiting], weights, cancelled[waiting], horizon
        )
        for field in fields(best):
            getattr(best, field.name)[waiting] = getattr(tried, field.name)
        excess = np.maximum(errors / tolerances[waiting], 1)
        radii[waiting] *= np.clip(0.95 / excess ** (1 / 3), 0.3, 0.85)
        waiting = waiting[excess > 1]
    return best


def locks_phase(eigenvalues: Complexes) -> Bools:
    """At period 4 only orbits along the axes last, but those are exact at any radius."""
    return np.asarray(abs(eigenvalues.real) < 1e-9 * abs(eigenvalues))


def as_channels(turns: Floats, gains: Floats, phasors: Complexes) -> QDE:
    model = QDE(memory=1, data=1, channels=len(turns), ansatz="ry")
    model.angles = np.outer(turns, [-1, 1])
    model.matrix = gains[:, None, None] * np.eye(2)
    model.states = np.column_stack([phasors.imag, phasors.real])
    return model


def _attempt(
    eigenvalues: Complexes, amplitudes: Complexes, weights: Floats, cancelled: Bools, horizon: int
) -> tuple[Oscillators, Floats]:
    frequencies, decays = np.angle(eigenvalues), abs(eigenvalues)
    share = np.where(decays < 1 - 1e-12, _DECAYING_SHARE, 1.0)
    radii = np.where(locks_phase(eigenvalues), 0, abs(amplitudes) / weights)
    turns, gains, shape = _balance(frequencies, np.maximum(share * radii, 1e-9))
    orders = abs(_HARMONICS)
    # Harmonic k has k times the phase, and grows as the k-th power of the radius.
    terms = shape / share[:, None] ** (orders - 1) * (abs(amplitudes) / weights)[:, None]
    terms *= np.exp(1j * np.outer(np.angle(amplitudes), _HARMONICS))
    channels = as_channels(turns, gains * decays, terms.sum(axis=1))

    separate = Batch.of(list(channels.parameters.reshape(len(turns), 1, -1)), 2, 1)
    run = separate.run(channels._simulator(), free_rows(1), _CHECKED_STEPS[-1] + 1)
    rates = np.log(decays)[:, None] * orders + 1j * np.outer(frequencies, _HARMONICS)
    planned = (terms[..., None] * np.exp(rates[..., None] * _CHECKED_STEPS)).real.sum(axis=1)
    drift = abs(run.values[:, _CHECKED_STEPS, 0] - planned).max(axis=1)
    life = 1 / np.maximum(1 - decays, 1 / horizon)
    drift *= np.maximum(life / _CHECKED_STEPS[-1], 1)

    distortion = abs(terms[:, 1:_THIRD]).sum(axis=1) + np.where(cancelled, 0, abs(terms[:, _THIRD]))
    thirds = weights * terms[:, _THIRD].conj()
    tuned = Oscillators(turns, gains * decays, terms.sum(axis=1), weights, thirds)
    return tuned, weights * (drift + distortion) / np.sqrt(2)


def _balance(frequencies: Floats, radii: Floats) -> tuple[Floats, Floats, Complexes]:
    """Angles, gains and the c_k / c_1 of circles with these frequencies and radii."""
    turns, gains = rotation_for(frequencies, radii)
    simulator = QDE(memory=1, data=1, ansatz="ry")._simulator()
    along = radii[:, None] * np.exp(0.5j * np.pi * np.arange(_POINTS) / _POINTS)
    advance = np.exp(1j * np.outer(frequencies, _HARMONICS))
    # Newton's step with the linear map's Jacobian, held back near a resonance.
    detuning = advance - advance[:, :1]
    softening = (0.25 * radii**2 * np.sin(frequencies))[:, None] + 1e-6 * np.sin(frequencies)[
        :, None
    ]
    newton = detuning.conj() / (abs(detuning) ** 2 + softening**2)
    shape = np.zeros(advance.shape, complex)
    shape[:, 0] = 1
    for _ in range(_BALANCE_ROUNDS):
        circle = along * np.fft.ifft(shape, norm="forward")
        states = np.stack([circle.imag, circle.real], axis=-1)
        measured = simulator.expectations(np.outer(turns, [-1, 1]), states) @ [1j, 1]
        image = gains[:, None] * np.fft.fft(measured / along, norm="forward")
        shape += newton * (image - shape * advance)
        shape[:, 1:] /= np.maximum(abs(shape[:, 1:]) / 0.2, 1)
        missing = advance[:, 0] / image[:, 0]
        turns, gains = turns + np.angle(missing), gains * abs(missing)
    return turns, gains, shape
