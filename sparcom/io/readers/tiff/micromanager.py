"""Micro-Manager's image stacks: one file, or a set that is split by size or by position.

Each file begins with a summary, which is the same throughout the set, and an index of its own
pages. So the set is found by its content, whatever its files and folder are called.
"""

import math
import re
import struct
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import unescape

from tifffile import TiffFile

from sparcom.errors import InputError
from sparcom.io.file_names import TIFF_SUFFIXES, image_files
from sparcom.io.messages import damaged
from sparcom.io.readers.tiff.arrangement import Series
from sparcom.io.readers.tiff.metadata import micromanager_header, ome_images, read_scale, summary_of
from sparcom.io.readers.tiff.pages import Page, open_tiff_file, scan
from sparcom.io.readers.tiff.promises import missing_file
from sparcom.io.stacks.coverage import Index

_INDEX_AXES = "CZTP"
_COUNTS = ("Channels", "Slices", "Frames", "Positions")
# What tells one recording from another. Each release of Micro-Manager writes some of these.
_IDENTITY = ("UUID", "StartTime", "Time", "DateAndTime", "Prefix", "Width", "Height", *_COUNTS)
# The four bytes after the TIFF header, in a stack and in an NDTiff.
_MARKS = {struct.pack(f"{order}I", mark) for mark in (54773648, 483729) for order in "<>"}


@dataclass(frozen=True)
class Member:
    """One file of a set."""

    path: Path
    pages: dict[Index, Page]
    """By channel, slice, frame and position."""
    unlisted: int
    """How many more pages it has than its index lists."""
    ome_xml: str | None


def read_stack(tiff: TiffFile, path: Path) -> Series | None:
    """Return the series of this file's set, or None if it is no Micro-Manager stack."""
    if not _is_stack(tiff):
        return None
    summary = summary_of(tiff)
    members = [_read_member(tiff, path)]
    pages = dict(members[0].pages)
    notes = []
    planned = [max(1, int(summary.get(key, 1))) for key in _COUNTS]
    if len(pages) != math.prod(planned):
        for other_path, other in same_recording(tiff, path):
            if not _is_stack(other):
                raise damaged(other_path, "its index is missing")
            if any(tuple(place) in pages for *place, offset in _index(other) if offset):
                notes.append(f"{other_path.name} is left out, as it repeats frames of the set.")
            else:
                members.append(_read_member(other, other_path))
                pages |= members[-1].pages
    if not pages:
        raise damaged(path, "its index lists no images")
    unlisted = sum(member.unlisted for member in members)
    if unlisted and len(pages) < math.prod(planned):
        notes.append(f"{unlisted} pages that the index leaves out are ignored.")
    all_positions = len({place[-1] for place in pages}) >= planned[-1]
    images = _ome_images(members, all_positions)
    _check_files(path, members, images)
    axes = "TP" if summary.get("TimeFirst", True) else "PT"
    axes += "ZC" if summary.get("SlicesFirst", True) else "CZ"
    series = Series.indexed(
        "Micro-Manager TIFF",
        path,
        _rearranged(pages, axes),
        axes,
        read_scale(tiff, images[0] if images else None),
        planned[_INDEX_AXES.index("T")],
    )
    return replace(series, notes=tuple(notes))


def same_recording(tiff: TiffFile, path: Path) -> Iterator[tuple[Path, TiffFile]]:
    """Yield, each while it is open, the other files in the folder that have this file's summary.

    Those that share its prefix come first.
    """
    identity = _identity(tiff)
    stem = re.split("_MMStack|_NDTiffStack", path.name)[0]
    others = image_files(path.parent.iterdir())
    others.sort(key=lambda other: not other.name.startswith(f"{stem}_"))
    for other in others:
        if _identity_of(other) == identity and not other.samefile(path):
            with open_tiff_file(other) as file:
                yield other, file


def doubts_without_index(tiff: TiffFile, path: Path) -> tuple[str, ...]:
    """Return a note for a file that is read page by page, though it should have an index."""
    header = micromanager_header(tiff)
    summary = summary_of(tiff)
    if not summary:
        return ()
    index = "NDTiff.index" if header.get("MajorVersion", 0) >= 2 else "index"
    if any(int(summary.get(key, 1)) > 1 for key in _COUNTS if key != "Frames"):
        raise InputError(
            f"{path} mixes channels, slices or positions, which can't be told apart, as its "
            f"{index} is missing. Copy the whole folder again, or open it in Micro-Manager and "
            "save it anew."
        )
    return (f"The file's {index} is missing, so each page is read as a frame.",)


