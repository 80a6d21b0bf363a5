"""Sizes beyond which we refuse, before allocating anything. docs/data.md lists them."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from pathlib import Path

from qdecast.errors import QdecastError

FEWEST_VALUES = 8
MAX_FILE_BYTES = 1 << 30
MAX_SERIES_ROWS = 20_000_000
MAX_TABLE_ROWS = 100_000_000
MAX_HORIZON = 10_000_000
MAX_QUBITS = 18
MAX_NOISY_QUBITS = 8
MAX_CHANNELS = 4096
MAX_LAYERS = 1000
MAX_GATES = 100_000

# Less than this is not worth asking the system about.
_SMALL_BYTES = 1 << 26
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(size: float, what: str, remedy: str) -> None:
    """Refuse work that needs about `size` bytes, if this process cannot have them."""
    if size > _SMALL_BYTES and size > (room := _room()):
        raise QdecastError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and this process may use "
            f"{room / 1e9:,.1f} GB. {remedy}"
        )


def _room() -> float:
    """The least of the machine's memory, the container's, and what `ulimit -v` leaves."""
    limits = [float("inf")]
    if sys.platform != "win32":
        import resource

        page, mapped = os.sysconf("SC_PAGE_SIZE"), 0
        limits.append(page * os.sysconf("SC_PHYS_PAGES"))
        with suppress(OSError):
            mapped = page * int(Path("/proc/self/statm").read_text().split()[0])
        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(max(cap - mapped, 0))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)
