"""The long layout of every table that users get: a row for each series and time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qdecast.arrays import Floats
from qdecast.forecasting.settings import Settings
from qdecast.series.panel import Observed


def history_table(histories: Sequence[Observed], settings: Settings) -> pd.DataFrame:
    """unique_id, ds, y and the inputs, with categories by their labels."""
    inputs = [*settings.inputs, *settings.past_inputs]
    blocks = [
        np.stack(
            np.broadcast_arrays(one.values, *np.hstack([one.inputs, one.past_inputs]).T[..., None])
        )
        for one in histories
    ]
    table = long_table(histories, times_from_start(histories, blocks), ["y", *inputs], blocks)
    for name in histories[0].categories:
        column = 1 + list(inputs).index(name)
        # A gap takes the label after the last, which is None.
        labels = [
            np.array([*one.categories[name], None])[np.nan_to_num(codes, nan=-1).astype(int)]
            for one, codes in zip(histories, (b[column].T.ravel() for b in blocks), strict=True)
        ]
        table[name] = np.concatenate(labels)
    return table


def times_from_start(
    histories: Sequence[Observed], blocks: Sequence[Floats]
) -> list[pd.Index[Any]]:
    pairs = zip(histories, blocks, strict=True)
    return [one.timeline.times(0, block.shape[1]) for one, block in pairs]


def long_table(
    histories: Sequence[Observed],
    times: Sequence[pd.Index[Any]],
    names: Sequence[str],
    blocks: Sequence[Floats],
) -> pd.DataFrame:
    """Each history has a block of (names, rows, data), and a time for each of those rows."""
    ids = [name for one in histories for name in one.ids]
    times = [own for one, own in zip(histories, times, strict=True) for _ in one.ids]
    numbers = np.hstack([block.mT.reshape(len(names), -1) for block in blocks])
    lengths = [len(own) for own in times]
    keys: dict[str, Any] = {
        "unique_id": pd.Index(ids).repeat(lengths),
        "ds": times[0].append(list(times[1:])) if len(times) > 1 else times[0],
    }
    for label in histories[0].labels:
        own = [one.labels.get(label) for one in histories for _ in one.ids]
        keys[label] = pd.Index(own, dtype=object if None in own else None).repeat(lengths)
    return pd.DataFrame(keys | dict(zip(names, numbers, strict=True)), copy=False)
