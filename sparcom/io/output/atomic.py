"""Check an output before the work starts, and write it so that it is whole or absent."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich import filesize

from sparcom.errors import InputError

PathLike = str | os.PathLike[str]


def check_output(
    path: PathLike, *, nbytes: int = 0, overwrite: bool = False, inputs: Iterable[PathLike] = ()
) -> None:
    """Raise `InputError` now if a file could not, or should not, be written later.

    Parameters
    ----------
    path : path
        The file to be written.
    nbytes : int, optional
        The disk space that it takes.
    overwrite : bool, optional
        Whether an existing file may be replaced.
    inputs : iterable of paths, optional
        Files that are never replaced, under whatever name or link they are reached.
    """
    with _folder_beside(path) as (target, _):
        for source in filter(os.path.exists, inputs if target.exists() else ()):
            if target.samefile(source):
                raise InputError(f"The output {path} is the input {source}. Choose another name.")
        _require_free(path, target, overwrite)
        if (free := shutil.disk_usage(target.parent).free) < nbytes:
            raise InputError(
                f"{path} needs {filesize.decimal(nbytes)} of disk space, but only "
                f"{filesize.decimal(free)} is free. Make room, or write to another disk."
            )


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a hidden temporary file that takes the name `path` once the block has succeeded.

    On any failure it is removed, and an earlier file stays as it was. Without `overwrite`, even
    a file that appears during the block is kept. `OSError` becomes `InputError`.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with atomic_write(Path(folder, "notes.txt")) as temporary:
    ...         _ = temporary.write_text("whole or absent")
    ...     os.listdir(folder)
    ['notes.txt']
    """
    with _folder_beside(path) as (target, folder):
        _require_free(path, target, overwrite)
        temporary = folder / "unfinished"
        temporary.touch()
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file)  # or else a power cut could leave the name without the data
        _require_free(path, target, overwrite)
        temporary.replace(target)


@contextmanager
def _folder_beside(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """Yield the file that a path or link leads to, and a hidden temporary folder beside it."""
    try:
        target = Path(os.path.realpath(os.path.expanduser(path)))
        if not target.parent.is_dir():
            raise InputError(f"The folder {target.parent} does not exist. Create it for {path}.")
        # A temporary file would be private to its owner. One in a folder has the usual permissions.
        with tempfile.TemporaryDirectory(".part", ".", target.parent) as folder:
            yield target, Path(folder)
    except OSError as error:
        raise InputError(
            f"Can't write {path}: {error.strerror or error}. "
            "Choose a folder that you may write to, on a disk with room."
        ) from error


def _require_free(path: PathLike, target: Path, overwrite: bool) -> None:
    if target.exists() and not target.is_file():
        raise InputError(f"The output {path} is a folder or a device. Give a file's name.")
    if target.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or give --overwrite.")
