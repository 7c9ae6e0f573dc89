"""Running jobs, and telling the user how far they have come."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sparcom._workers.cluster import cluster
from sparcom._workers.threads import Mapper, threads
from sparcom.io import Movie
from sparcom.options import Options
from sparcom.pipeline.engine import Job
from sparcom.pipeline.selection import fingerprint
from sparcom_ops.compiling import watch_compiling

#: Told the name of a stage, how many of its jobs are done, and how many there are.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Workers:
    """Runs jobs in order on `mapper`, which is a cluster or the `local` threads, with progress."""

    local: Mapper
    mapper: Mapper
    progress: Progress

    def __call__(self, stage: str, work: Callable[[Any], Any], jobs: Sequence) -> Iterator[Any]:
        """Yield the answer to each job."""
        self.progress(stage, 0, len(jobs))
        answers = self.mapper(work, jobs)
        for done in range(1, len(jobs) + 1):
            yield next(answers)  # a name would keep it in memory during the next job
            self.progress(stage, done, len(jobs))

    def surveying(self, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Map on this machine, and after each item give the caller a chance to cancel."""
        for answer in self.local(work, items):
            self.progress("Surveying", 0, 1)
            yield answer


@contextmanager
def started(
    options: Options, movies: Sequence[Movie], progress: Progress | None
) -> Iterator[Workers]:
    """Start the threads, and connect to the cluster if there is one."""
    lock = threading.RLock()  # any worker may compile

    def report(stage: str, done: int, total: int) -> None:
        with lock:
            if progress:
                progress(stage, done, total)

    remote = nullcontext() if options.scheduler is None else cluster(options.scheduler)
    compiling = watch_compiling(lambda: report("Compiling (happens once)", 0, 1))
    with threads(options.workers) as local, remote as distant, compiling:
        probe = partial(fingerprint, *movies) if all(m.portable for m in movies) else None
        yield Workers(local, distant.reading(probe, _with_pixels) if distant else local, report)


def _with_pixels(job: Job) -> Job:
    return replace(job, prepared=job.prepared.for_sending(job.cut.seen))