def _is_stack(tiff: TiffFile) -> bool:
    header = micromanager_header(tiff)
    indexed = "IndexMap" in header and header.get("MajorVersion") == 0
    return indexed and {"MicroManagerVersion", "Frames"} <= summary_of(tiff).keys()


def _index(tiff: TiffFile) -> list[list[int]]:
    """Return each page's channel, slice, frame and position, and the offset of its tags."""
    return micromanager_header(tiff)["IndexMap"].tolist()


def _read_member(tiff: TiffFile, path: Path) -> Member:
    index = _index(tiff)
    entries = [entry for entry in index if entry[-1]]
    # The index keeps its empty entries until the file is closed. So they mark a crash,
    # whereas a closed file that breaks off is a bad copy.
    closed = len(entries) == len(index)
    found = scan(tiff, path, closed)
    if not closed and entries and entries[-1][-1] not in found:
        entries.pop()  # This one was being written.
    pages: dict[Index, Page] = {}
    for *place, offset in entries:
        if offset not in found:
            raise damaged(path, f"image {len(pages)} of its index is missing")
        pages[tuple(place)] = found[offset]
    if len(set(pages.values())) < len(entries):
        raise damaged(path, "its index lists an image twice")
    return Member(path, pages, len(found) - len(pages), tiff.ome_metadata)


def _rearranged(pages: dict[Index, Page], axes: str) -> dict[Index, Page]:
    """Put the places in the order of these axes. One position's file is a movie by itself."""
    order = [_INDEX_AXES.index(axis) for axis in axes]
    lone = {
        axis
        for axis, indices in enumerate(zip(*pages, strict=True))
        if len(set(indices)) == 1 and _INDEX_AXES[axis] != "T"
    }
    return {
        tuple(0 if axis in lone else place[axis] for axis in order): page
        for place, page in pages.items()
    }


def _ome_images(members: list[Member], all_positions: bool) -> list[ElementTree.Element]:
    """Return each position's OME metadata. A file without room for it points to another."""
    for member in members:
        if images := ome_images(member.ome_xml):
            return images
    for member in members:
        pointer = re.search(r'<BinaryOnly[^>]* MetadataFile="([^"]+)"', member.ome_xml or "")
        if pointer is None:
            continue
        master = member.path.with_name(unescape(pointer[1]))
        if master.suffix.lower() not in TIFF_SUFFIXES:
            return ome_images(master.read_text("utf-8")) if master.is_file() else []
        # The file that is pointed to may be another position's, which need not be here.
        if all_positions or _is_later_part(master.name, members):
            raise _lost(member.path, master.name)
    return []


def _is_later_part(name: str, members: list[Member]) -> bool:
    """Tell whether a name is that of another part of a position that the members hold."""
    counter = re.compile(r"(_[0-9]+)?\.ome\.tiff?$", re.IGNORECASE)
    return counter.sub("", name) in {counter.sub("", member.path.name) for member in members}


def _check_files(path: Path, members: list[Member], images: list[ElementTree.Element]) -> None:
    """Refuse a set that lacks a file. Without its last one, it would pass for a stopped run."""
    holders = Counter(p for member in members for p in {place[-1] for place in member.pages})
    for position, count in holders.items():
        if position >= len(images):
            continue
        uuids = images[position].iterfind("{*}TiffData/{*}UUID[@FileName]")
        names = list(dict.fromkeys(uuid.attrib["FileName"] for uuid in uuids))
        if len(names) <= count:
            continue
        absent = [name for name in names if name not in {member.path.name for member in members}]
        if len(absent) > len(names) - count:  # The files were renamed, so any may be the one.
            raise missing_file(path, f"one of the {len(names)}")
        raise _lost(path, absent[0])


def _lost(path: Path, name: str) -> InputError:
    """Return the error for a file that the set names, but that was not found to be part of it."""
    if (path.parent / name).is_file():
        return damaged(path.parent / name, "its header does not match the rest of its set")
    return missing_file(path, name)


def _identity(tiff: TiffFile) -> list[Any]:
    return [summary_of(tiff).get(key) for key in _IDENTITY]


def _identity_of(path: Path) -> list[Any] | None:
    """Return another file's identity. Damage to a stranger must not keep this set from opening."""
    with suppress(OSError, InputError), path.open("rb") as file:
        if file.read(12)[8:] in _MARKS:
            with open_tiff_file(path) as tiff:
                return _identity(tiff)
    return None
