"""Running jobs in order, on a Dask cluster."""

import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from sparcom._version import __version__
from sparcom._workers.envelope import release_probe, seal
from sparcom._workers.threads import Mapper
from sparcom.errors import InputError

#: Seconds to bear with no worker or a silent scheduler: enough to restart a worker that died.
PATIENCE = 60.0
# Seconds between looks at the cluster. A Ctrl-C is noticed as soon.
_SPELL = 0.5
# Jobs under way for each thread, so that none idles while the oldest job holds up the order.
_AHEAD = 4


@contextmanager
def cluster(scheduler: Any) -> Iterator["Cluster"]:
    """Yield the workers of a Dask client or cluster, or of the scheduler at an address.

    Raises `InputError`, now or during the work, if the cluster is unfit or is lost.
    """
    given = getattr(scheduler, "scheduler_address", scheduler)  # a cluster, such as a LocalCluster
    if not isinstance(given, str) and not hasattr(given, "nthreads"):
        raise InputError(
            f"scheduler must be an address or a Dask client or cluster, not {scheduler!r}."
        )
    client = _connect(scheduler) if isinstance(given, str) else scheduler
    try:
        yield Cluster(client)
    finally:
        if client is not scheduler:
            with suppress(TimeoutError):  # a scheduler that is lost can't say goodbye
                client.close(timeout=2)


class _Sent(NamedTuple):
    item: Any
    future: Any


class Cluster:
    """The workers of a Dask client, once there is one and all have this release."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._blind = False
        self._wait_until(lambda: self._threads() > 0)
        for address, release in self._ask(client.run, release_probe(), on_error="ignore").items():
            if release != __version__:
                raise _other_release(f"The Dask worker at {address}", release)

    def map(self, job: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Yield the job's answer for each item, in order."""
        return self._map(job, items, None, lambda item: item)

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
        check = None if probe is None else partial(_agrees, probe, probe())
        return partial(self._map, check=check, with_pixels=with_pixels)

    def _map(
        self,
        job: Callable[[Any], Any],
        items: Iterable[Any],
        check: Callable[[], bool] | None,
        with_pixels: Callable[[Any], Any],
    ) -> Iterator[Any]:
        pending: deque[_Sent] = deque()

        def send(item: Any) -> _Sent:
            if check is None or self._blind:
                return _Sent(item, self._submit(seal(partial(job, with_pixels(item)), None)))
            return _Sent(item, self._submit(seal(partial(job, item), check)))

        def oldest_answer() -> Any:
            outcome, value = self._outcome(pending[0].future)
            if outcome == "blind":
                self._blind = True
                for _ in range(len(pending)):
                    sent = pending.popleft()
                    sent.future.release()
                    pending.append(send(sent.item))
                return oldest_answer()
            if outcome == "release":
                raise _other_release("A Dask worker that joined during the run", value)
            if outcome == "unloadable":
                raise InputError(
                    f"A Dask worker can't load its job: {value}. Put the module of your method or "
                    "PSF on every worker's PYTHONPATH."
                )
            pending.popleft()
            return value

        try:
            ahead = _AHEAD * max(1, self._threads())
            for item in items:
                pending.append(send(item))
                if len(pending) >= ahead:
                    yield oldest_answer()
            while pending:
                yield oldest_answer()
        finally:
            for sent in pending:
                sent.future.release()  # which cancels the job, and waits for no reply

    def _submit(self, task: Callable[[], Any]) -> Any:
        with warnings.catch_warnings():
            # Scattering the pixels, as Dask advises, would lose them with their worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._ask(self._client.submit, task, pure=False)

    def _outcome(self, future: Any) -> tuple[str, Any]:
        from distributed import KilledWorker

        result = _in_background(future.result)
        self._wait_until(lambda: bool(wait([result], _SPELL).done))
        try:
            return result.result()
        except KilledWorker as error:
            raise InputError(
                f"{error.allowed_failures + 1} Dask workers died while they ran the same tile, "
                "most likely for lack of memory. Give them more, or lower --tile or --factor. "
                "Their logs have the cause."
            ) from error
        except Exception as error:
            if future.status == "error":  # the job itself raised it
                raise
            raise _lost() from error

    def _wait_until(self, ready: Callable[[], bool]) -> None:
        """Wait for as long as the cluster is able to work."""
        last_worker = time.monotonic()
        while not ready():
            if self._threads():
                last_worker = time.monotonic()
            elif time.monotonic() - last_worker > PATIENCE:
                raise InputError(
                    f"The Dask scheduler has had no workers for {PATIENCE:g} seconds. Start some, "
                    "then retry."
                )
            else:
                time.sleep(_SPELL)

    def _threads(self) -> int:
        return sum(self._ask(self._client.nthreads).values())

    def _ask(self, request: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Return the scheduler's reply. Dask itself would wait for ever on one that is silent."""
        reply = _in_background(partial(request, *arguments, **keywords))
        deadline = time.monotonic() + PATIENCE
        while not wait([reply], _SPELL).done:
            if self._client.status != "running" or time.monotonic() > deadline:
                raise _lost()
        if error := reply.exception():
            raise _lost() from error
        return reply.result()


def _in_background(call: Callable[[], Any]) -> Future:
    """Run a call that may never return on a thread that, unlike a pool's, can be abandoned."""
    future: Future = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="sparcom-dask", daemon=True).start()
    return future


def _agrees(probe: Callable[[], Any], expected: Any) -> bool:
    return bool(probe() == expected)


def _other_release(worker: str, release: str | None) -> InputError:
    has = f"has sparcom-ops {release}" if release else "does not have sparcom-ops"
    return InputError(f"{worker} {has}. Install release {__version__} on every worker.")


def _lost() -> InputError:
    return InputError(
        "The Dask scheduler was lost, or it cancelled the work. Check that it runs, then retry."
    )


def _connect(address: Any) -> Any:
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
