"""The spread of the forecast's error: the model's own, and an allowance for its being wrong."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qdecast.arrays import Floats
from qdecast.forecasting.structure.regression import FREE
from qdecast.forecasting.structure.study import Study
from qdecast.forecasting.uncertainty import Z80, Uncertainty, tail_weight

# How far real series depart from their fitted past within one more length of history, as
# variances. Fitted by interval score to forecasts of tides, loads, weather, traffic and sales.
_SHAPE_DRIFT, _LEVEL_DRIFT, _SLOPE_DRIFT, _PHASE_DRIFT = 0.7, 1.5, 0.08, 6.0


def forecast_spread(
    study: Study, error_variance: Callable[[float], float], skipped: int
) -> Uncertainty:
    """For a forecast that starts `skipped` steps after the last observed row."""
    length, residual = len(study.seen), study.residual[study.seen]
    steps = np.unique(np.geomspace(1, 4 * length, 14).round())
    histories = (steps + skipped) / length
    own = np.array([error_variance(step + skipped) for step in steps])
    first, lasting = error_variance(1), error_variance(length)
    # White noise around steady lines needs no allowance; a series that wanders needs it all.
    restless = max(1 - first / lasting, 0)
    # A variance that still grows over the history's own length has more growing to do.
    unsettled = max(lasting - error_variance(length // 8 + 1), 0)
    slope = study.trend.slope * length
    variances = (
        own * _outlier_factor(study) * (1.05 + 5 / len(residual))
        + _LEVEL_DRIFT * unsettled * histories
        + _SHAPE_DRIFT * restless * np.sqrt(study.found.strengths.sum() * lasting) * histories
        + _SLOPE_DRIFT * restless * min(slope**2, 1e4 * lasting) * histories**2
        + (slope != 0) * 12 * lasting / len(residual) * (histories + 0.5) ** 2
        + _dephasing(study, histories, 1 + _PHASE_DRIFT * restless)
    )
    spreads = np.sqrt(np.maximum.accumulate(variances))
    growth = np.log(spreads[-1] / spreads[-2]) / np.log(steps[-1] / steps[-2])
    return Uncertainty(
        steps=tuple(steps.tolist()),
        spreads=tuple((study.scale * spreads).tolist()),
        growth=float(min(growth, 0.5)),
        tail=tail_weight(residual) + 0.03 * restless + 1 / len(residual),
    )


def _outlier_factor(study: Study) -> float:
    """From the variance of the cleaned errors to that which gives the real ones' 80% interval."""
    cleaned = (study.clean - study.found.lines.values(len(study.seen)))[study.seen]
    normal = np.quantile(np.abs(study.residual[study.seen]), 0.8) / Z80
    return float((normal**2 + 1e-30) / (np.mean(cleaned**2) + 1e-30))


def _dephasing(study: Study, histories: Floats, excess: float) -> Floats:
    """The variance from free lines running out of step, at `excess` times the Cramér-Rao bound."""
    free = study.found.lines.families == FREE
    strengths, errors = study.found.strengths[free], study.found.errors[free]
    phase_variance = excess * 6 * errors / strengths * (histories[:, None] + 0.5) ** 2
    return np.asarray(-2 * np.expm1(-phase_variance / 2) @ strengths)
