"""Stopping safely: signals that wait for the journal, and calls that cannot hang a run."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

Answer = TypeVar("Answer")

# However short the timeout, a call into an SDK gets this long.
LEAST_WAIT_SECONDS = 2.0
_FIRST_POLL_SECONDS = 0.05


class Stalled(Exception):
    """A call into an SDK did not return in time."""


def within(seconds: float, call: Callable[[], Answer]) -> Answer:
    """SDKs wait for ever on a silent server, so the call gets a thread that can be left behind."""
    answer: Future[Answer] = Future()

    def work() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=copy_context().run, args=(work,), daemon=True).start()
    if not wait([answer], min(seconds, threading.TIMEOUT_MAX)).done:
        raise Stalled(f"there was no reply in {seconds:.3g} s")
    return answer.result()


def pauses_until(deadline: float, longest: float) -> Iterator[float]:
    """Growing pauses between polls, up to a deadline on the monotonic clock."""
    pause = _FIRST_POLL_SECONDS
    while (left := deadline - time.monotonic()) > 0:
        yield min(pause, left)
        pause = min(1.5 * pause, longest)


@contextmanager
def interrupts_held(wanted: bool) -> Iterator[None]:
    """Put off a first Ctrl-C or `kill` until the job is recorded. A second acts at once."""
    if not wanted or not _takes_signals():
        yield
        return
    held: list[int] = []
    handlers = {
        n: h for n in (signal.SIGINT, signal.SIGTERM) if (h := signal.getsignal(n)) is not None
    }

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)

    def hold(number: int, _: object) -> None:
        held.append(number)
        os.write(2, b"Stopping once the job in hand is recorded. Interrupt again to stop now.\n")
        restore()

    for number in handlers:
        signal.signal(number, hold)
    try:
        yield
    finally:
        restore()
        if held:
            signal.raise_signal(held[0])


@contextmanager
def unwinding_on_kill(wanted: bool) -> Iterator[None]:
    """Let `kill` and a closed terminal unwind the run, so that its session is closed."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    unhandled = [number for number in numbers if signal.getsignal(number) is signal.SIG_DFL]
    taken = unhandled if wanted and _takes_signals() else []

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    for number in taken:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _takes_signals() -> bool:
    return threading.current_thread() is threading.main_thread()
