"""From a series to its modes and their uncertainty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdecast.arrays import Floats
from qdecast.forecasting.modes import Modes
from qdecast.forecasting.structure import tides
from qdecast.forecasting.structure.outliers import without_spikes
from qdecast.forecasting.structure.pencil import FewModes, few_modes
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
    y = without_spikes(np.asarray(y, np.float64))
    rows = np.flatnonzero(~np.isnan(y))
    skipped = int(len(y) - 1 - rows[-1])
    y = y[rows[0] : rows[-1] + 1]
    room = DEFAULT_MAX_CHANNELS if max_channels is None else max_channels
    known = [float(period) for period in {*calendar, *periods} if period >= 2]
    modes, uncertainty = _describe(y, known, tides.day_length(calendar), room, skipped)
    return replace(modes, amplitudes=modes.amplitudes * modes.eigenvalues**skipped), uncertainty


def _describe(
    y: Floats, periods: list[float], day: float | None, room: int, skipped: int
) -> tuple[Modes, Uncertainty]:
    few = few_modes(y)
    if few is not None and len(few.rates) + (few.slope != 0) > room:
        few = None
    if few is None or not few.noiseless:
        best = _best_study(y, periods, day)
        if few is None or not _prefer_few(few, best, periods):
            posterior = Posterior(best, room)
            return posterior.modes(), forecast_spread(best, posterior.error_variance, skipped)
    modes = few.modes()
    return modes.without("level") if len(modes.roles) > room else modes, few.uncertainty(skipped)


def _prefer_few(few: FewModes, best: Study, periods: list[float]) -> bool:
    """Whether a few modes in white noise are a better account than lines and memory."""
    unit = best.scale * (np.exp(best.centre) if best.transform == "log" else 1)
    if best.residual[best.seen].std() * unit > 2 * few.noise * few.scale:
        return True
    known = [family for family, period in enumerate(best.found.periods) if period in periods]
    return few.beyond_lines and not np.isin(best.found.lines.families, known).any()


def _best_study(y: Floats, periods: list[float], day: float | None) -> Study:
    plain = study(y, "identity", periods, day)
    lowest = np.nanmin(y)
    if lowest <= 0 or np.nanmax(y) / 1.1 < lowest:  # over a narrow range, log changes nothing
        return plain
    logged = study(y, "log", periods, day)
    return logged if logged.cost + 1 / len(y) < plain.cost else plain
