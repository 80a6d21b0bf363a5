"""Independent pieces of work, spread by joblib over processes or a Dask cluster."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from qdecast.errors import QdecastError, QdecastWarning, import_extra, notice
from qdecast.progress import track

Item = TypeVar("Item")
Result = TypeVar("Result")


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None, label: str
) -> list[Result]:
    """The results in order. They, and the notices raised, don't depend on the worker count.

    `n_jobs=None` follows an enclosing `joblib.parallel_config`, and is otherwise 1.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise QdecastError(f"n_jobs (--jobs) must be a count, or -1 for all cores, not {n_jobs!r}.")
    if n_jobs == 1 or len(items) <= 1:
        finished = (_attempt(function, *numbered) for numbered in enumerate(items))
    else:
        from joblib import Parallel, delayed

        calls = (delayed(_attempt)(function, *numbered) for numbered in enumerate(items))
        finished = Parallel(n_jobs, return_as="generator_unordered", max_nbytes=None)(calls)
    ordered = sorted(track(finished, label, len(items)), key=lambda outcome: outcome[0])
    for _, _, caught in ordered:
        for warning in caught:
            if isinstance(warning, QdecastWarning):
                notice(str(warning))
            else:
                warnings.warn(warning, stacklevel=2)
    return [result for _, result, _ in ordered]


@contextmanager
def dask_cluster(address: str) -> Iterator[None]:
    """Send the block's parallel work to the Dask scheduler at this address."""
    from joblib import parallel_config

    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise QdecastError(
            f"No Dask scheduler answered at {address} ({error}). "
            "Start one with `dask scheduler`, or leave out --scheduler."
        ) from error
    with client, parallel_config(backend="dask", n_jobs=-1):
        yield


def _attempt(
    function: Callable[[Item], Result], index: int, item: Item
) -> tuple[int, Result, list[Any]]:
    # One BLAS thread: workers would oversubscribe the cores, and sums would differ among them.
    with _thread_pools().limit(limits=1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return index, function(item), [warning.message for warning in caught]


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads the second BLAS, so that it is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
