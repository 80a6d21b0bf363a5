"""Independent pieces of work, on this process, on local ones or on Dask, and their failures."""

from __future__ import annotations

import errno
import operator
import queue
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from itertools import chain, islice
from numbers import Integral
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar, cast

from qdecast._version import __version__
from qdecast.errors import (
    Failure,
    Notice,
    QdecastError,
    collected_notices,
    import_extra,
    notice,
)
from qdecast.progress import track

Item = TypeVar("Item")
Result = TypeVar("Result")

WORKER_DIED = (
    "A worker died, most often because memory ran out. Use fewer workers (--jobs, n_jobs=), "
    "or give each more memory."
)
_NO_ROOM_FOR_WORKERS = (errno.EAGAIN, errno.ENOMEM, errno.EMFILE, errno.ENFILE)
# An idle local worker leaves after this many seconds, so none outlives a killed main process long.
_IDLE_SECONDS = 20
# Enough for Dask to keep a cluster busy while it grows, and few enough to cost no memory.
_DASK_QUEUE = 10_000
# Each worker gets about so many batches: enough to share the work evenly, and few enough that
# sending them costs little.
_BATCHES_A_WORKER = 16


class _Finished(NamedTuple, Generic[Result]):
    number: int
    result: Result
    notices: list[Notice]
    others: list[Warning | str]

    def passed_on(self) -> Result:
        """The result, once the notices and warnings that came with it have been given here."""
        for text in self.notices:
            notice(text)
        for warning in self.others:
            warnings.warn(warning, stacklevel=3)
        return self.result


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None, label: str
) -> list[Result]:
    """The results in order. They, and the notices raised, don't depend on the worker count.

    `n_jobs=None` follows an enclosing `joblib.parallel_config`, and is otherwise 1.
    """
    check_jobs(n_jobs)
    numbered, work = list(enumerate(items)), partial(_run_batch, function)
    if n_jobs == 1 or len(items) <= 1:
        batches: Iterable[list[_Finished[Result]]] = (work([one]) for one in numbered)
    else:
        batches = _spread(work, numbered, n_jobs)
    finished = track(chain.from_iterable(batches), label, len(items))
    return [one.passed_on() for one in sorted(finished, key=lambda one: one.number)]


def isolated(work: Callable[[Item], Result], item: Item) -> Result | Failure:
    """The result, or why there is none. No series may stop a run over a million."""
    from numpy.linalg import LinAlgError

    try:
        return work(item)
    except (MemoryError, OSError):
        raise
    except QdecastError as error:
        return Failure(str(error), error)
    except (LinAlgError, ArithmeticError) as error:
        return Failure(f"The fit broke down numerically ({error}). Check the values for extremes.")
    except Exception as error:
        name = type(error).__name__
        return Failure(f"qdecast broke down on it ({name}: {error}). Please report this.", error)


