"""What the forecast would cost on a device, by the same estimate as a dry run."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qdecast.analysis.chaos import VALID_ERROR, steps_within
from qdecast.devices import Plan
from qdecast.errors import QdecastError, collected_notices
from qdecast.forecasting.on_device import dry_run
from qdecast.limits import MAX_NOISY_QUBITS
from qdecast.report.holdout import Holdout
from qdecast.report.subjects import Subject

DEVICE = "wukong-sim"
CHAOS_SHOTS = 1_000_000
"""Enough for a chaotic fit that was made for them."""

# Errors add as squares, so noise of half the backtest's error makes the forecast about 12% worse.
_ERROR_SHARE = 0.5
# As shares of the series' spread: the noise to allow with no backtest, and at the least.
_UNTESTED_SHARE, _LEAST_SHARE = 0.1, 0.02
# The estimate follows every channel through every step, so a long forecast is priced in part.
_MOST_STEPS = 1000
_MOST_WORK = 2_000_000


@dataclass(frozen=True)
class Price:
    steps: int
    option: str
    amount: float
    """What sets the shots: "tolerance" or "shots", and its value."""
    plan: Plan
    noise: float
    """The largest RMS error to expect."""
    usable: int
    """The steps before that error hides the series."""


def device_price(
    subject: Subject, holdout: Holdout | str, steps: int | None, shots: int | None
) -> Price | str:
    """Of a run whose noise is small beside the forecast's own error; or why there is none.

    Under chaos any noise grows, so that is priced for a number of shots: those it was fitted for.
    """
    fit, spread = subject.fit, float(np.nanstd(subject.y))
    models = [bank.qde for bank in fit.banks]
    if max(model.qubits for model in models) > MAX_NOISY_QUBITS:
        return f"Shots are estimated here for channels of up to {MAX_NOISY_QUBITS} qubits."
    if not spread:
        return "A series that never changes needs no device."
    allowed = _UNTESTED_SHARE * spread if isinstance(holdout, str) else _ERROR_SHARE * holdout.error
    tolerance = float(f"{max(allowed, _LEAST_SHARE * spread):.2g}")
    work = sum(model.channels * 3**model.qubits for model in models)
    # Past its trusted `steps` a chaotic forecast is not worth paying for.
    future = subject.future[: min(_MOST_WORK // work + 1, _MOST_STEPS)][: steps or None]

    def priced(option: str, amount: float) -> Price:
        # Nobody asked to run on a device, and the page shows the error.
        with collected_notices():
            plan = dry_run([fit], [future], DEVICE, {option: amount})
        errors = plan.errors[subject.id]  # Fewer than were asked for, if the rest is out of reach.
        usable = steps_within(errors, VALID_ERROR * spread)
        return Price(len(errors), option, amount, plan, float(np.nanmax(errors)), usable)

    if fit.trusted_steps is None:
        with suppress(QdecastError):  # No number of shots may be enough.
            return priced("tolerance", tolerance)
    try:
        return priced("shots", shots or CHAOS_SHOTS)
    except QdecastError as error:
        return str(error)
