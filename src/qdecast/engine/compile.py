"""How kernels are compiled, and where the machine code is kept between runs."""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload, register_jitable

from qdecast.progress import COMPILING, report

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops use vector instructions. NaN keeps its meaning, since it marks a gap.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
# Left unset, these are inherited from each caller, and a function is compiled once for each.
_OPTIONS |= {"forceinline": False, "no_cfunc_wrapper": True}
_INLINE = {"forceinline": True}


class _NoOverlap(Compiler):  # type: ignore[misc]
    """Promises that a function's arrays don't overlap, which spares each loop its checks."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


class _SelfContained(Compiler):  # type: ignore[misc]
    """Gives a kernel private copies of the functions it calls.

    Numba would share one copy among kernels, whichever a process loads first. Copies are optimised
    apart and round differently, so results would depend on what a worker had run before.
    """

    def define_pipelines(self) -> Any:
        codegen = self.state.targetctx.codegen()
        library = self.state.library = codegen.create_library(self.state.func_id.func_qualname)
        library.enable_object_caching()
        optimise = getattr(library, "_optimize_final_module", None)

        def privatise_and_optimise() -> None:
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr" and "qdecast" in function.name:
                    function.linkage = "internal"
            cast(Callable[[], None], optimise)()

        library._optimize_final_module = privatise_and_optimise
        return super().define_pipelines()


# Without reference counting, a call or a slice inside a time step is free.
_INNER_OPTIONS = {**_OPTIONS, "_nrt": False, "pipeline_class": _NoOverlap}


def kernel(function: Function) -> Function:
    """Compile an entry point, on first use, and cache it on disk if any folder is writable."""
    folder = cache_folder()
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        options = {"cache": folder is not None, "nogil": True, "pipeline_class": _SelfContained}
        jit = numba.njit(**options, **_OPTIONS)
        dispatcher = jit(function)
    finally:
        numba.config.CACHE_DIR = previous
    if not numba.config.DISABLE_JIT:
        lock = folder / f"{function.__module__}.{function.__name__}.lock" if folder else None
        dispatcher.compile = _loading(lock)(dispatcher.compile)
    return cast(Function, dispatcher)


def typed(compiled: Any, *examples: Any) -> Any:
    """A kernel's machine code for arguments of exactly these types, which it won't check."""
    return compiled.compile(tuple(map(numba.typeof, examples)))


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        report(COMPILING, 0, 0)

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def _loading(lock: Path | None) -> Iterator[None]:
    """Say so if a kernel isn't cached. Workers wait for the first to compile it, then load it."""
    with global_compiler_lock, ExitStack() as held:
        held.enter_context(event.install_listener("numba:compile", _Announcer()))
        if lock and sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # at worst, the work is done twice
                fcntl.flock(held.enter_context(lock.open("a")), fcntl.LOCK_EX)
        yield


def shared(function: Function) -> Function:
    """A plain function that kernels can call too."""
    return cast(Function, register_jitable(**_OPTIONS | _INLINE)(function))


def pasted(function: Function) -> Function:
    """Like `shared`, and the kernel sees the shapes of the arrays that it allocates."""
    return cast(Function, register_jitable(**_OPTIONS, inline="always")(function))


def inner(function: Function) -> Function:
    """Like `shared`, but it must not allocate, return an array or be given overlapping ones."""
    return cast(Function, register_jitable(**_INNER_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Like `inner`, for a function that runs in every time step."""
    return cast(Function, register_jitable(**_INNER_OPTIONS | _INLINE)(function))


def implements(
    generic: Callable[..., Any], kind: type, allocates: bool = False
) -> Callable[[Function], Function]:
    """In kernels, run this in place of `generic` when the first argument is a `kind`."""
    options = (_OPTIONS if allocates else _INNER_OPTIONS) | _INLINE

    def register(function: Function) -> Function:
        def choose(*types: Any) -> Function | None:
            return function if getattr(types[0], "instance_class", None) is kind else None

        overload(generic, jit_options=options, strict=False, prefer_literal=False)(
            wraps(function)(choose)
        )
        return function

    return register


@cache
def cache_folder() -> Path | None:
    """A private folder named after the engine's source, which Numba alone would not track."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    for root in _cache_roots():
        folder = root / hashlib.sha256(sources).hexdigest()[:16]
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached kernels are code, so another user's folder can't be trusted.
            if hasattr(os, "getuid") and root.lstat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "qdecast"
    with suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "qdecast"
    with suppress(OSError):  # no temporary folder
        yield Path(tempfile.gettempdir()) / f"qdecast-{getattr(os, 'getuid', str)()}"
