"""A movie saved as one TIFF or PNG file for each frame."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.file_names import image_files, one_sequence
from sparcom.io.output.header import SOFTWARE
from sparcom.io.readers.tiff.arrangement import Series
from sparcom.io.readers.tiff.pages import Page, open_tiff_file, page_store
from sparcom.io.readers.tiff.series import find_series, open_tiff
from sparcom.io.stacks.planes import DecodedPlanes
from sparcom.io.stacks.scale import Scale
from sparcom.io.stacks.stack import Contents, Stack, kind_of, reading


def open_found(paths: list[Path], name: str, join: bool, keep_all: bool = False) -> Contents:
    """Return the movie among the files of a folder or a pattern, or with `keep_all` in all."""
    images = image_files(paths)
    if not images:
        raise InputError(
            f"{name} holds no TIFF or PNG frames. For a movie in one file, give that file's path."
        )
    notes: tuple[str, ...] = ()
    if images[0].suffix.lower() != ".png":
        first = next((path for path in images if not _is_result(path)), images[0])
        found, _ = find_series(first, frame=len(images) > 1)
        members = {file.resolve() for series in found for file in series.files}
        others = (path for path in images if path.resolve() not in members)
        if all(map(_is_result, others)) and not (images[1:] and _is_result(first)):
            if results := [path.name for path in images if path.resolve() not in members]:
                notes = (f"Left out for being sparcom's own results: {', '.join(results[:5])}.",)
            return open_tiff(first).noted(notes)
    frames, notes = one_sequence(images, name, join)
    return open_frames(images, name, join) if keep_all else open_frames(frames, name, join, notes)


def open_frames(paths: list[Path], name: str, join: bool, notes: tuple[str, ...] = ()) -> Contents:
    """Return these files as frames in this order. With `join`, each may hold many frames."""
    if all(path.suffix.lower() == ".png" for path in paths):
        frame = _decode_png(paths[0])
        decode = partial(_decode_pngs, paths, kind_of(frame.shape, frame.dtype))
        store = DecodedPlanes((len(paths),), frame.shape, frame.dtype, decode)
        axes = "TYXS"[: len(store.shape)]
        return Contents.single(Stack(store, axes, "PNG frames", tuple(paths), notes=notes))

    pages: list[Page] = []
    first = None
    count = 0
    stacks = []
    for path in paths:
        found, _ = find_series(path, frame=True)
        series = found[0]
        if len(series.files) > 1:
            if {file.resolve() for file in series.files} == {file.resolve() for file in paths}:
                return open_tiff(path)
            raise _not_a_frame(name, path, "is part of a set of files with its own order")
        own = series.whole_pages(path)
        frames, grid, axes = _split_time(series)
        if len(found) > 1:
            raise _not_a_frame(name, path, f"holds {len(found)} series")
        if frames > 1 and not join:
            stacks.append((path, frames))
        kind = kind_of(grid + own[0].shape, own[0].dtype)
        first = first or (series, kind)
        if kind != first[1] and stacks:
            raise _not_a_frame(name, stacks[0][0], f"holds {stacks[0][1]} frames")
        if kind != first[1]:
            raise _unequal(path, kind, paths[0], first[1])
        pages += own
        count += frames
    if stacks:
        remedy = f", or join the files end to end into one movie with --axes T{axes}"
        raise _not_a_frame(name, stacks[0][0], f"holds {stacks[0][1]} frames", remedy)
    scale = first[0].scale if first else Scale()
    stack = Stack(
        page_store(pages, (count, *grid)), "T" + axes, "TIFF frames", tuple(paths), scale, notes
    )
    return Contents.single(stack)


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


def _not_a_frame(name: str, path: Path, reason: str, remedy: str = "") -> InputError:
    return InputError(
        f"{name} is not one file for each frame: {path.name} {reason}. "
        f"Give each movie's file as an input of its own{remedy}."
    )
