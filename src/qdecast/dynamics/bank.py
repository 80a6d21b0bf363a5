"""The layout of a coupled bank that forecasts from delays.

Its first channels are the delay line. Their angles are 0, so each qubit gives back the value that
it encodes. The other channels are features: each qubit encodes a projection of the window. The
shared numbers s are the next window, which is the forecast row and then the rest moved on.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import ceil

import numpy as np
from scipy.linalg import block_diag

from qdecast.arrays import Floats
from qdecast.dynamics import defaults
from qdecast.dynamics.delays import Memory
from qdecast.engine.simulator import Simulator
from qdecast.model.coupled import CoupledQDE
from qdecast.model.qde import QDE, simulator_of


@dataclass(frozen=True)
class Features:
    """Channels whose ⟨Z⟩ are nonlinear functions of a window that is scaled to ±1."""

    angles: Floats
    """(channels, angles)."""
    basis: Floats
    """(delays, shapes): the smooth shapes of the window that the channels see."""
    projections: Floats
    """(channels, qubits, shapes)."""
    centres: Floats
    """(channels, qubits)."""
    memory: Memory

    @property
    def simulator(self) -> Simulator:
        return _simulator(self.centres.shape[1])

    def states(self, windows: Floats) -> Floats:
        """As (channels, windows, qubits)."""
        flat = windows @ self.basis @ np.concatenate(self.projections).T + self.centres.ravel()
        return flat.clip(-1, 1).reshape(len(windows), *self.centres.shape).swapaxes(0, 1)

    def regressors(self, windows: Floats) -> Floats:
        """A row for each window: the features' ⟨Z⟩, then the delay line's, then a 1."""
        measured = self.simulator.expectations(self.angles, self.states(windows))
        flat = measured.swapaxes(0, 1).reshape(len(windows), -1)
        return np.column_stack([flat, windows, np.ones(len(windows))])


def qubits_for(variables: int) -> int:
    return max(defaults.QUBITS, variables)


def delay_channels(places: int, variables: int) -> int:
    """The newest row sits on the first channel's data qubits, and the older ones follow it."""
    return 1 + ceil((places - 1) * variables / qubits_for(variables))


def random_features(
    windows: Floats, memory: Memory, channels: int, shapes: int, amplitude: float, seed: int
) -> Features:
    """Each qubit's state swings by ±amplitude over these windows, about a random centre."""
    lags, variables = memory.lags, windows.shape[1] // len(memory.places)
    qubits = qubits_for(variables)
    age = (np.arange(lags)[:, None] + 0.5) / lags
    waves = np.cos(np.pi * age * np.arange(min(shapes, lags))) * np.exp(-defaults.FADING * age)
    basis, plain = np.kron(waves, np.eye(variables)), lags * variables
    if memory.keeps:
        widest = (windows[:, :plain] @ basis).std(axis=0).max()
        gains = defaults.STORE_SWING * widest / windows[:, plain:].std(axis=0)
        basis = block_diag(basis, np.diag(gains))
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 2 * np.pi, (channels, qubits * defaults.LAYERS))
    centres = (defaults.REACH - amplitude) * rng.uniform(-1, 1, (channels, qubits))
    projections = rng.standard_normal((channels * qubits, basis.shape[1]))
    swings = windows @ basis @ projections.T
    low, high = swings.min(axis=0), swings.max(axis=0)
    stretch = 2 * amplitude / np.where(high > low, high - low, 1)
    centres -= (stretch * (low + high) / 2).reshape(channels, qubits)
    projections = (stretch[:, None] * projections).reshape(channels, qubits, -1)
    return Features(angles, basis, projections, centres, memory)


def with_ramps(features: Features, variables: int) -> Features:
    """With idle channels after its own, whose qubits each magnify one stretch of the newest row.

    A qubit outside its stretch is clipped to ±1, where it has no shot noise. So n such ramps carry
    a value with 1/n of one qubit's noise, where n copies would have 1/√n of it.
    """
    (delays, shapes), qubits = features.basis.shape, features.centres.shape[1]
    count, channels = defaults.RAMP_CHANNELS * qubits, defaults.RAMP_CHANNELS * variables
    gains = np.repeat(np.eye(variables), count, axis=0) * count / defaults.RAMP_SPAN
    ramps = np.pad(gains, ((0, 0), (shapes, 0))).reshape(channels, qubits, -1)
    centres = np.tile(np.arange(1 - count, count, 2), variables).reshape(channels, qubits)
    return Features(
        np.pad(features.angles, ((0, channels), (0, 0))),
        np.hstack([features.basis, np.eye(delays, variables)]),
        np.vstack([np.pad(features.projections, ((0, 0), (0, 0), (0, variables))), ramps]),
        np.vstack([features.centres, centres]),
        features.memory,
    )


