"""Judging a bank by how long its free runs follow rows that it was not fitted to.

The error of one step misleads: a bank can fit it to nine digits and still leave the attractor. So
does the mean error of a run, which favours a bank that is exact between bursts and misses each one.
"""

from __future__ import annotations

import numpy as np

from qdecast.analysis.chaos import scaled_errors
from qdecast.arrays import Floats, Ints
from qdecast.dynamics import bank, defaults
from qdecast.dynamics.delays import complete, evenly, following
from qdecast.dynamics.ensemble import pushed_runs
from qdecast.model.coupled import CoupledQDE
from qdecast.model.running import free_runs

_SMALLEST_ERROR, _LARGEST_ERROR = 1e-14, 2.0
_FIRST_STRETCH = 24


class HeldOut:
    """The last part of rows (rows, variables), which have NaN at gaps."""

    def __init__(self, rows: Floats, seed: int) -> None:
        self.split = int(len(rows) * (1 - defaults.HELD_OUT))
        """The first row that is held out."""
        self.steps = min(len(rows) - self.split, defaults.LONGEST_RUN)
        self._rows = np.pad(rows, ((0, self.steps), (0, 0)), constant_values=np.nan)
        self._last = len(rows) - int(self.steps * defaults.SHORTEST_RUN)
        self._spread, self._seed = np.nanstd(rows, axis=0), seed

    def ends(self, lags: int) -> Ints:
        """The rows after which the runs start."""
        whole = complete(self._rows[: self._last], lags + 1) - 1
        return evenly(whole[whole >= self.split - 1], defaults.STARTS)

    def errors_of(self, runs: Floats, ends: Ints) -> Floats:
        """As (runs, steps), in standard deviations. NaN at gaps, and past the last row."""
        return scaled_errors(runs, following(self._rows, ends, runs.shape[1]), self._spread)

    def errors(self, model: CoupledQDE, noise: Floats | None = None, whole: bool = False) -> Floats:
        """Those of the bank's runs. `noise` is the spread that shots add to each step.

        A run ends soon after it is lost, unless it is wanted `whole`.
        """
        memory, rng = bank.memory_of(model), np.random.default_rng(self._seed)
        ends = self.ends(memory.lags)
        paths = [self._rows[: end + 1] for end in ends]
        errors = np.full((len(ends), self.steps), np.nan)
        going, done = np.arange(len(ends)), 0
        while len(going) and done < self.steps:
            steps = min(max(_FIRST_STRETCH, done), self.steps - done)
            starts = [memory.windows(paths[run], ends[run : run + 1] + done) for run in going]
            states = bank.states_for(model, np.vstack(starts))
            if noise is None:
                runs = free_runs(model, states, steps)[:, 1:]
            else:
                pushes = rng.normal(0, noise, (len(going), steps, model.data))
                runs = pushed_runs(model, states, pushes)[0] + pushes
            errors[going, done : done + steps] = self.errors_of(runs, ends[going] + done)
            for run, rows in zip(going, runs, strict=True):
                paths[run] = np.vstack([paths[run], rows])
            done += steps
            lost = (errors[going] > max(defaults.THRESHOLDS)).any(axis=1) & (not whole)
            going = going[~lost & (ends[going] + done + 1 < len(self._rows) - self.steps)]
        return errors


def valid_steps(
    errors: Floats, threshold: float, floor: float = _SMALLEST_ERROR, credit: float = 1.0
) -> Floats:
    """How long each run stays within the threshold.

    One that does so until the rows end is credited with more, by how far it had left to go. It gets
    the share `credit` of that.
    """
    lost, rows = errors > threshold, errors.shape[1] - np.isnan(errors[:, ::-1]).argmin(axis=1)
    room = np.log(threshold / np.fmax.reduce(errors, axis=1, initial=floor))
    further = credit * room * errors.shape[1] / defaults.GROWTH
    return np.asarray(np.where(lost.any(axis=1), lost.argmax(axis=1), rows + further))


def lifetime(errors: Floats, floor: float = _SMALLEST_ERROR) -> float:
    """The geometric mean, over runs and thresholds, of the step at which a run is lost."""
    steps = [valid_steps(errors, threshold, floor) for threshold in defaults.THRESHOLDS]
    return float(np.exp(np.log1p(steps).mean()))


def typical_error(errors: Floats, floor: float = _SMALLEST_ERROR) -> float:
    """The geometric mean, over runs and steps, of the worst error so far."""
    worst = np.fmax.accumulate(errors, axis=1)[~np.isnan(errors)]
    return float(np.exp(np.log(np.clip(worst, floor, _LARGEST_ERROR)).mean()))
