"""The temporary files that are being written, for a process that has to end without unwinding."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PATHS: set[Path] = set()


@contextmanager
def temporary(path: Path) -> Iterator[Path]:
    """Yield a path, and remove its file, if there is one, when the block ends."""
    _PATHS.add(path)
    try:
        yield path
    finally:
        _remove(path)
        _PATHS.discard(path)


def remove_all() -> bool:
    """Remove the files of all blocks that have not ended, and return whether all are gone."""
    paths = list(_PATHS)  # another thread may change the set
    for path in paths:
        _remove(path)
    return not any(map(os.path.lexists, paths))


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
