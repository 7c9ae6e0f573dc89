"""A job packed so that Dask can carry it to any worker without harm.

Dask unpickles a task on the scheduler and on the worker, and a worker shuts down if that fails. So
the job travels as bytes, inside a function that needs only the standard library. Such functions
are nested, which has them pickled with their code, and use no global name of this package.
"""

import pickle
from collections.abc import Callable
from typing import Any

from sparcom._version import __version__
from sparcom._workers.threads import ONE_THREAD


def release_probe() -> Callable[[], str | None]:
    """Return a function that gives this package's release wherever it runs, or None."""

    def installed_release() -> str | None:
        try:
            from sparcom import _version
        except ImportError:
            return None
        return _version.__version__

    return installed_release


def seal(job: Callable[[], Any], check: Callable[[], bool] | None) -> Callable[[], tuple[str, Any]]:
    """Return a task that gives one of these pairs.

    ``("done", answer)``
        The job ran.
    ``("release", version)``
        The worker has another release of this package, or none.
    ``("blind", None)``
        `check` was false or failed on the worker, so the job did not run.
    ``("unloadable", cause)``
        The job needs a module that the worker lacks.
    """
    import cloudpickle

    release = __version__
    installed_release = release_probe()
    packed_job = cloudpickle.dumps((_on_one_thread, job))
    packed_check = cloudpickle.dumps(check)

    def sparcom_tile() -> tuple[str, Any]:
        if (installed := installed_release()) != release:
            return "release", installed
        try:
            passes = pickle.loads(packed_check)
            if passes is not None and not passes():
                return "blind", None
        except Exception:
            return "blind", None
        try:
            run, work = pickle.loads(packed_job)
        except Exception as error:
            return "unloadable", str(error)
        return "done", run(work)

    return sparcom_tile


def _on_one_thread(job: Callable[[], Any]) -> Any:
    with ONE_THREAD:
        return job()
