"""Running jobs in order, on threads."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any

from threadpoolctl import ThreadpoolController

# Jobs under way for each thread, so that none idles while the oldest job holds up the order.
_AHEAD = 3

#: Works like the built-in ``map``: lazily, and in order.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def libraries() -> ThreadpoolController:
    """Return the control of the numerical libraries' own threads."""
    import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded to be found.

    return ThreadpoolController()


class _OneThread:
    """Keeps the libraries to one thread until the last of any overlapping runs has ended.

    Their limit is the whole process's, so a run that restored it by itself would undo another's.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._runs:
                self._limit.enter_context(libraries().limit(limits=1))
            self._runs += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._limit.close()


ONE_THREAD = _OneThread()


@contextmanager
def threads(workers: int | None) -> Iterator[Mapper]:
    """Yield a map that runs on threads. Meanwhile BLAS keeps to one thread for each."""
    workers = workers or core_count()
    with ONE_THREAD:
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
