"""Running jobs in order, on threads."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from threadpoolctl import ThreadpoolController

# Jobs under way for each thread, so that none idles while the oldest job holds up the order.
_AHEAD = 3

_lock = threading.Lock()
# One limit for each run under way. The first knows how many threads the libraries had.
_limits: list[Any] = []

#: Works like the built-in ``map``: lazily, and in order.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@cache
def libraries() -> ThreadpoolController:
    """Return the control of the numerical libraries' own threads."""
    import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded to be found.

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep the libraries to one thread until the last of any overlapping runs has ended.

    Their limit is the whole process's, so a run that restored it by itself would undo another's.
    """
    with _lock:
        _limits.append(libraries().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()


@contextmanager
def threads(workers: int | None) -> Iterator[Mapper]:
    """Yield a map that runs on threads. Meanwhile BLAS keeps to one thread for each."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = workers or cores or 1
    with one_thread():
        if workers == 1:
            yield map
            return
        # OpenMP's limit, as PyTorch brings it, is each thread's own.
        limit_openmp = partial(libraries().limit, limits=1, user_api="openmp")
        pool = ThreadPoolExecutor(workers, "sparcom", limit_openmp)
        try:
            yield lambda job, items: in_order(
                (pool.submit(job, item) for item in items), workers, _answer, Future.cancel
            )
        finally:
            interrupted = isinstance(sys.exception(), KeyboardInterrupt | SystemExit)
            pool.shutdown(wait=not interrupted, cancel_futures=True)


def in_order(futures: Iterator, workers: int, answer: Callable, cancel: Callable) -> Iterator:
    """Yield each job's answer in turn, with only a few started ahead so that memory is bounded."""
    pending: deque[Any] = deque()
    try:
        for future in futures:
            pending.append(future)
            if len(pending) >= _AHEAD * workers:
                yield answer(pending.popleft())
        while pending:
            yield answer(pending.popleft())
    finally:
        for future in pending:
            cancel(future)


def _answer(future: Future) -> Any:
    """Wait in short spells: a Ctrl-C that comes just before an endless wait does not end it."""
    while not future.done():
        wait([future], timeout=0.2)
    return future.result()
