"""Where training begins: at random, or with each channel tuned to a sinusoid in the series."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeAlias

import numpy as np

from qdecast.arrays import Complexes, Floats, Ints
from qdecast.circuits.ansatze import ry_angles
from qdecast.circuits.noise import Noise
from qdecast.errors import QdecastError
from qdecast.model.checks import finite
from qdecast.model.qde import QDE, simulator_of

FirstAngles: TypeAlias = float | Callable[[np.random.Generator, tuple[int, ...]], Any] | None

# The size of a channel's orbit. At this radius the map is within about 1% of a plain rotation.
_RADIUS = 0.3
# A spare memory qubit near |0⟩ leaves its CZs almost idle, and at exactly 1 has no gradient.
_IDLE_STATE = 0.95
# The steps of a start's orbit on which the effect of noise is measured.
_ORBIT_STEPS = 100


def random_start(
    model: QDE, learn: Collection[str], first_angles: FirstAngles, rng: np.random.Generator
) -> QDE:
    start, shape, hidden = model.replace(), model.angles.shape, model.qubits - model.data
    if callable(first_angles):
        start.angles = finite("The result of first_angles", first_angles(rng, shape), shape)
    elif first_angles is not None:
        if (spread := float(finite("first_angles", first_angles, ()))) < 0:
            raise QdecastError(f"first_angles is a standard deviation, so it can't be {spread}.")
        start.angles = rng.normal(0, spread, shape)
    elif "angles" in learn:
        start.angles = rng.uniform(0, 2 * np.pi, shape)
    if "states" in learn:
        start.states[:, :hidden] = rng.uniform(-0.5, 0.5, (start.channels, hidden))
    return start


def can_start_from_spectrum(model: QDE) -> bool:
    turns = ry_angles(model.ansatz, model.layers, np.zeros(model.qubits))
    return turns is not None and model.circuit.is_plain and model.data == 1 and model.memory >= 1


def spectral_start(
    model: QDE,
    sinusoids: tuple[float, Floats, Complexes],
    learn: Collection[str],
    jitter: float,
    rng: np.random.Generator,
) -> QDE:
    """A channel's last two qubits turn at one sinusoid's frequency (the paper's Theorem 2)."""
    level, frequencies, amplitudes = sinusoids
    start = model.replace()
    if "readout" in learn:
        start.readout[:, 0] = np.maximum(abs(amplitudes), 1e-3 * abs(amplitudes).max()) / _RADIUS
        start.bias = level / start.channels
    turns, gains = rotation_for(frequencies, np.abs(_phasors(start, amplitudes)))
    # An idle neighbour's CZ weakens the memory qubit's turn by its state, which is made up for.
    weakening = _IDLE_STATE if start.qubits > 2 and "states" in learn else 1.0
    own = gains * (np.cos(turns) + 1j * np.sin(turns) / weakening)
    for channel, turn in enumerate(turns):
        if "angles" in learn:
            each = np.r_[np.zeros(start.qubits - 2), -np.angle(own[channel]), turn]
            start.angles[channel] = ry_angles(start.ansatz, start.layers, each)
            start.angles[channel] += jitter * rng.standard_normal(start.angles.shape[1])
        if "lecl" in learn or "gain" in learn:
            start.matrix[channel, -2:, -2:] = np.diag([abs(own[channel]), gains[channel]])
    return _on_orbit(start, amplitudes) if "states" in learn else start


def on_each_orbit(start: QDE, frequencies: Floats, series: Sequence[Floats]) -> list[QDE]:
    """A spectral start with the states that follow each series' own amplitudes and phases."""
    models = []
    for y in series:
        times = np.flatnonzero(~np.isnan(y))
        waves = np.exp(1j * np.outer(times, frequencies))
        design = np.hstack([waves.real, -waves.imag])
        parts = np.linalg.lstsq(design, y[times] - start.bias.sum(), rcond=1e-3)[0].reshape(2, -1)
        models.append(_on_orbit(start, parts[0] + 1j * parts[1]))
    return models


def _on_orbit(start: QDE, amplitudes: Complexes) -> QDE:
    phasors, model = _phasors(start, amplitudes), start.replace(states=_IDLE_STATE)
    model.states[:, -2], model.states[:, -1] = phasors.imag, phasors.real
    return model


def _phasors(start: QDE, amplitudes: Complexes) -> Complexes:
    weights = start.readout[:, 0]
    phasors = np.divide(amplitudes, weights, out=np.zeros_like(amplitudes), where=weights != 0)
    return np.asarray(phasors * (0.9 / np.maximum(abs(phasors), 0.9)))


def cancelling(model: QDE, noise: Noise) -> QDE:
    """The model with its LECL changed to undo how this noise shrinks and shifts each ⟨Z⟩."""
    states = model.run(steps=_ORBIT_STEPS).states.swapaxes(0, 1)
    ideal = simulator_of(model).expectations(model.angles, states).mT
    noisy = simulator_of(model, noise).expectations(model.angles, states).mT
    # Fitting the difference leaves a qubit that hardly moves with a gain near 1.
    design = np.stack([noisy, np.ones_like(noisy)], axis=-1)
    fix = (np.linalg.pinv(design, 1e-4) @ (ideal - noisy)[..., None])[..., 0]
    offset = model.offset + np.vecdot(model.matrix, fix[:, None, :, 1])
    return model.replace(matrix=model.matrix * (1 + fix[:, None, :, 0]), offset=offset)


def rotation_for(frequency: Floats, radius: Floats) -> tuple[Floats, Floats]:
    """The angle and gain that keep x + i·m turning at this frequency, to second order in radius.

    Averaged over a turn, the map's square roots weaken its sine terms by radius² / 8.
    """
    sine, cosine = np.sin(frequency) / (1 - radius**2 / 8), np.cos(frequency)
    return np.arctan2(sine, cosine), np.hypot(sine, cosine)


def strongest_sinusoids(y: Floats, count: int) -> tuple[float, Floats, Complexes]:
    """The level, and the frequencies and amplitudes a of y ≈ level + Σ Re(a·exp(iωt))."""
    times = np.flatnonzero(~np.isnan(y))
    residual, size = y[times] - y[times].mean(), 16 * len(y)
    frequencies, amplitudes = np.zeros(count), np.zeros(count, complex)
    # The second and third rounds fit each sinusoid again with its neighbours taken out.
    for k in list(range(count)) * 3:
        residual += (amplitudes[k] * np.exp(1j * frequencies[k] * times)).real
        power = abs(np.fft.rfft(np.bincount(times, residual), size)[1:-1])
        near = 2 * np.pi * (np.argmax(power) + 1 + np.linspace(-0.9, 0.9, 10)) / size
        fits = [_fit_sinusoid(times, residual, frequency) for frequency in near]
        _, frequencies[k], amplitudes[k], residual = min(fits, key=lambda fit: fit[0])
    waves = np.exp(1j * np.outer(times, frequencies)).mean(axis=0)
    return float(y[times].mean() - (amplitudes @ waves).real), frequencies, amplitudes


def _fit_sinusoid(times: Ints, y: Floats, frequency: float) -> tuple[float, float, complex, Floats]:
    design = np.stack([np.cos(frequency * times), -np.sin(frequency * times), times * 0 + 1], 1)
    weights = np.linalg.lstsq(design, y, rcond=1e-3)[0]
    residual = y - design @ weights
    return float(residual @ residual), frequency, complex(weights[0], weights[1]), residual
