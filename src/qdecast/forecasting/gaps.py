"""Gaps in past inputs, where a circuit has to be run through them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qdecast.arrays import Floats
from qdecast.errors import QdecastError, notice


def hold_inputs(inputs: Floats, name: str, first: int = 0) -> Floats:
    """The rows from `first` on. A circuit needs every input, so a missing one keeps its value."""
    if not (missing := int(np.isnan(inputs[first:]).sum())):
        return inputs[first:]
    held = pd.DataFrame(inputs).ffill().bfill().to_numpy()
    if np.isnan(held).any():
        raise QdecastError(f"An input of {name!r} has no values at all. Check its column.")
    notice(f"{name!r} lacks {missing:,} input values. Each keeps the last value before it.")
    return held[first:]


def fade_inputs(inputs: Floats) -> Floats:
    """In a gap, each input falls back from its last value to its mean, as fast as it usually does.

    Holding it would feed a store a storm's rain on every day of the gap.
    """
    table = pd.DataFrame(inputs)
    means, rows = table.mean().to_numpy(), np.arange(len(inputs))[:, None]
    swings = table - means
    kept = ((swings * swings.shift()).mean() / (swings**2).mean()).fillna(0).clip(0, 1).to_numpy()
    ages = rows - np.maximum.accumulate(np.where(np.isnan(inputs), 0, rows))
    faded = means + swings.ffill().fillna(0).to_numpy() * kept**ages
    return np.where(np.isnan(inputs), faded, inputs)
