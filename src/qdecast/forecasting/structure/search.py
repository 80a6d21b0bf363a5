"""From a series to its modes and their uncertainty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdecast.arrays import Floats
from qdecast.forecasting.modes import Modes
from qdecast.forecasting.structure import tides
from qdecast.forecasting.structure.exact import exact_modes
from qdecast.forecasting.structure.posterior import Posterior
from qdecast.forecasting.structure.spread import forecast_spread
from qdecast.forecasting.structure.study import Study, study
from qdecast.forecasting.uncertainty import Uncertainty

DEFAULT_MAX_CHANNELS = 300


def find_modes(
    y: Floats,
    *,
    calendar: Sequence[float] = (),
    periods: Sequence[float] = (),
    max_channels: int | None = None,
) -> tuple[Modes, Uncertainty]:
    """Describe a regular series, with NaN at its gaps and at least 8 values, as of its last row.

    `calendar` holds the day, week and year in steps, as far as the dates suggest them, and
    `periods` those that the user knows. The data decides which of their harmonics are kept.
    """
    rows = np.flatnonzero(~np.isnan(y))
    skipped = int(len(y) - 1 - rows[-1])
    y = np.asarray(y[rows[0] : rows[-1] + 1], np.float64)
    room = DEFAULT_MAX_CHANNELS if max_channels is None else max_channels
    exact = exact_modes(y)
    if exact is not None and len(exact.roles) <= room + 1:
        modes = _without_level(exact) if len(exact.roles) > room else exact
        steps = (1.0, float(len(y)))
        uncertainty = Uncertainty(steps, (exact.noise, 1.5 * exact.noise))
    else:
        known = [float(period) for period in {*calendar, *periods} if period >= 2]
        best = _best_study(y, known, tides.day_length(calendar))
        posterior = Posterior(best, room)
        modes = posterior.modes()
        uncertainty = forecast_spread(best, posterior.error_variance, skipped)
    return replace(modes, amplitudes=modes.amplitudes * modes.eigenvalues**skipped), uncertainty


def _best_study(y: Floats, periods: list[float], day: float | None) -> Study:
    plain = study(y, "identity", periods, day)
    lowest = np.nanmin(y)
    if lowest <= 0 or np.nanmax(y) / 1.1 < lowest:  # over a narrow range, log changes nothing
        return plain
    logged = study(y, "log", periods, day)
    return logged if logged.cost + 1 / len(y) < plain.cost else plain


def _without_level(modes: Modes) -> Modes:
    keep = np.array(modes.roles) != "level"
    return replace(
        modes,
        eigenvalues=modes.eigenvalues[keep],
        amplitudes=modes.amplitudes[keep],
        gains=modes.gains[keep],
        roles=tuple(role for role in modes.roles if role != "level"),
        variances=modes.variances[keep],
    )
