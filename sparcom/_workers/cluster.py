"""Running jobs in order, on a Dask cluster."""

import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from sparcom._version import __version__
from sparcom._workers.threads import Mapper, in_order
from sparcom.errors import InputError

#: Seconds to bear with no worker or a silent scheduler: enough to restart a worker that died.
PATIENCE = 60.0
# Seconds between looks at the cluster. A Ctrl-C is noticed as soon.
_SPELL = 0.5
_LOST = "The Dask scheduler was lost, or it cancelled the work. Check that it runs, then retry."


class _UnfitWorkerError(InputError):
    """A worker has another release, lacks a module that the job needs, or can't see the movie."""


@contextmanager
def cluster(scheduler: Any) -> Iterator["Cluster"]:
    """Yield the workers of a Dask client or cluster, or of the scheduler at an address.

    Raises `InputError`, now or during the work, if the cluster is unfit or is lost.
    """
    client = scheduler if hasattr(scheduler, "nthreads") else _connect(scheduler)
    try:
        workers = Cluster(client)
        list(workers.map(abs, [0]))  # a trial, to fail before the survey
        yield workers
    finally:
        if client is not scheduler:
            with suppress(TimeoutError):  # a scheduler that is lost can't say goodbye
                client.close(timeout=2)


class Cluster:
    """The workers of a Dask client."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._blind = False

    def map(self, job: Callable, items: Iterable, check: Callable | None = None) -> Iterator:
        """Yield the job's answer for each item, in order, from workers that pass the `check`."""
        futures = (self._submit(_sealed(partial(job, item), check)) for item in items)
        # Releasing a future cancels its job, and waits for no reply.
        return in_order(futures, self._threads(), self._answer, lambda future: future.release())

    def reading(self, probe: Callable[[], Any] | None, with_pixels: Callable[[Any], Any]) -> Mapper:
        """Return a `map` for items that name a movie, which workers read themselves if they can.

        Parameters
        ----------
        probe : callable or None
            Returns a checksum of the movie. A worker takes an item only if it gets the same one as
            this process. None means that no other process can read the movie.
        with_pixels : callable
            Turns an item into one that holds its pixels. Once any worker has failed the probe,
            items are sent in this form.
        """
        expected = probe and probe()

        def mapper(job: Callable, items: Iterable) -> Iterator:
            left = deque(items)
            if probe and not self._blind:
                try:
                    for answer in self.map(job, list(left), lambda: probe() == expected):
                        left.popleft()
                        yield answer
                except _UnfitWorkerError:
                    self._blind = True
            yield from self.map(job, map(with_pixels, left))

        return mapper

    def _submit(self, task: Callable[[], Any]) -> Any:
        if self._client.status != "running":
            raise InputError(_LOST)
        with warnings.catch_warnings():
            # Scattering the pixels, as Dask advises, would lose them with their worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(task, pure=False)

    def _answer(self, future: Any) -> Any:
        """Wait for as long as the cluster is able to work. Dask itself would wait for ever."""
        from distributed import KilledWorker

        last_worker = time.monotonic()
        while not future.done():
            with suppress(TimeoutError):
                future.exception(timeout=_SPELL)
            if future.done() or self._threads():
                last_worker = time.monotonic()
            elif time.monotonic() - last_worker > PATIENCE:
                raise InputError(f"Dask has had no workers for {PATIENCE:g} seconds. Start some.")
        try:
            answer, obstacle = future.result(timeout=PATIENCE)
        except KilledWorker as error:
            raise InputError(
                f"{error.allowed_failures + 1} Dask workers died while they ran the same tile, "
                "most likely for lack of memory. Give them more, or lower --tile or --factor."
            ) from error
        except Exception as error:
            if future.status == "error":  # the job itself raised it
                raise
            if not future.done():  # the answer died with its worker, and is worked out again
                return self._answer(future)
            raise InputError(_LOST) from error
        if obstacle:
            raise _UnfitWorkerError(
                f"{obstacle}. Every worker needs sparcom-ops {__version__}, and the module of your "
                "own method or PSF."
            )
        return answer

    def _threads(self) -> int:
        try:
            return sum(self._client.nthreads(callback_timeout=PATIENCE).values())
        except Exception as error:  # Dask has many ways to say that nobody answers
            raise InputError(_LOST) from error


def _sealed(job: Callable[[], Any], check: Callable[[], bool] | None) -> Callable[[], tuple]:
    """Return a task that gives the job's answer, or else what kept the worker from running it.

    Dask unpickles a task on the scheduler and on the worker, and a worker shuts down if that fails.
    So the job travels as bytes, inside a function that needs nothing of this package. Being nested,
    that function is pickled with its code.
    """
    import cloudpickle
    from distributed import get_worker

    packed = cloudpickle.dumps((job, check))

    def sparcom_tile(release: str = __version__) -> tuple[Any, str | None]:
        try:
            from sparcom import __version__ as installed

            if installed != release:
                raise ImportError(f"it has sparcom-ops {installed}")
            from sparcom._workers.threads import one_thread

            work, passes = pickle.loads(packed)
            if passes and not passes():
                raise OSError("it sees another movie")
        except Exception as error:
            return None, f"The Dask worker at {get_worker().address} can't run its job: {error}"
        with one_thread():
            return work(), None

    return sparcom_tile


def _connect(scheduler: Any) -> Any:
    address = getattr(scheduler, "scheduler_address", scheduler)  # a cluster has one
    if not isinstance(address, str):
        raise InputError(f"scheduler must be an address, client or cluster, not {scheduler!r}.")
    try:
        from distributed import Client

        return Client(address, timeout=10, set_as_default=False)
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
