"""Running jobs in order, on threads or on a Dask cluster."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from sparcom.errors import InputError

Item = TypeVar("Item")

#: Works like the built-in ``map``: lazily, and in order.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded to be found.

    return ThreadpoolController()


@contextmanager
def threads(workers: int | None) -> Iterator[Mapper]:
    """Yield a map that runs on threads. Meanwhile BLAS keeps to one thread for each."""
    workers = workers or core_count()
    with _libraries().limit(limits=1):
        if workers == 1:
            yield map
            return
        pool = ThreadPoolExecutor(workers, "sparcom")
        try:
            yield lambda job, items: _in_order(
                lambda item: pool.submit(job, item), items, 3 * workers
            )
        finally:
            interrupted = isinstance(sys.exception(), KeyboardInterrupt | SystemExit)
            pool.shutdown(wait=not interrupted, cancel_futures=True)


@contextmanager
def cluster(scheduler: Any) -> Iterator["Cluster"]:
    """Yield the workers of a Dask client, or of the scheduler at an address."""
    if not isinstance(scheduler, str) and not hasattr(scheduler, "wait_for_workers"):
        raise InputError(f"scheduler must be an address or a Dask client, not {scheduler!r}.")
    client = _connect(scheduler) if isinstance(scheduler, str) else scheduler
    try:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError("The Dask scheduler has no workers. Start some, then retry.") from None
        yield Cluster(client)
    finally:
        if client is not scheduler:
            client.close()


class Cluster:
    """The workers of a Dask client."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def map(self, job: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Yield the job's answer for each item, in order."""
        ahead = 4 * max(1, sum(self._client.nthreads().values()))
        return _in_order(
            lambda item: self._client.submit(_Task(job, item), pure=False), items, ahead
        )

    def all_agree(self, question: Callable[[], Any]) -> bool:
        """Whether every worker gives the answer that this process does."""
        answers = self._client.run(question, on_error="return")
        expected = question()
        return all(answer == expected for answer in answers.values())


class _Task:
    """A job and its item as one opaque object, which Dask can send again if a worker dies."""

    def __init__(self, job: Callable[[Any], Any], item: Any) -> None:
        self._job, self._item, self.__name__ = job, item, "sparcom-tile"

    def __call__(self) -> Any:
        with _libraries().limit(limits=1):
            return self._job(self._item)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install it with: pip install "dask[distributed]"'
        ) from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from error


def _in_order(submit: Callable[[Item], Any], items: Iterable[Item], ahead: int) -> Iterator[Any]:
    """Yield each job's answer in turn, with only a few started ahead so that memory is bounded."""
    pending: deque[Any] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) >= ahead:
                yield _answer(pending.popleft())
        while pending:
            yield _answer(pending.popleft())
    finally:
        for future in pending:
            future.cancel()


def _answer(future: Any) -> Any:
    """Wait in short spells: a Ctrl-C that comes just before an endless wait does not end it."""
    while not future.done():
        with suppress(TimeoutError):
            future.exception(timeout=0.2)
    return future.result()
