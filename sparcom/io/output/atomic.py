"""Check an output before the work starts, and write it so that it is whole or absent."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rich import filesize

from sparcom._system import unfinished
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
    with _writing(path):
        target = _target(path)
        if target.exists():
            for source in inputs:
                if os.path.exists(source) and target.samefile(source):
                    raise InputError(
                        f"The output {path} is the input {source}. Choose another name."
                    )
        _check_target(path, target, overwrite)
        # Only an attempt tells: permission bits miss read-only mounts and access lists.
        probe = _temporary_name(target)
        probe.touch(exist_ok=False)
        probe.unlink()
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
    with _writing(path):
        target = _target(path)
        _check_target(path, target, overwrite)
        with unfinished.temporary(_temporary_name(target)) as temporary:
            temporary.touch(exist_ok=False)
            yield temporary
            _flush(temporary, os.O_RDWR)
            if overwrite:
                temporary.replace(target)
            else:
                _move_without_replacing(temporary, target, path)
            with suppress(OSError):  # Not every system can flush a folder.
                _flush(target.parent, os.O_RDONLY)


def _target(path: PathLike) -> Path:
    """Follow links, so that the file they point to is written and they stay links."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def _temporary_name(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")


def _check_target(path: PathLike, target: Path, overwrite: bool) -> None:
    if target.is_dir():
        raise InputError(f"The output {path} is a folder. Give a file's name.")
    if not target.parent.is_dir():
        raise InputError(f"The folder {target.parent} does not exist. Create it to write {path}.")
    if target.exists() and not target.is_file():
        raise InputError(f"The output {path} is not a regular file. Choose another name.")
    if target.exists() and not overwrite:
        raise _exists(path)


def _move_without_replacing(temporary: Path, target: Path, path: PathLike) -> None:
    try:
        os.link(temporary, target)  # Unlike a rename, this fails if the name is taken.
    except OSError:
        if os.path.lexists(target):
            raise _exists(path) from None
        temporary.rename(target)  # FAT and some network drives have no links.


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _exists(path: PathLike) -> InputError:
    return InputError(f"{path} already exists. Choose another name, or give --overwrite.")


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Can't write {path}: {error.strerror or error}. "
            "Choose a folder that you may write to, on a disk with room."
        ) from error
