"""Check every page of a TIFF file, and read pages wherever they lie.

tifffile makes the best of a damaged file: it logs a line, and then stops early or fills in zeros.
It also takes most pages to be like the first. Here each page is looked at, and damage is an error.
"""

import logging
import math
import struct
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from tifffile import TIFF, TiffFile, TiffPage

from sparcom.errors import InputError
from sparcom.io.messages import damaged, kind_of, reading, unreadable
from sparcom.io.stacks.planes import DecodedPlanes, Locations, Planes, RawPlanes

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_DESCRIPTION = 270
_VITAL_TAGS = {258, _DESCRIPTION, 339, 347}  # With bits per sample, sample format, JPEG tables.
# None, LZW, Deflate (two codes), PackBits, LZMA and Zstandard (two): plain streams of bytes.
_STREAM_COMPRESSIONS = {1, 5, 8, 32946, 32773, 34925, 34926, 50000}
# tifffile's log is silent on a thread while that is within `open_tiff_file`.
_opening = threading.local()
logging.getLogger("tifffile").addFilter(lambda _: not getattr(_opening, "active", False))


class Page(NamedTuple):
    """Where a page is and what it holds."""

    path: Path
    directory: int
    """Offset of its tags."""
    pixels: int | None
    """Offset of its pixels, if they lie there just as in an array."""
    shape: tuple[int, ...]
    axes: str
    dtype: np.dtype
    """In the file's byte order."""
    thumbnail: bool
    alone: bool
    """Whether its description makes it an array of its own."""

    @property
    def kind(self) -> str:
        """Size and type, which the frames of a movie share."""
        return kind_of(self.shape, self.dtype)


@contextmanager
def open_tiff_file(path: Path, ome_xml: str | None = None) -> Iterator[TiffFile]:
    """Open a TIFF file, with errors that name it in place of tifffile's log lines."""
    before = getattr(_opening, "active", False)
    _opening.active = True
    try:
        with reading(path):
            with path.open("rb") as file:
                start = file.read(4)
            if not start:
                raise damaged(path, "it is empty")
            if not any(signature.startswith(start) for signature in SIGNATURES):
                raise InputError(f"{path} is not a TIFF file, which it has to be here.")
            # Micro-Manager's sets are put together here, as tifffile finds their files by name.
            with TiffFile(path, omexml=ome_xml, is_mmstack=False, is_ndtiff=False) as tiff:
                yield tiff
    finally:
        _opening.active = before


def scan(tiff: TiffFile, path: Path, closed: bool = True) -> dict[int, Page]:
    """Return all pages by the offset of their tags, having checked that each one is whole.

    A file that may never have been `closed` ends before its first bad page.
    """
    pages: dict[int, Page] = {}
    try:
        with reading(path):
            _scan_into(pages, tiff, path, _VITAL_TAGS if closed else _VITAL_TAGS - {_DESCRIPTION})
    except InputError:
        if closed or not pages:
            raise
    return pages


def scan_file(path: Path, closed: bool = True) -> dict[int, Page]:
    """Open a file just to `scan` it."""
    with open_tiff_file(path) as tiff:
        return scan(tiff, path, closed)


def _scan_into(pages: dict[int, Page], tiff: TiffFile, path: Path, vital: set[int]) -> None:
    file = tiff.filehandle
    form = tiff.tiff

    def number(offset: int, code: str) -> int:
        file.seek(offset)
        size = struct.calcsize(code)
        if offset + size > file.size:
            raise damaged(path, f"it breaks off at page {len(pages)}")
        return struct.unpack(code, file.read(size))[0]

    offset = number(8 if tiff.is_bigtiff else 4, form.offsetformat)
    while offset:
        if offset in pages:
            raise damaged(path, "its pages form a loop")
        tags = number(offset, form.tagnoformat)
        following = number(offset + form.tagnosize + tags * form.tagsize, form.offsetformat)
        file.seek(offset)
        page = TiffPage(tiff, len(pages)) if pages else tiff.pages.first
        if len(page.tags) < tags:
            # Without its description, a file's channels would pass for frames.
            entries = range(offset + form.tagnosize, offset + form.tagnosize + tags * form.tagsize)
            codes = {number(entry, tiff.byteorder + "H") for entry in entries[:: form.tagsize]}
            if any(code not in page.tags for code in codes & vital):
                raise damaged(path, f"the metadata of page {len(pages)} is cut off")
        pages[offset] = _checked(page, path, len(pages))
        offset = following
    if not pages:
        raise damaged(path, "it has no pages")


