"""A movie saved as one TIFF or PNG file for each frame, or for each block of frames."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from sparcom.errors import InputError
from sparcom.io.file_names import image_files, one_sequence
from sparcom.io.lazy import decoded
from sparcom.io.messages import damaged, listed, reading
from sparcom.io.output.saved import SOFTWARE
from sparcom.io.readers.tiff.pages import ome_elements, open_tiff_file, page_array
from sparcom.io.readers.tiff.series import open_tiff
from sparcom.io.stack import Contents, Stack, end_to_end, translate


def open_found(
    paths: list[Path], name: str, join: bool, growing: bool = False, keep_all: bool = False
) -> Contents:
    """Return the movie among the files of a folder or a pattern, or with `keep_all` in all."""
    if not (images := image_files(p for p in paths if not growing or p.stat().st_size)):
        raise InputError(f"{name} holds no TIFF or PNG frames. For one file, give its path.")
    first = next((path for path in images if not _is_result(path)), images[0])
    members = _set_of(first, growing)
    others = [path for path in images if path.resolve() not in members]
    if all(map(_is_result, others)) and not (others and _is_result(first)):
        note = f"Left out for being sparcom's own results: {listed([p.name for p in others])}."
        return replace(open_frames([first], name, join, growing), notes=(note,) if others else ())
    frames, notes = one_sequence(images, name, join)
    if keep_all:
        return open_frames(images, name, join)
    try:
        if growing:
            open_frames(frames[-1:], name, join, growing=join)
    except InputError:
        frames = frames[:-1]  # It is still being written.
    return replace(open_frames(frames, name, join, growing), notes=notes)


def open_frames(paths: list[Path], name: str, join: bool, growing: bool = False) -> Contents:
    """Return these files as frames in this order. With `join`, each may hold many frames."""
    if all(path.suffix.lower() == ".png" for path in paths):
        (frame,) = _decode_pngs(paths, None, [0])
        decode = partial(_decode_pngs, paths, (frame.shape, frame.dtype))
        array = decoded((len(paths),), frame.shape, frame.dtype, decode)
        stack = Stack(array, "TYXS"[: len(array.shape)], paths=tuple(paths))
        return Contents.of_series("PNG frames", stack)
    if len(paths) == 1 or (members := _set_of(paths[0], growing)) == set(map(Path.resolve, paths)):
        return open_tiff(paths[0], growing)
    pages: list = []
    for path in paths if len(members) == 1 and not (growing and join) else ():
        with open_tiff_file(path) as tiff:
            first, *later = map(tiff.locate, islice(tiff.scan(), 2))
            if later or len(first.planes(tiff.file.filehandle.size)) > 1:
                break
            if not pages:
                scale = tiff.scale(*ome_elements(tiff.file.ome_metadata)[:1])
        pages.append(first)
    if len(pages) == len(paths):
        axes = "T" + translate(pages[0].axes)
        stack = Stack(page_array(pages, (len(pages),)), axes, scale, tuple(paths))
        return Contents.of_series("TIFF frames", stack)
    files = [open_tiff(path, growing and join and path == paths[-1]) for path in paths]
    alike = all(len(file.labels) == len(file.files) == 1 for file in files)
    whole = alike and end_to_end([file.load(0) for file in files])
    if whole and (join or whole.length("T") == len(paths)):
        return Contents.of_series("TIFF frames", whole)
    remedy = f", or join the files end to end with --axes {whole.letters}" if whole else ""
    raise InputError(
        f"{name} is not one file for each frame. Give each movie as an input of its own{remedy}."
    )


def _set_of(path: Path, growing: bool) -> set[Path]:
    """Return the image files that are one movie with this one."""
    files = [path]
    if path.suffix.lower() != ".png":
        with open_tiff_file(path) as tiff:
            if tiff.file.is_ome or tiff.file.is_micromanager:
                files = image_files(open_tiff(path, growing).files)
    return {file.resolve() for file in files}


def _is_result(path: Path) -> bool:
    with suppress(InputError), open_tiff_file(path) as tiff:
        return tiff.file.pages.first.software == SOFTWARE
    return False


def _decode_pngs(paths: list[Path], kind: tuple | None, numbers: list[int]) -> Iterator[np.ndarray]:
    """Yield these files' frames, which have to be of this size and type."""
    from imagecodecs import png_decode  # Pillow would cut 16-bit colours to 8 bits.

    for path in map(paths.__getitem__, numbers):
        with reading(path):
            frame = png_decode(path.read_bytes())
        if kind and (frame.shape, frame.dtype) != kind:
            raise damaged(path, "frames are of unequal size or type")
        yield frame
