"""The one way in which loops are compiled."""

import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core import caching, event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # no loop is passed as a function, and this shortens the first run
}
# What a full disk, another user's file or a cut one raises. The loop then runs without the cache.
_CACHE_ERRORS = (OSError, EOFError, pickle.UnpicklingError)


def compiled(function: Function) -> Function:
    """Compile a loop with Numba, releasing the GIL and caching it wherever that is possible."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(Function, _refuse)
    loop: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the installation nor the user's cache folder is writable
        loop._cache = _Cache(function)
    return cast(Function, loop)


class _CacheFiles(caching.CompileResultCacheImpl):
    """Named for all the source that a loop can call. Numba itself watches only the loop's file."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._filename_base += "." + _digest(inspect.getfile(function))


@cache
def _digest(own: str) -> str:
    here = Path(__file__)
    sources = [Path(own), here, *sorted(here.parent.glob("_kernels/*.py"))]
    return hashlib.sha256(b"".join(p.read_bytes() for p in sources if p.is_file())).hexdigest()[:12]


class _Cache(caching.FunctionCache):
    _impl_class = _CacheFiles

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(*_CACHE_ERRORS):
            return super().load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with suppress(*_CACHE_ERRORS):
            super().save_overload(*arguments)


def compiled_part(function: Function) -> Function:
    """Make a function callable from compiled loops alone, which takes less time to compile.

    It can't allocate arrays, and so need not count references to them.
    """
    return register_jitable(_nrt=False, **_OPTIONS)(function)


@contextmanager
def watch_compiling(tell: Callable[[], object]) -> Iterator[None]:
    """Call `tell` before each loop that is compiled meanwhile.

    A loop that comes from the cache tells nothing. `tell` runs on the thread that compiles.
    """

    class Watcher(event.Listener):
        def on_start(self, _: event.Event) -> None:
            with suppress(Exception):  # the compiler can't be left halfway
                tell()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Watcher()):
        yield


def _refuse(*_: Any, **__: Any) -> NoReturn:
    # Some loops are written in LLVM's instructions, and the others would take hours in Python.
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but sparcom-ops can't run without compiling its loops. Unset "
        "it. To step through a Numba function of your own, call its py_func."
    )
