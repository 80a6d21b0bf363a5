"""Histories checked, taken apart into their variables, and put together again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdecast.arrays import Floats
from qdecast.errors import QdecastError
from qdecast.limits import FEWEST_VALUES
from qdecast.series.panel import Observed

_LARGEST_VALUE = 1e150


def columns_of(history: Observed) -> list[Floats]:
    return [history.values, history.inputs, history.past_inputs]


def count_values(history: Observed) -> int:
    return int((~np.isnan(history.values)).sum(axis=0).min())


def check_length(history: Observed) -> None:
    if (count := count_values(history)) < FEWEST_VALUES:
        raise QdecastError(
            f"It is too short, with {count} value(s). Give at least {FEWEST_VALUES}."
        )


def check_size(history: Observed) -> None:
    if (abs(history.values) > _LARGEST_VALUE).any():
        raise QdecastError(
            f"Values beyond ±{_LARGEST_VALUE:g} are too large to square. Change the unit, or "
            "leave them empty if they mark gaps."
        )


def separated(joint: Observed) -> list[Observed]:
    return [
        replace(joint, ids=(name,), values=joint.values[:, [column]])
        for column, name in enumerate(joint.ids)
    ]


def as_joint(histories: Sequence[Observed]) -> Observed:
    """The inverse of `separated`. The histories have the same rows and inputs."""
    if len(histories) == 1:
        return histories[0]
    ids = tuple(name for history in histories for name in history.ids)
    return replace(histories[0], ids=ids, values=np.hstack([one.values for one in histories]))