class Pool:
    """A Dask client's workers, or else `count` local processes. One means this process."""

    def __init__(self, count: int = 1, client: Any = None) -> None:
        self.count, self.client = count, client

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result | None]]:
        """Each item with its result, as they finish. None if it keeps killing its worker."""
        if self.client is None and self.count == 1:
            yield from ((item, function(item)) for item in items)
            return
        suspects = []
        for item, result in self._run(function, iter(items), self._room):
            if result is None:
                suspects.append(item)
            else:
                yield item, result
        # One death fails every task in a local pool. Alone, a task has only itself to blame.
        yield from self._run(function, iter(suspects), 1)

    def all(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """The results as they finish, for work of which no part may be missing."""
        for _, result in self.map(function, items):
            if result is None:
                raise QdecastError(WORKER_DIED)
            yield result

    def call(self, function: Callable[[], Result]) -> Result:
        """Run one task on a worker, and pass on its notices."""
        ((finished,),) = self.all(partial(_run_batch, operator.call), [[(0, function)]])
        return cast(Result, finished.passed_on())

    def check_reach(self, paths: Sequence[Path]) -> None:
        """Refuse Dask workers that run another qdecast, or that do not see these paths."""
        if self.client is None:
            return
        for address, found in self.client.run(_survey, list(paths), on_error="return").items():
            if isinstance(found, OSError):
                continue  # It has just died.
            if isinstance(found, Exception) or found[0] != __version__:
                raise QdecastError(
                    f"The worker {address} does not run qdecast {__version__} ({found!r:.200}). "
                    "Install the same version on every machine."
                )
            if found[1]:
                raise QdecastError(
                    f"The worker {address} cannot see {found[1][0]}. Put the data and the "
                    "results on a file system that every worker has under the same path."
                )

    @property
    def _room(self) -> int:
        return self.count if self.client is None else _DASK_QUEUE

    def _run(
        self, function: Callable[[Item], Result], items: Iterator[Item], room: int
    ) -> Iterator[tuple[Item, Result | None]]:
        running: dict[Any, Item] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            with _shortages_explained():
                while True:
                    for item in islice(items, room - len(running)):
                        running[future := self._submit(function, item)] = item
                        future.add_done_callback(finished.put)
                    if not running:
                        return
                    item = running.pop(future := finished.get())
                    if future.cancelled():
                        raise QdecastError(
                            "The Dask scheduler was lost. What is finished is kept: start the "
                            "cluster again, and repeat the run."
                        )
                    yield item, None if _is_death(future.exception()) else future.result()
        finally:
            self._stop(list(running))

    def _submit(self, function: Callable[[Item], Result], item: Item) -> Any:
        if self.client is not None:
            return self.client.submit(_apply, _Opaque(function, item), pure=False)
        try:
            return self._local().submit(function, item)
        except Exception as error:
            if not _is_death(error):
                raise
            return self._local().submit(function, item)

    def _local(self) -> Any:
        """The pool of processes, which is replaced if a death has broken it."""
        from joblib.executor import get_memmapping_executor

        return get_memmapping_executor(self.count, timeout=_IDLE_SECONDS, max_nbytes=None)

    def _stop(self, futures: list[Any]) -> None:
        if futures and self.client is None:
            self._local().terminate(kill_workers=True)
        elif futures and self.client.status == "running":
            self.client.cancel(futures)


@contextmanager
def pool_of(workers: Any) -> Iterator[Pool]:
    """`workers` is a count, a Dask client or a scheduler's address.

    None takes the current Dask client, or else this process.
    """
    from joblib import cpu_count

    if workers is None and (distributed := sys.modules.get("distributed")):
        with suppress(ValueError):
            workers = distributed.default_client()
    with ExitStack() as stack:
        if isinstance(workers, str):
            workers = stack.enter_context(_dask_client(workers))
        if hasattr(workers, "scheduler_info"):
            if not workers.nthreads():
                notice("The Dask cluster has no workers yet. Waiting for one.")
            yield Pool(client=workers)
        else:
            check_jobs(workers)
            count = int(workers or 1)
            yield Pool(count if count > 0 else max(cpu_count() + 1 + count, 1))


def check_jobs(n_jobs: object) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise QdecastError(f"n_jobs (--jobs) must be a count, or -1 for all cores, not {n_jobs!r}.")


def _dask_client(address: str) -> Any:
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

    with _dask_client(address), parallel_config(backend="dask", n_jobs=-1):
        yield


def _is_death(error: BaseException | None) -> bool:
    """Whether the error is a pool's or Dask's word that a worker died."""
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


@contextmanager
def _shortages_explained() -> Iterator[None]:
    """Name the remedy when workers die, or when the system has no room to start them."""
    try:
        yield
    except Exception as error:
        if _is_death(error):
            raise QdecastError(WORKER_DIED) from error
        no_thread = isinstance(error, RuntimeError) and "start new thread" in str(error)
        if no_thread or (isinstance(error, OSError) and error.errno in _NO_ROOM_FOR_WORKERS):
            raise QdecastError(
                f"The system has no room for so many workers ({error}). "
                "Use fewer (--jobs, n_jobs=)."
            ) from error
        raise


def _spread(
    work: Callable[[list[Item]], Result], items: list[Item], n_jobs: int | None
) -> Iterator[Result]:
    """On the workers that joblib's settings name."""
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import LokyBackend, get_active_backend

    backend, count = get_active_backend()[0], effective_n_jobs(n_jobs)
    size = -(-len(items) // (_BATCHES_A_WORKER * max(count, 1))) if count != 1 else 1
    batches = [items[first : first + size] for first in range(0, len(items), size)]
    if isinstance(backend, LokyBackend) or hasattr(backend, "client"):
        yield from Pool(count, getattr(backend, "client", None)).all(work, batches)
        return
    with _shortages_explained():  # a backend of the user's own, such as threads
        yield from Parallel(n_jobs, max_nbytes=None)(map(delayed(work), batches))


def _run_batch(
    function: Callable[[Item], Result], batch: Sequence[tuple[int, Item]]
) -> list[_Finished[Result]]:
    return [_run_one(function, *numbered) for numbered in batch]


def _run_one(function: Callable[[Item], Result], number: int, item: Item) -> _Finished[Result]:
    with ExitStack() as stack:
        stack.enter_context(_ONE_BLAS_THREAD)
        notices, caught = stack.enter_context(collected_notices()), []
        # The filters belong to the whole process, so other threads must leave them alone.
        if threading.current_thread() is threading.main_thread():
            caught = stack.enter_context(warnings.catch_warnings(record=True))
            warnings.simplefilter("always")
        result = function(item)
    return _Finished(number, result, notices, [warning.message for warning in caught])


class _Opaque:
    """A call that Dask won't look into for tasks of its own."""

    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self.function, self.item = function, item


def _survey(paths: list[Path]) -> tuple[str, list[Path]]:
    return __version__, [path for path in paths if not path.exists()]


def _apply(call: _Opaque) -> Any:
    return call.function(call.item)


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
