"""Work that runs off the main thread, behind a progress bar with a Cancel button."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from qtpy.QtCore import QCoreApplication, QTimer, Signal
from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QWidget

from sparcom.errors import InputError
from sparcom.options import OUT_OF_MEMORY

Progress = Callable[[str, int, int], None]

_POLL = 50  # milliseconds: too short a delay to notice
# With one thread, a new task waits for a cancelled one to let go of the cores and the memory.
_THREAD = ThreadPoolExecutor(1, "sparcom-napari")


class _Task:
    """A function that is given a callback for its progress. It touches nothing of Qt's."""

    def __init__(self, work: Callable[[Progress], Any], then: Callable[[Any], None]) -> None:
        self.then = then
        self.progress = ("Waiting for the last run to stop", 0, 0)
        self._cancelled = threading.Event()
        self.future = _THREAD.submit(self._run, work)

    def cancel(self) -> None:
        """Stop the function when it next reports progress."""
        self._cancelled.set()

    def _run(self, work: Callable[[Progress], Any]) -> Any:
        self._report("Starting", 0, 0)
        return work(self._report)

    def _report(self, stage: str, done: int, total: int) -> None:
        if self._cancelled.is_set():
            raise CancelledError
        self.progress = (stage, done, total)


class Runner(QWidget):
    """A progress bar that shows while a task runs. Signals and callbacks use the main thread."""

    #: A task has begun (True), or has ended in any way (False).
    busy = Signal(bool)
    #: The name of the task's stage, or "Cancelled."
    told = Signal(str)
    #: Why the task failed.
    failed = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.bar = QProgressBar()
        self.cancel_button = QPushButton("Cancel")
        self.cancel_button.clicked.connect(self.cancel)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.bar)
        row.addWidget(self.cancel_button)
        policy = self.sizePolicy()
        policy.setRetainSizeWhenHidden(True)  # or all that is below it would jump
        self.setSizePolicy(policy)
        self.hide()

        self._running: _Task | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        QCoreApplication.instance().aboutToQuit.connect(self.cancel)

    def start(
        self, work: Callable[[Progress], Any], then: Callable[[Any], None], stoppable: bool = True
    ) -> None:
        """Run `work` in place of any running task, and give its answer to `then`."""
        self._end()
        self._running = _Task(work, then)
        # Python waits for the thread before it exits, so closing the window must stop the task.
        self.destroyed.connect(self._running.cancel)
        self.bar.setRange(0, 0)
        self.cancel_button.setEnabled(stoppable)
        self.show()
        self.busy.emit(True)
        self._timer.start(_POLL)

    def cancel(self) -> None:
        """Give up the task at once. Its thread stops when the tiles in hand are done."""
        if self._running:
            self._end()
            self.told.emit("Cancelled.")

    def _poll(self) -> None:
        if (task := self._running) is None:
            return
        if not task.future.done():
            stage, done, total = task.progress
            self.bar.setRange(0, total if total > 1 else 0)  # with no range, it shows activity
            self.bar.setValue(done)
            self.told.emit(f"{stage}…")
            return
        self._end()
        try:
            task.then(task.future.result())
        except Exception as error:  # a user's own method may raise anything
            self.failed.emit(_explain(error))

    def _end(self) -> None:
        if self._running:
            self._running.cancel()
            self.destroyed.disconnect(self._running.cancel)
        self._running = None
        self._timer.stop()
        self.hide()
        self.busy.emit(False)


def _explain(error: BaseException) -> str:
    """Return what to tell the user about a failure."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    logging.getLogger("sparcom").error("A run failed.", exc_info=error)
    return f"The run failed with {type(error).__name__}: {error}. napari's log has the details."
