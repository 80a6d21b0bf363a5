"""The bank that realises a structural model's modes, and what each of its channels stands for."""

from __future__ import annotations

import math

import numpy as np

from qdecast.arrays import Ints
from qdecast.forecasting.fitted import ChannelSummary, FittedBank, Role
from qdecast.realisation.channels import Realised, realise
from qdecast.realisation.oscillators import USUAL_RADIUS
from qdecast.structural.model import StructuralModel
from qdecast.structural.modes import Modes
from qdecast.structural.parts import RESIDUAL, TREND

# A level is called a trend if, over another length of history, it moves by this share of the
# series' spread.
_VISIBLE_TREND = 0.2


def bank_of(
    modes: Modes,
    model: StructuralModel,
    length: int,
    tolerance: float,
    horizon: int,
    limit: int,
    radius: float = USUAL_RADIUS,
) -> tuple[FittedBank, Ints]:
    """The bank for a history of `length` rows, and the part that each channel belongs to."""
    if not len(modes.rates):  # a constant still needs a channel
        nothing = np.zeros(1, np.complex128)
        modes = Modes(modes.intercept, nothing, nothing, np.zeros(1, np.int64), np.zeros(1))
    realised = realise(modes, tolerance, horizon, limit, radius)
    summaries = _summaries(modes, realised, model, length)
    return FittedBank("cycles", realised.qde, summaries), modes.part_of[realised.origins]


def _summaries(
    modes: Modes, realised: Realised, model: StructuralModel, length: int
) -> tuple[ChannelSummary, ...]:
    qde, origins, corrections = realised
    scaling, rates = model.scaling, modes.rates[origins] * np.where(corrections, 3, 1)
    # A mode of period 4 has two channels, which divide its variance.
    quarter = np.bincount(origins[~corrections])[origins] > 1
    sizes = np.abs(modes.amplitudes[origins])
    own = qde.readout[:, 0] * np.hypot(*qde.states.T)
    portions = np.where(quarter, (own / (sizes + 1e-300)) ** 2, 1) * ~corrections
    sizes = np.where(quarter | corrections, own, sizes)

    # The modes of a trend partly cancel, so the one that moves most stands for their joint move.
    slow = modes.part_of[origins] == model.parts.index(TREND)
    moves = (modes.amplitudes[origins] * np.expm1(rates * length)).real * slow
    lead, move = int(np.abs(moves).argmax()), abs(float(moves.sum()))
    sizes[slow] = np.abs(moves[slow])

    def role(channel: int) -> Role:
        if corrections[channel]:
            return "correction"
        if slow[channel]:
            return "trend" if channel == lead and move > _VISIBLE_TREND * scaling.unit else "level"
        rate = rates[channel]
        if model.parts[modes.part_of[origins[channel]]] == RESIDUAL:
            return "memory"
        # A change in a cycle's shape, or a cycle that dies within the length of the history.
        drift = rate.real < 0 and rate.imag in steady
        return "memory" if drift or (-rate.real * length > 1 and rate not in fitted) else "cycle"

    steady, fitted = set(rates.imag[rates.real == 0].tolist()), set(model.waves.rates.tolist())
    roles = list(map(role, range(len(origins))))
    if roles[lead] == "trend":
        sizes[lead] = move
    # In the user's units, at the typical value.
    sizes *= scaling.transform.slope(float(scaling.transform.invert(np.array([scaling.centre]))[0]))
    turns = np.abs((rates.imag + np.pi) % (2 * np.pi) - np.pi)
    periods = [2 * math.pi / turn if turn > 1e-12 else None for turn in turns.tolist()]
    decays, shares = 0.0 - np.expm1(rates.real), modes.variances[origins] * portions
    return tuple(
        map(ChannelSummary, roles, periods, sizes.tolist(), decays.tolist(), shares.tolist())
    )
