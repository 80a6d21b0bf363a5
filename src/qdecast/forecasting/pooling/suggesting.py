"""The notice that a table of many short, related series would gain from pooling."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qdecast.errors import notice
from qdecast.forecasting.histories import count_values
from qdecast.forecasting.settings import Settings
from qdecast.limits import FEWEST_VALUES
from qdecast.series.panel import Observed

# Set by hand: the fewest series, and the most rows of the median one.
_MANY, _SHORT = 10, 300
# The last changes of so many series are compared.
_SAMPLE, _ROWS = 200, 60
# The least mean correlation of two series' changes, and its least size in standard errors.
_RELATED, _EVIDENCE = 0.03, 4


def suggest_pooling(histories: Sequence[Observed], settings: Settings) -> None:
    if settings.pool or settings.joint or not settings.automatic or len(histories) < _MANY:
        return
    short = np.median([len(one.values) for one in histories]) <= _SHORT
    if short and _move_together(histories[:: -(-len(histories) // _SAMPLE)]):
        reason = "These series are short and move together"
    elif 0 < 2 * sum(count_values(one) < FEWEST_VALUES for one in histories) < len(histories):
        reason = "Some series are too short to fit by themselves"
    else:
        return
    notice(
        f"{reason}, and each was fitted alone. To learn across them, pool them (pool=True, "
        "--pool), or name a column of groups to pool within.",
        kind="could be pooled",
    )


def _move_together(histories: Sequence[Observed]) -> bool:
    """By the signs of their last changes, which no outlier can rule."""
    signs = np.zeros((len(histories), _ROWS))
    for row, one in zip(signs, histories, strict=True):
        own = np.nan_to_num(np.sign(np.diff(one.values[-_ROWS - 1 :, 0])))
        if own.any() and own.std():
            row[-len(own) :] = (own - own.mean()) / own.std()
    present = np.count_nonzero(signs, axis=0)
    pairs = np.sum(present * (present - 1))
    products = np.sum(signs.sum(axis=0) ** 2) - np.sum(signs**2)
    return bool(products > max(_RELATED * pairs, _EVIDENCE * np.sqrt(2 * pairs)))