def averaged(parts: Sequence[tuple[Features, Floats]]) -> tuple[Features, Floats]:
    """The features and weights whose next row is the mean of the parts'.

    Each part's window must be the beginning of the longest.
    """
    longest = max((features for features, _ in parts), key=lambda features: len(features.basis))
    delays = len(longest.basis)
    edges = np.cumsum([0, *(features.basis.shape[1] for features, _ in parts)])
    bases, projections, own, shared = [], [], [], []
    for (features, weights), (first, stop) in zip(parts, pairwise(edges), strict=True):
        older, count = ((0, delays - len(features.basis)), (0, 0)), features.centres.size
        bases.append(np.pad(features.basis, older))
        projections.append(
            np.pad(features.projections, ((0, 0), (0, 0), (first, edges[-1] - stop)))
        )
        own.append(weights[:count])
        shared.append(np.vstack([np.pad(weights[count:-1], older), weights[-1]]))
    joined = Features(
        np.vstack([features.angles for features, _ in parts]),
        np.hstack(bases),
        np.vstack(projections),
        np.vstack([features.centres for features, _ in parts]),
        longest.memory,
    )
    return joined, np.vstack([*own, np.sum(shared, axis=0)]) / len(parts)


def assemble(features: Features, weights: Floats) -> CoupledQDE:
    """The bank whose next row is `features.regressors(window) @ weights`, in scaled units."""
    (count, qubits), delays, variables = features.centres.shape, len(features.basis), len(weights.T)
    idle, first = delay_channels(delays // variables, variables), qubits - variables
    model = CoupledQDE(first, variables, idle + count, delays, "ry", defaults.LAYERS)
    line, rest = np.arange(first, first + delays), slice(idle * qubits, None)

    scatter = np.zeros((model.states.size, delays))
    scatter[line] = np.eye(delays)
    scatter[rest] = features.projections.reshape(count * qubits, -1) @ features.basis.T
    gather = np.zeros_like(scatter)
    gather[rest, :variables] = weights[: count * qubits]
    gather[line, :variables] = weights[count * qubits : -1]
    keeps = np.repeat(features.memory.places[1:], variables)
    gather[line[:-variables], variables:] = np.diag(1 - keeps)
    gather[line[variables:], variables:] += np.diag(keeps)
    offset = scatter[:, :variables] @ weights[-1]
    offset[rest] += features.centres.ravel()

    model.angles = np.vstack([np.zeros((idle, model.angles.shape[1])), features.angles])
    model.scatter = scatter.reshape(-1, qubits, delays)
    model.gather = gather.reshape(-1, qubits, delays).mT
    model.offset, model.matrix, model.states = offset.reshape(-1, qubits), 0, 0
    model.readout = np.eye(model.channels, 1)
    return model


def in_units(model: CoupledQDE, centre: Floats, unit: Floats) -> CoupledQDE:
    """The same bank, with centre + unit × its output as the output."""
    first = np.eye(model.channels, 1)
    return model.replace(readout=first * unit, bias=first * centre)


def memory_of(model: CoupledQDE) -> Memory:
    """Read from the weights by which each place of the window hands itself on."""
    places = np.arange(1, model.rank // model.data) * model.data
    channels, qubits = np.divmod(model.memory + places, model.qubits)
    keeps = model.gather[channels, places, qubits]
    return Memory(1 + int(np.sum(keeps == 0)), tuple(keeps[keeps != 0].tolist()))


def states_for(model: CoupledQDE, windows: Floats) -> Floats:
    """The states that hold windows in the output's units, as (windows, channels, qubits)."""
    rows = windows.reshape(len(windows), -1, model.data)
    shared = np.clip((rows - model.bias[0]) / model.readout[0], -1, 1)
    # The offsets hold the constant of the forecast row, which s lacks.
    shared[:, 0] -= model.offset[0, model.memory :]
    moved = np.tensordot(shared.reshape(len(windows), -1), model.scatter, (1, 2))
    return np.clip(model.offset + moved, -1, 1)


@cache
def _simulator(qubits: int) -> Simulator:
    return simulator_of(QDE(qubits - 1, 1, 1, "ry", defaults.LAYERS))
