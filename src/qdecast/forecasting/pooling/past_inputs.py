"""Inputs that are known only up to the last row, as a transfer function (Box and Jenkins).

An input's surprises are what its own past did not predict, so those still to come are zero on
average. The series' errors one step ahead are regressed on the earlier surprises. Those that have
come, but have not yet had all of their effect, then say which errors to expect.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import hankel, toeplitz

from qdecast.arrays import Floats, bridged

FEWEST_ROWS = 40
LONGEST_LAG = 48
# The lags that are tried take at most this share of the rows.
_LAG_SHARE = 1 / 8
_ROWS = 5000
# An input is predicted from so many last values, and from those a season before.
_ORDER = 4
# An effect is one lag, or a tail that starts at a lag and fades by one of these factors.
_FADES = (0.0, 0.6, 0.85)
_MOST_TERMS = 12
_HELD_OUT = 1 / 3
# The least t-statistic of the gain on the held-out rows.
_EVIDENCE = 2.0
# In standard deviations, of errors and surprises alike.
_LARGEST = 6
# However well the inputs did, the intervals keep this share of their width.
_NARROWEST = 0.1


@dataclass(frozen=True)
class Lead:
    """How one input runs ahead of the series."""

    column: int
    centre: float
    taps: Floats
    """They turn the centred input into its surprises, whose variance is 1."""
    effects: Floats
    """Of a surprise on the error 1, 2, ... steps later, on the model's scale."""

    def surprises(self, inputs: Floats) -> Floats:
        return _surprises(inputs[:, self.column] - self.centre, self.taps)


@dataclass(frozen=True)
class Transfer:
    leads: tuple[Lead, ...]
    gain: float
    """The share of the variance one step ahead that they explained, on held-out rows."""

    @property
    def reach(self) -> int:
        """The last lag with an effect to speak of."""
        sizes = np.abs([lead.effects for lead in self.leads]).max(axis=0)
        return int(np.flatnonzero(sizes >= sizes.max() / 5)[-1]) + 1

    def ahead(self, inputs: Floats, response: Floats) -> tuple[Floats, Floats]:
        """What the known surprises add to the forecast, and the share of its error that is left.

        `response` says how the series' own model carries an error forward, over the horizon.
        """
        lags = len(self.leads[0].effects)
        carried = toeplitz(response, np.zeros(lags))
        added, known = np.zeros((2, len(response)))
        for lead in self.leads:
            by_age = carried @ hankel(lead.effects)
            added += by_age @ lead.surprises(inputs)[::-1][:lags]
            known += np.sum(by_age**2, axis=1)
        explained = self.gain * known / known[0] / np.cumsum(response**2)
        return added, np.sqrt(np.maximum(1 - explained, _NARROWEST**2))


def fit_transfer(errors: Floats, inputs: Floats, periods: Sequence[float]) -> Transfer | None:
    """None unless terms that were chosen on the earlier rows gain on the later ones."""
    errors, inputs = errors[-_ROWS:], inputs[-_ROWS:]
    lags = min(int(len(errors) * _LAG_SHARE), LONGEST_LAG)
    rows = np.flatnonzero(~np.isnan(errors[lags:])) + lags
    leads = [_whitener(column, x, periods, lags) for column, x in enumerate(inputs.T)]
    usable = [lead for lead in leads if lead]
    if len(rows) < FEWEST_ROWS or not usable or not (unit := errors[rows].std()):
        return None
    target = np.clip((errors[rows] - errors[rows].mean()) / unit, -_LARGEST, _LARGEST)
    windows = [sliding_window_view(lead.surprises(inputs), lags) for lead in usable]
    lagged = np.hstack([window[rows - lags, ::-1] for window in windows])
    tails = np.hstack([np.tril(toeplitz(fade ** np.arange(lags))) for fade in _FADES])
    shapes, cut = np.kron(np.eye(len(usable)), tails), int(len(rows) * (1 - _HELD_OUT))
    later = target[cut:]
    gains = later**2 - (later - lagged[cut:] @ _chosen(lagged[:cut], target[:cut], shapes)) ** 2
    if gains.mean() * len(gains) ** 0.5 <= _EVIDENCE * gains.std():
        return None
    effects = unit * _chosen(lagged, target, shapes).reshape(len(usable), lags)
    kept = [
        Lead(lead.column, lead.centre, lead.taps, own)
        for lead, own in zip(usable, effects, strict=True)
        if own.any()
    ]
    return Transfer(tuple(kept), float(gains.sum() / (later @ later))) if kept else None


def _chosen(lagged: Floats, target: Floats, shapes: Floats) -> Floats:
    """The effect at each lag: a sum of shapes, added one by one while the extended BIC improves."""
    products, pulls = lagged.T @ lagged, lagged.T @ target
    effects, left = np.zeros(len(pulls)), float(target @ target)
    price = np.log(len(target)) + np.log(shapes.shape[1])
    images = products @ shapes
    floor = 1e-6 * np.sum(shapes * images, axis=0) + 1e-300
    for _ in range(_MOST_TERMS):
        sizes, shares = np.maximum(np.sum(shapes * images, axis=0), floor), pulls @ shapes
        best = int(np.argmax(gains := shares**2 / sizes))
        if gains[best] <= -left * np.expm1(-price / len(target)):
            break
        effects += shapes[:, best] * shares[best] / sizes[best]
        left -= gains[best]
        # The others keep only what this one does not explain.
        overlaps = shapes[:, best] @ images / sizes[best]
        shapes, images = (m - np.outer(m[:, best], overlaps) for m in (shapes, images))
    return effects


def _whitener(column: int, x: Floats, periods: Sequence[float], lags: int) -> Lead | None:
    """An input's autoregression, with no effects yet. None if the input holds no surprise."""
    if np.count_nonzero(~np.isnan(x)) < FEWEST_ROWS:
        return None
    centre = float(np.nanmean(x))
    seasons = [round(period) + k for period in periods if 4 * period <= len(x) for k in (0, 1)]
    back = np.unique([*range(1, _ORDER + 1), *seasons])
    filled, rows = bridged(x - centre), np.flatnonzero(~np.isnan(x[back[-1] :])) + back[-1]
    taps = np.zeros(back[-1] + 1)
    taps[0], taps[back] = 1, -np.linalg.lstsq(filled[rows[:, None] - back], filled[rows])[0]
    size = np.convolve(filled, taps)[rows].std() if len(rows) else 0
    return Lead(column, centre, taps / size, np.zeros(lags)) if size > 1e-6 * filled.std() else None


def _surprises(x: Floats, taps: Floats) -> Floats:
    surprises = np.convolve(bridged(x), taps)[: len(x)]
    surprises[: len(taps) - 1] = 0
    return np.where(np.isnan(x), 0, np.clip(surprises, -3 * _LARGEST, 3 * _LARGEST))
