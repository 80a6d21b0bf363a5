"""A bank of two-qubit channels whose output is the sum of given modes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdecast.arrays import Bools, Complexes, Floats, Ints
from qdecast.forecasting.modes import Modes
from qdecast.forecasting.oscillators import Oscillators, as_channels, locks_phase, tune
from qdecast.model.qde import QDE

_LINEAR_RADIUS = 0.8
# Below this radius shot noise costs more than one extra channel to cancel the distortion.
_CANCEL_BELOW = 0.2
_NOISE_SHARE = 0.05
_EXACT_SHARE = 1e-4


def build_channels(
    modes: Modes, noise: float, spread: float, horizon: int, limit: int
) -> tuple[QDE, Floats, Ints, Bools]:
    """The model, its filter gain, the mode behind each channel, and which only cancel distortion.

    Together the channels stray from the modes by a small share of the series' own `noise`, or
    by a tiny share of its `spread` if that is more.
    """
    unit = max(abs(modes.amplitudes).max(initial=0), noise) or abs(modes.intercept) or 1.0
    origins, eigenvalues, amplitudes, gains = _unlock(modes, limit)
    amplitudes, turning = amplitudes / unit, eigenvalues.imag != 0
    # New rows push a mode about, so leave it room.
    room = 10 * abs(gains) * noise / unit
    reaches = np.maximum(abs(amplitudes), np.maximum(room, 1e-12))
    swing = np.sqrt(np.sum(abs(amplitudes[turning]) ** 2) / 2)
    allowed = max(_NOISE_SHARE * noise / unit, _EXACT_SHARE * min(swing, spread / unit), 1e-12)
    tolerances = allowed * np.sqrt(reaches / max(reaches[turning].sum(), 1e-12))

    cancelled = _worth_cancelling(eigenvalues, amplitudes, tolerances, limit - len(origins))
    first = _design(eigenvalues, amplitudes, reaches, tolerances, cancelled, horizon)
    cubes, leftovers = eigenvalues[cancelled] ** 3, -first.thirds[cancelled]
    cubes, leftovers = (np.where(cubes.imag < 0, z.conj(), z) for z in (cubes, leftovers))
    cubes = np.where(abs(cubes.imag) < 1e-12, cubes.real, cubes)
    sizes, never = np.maximum(abs(leftovers), 1e-12), np.zeros(len(cubes), bool)
    second = _design(cubes, leftovers, sizes, tolerances[cancelled], never, horizon)

    turns, scales, phasors, weights = (
        np.concatenate([getattr(part, name) for part in (first, second)])
        for name in ("turns", "gains", "phasors", "weights")
    )
    model = as_channels(turns, scales, phasors)
    linear = np.r_[eigenvalues, cubes].imag == 0
    model.angles[linear, 0], model.matrix[linear, 0] = 0, 0
    model.readout = unit * weights[:, None]
    model.bias[0] = modes.intercept
    pushes = np.r_[gains, np.zeros(len(cubes))] / (unit * weights)
    gain = np.column_stack([pushes.imag, pushes.real])[..., None]
    extra = np.arange(len(turns)) >= len(origins)
    return model, gain, np.r_[origins, origins[cancelled]], extra


def rescale_linear(model: QDE, gain: Floats, roomy: bool) -> tuple[QDE, Floats]:
    """The same bank with its linear channels at a tiny radius, or back at their working one.

    With the memory qubit held at 0, x → x·cos θ at any radius. A large radius suits a device,
    and a tiny one lets new rows move the level any distance without meeting the clip.
    """
    if (model.ansatz, model.layers, model.memory, model.data) != ("ry", 1, 1, 1):
        return model, gain
    others = [model.matrix[:, 0], model.matrix[:, 1, :1], model.offset, model.states[:, :1]]
    linear = ~np.hstack([*others, gain[:, 0]]).any(axis=1)
    wanted = 2.0**-60 if roomy else np.maximum(abs(model.states[:, 1]), 2.0**-60) / _LINEAR_RADIUS
    factors = np.where(linear, wanted if roomy else 1 / wanted, 1.0)[:, None]
    scaled = model.replace(states=model.states * factors, readout=model.readout / factors)
    return scaled, gain * factors[..., None]


def _unlock(modes: Modes, limit: int) -> tuple[Ints, Complexes, Complexes, Complexes]:
    """The modes, with each of period 4 split into its cosine and its sine if there is room."""
    if not len(modes.eigenvalues):
        nothing = np.zeros(1, complex)
        modes = replace(modes, eigenvalues=nothing + 1, amplitudes=nothing, gains=nothing)
    count = len(modes.eigenvalues)
    locked = np.flatnonzero(locks_phase(modes.eigenvalues))[: max(limit - count, 0)]
    origins = np.r_[np.arange(count), locked]
    amplitudes = modes.amplitudes[origins].astype(complex)
    amplitudes[locked], amplitudes[count:] = amplitudes[locked].real, 1j * amplitudes[count:].imag
    gains = modes.gains[origins].astype(complex)
    gains[origins != np.arange(len(origins))] /= 2
    gains[locked] /= 2
    return origins, modes.eigenvalues[origins].astype(complex), amplitudes, gains


def _worth_cancelling(
    eigenvalues: Complexes, amplitudes: Complexes, tolerances: Floats, room: int
) -> Bools:
    # The third harmonic is radius² / (16·cos ω) of the first.
    cosines = np.maximum(abs(np.cos(np.angle(eigenvalues))), 1e-9)
    excess = abs(amplitudes) * _CANCEL_BELOW**2 / (16 * cosines * np.sqrt(2)) / tolerances
    lasting = (eigenvalues.imag != 0) & (abs(eigenvalues) > 1 - 1e-12) & ~locks_phase(eigenvalues)
    excess = np.where(lasting, excess, 0)
    return np.asarray((excess > 1) & (np.argsort(np.argsort(-excess)) < room))


def _design(
    eigenvalues: Complexes,
    amplitudes: Complexes,
    reaches: Floats,
    tolerances: Floats,
    cancelled: Bools,
    horizon: int,
) -> Oscillators:
    weights = np.maximum(abs(amplitudes.real), 1e-12) / _LINEAR_RADIUS
    design = Oscillators(
        turns=np.arccos(np.clip(eigenvalues.real, -1, 1)),
        gains=np.ones(len(weights)),
        phasors=(amplitudes.real / weights).astype(complex),
        weights=weights,
        thirds=np.zeros(len(weights), complex),
    )
    on = eigenvalues.imag != 0
    tuned = tune(
        eigenvalues[on], amplitudes[on], reaches[on], tolerances[on], cancelled[on], horizon
    )
    for name, values in vars(tuned).items():
        getattr(design, name)[on] = values
    return design