def page_store(pages: Sequence[Page], grid: Sequence[int]) -> Planes:
    """Return pages of one kind as a store with these leading axes."""
    first = pages[0]
    paths = [page.path for page in pages]
    offsets = [page.pixels for page in pages if page.pixels and page.dtype == first.dtype]
    if len(offsets) == len(pages):
        return RawPlanes(grid, first.shape, first.dtype, Locations(paths, offsets))
    directories = Locations(paths, [page.directory for page in pages])
    return DecodedPlanes(grid, first.shape, first.dtype, partial(_decode_pages, directories))


def _decode_pages(directories: Locations, numbers: list[int]) -> Iterator[NDArray]:
    """Yield compressed, tiled or bit-packed pages."""
    for path, offsets in directories.by_file(numbers):
        with open_tiff_file(path) as tiff:
            for offset in offsets:
                tiff.filehandle.seek(offset)
                yield _decoded(TiffPage(tiff, 0), path)


def _decoded(page: TiffPage, path: Path) -> NDArray:
    """Return a page's pixels. Some releases of tifffile pad a short strip, so that is checked."""
    pixels = page.asarray(maxworkers=1)
    # The check is slow, so it is skipped if no pixel has the value that padding would have.
    suspect = page.predictor != 1 or (pixels == page.nodata).any()
    if suspect and page.compression in _STREAM_COMPRESSIONS and page.fillorder == 1:
        for index in range(math.prod(page.chunked)):
            if not _is_whole(page, index):
                raise damaged(path, "a strip or tile of its pixels is cut short")
    return pixels


def _is_whole(page: TiffPage, index: int) -> bool:
    file = page.parent.filehandle
    file.seek(page.dataoffsets[index])
    data = file.read(page.databytecounts[index])
    _, (_, _, top, left, _), (depth, rows, columns, samples) = page.decode(None, index)
    bits = page.bitspersample
    pixel_bits = sum(bits) if isinstance(bits, tuple) else bits * samples

    def size(height: int, width: int) -> int:
        return depth * height * math.ceil(width * pixel_bits / 8)

    if page.compression != 1:
        data = TIFF.DECOMPRESSORS[page.compression](data)
    # Some programs crop the tiles at the image's edge.
    height = min(rows, page.imagelength - top)
    width = min(columns, page.imagewidth - left)
    cropped = (size(height, columns), size(height, width))
    return len(data) >= size(rows, columns) or len(data) in cropped


def _checked(page: TiffPage, path: Path, number: int) -> Page:
    offsets = page.dataoffsets
    counts = page.databytecounts
    if page.dtype is None or not page.shape or 0 in page.shape:
        raise unreadable(path, f"page {number} holds no image of a known type")
    if page.compression != 1 and page.compression not in TIFF.DECOMPRESSORS:
        raise InputError(
            f"{path} uses a compression that can't be decoded ({page.compression!r}). "
            "Save it uncompressed, or with LZW or Deflate."
        )
    pieces = 1 if page.is_contiguous else math.prod(page.chunked)
    if min(len(offsets), len(counts)) < pieces or not (all(offsets) and all(counts)):
        raise damaged(path, f"pixels of page {number} were never written")
    if page.is_contiguous:
        end = offsets[0] + page.nbytes
    else:
        end = max(offset + count for offset, count in zip(offsets, counts, strict=False))
    if end > page.parent.filehandle.size or (page.is_contiguous and sum(counts) < page.nbytes):
        raise damaged(path, f"it breaks off in the pixels of page {number}")
    dtype = page.dtype.newbyteorder(page.parent.byteorder)
    pixels = offsets[0] if page.is_final else None
    alone = page.description.startswith(f'{{"shape": {list(page.shape)}')
    return Page(path, page.offset, pixels, page.shape, page.axes, dtype, page.is_reduced, alone)
