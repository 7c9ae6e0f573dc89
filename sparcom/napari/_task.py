"""Work that runs off the main thread, behind a progress bar with a Cancel button."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QWidget
from superqt.utils import create_worker

from sparcom.errors import InputError, cause_of

Progress = Callable[[str, int, int], None]

# A new task waits for a cancelled one to let go of the cores and the memory.
_TURN = threading.Lock()


class TaskBar(QWidget):
    """A progress bar that shows while a task runs. Signals and callbacks use the main thread."""

    #: A task has begun (True), or has ended in any way (False).
    busy = Signal(bool)
    #: The name of the task's stage, or "Cancelled."
    told = Signal(str)
    #: Why the task failed.
    failed = Signal(str)
    _progressed = Signal(object, str, int, int)

    def __init__(self) -> None:
        super().__init__()
        self._worker: Any = None
        self._progressed.connect(self._show_progress)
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

    def start(self, work: Callable[[Progress], Any], then: Callable, writes: bool = False) -> None:
        """Run `work` in place of any task, and give its answer to `then`. Writing can't stop."""

        def progress(stage: str, done: int, total: int) -> None:
            if worker.abort_requested:
                raise CancelledError
            self._progressed.emit(worker, stage, done, total)

        def task() -> Any:
            with _TURN:
                progress("Writing" if writes else "Starting", 0, 0)
                return work(progress)

        # Unlike napari's, this worker shows no error or warning by itself, which the widget does.
        self._take(worker := create_worker(task, _ignore_errors=True))
        worker.returned.connect(partial(self._finish, worker, then))
        worker.errored.connect(partial(self._finish, worker, self._explain))
        self.destroyed.connect(lambda: worker.quit())
        self.cancel_button.setEnabled(not writes)
        worker.start()

    def cancel(self) -> None:
        """Give up the task at once. Its thread stops when the tiles in hand are done."""
        if self._worker:
            self._take(None)
            self.told.emit("Cancelled.")

    def _take(self, worker: Any) -> None:
        if self._worker:
            self._worker.quit()
        self._worker = worker
        self.setVisible(worker is not None)
        self.busy.emit(worker is not None)

    def _show_progress(self, worker: Any, stage: str, done: int, total: int) -> None:
        if worker is self._worker:
            self.bar.setRange(0, total if total > 1 else 0)  # with no range, it shows activity
            self.bar.setValue(done)
            self.told.emit(f"{stage}…")

    def _finish(self, worker: Any, then: Callable, answer: Any) -> None:
        if worker is self._worker:
            self._take(None)
            then(answer)

    def _explain(self, error: Exception) -> None:
        if not isinstance(error, InputError):  # a user's own method may raise anything
            logging.getLogger("sparcom").error("A run failed.", exc_info=error)
        self.failed.emit(cause_of(error))
