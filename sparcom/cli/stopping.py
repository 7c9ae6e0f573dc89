"""Ending a run promptly on Ctrl-C or SIGTERM, with no half-written file left."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sparcom._system import unfinished

# Seconds in which the main thread may unwind by itself. That takes milliseconds when it can.
_GRACE = 1.0
_SHOW_CURSOR = "\x1b[?25h\n"


@contextmanager
def stoppable() -> Iterator[None]:
    """End the process with status 128 plus the signal's number if the block is interrupted.

    Python handles a signal between two steps of the main thread, so never during a long call into
    compiled code. A second thread, which the signal wakes at once, ends the process then.
    """
    # Exiting, unlike dying, tidies the files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    earlier = signal.set_wakeup_fd(bell.fileno())
    over = threading.Event()
    threading.Thread(target=_watch, args=(listener, over), daemon=True).start()
    try:
        yield
    except SystemExit as ending:
        if isinstance(ending.code, int) and ending.code > 128:
            sys.stdout.flush()
            os._exit(ending.code)  # a normal exit would wait for the running tiles
        raise
    finally:
        over.set()
        signal.set_wakeup_fd(earlier)
        bell.close()


def _watch(listener: socket.socket, over: threading.Event) -> None:
    with listener, suppress(OSError):
        while received := listener.recv(1):
            number = received[0]
            if number not in (signal.SIGINT, signal.SIGTERM) or over.wait(_GRACE):
                continue
            # Windows can't remove a file that is open. Then the main thread has to get there.
            if unfinished.remove_all():
                if sys.stderr.isatty():  # the progress bar has hidden it
                    os.write(sys.stderr.fileno(), _SHOW_CURSOR.encode())
                os._exit(128 + number)
