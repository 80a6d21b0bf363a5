"""Runs of a coupled bank that its own past errors push apart, and what their spread says."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from qdecast.analysis.chaos import VALID_ERROR, scaled_errors
from qdecast.arrays import Floats
from qdecast.distribution.error_laws import Errors
from qdecast.dynamics import bank, defaults
from qdecast.dynamics.tracking import last_states
from qdecast.model.coupled import COUPLED_GROUPS, CoupledQDE
from qdecast.model.running import run_models

# A power of two, so that scaling by it is exact, and small enough to vanish beside any push.
_FAINT = 2.0**-200
# Rows lie within ±1, so this takes one from end to end.
_LARGEST_PUSH = 2.0


def pushed_runs(model: CoupledQDE, states: Floats, pushes: Floats) -> tuple[Floats, Floats]:
    """A free run from each state, in which each row is pushed before it is fed back.

    `pushes` is (runs, steps, variables). Returns the rows before their pushes, and the last states.
    """
    centre, unit = model.bias[0], model.readout[0]
    pushed, gain = _with_pusher(model)
    start, runs, ends = pushed.states, np.empty_like(pushes), np.empty_like(states)
    for run, targets in enumerate(pushes / unit):
        start[:-1] = states[run]
        record = run_models([pushed], pushes.shape[1], targets=targets[None], gain=gain)
        runs[run], ends[run] = record.values[0, 1:], record.state.T[:-1]
    return centre + unit * (runs / _FAINT) - pushes, ends


def _with_pusher(model: CoupledQDE) -> tuple[CoupledQDE, Floats]:
    """The bank with an idle channel that adds its state to the next row, and the gain that sets it.

    The engine moves a state by gain × (target − output), so with a faint output the targets are
    the pushes. Moving the features directly would wrongly lift those that are clipped off ±1.
    """
    faint = bank.in_units(model, np.zeros(model.data), np.full(model.data, _FAINT))
    pushed = CoupledQDE(
        model.memory, model.data, model.channels + 1, model.rank, model.ansatz, model.layers
    )
    for name in COUPLED_GROUPS:
        own = getattr(faint, name)
        setattr(pushed, name, np.concatenate([own, np.zeros_like(own[:1])]))
    gain, first = np.zeros((pushed.channels, model.qubits, model.data)), np.arange(model.data)
    pushed.gather[-1, first, first], gain[-1, first, first] = _LARGEST_PUSH, 1 / _LARGEST_PUSH
    return pushed, gain


@dataclass(frozen=True)
class EnsembleErrors(Errors):
    """The ensemble's spread until it has mixed, and from then on that of the history."""

    model: CoupledQDE
    rows: Floats
    residuals: Floats
    outputs: Floats

    def quantiles(self, scores: Floats) -> Floats:
        shares, runs = ndtr(scores), self._members
        values = np.repeat(np.nanquantile(self.rows, shares, axis=0)[:, None], len(self.outputs), 1)
        # Weibull's positions give a further member the stated chance of falling inside.
        values[:, : runs.shape[1]] = np.quantile(runs, shares, axis=0, method="weibull")
        return np.asarray(values - self.outputs)

    def scores(self, rng: np.random.Generator, shocks: Floats) -> Floats:
        """Each path follows a member, and then a stretch of the history, by their ranks."""
        runs, paths, horizon = self._members, len(shocks), len(self.outputs)
        known = self.rows[~np.isnan(self.rows).any(axis=1)]
        later = rng.integers(len(known), size=(paths, 1)) + np.arange(horizon - runs.shape[1])
        chosen = rng.permutation(np.resize(rng.permutation(len(runs)), paths))
        jitter = rng.random((paths, 1, 1))
        early = (runs.argsort(axis=0).argsort(axis=0)[chosen] + jitter) / len(runs)
        late = (known.argsort(axis=0).argsort(axis=0)[later % len(known)] + jitter) / len(known)
        return np.asarray(ndtri(np.concatenate([early, late], axis=1)))

    @cached_property
    def _members(self) -> Floats:
        """(members, steps, variables), up to where they have mixed."""
        pieces, spread = [np.empty((defaults.MEMBERS, 0, self.model.data))], np.nanstd(self.rows, 0)
        ahead = self.model, self.rows, self.residuals, defaults.MEMBERS, len(self.outputs)
        for runs, pushes in _chunks(*ahead):
            pieces.append(runs + pushes)
            if ((runs / spread).var(axis=0).mean(axis=0) >= defaults.MIXED).all():
                break
        return np.concatenate(pieces, axis=1)


def trusted_steps(model: CoupledQDE, rows: Floats, residuals: Floats, most: int) -> int:
    """For how many steps, up to `most`, the members follow `model`, which is at the last row."""
    count, spread = defaults.TRUST_MEMBERS, np.nanstd(rows, axis=0)
    done, following, state = 0, np.ones(count, bool), model.states[None]
    for runs, _ in _chunks(model, rows, residuals, count, most):
        forecast, state = pushed_runs(model, state, np.zeros_like(runs[:1]))
        close = scaled_errors(runs, forecast, spread) <= VALID_ERROR
        still = following[:, None] & np.logical_and.accumulate(close, axis=1)
        trusted = still.mean(axis=0) >= defaults.TRUSTED_SHARE
        done, following = done + int(trusted.sum()), still[:, -1]
        if not trusted.all():
            break
    return done


def _chunks(
    model: CoupledQDE, rows: Floats, residuals: Floats, count: int, horizon: int
) -> Iterator[tuple[Floats, Floats]]:
    """The members' next rows and their pushes, both (members, steps, variables).

    A member's pushes are the residuals in their own order, which keeps their correlation, from a
    place of its own. Every other member takes them with the opposite sign.
    """
    starts, unseen = last_states(model, rows)
    states = starts[np.arange(count) % len(starts)]
    places = np.arange(count)[:, None] * len(residuals) // count
    signs = (-1.0) ** np.arange(count)[:, None, None]
    end = min(unseen + horizon, defaults.LONGEST_ENSEMBLE)
    for first in range(0, end, defaults.CHUNK):
        steps = np.arange(first, min(first + defaults.CHUNK, end))
        pushes = signs * residuals[(places + steps) % len(residuals)]
        runs, states = pushed_runs(model, states, pushes)
        if (ahead := steps >= unseen).any():
            yield runs[:, ahead], pushes[:, ahead]
