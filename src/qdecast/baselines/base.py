"""What the rivals share: a fixed system that the rows drive, and a linear readout of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Floats, bridged
from qdecast.errors import QdecastError
from qdecast.limits import MAX_HORIZON
from qdecast.model.checks import finite, numbers, whole_number

_MAX_BYTES = 4 << 30
_LONGEST_WASHOUT = 100


class Baseline(ABC):
    """Each step is fed the last row of y and this row's inputs, and predicts this row of y.

    Results lack the axis of variables where y has only one.
    """

    weights: Floats
    loss: Floats
    _reach = 1.5
    """A prediction is fed back within ± this on the model's scale, so that no run overflows."""

    def __init__(self, washout: int | None, ridge: float, feedback: bool, count: int) -> None:
        self._washout = washout if washout is None else whole_number("washout", washout, 0, 10**9)
        self._count = whole_number("reservoirs", count, 1, 10**6)
        check_not_negative(ridge=ridge)
        self._ridge, self._feedback = ridge, feedback
        self._end: tuple[Floats, Floats] | None = None

    @abstractmethod
    def _build(self, fed: int, variables: int) -> tuple[Floats, int]:
        """Set up for `fed` numbers a step. Returns the first states, and the count of features."""

    @abstractmethod
    def _step(self, state: Floats, fed: Floats) -> tuple[Floats, Floats]:
        """The next state and the features. These and `fed` have a row for each reservoir."""

    def _scaling(self, values: Floats) -> tuple[Floats, Floats]:
        """The centre and the unit that put each column's range on ±1."""
        low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
        return (low + high) / 2, np.where(high > low, (high - low) / 2, 1.0)

    def fit(self, y: ArrayLike, inputs: ArrayLike | None = None) -> Self:
        """Fit the readout, and return this model.

        Args:
            y: (rows,) or (rows, variables). A gap (NaN) is bridged by a straight line where it is
                fed, and is left out as a target.
            inputs: (rows,) or (rows, inputs), with no gaps. Each row's inputs help to predict it.
        """
        values, self._end = _columns("y", y), None
        drive = _inputs(inputs, len(values))
        if not self._feedback and inputs is None:
            raise QdecastError("With feedback=False only the inputs are fed, so give inputs.")
        seen = np.flatnonzero(~np.isnan(values).any(axis=1))
        washout = min(len(seen) // 5, _LONGEST_WASHOUT) if self._washout is None else self._washout
        if not len(targets := seen[washout + 1 :]):
            raise QdecastError(
                f"y has {len(seen)} values, and a washout of {washout} leaves nothing to fit. "
                "Give more values or a shorter washout."
            )
        self._y_scale, self._input_scale = self._scaling(values), self._scaling(drive)
        values, drive = self._scaled(values, drive)
        times = np.arange(seen[0], seen[-1])
        filled = [bridged(column)[times] for column in values.T]
        fed = self._fed(np.transpose(filled), drive[times + 1])
        state, features = self._driven(fed, values.shape[1])
        design = features[:, targets - seen[0] - 1]
        self._readout = _regress(design, values[targets], self._ridge)
        errors = design @ self._readout[:, :-1] + self._readout[:, -1:] - values[targets]
        self.weights = _squeezed(self._readout)
        self.loss = np.mean((errors * self._y_scale[1]) ** 2, axis=(1, 2))
        end = state, np.tile(values[seen[-1]], (self._count, 1))
        self._end = self._carry_on(end, values[seen[-1] + 1 :], drive[seen[-1] + 1 :])[1]
        return self

    def one_step(self, y: ArrayLike, inputs: ArrayLike | None = None) -> Floats:
        """Predict each of the rows that follow the fitted ones, given all before it.

        Returns (reservoirs, rows, variables). At a gap a reservoir is fed its own prediction.
        """
        end, values = self._fitted(), _columns("y", y)
        drive, (centre, unit) = _inputs(inputs, len(values)), self._y_scale
        for name, given, fitted in (("y", values, centre), ("inputs", drive, self._input_scale[0])):
            if given.shape[1] != len(fitted):
                raise QdecastError(
                    f"{name} must have {len(fitted)} column(s), as in fit, not {given.shape[1]}."
                )
        return _squeezed(centre + unit * self._carry_on(end, *self._scaled(values, drive))[0])

    def closed_loop(self, horizon: int, inputs: ArrayLike | None = None) -> Floats:
        """Each reservoir's forecast, fed its own predictions: (reservoirs, horizon, variables)."""
        shape = whole_number("horizon", horizon, 1, MAX_HORIZON), self._fitted()[1].shape[1]
        runs, (centre, unit) = self.one_step(np.full(shape, np.nan), inputs), self._y_scale
        return np.clip(runs, centre - self._reach * unit, centre + self._reach * unit)

    def forecast(self, horizon: int, inputs: ArrayLike | None = None) -> Floats:
        """The median over the reservoirs of `closed_loop`."""
        return np.asarray(np.median(self.closed_loop(horizon, inputs), axis=0))

    def features(self, inputs: ArrayLike) -> Floats:
        """What the readout would see if only these inputs in [-1, 1] were fed, from rest.

        Returns (rows, features) of the first reservoir, as `analysis.memory_capacity` takes it.
        """
        drive = _columns("inputs", inputs)
        if not (abs(drive) <= 1).all():
            raise QdecastError("inputs must lie in [-1, 1] and have no gaps. Scale them first.")
        # A copy, since another number of columns builds another system than the fitted one.
        return np.asarray(copy(self)._driven(drive, 1)[1][0])

    def _scaled(self, values: Floats, drive: Floats) -> tuple[Floats, Floats]:
        (centre, unit), (input_centre, input_unit) = self._y_scale, self._input_scale
        return (values - centre) / unit, (drive - input_centre) / input_unit

    def _fed(self, last: Floats, drive: Floats) -> Floats:
        return np.hstack([last, drive]) if self._feedback else drive

    def _driven(self, fed: Floats, variables: int) -> tuple[Floats, Floats]:
        state, width = self._build(fed.shape[1], variables)
        self._check_size(4 * len(fed) * width)
        features = np.empty((self._count, len(fed), width))
        for t, row in enumerate(np.repeat(fed[:, None], self._count, axis=1)):
            state, features[:, t] = self._step(state, row)
        return state, features

    def _carry_on(
        self, end: tuple[Floats, Floats], values: Floats, drive: Floats
    ) -> tuple[Floats, tuple[Floats, Floats]]:
        self._check_size(values.size + drive.size)
        (state, last), predictions = end, np.empty((self._count, *values.shape))
        for t, row in enumerate(np.repeat(drive[:, None], self._count, axis=1)):
            state, features = self._step(state, self._fed(last, row))
            found = (features[:, None] @ self._readout[:, :-1])[:, 0] + self._readout[:, -1]
            predictions[:, t] = found
            last = np.where(np.isnan(values[t]), found.clip(-self._reach, self._reach), values[t])
        return predictions, (state, last)

    def _fitted(self) -> tuple[Floats, Floats]:
        if self._end is None:
            raise QdecastError(
                f"This {type(self).__name__} has not been fitted. Call fit(y) first."
            )
        return self._end

    def _check_size(self, numbers_each: int) -> None:
        if (needed := 8 * self._count * numbers_each) > _MAX_BYTES:
            raise QdecastError(
                f"This {type(self).__name__} would take {needed >> 30} GB. "
                "Use fewer reservoirs or rows, or a smaller model."
            )


def check_not_negative(**settings: float) -> None:
    for name, value in settings.items():
        if finite(name, value, ()) < 0:
            raise QdecastError(f"{name} must not be negative, but is {value!r}.")


def features_within(parameters: int, variables: int, least: int) -> int:
    """The most features whose readout, with its constants, has no more than so many weights."""
    if (count := parameters // variables - 1) < least:
        raise QdecastError(
            f"parameters must be at least {variables * (least + 1)} for these columns, "
            f"not {parameters}."
        )
    return count


def _columns(name: str, given: ArrayLike) -> Floats:
    values = numbers(name, given)
    if values.ndim not in (1, 2) or not values.size:
        raise QdecastError(f"{name} must be (rows,) or (rows, columns), not {values.shape}.")
    if np.isinf(values).any():
        raise QdecastError(f"{name} holds infinite values. In y, mark a gap with NaN.")
    return values.reshape(len(values), -1)


def _inputs(inputs: ArrayLike | None, rows: int) -> Floats:
    drive = np.empty((rows, 0)) if inputs is None else _columns("inputs", inputs)
    if len(drive) != rows:
        raise QdecastError(f"inputs must have {rows} rows, one for each of y, not {len(drive)}.")
    if np.isnan(drive).any():
        raise QdecastError("inputs must have no gaps. Fill them first.")
    return drive


def _squeezed(values: Floats) -> Floats:
    return values[..., 0] if values.shape[-1] == 1 else values


def _regress(design: Floats, targets: Floats, ridge: float) -> Floats:
    """Least squares by SVD, since features are nearly collinear. The constant is not penalised."""
    centre, level = design.mean(axis=1, keepdims=True), targets.mean(axis=0)
    left, sizes, right = np.linalg.svd(design - centre, full_matrices=False)
    # Features are about 1 at most, so this is the size of their rounding errors.
    kept = sizes > 1e-14 * np.sqrt(design[0].size)
    gains = np.divide(sizes, sizes**2 + ridge * len(targets), out=np.zeros_like(sizes), where=kept)
    slopes = right.mT @ (gains[..., None] * (left.mT @ (targets - level)))
    return np.concatenate([slopes, level - centre @ slopes], axis=1)
