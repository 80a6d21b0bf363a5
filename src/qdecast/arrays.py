"""Array types, and the operations on plain arrays that several packages share."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def bridged(values: Floats) -> Floats:
    """With a straight line across each gap, if there is a value to draw it from."""
    gaps = np.isnan(values)
    if not gaps.any() or gaps.all():
        return values
    return np.asarray(np.interp(np.arange(len(values)), np.flatnonzero(~gaps), values[~gaps]))


def group_means(groups: Ints, values: Floats, count: int = 0) -> Floats:
    """For each group's number, and for at least `count`. A group with no values has the mean 0."""
    sizes = np.bincount(groups, minlength=count)
    return np.asarray(np.bincount(groups, values, count) / np.maximum(sizes, 1))
