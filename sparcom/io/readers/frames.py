"""A movie saved as one TIFF or PNG file for each frame."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.file_names import image_files, one_sequence
from sparcom.io.messages import kind_of, listed, reading
from sparcom.io.output.header import SOFTWARE
from sparcom.io.readers.tiff.arrangement import Series
from sparcom.io.readers.tiff.pages import Page, open_tiff_file, page_store
from sparcom.io.readers.tiff.series import find_series, open_tiff
from sparcom.io.stacks.planes import DecodedPlanes
from sparcom.io.stacks.stack import Contents, Stack


def open_found(paths: list[Path], name: str, join: bool, keep_all: bool = False) -> Contents:
    """Return the movie among the files of a folder or a pattern, or with `keep_all` in all."""
    images = image_files(paths)
    if not images:
        raise InputError(
            f"{name} holds no TIFF or PNG frames. For a movie in one file, give that file's path."
        )
    if images[0].suffix.lower() != ".png" and (contents := _open_set(images)):
        return contents
    frames, notes = one_sequence(images, name, join)
    return open_frames(images, name, join) if keep_all else open_frames(frames, name, join, notes)


def open_frames(paths: list[Path], name: str, join: bool, notes: tuple[str, ...] = ()) -> Contents:
    """Return these files as frames in this order. With `join`, each may hold many frames."""
    if all(path.suffix.lower() == ".png" for path in paths):
        frame = _decode_png(paths[0])
        decode = partial(_decode_pngs, paths, kind_of(frame.shape, frame.dtype))
        store = DecodedPlanes((len(paths),), frame.shape, frame.dtype, decode)
        stack = Stack(store, "TYXS"[: len(store.shape)], tuple(paths), notes=notes)
        return Contents.single("PNG frames", stack)

    pages: list[Page] = []
    count = 0
    stacked = ""  # Says which file is the first to hold several frames, where none should.
    for number, path in enumerate(paths):
        (series, *others), _ = find_series(path, frame=True)
        if len(series.files) > 1:
            if {file.resolve() for file in series.files} == {file.resolve() for file in paths}:
                return open_tiff(path)
            raise _not_frames(name, f"{path.name} is part of a set of files with its own order")
        pages += series.whole_pages(path)
        if others:
            raise _not_frames(name, f"{path.name} holds {1 + len(others)} series")
        frames, grid, axes = _split_time(series)
        count += frames
        if frames > 1 and not (join or stacked):
            stacked = f"{path.name} holds {frames} frames"
        kind = kind_of(grid + pages[-1].shape, pages[-1].dtype)
        if number == 0:
            usual = kind
            scale = series.scale
        elif kind != usual:
            raise _not_frames(name, stacked) if stacked else _unequal(path, kind, paths[0], usual)
    if stacked:
        remedy = f", or join the files end to end into one movie with --axes T{axes}"
        raise _not_frames(name, stacked, remedy)
    stack = Stack(page_store(pages, (count, *grid)), "T" + axes, tuple(paths), scale, notes)
    return Contents.single("TIFF frames", stack)


def _open_set(images: list[Path]) -> Contents | None:
    """Return the one TIFF or set of TIFFs that these files are, but for sparcom's own results."""
    first = next((path for path in images if not _is_result(path)), images[0])
    found, _ = find_series(first, frame=len(images) > 1)
    members = {file.resolve() for series in found for file in series.files}
    others = (path for path in images if path.resolve() not in members)
    if not all(map(_is_result, others)) or (len(images) > 1 and _is_result(first)):
        return None
    results = [path.name for path in images if path.resolve() not in members]
    note = f"Left out for being sparcom's own results: {listed(results)}."
    return open_tiff(first, (note,) if results else ())


def _decode_pngs(paths: list[Path], usual: str, numbers: list[int]) -> Iterator[NDArray]:
    """Yield these files' frames, which have to be of the first one's size and type."""
    for number in numbers:
        frame = _decode_png(paths[number])
        if (kind := kind_of(frame.shape, frame.dtype)) != usual:
            raise _unequal(paths[number], kind, paths[0], usual)
        yield frame


def _is_result(path: Path) -> bool:
    with suppress(InputError), open_tiff_file(path) as tiff:
        return tiff.pages.first.software == SOFTWARE
    return False


def _decode_png(path: Path) -> NDArray:
    from imagecodecs import png_decode  # Pillow would cut 16-bit colours to 8 bits.

    with reading(path):
        return png_decode(path.read_bytes())


def _split_time(series: Series) -> tuple[int, tuple[int, ...], str]:
    """Return the number of frames in a file, and the leading sizes and all axes of one frame."""
    if series.grid and series.axes[0] in "TQ":
        return series.grid[0], series.grid[1:], series.axes[1:]
    return 1, series.grid, series.axes


def _unequal(path: Path, kind: str, first: Path, usual: str) -> InputError:
    return InputError(
        f"The frames are of unequal size or type: {path} is {kind} where {first.name} is {usual}. "
        "Move it away, or choose the frames with a pattern."
    )


def _not_frames(name: str, reason: str, remedy: str = "") -> InputError:
    return InputError(
        f"{name} is not one file for each frame: {reason}. "
        f"Give each movie's file as an input of its own{remedy}."
    )
