"""Independent pieces of work, spread by joblib over processes, threads or a Dask cluster."""

from __future__ import annotations

import errno
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from numbers import Integral
from typing import Any, Generic, NamedTuple, TypeVar

from numpy.linalg import LinAlgError

from qdecast.errors import Failure, Notice, QdecastError, collected_notices, import_extra, notice
from qdecast.progress import track

Item = TypeVar("Item")
Result = TypeVar("Result")

WORKER_DIED = (
    "A worker died, most often because memory ran out. Use fewer workers (--jobs, n_jobs=), "
    "or give each more memory."
)
_NO_ROOM_FOR_WORKERS = (errno.EAGAIN, errno.ENOMEM, errno.EMFILE, errno.ENFILE)


class _Finished(NamedTuple, Generic[Result]):
    number: int
    result: Result
    notices: list[Notice]
    others: list[Warning | str]


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None, label: str
) -> list[Result]:
    """The results in order. They, and the notices raised, don't depend on the worker count.

    `n_jobs=None` follows an enclosing `joblib.parallel_config`, and is otherwise 1.
    """
    check_jobs(n_jobs)
    finished: Iterable[_Finished[Result]]
    if n_jobs == 1 or len(items) <= 1:
        finished = (_attempt(function, *numbered) for numbered in enumerate(items))
    else:
        finished = _spread(function, items, n_jobs)
    ordered = sorted(track(finished, label, len(items)), key=lambda one: one.number)
    for one in ordered:
        for text in one.notices:
            notice(text)
        for warning in one.others:
            warnings.warn(warning, stacklevel=2)
    return [one.result for one in ordered]


def isolated(work: Callable[[Item], Result], item: Item) -> Result | Failure:
    """The result, or why there is none. One series must not sink the others."""
    try:
        return work(item)
    except QdecastError as error:
        return Failure(str(error))
    except (LinAlgError, ArithmeticError) as error:
        return Failure(f"The fit broke down numerically ({error}). Check the values for extremes.")


def check_jobs(n_jobs: object) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise QdecastError(f"n_jobs (--jobs) must be a count, or -1 for all cores, not {n_jobs!r}.")


def dask_client(address: str) -> Any:
    distributed = import_extra("distributed", "dask")
    try:
        return distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise QdecastError(
            f"No Dask scheduler answered at {address} ({error}). "
            "Start one with `dask scheduler`, or leave out --scheduler."
        ) from error


@contextmanager
def dask_cluster(address: str) -> Iterator[None]:
    """Send the block's parallel work to the Dask scheduler at this address."""
    from joblib import parallel_config

    with dask_client(address), parallel_config(backend="dask", n_jobs=-1):
        yield


def is_death(error: BaseException | None) -> bool:
    """Whether the error is a pool's or Dask's word that a worker died."""
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


@contextmanager
def shortages_explained() -> Iterator[None]:
    """Name the remedy when workers die, or when the system has no room to start them."""
    try:
        yield
    except Exception as error:
        if is_death(error):
            raise QdecastError(WORKER_DIED) from error
        no_thread = isinstance(error, RuntimeError) and "start new thread" in str(error)
        if no_thread or (isinstance(error, OSError) and error.errno in _NO_ROOM_FOR_WORKERS):
            raise QdecastError(
                f"The system has no room for so many workers ({error}). "
                "Use fewer (--jobs, n_jobs=)."
            ) from error
        raise


def _spread(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> Iterator[_Finished[Result]]:
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    streams = get_active_backend()[0].supports_return_generator
    pool = Parallel(n_jobs, return_as="generator_unordered" if streams else "list", max_nbytes=None)
    with shortages_explained():
        yield from pool(delayed(_attempt)(function, *numbered) for numbered in enumerate(items))


def _attempt(function: Callable[[Item], Result], number: int, item: Item) -> _Finished[Result]:
    with ExitStack() as stack:
        stack.enter_context(_ONE_BLAS_THREAD)
        notices, caught = stack.enter_context(collected_notices()), []
        # The filters belong to the whole process, so other threads must leave them alone.
        if threading.current_thread() is threading.main_thread():
            caught = stack.enter_context(warnings.catch_warnings(record=True))
            warnings.simplefilter("always")
        result = function(item)
    return _Finished(number, result, notices, [warning.message for warning in caught])


class _OneBlasThread:
    """Workers would oversubscribe the cores, and sums would differ among them.

    The limit belongs to the whole process, so the last thread to leave lifts it.
    """

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = _thread_pools().limit(limits=1)
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads the second BLAS, so that it is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
