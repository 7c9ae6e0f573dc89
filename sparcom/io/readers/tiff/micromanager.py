"""Micro-Manager's image stacks and NDTiff: sets of TIFF files whose pages an index places.

Each file begins with a summary, which is the same throughout the set. So the set is found by its
content, whatever its files are called. A stack has an index in each file, and NDTiff one beside.
"""

import math
import re
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from tifffile import read_micromanager_metadata, read_ndtiff_index

from sparcom.errors import InputError
from sparcom.io.file_names import image_files, natural_order
from sparcom.io.lazy import laid_out
from sparcom.io.messages import damaged
from sparcom.io.readers.tiff.pages import Page, Tiff, ome_elements, open_tiff_file, page_array
from sparcom.io.stack import Contents, Stack, translate

_COUNTS = ("Frames", "Channels", "Slices", "Positions")
# What tells one recording from another. Each release of Micro-Manager writes some of these.
_IDENTITY = ("UUID", "StartTime", "Time", "DateAndTime", "Prefix", "Width", "Height", *_COUNTS)
_LETTERS = {"channel": "C", "z": "Z", "time": "T", "position": "P", "depth": "Z", "tile": "P"}
_METADATA_TAG = 51123


def open_indexed(tiff: Tiff, growing: bool) -> Contents | None:
    """Return the contents of this file's set, or None if Micro-Manager wrote it no summary."""
    file, path = tiff
    if not (file.is_micromanager and (summary := _summary(path))):
        return None
    index = path.with_name("NDTiff.index")
    rows = list(read_ndtiff_index(index)) if index.is_file() else []
    rows = rows if any(row[1] == path.name for row in rows) else []
    is_stack = "IndexMap" in file.micromanager_metadata and "Frames" in summary
    images, descriptions, notes = _gather(path, summary, rows, growing)
    if not (rows or is_stack):
        notes += ("No NDTiff.index lists this file, so a lost last file would not show.",)
    columns = {name: [place[name] for place, _ in images] for name in images[0][0]}

    # Without its last file, a set would pass for a stopped run. Other positions may be absent.
    xml = "".join(descriptions.values())
    named = {row[1] for row in rows} | set(re.findall(r'File(?:Name)?="([^"]+\.tiff?)"', xml))
    lost = len(named) > len(descriptions) or (named and not rows and "TiffData" not in xml)
    positions = len(set(columns.get("position", [0])))
    if lost and not growing and positions >= int(summary.get("Positions", 1)):
        absent = sorted(named - {member.name for member in descriptions})
        raise damaged(path, f"{' or '.join(absent)} is missing")

    # The axis that changes least often comes first, or the one that a stack's summary says.
    names = sorted(columns, key=lambda name: sum(a != b for a, b in pairwise(columns[name])))
    if is_stack:
        names = ["time", "position"][:: 1 if summary.get("TimeFirst", True) else -1]
        names += ["z", "channel"][:: 1 if summary.get("SlicesFirst", True) else -1]
    names = [name for name in names if len(set(columns[name])) > 1]
    numbers = [_numbered(columns[name], from_zero=not rows) for name in names]
    placed = {tuple(place): page for (_, page), *place in zip(images, *numbers, strict=True)}
    grid, pages, written = laid_out(placed, path)
    axes = "".join(_LETTERS.get(name.lower(), "Q") for name in names) + translate(pages[0].axes)
    ome = next(filter(None, map(ome_elements, descriptions.values())), [])
    with suppress(FileNotFoundError):
        ome = ome or ome_elements(tiff.companion())
    scale = tiff.scale(*ome[:1]).only(axes + "TC")
    if isinstance(columns.get("channel", [0])[0], str):
        scale = replace(scale, channels=list(dict.fromkeys(columns["channel"])))
    paths = (*descriptions, index) if rows else tuple(descriptions)
    planned = int(summary.get("Frames", 0))
    stack = Stack(page_array(pages, grid), axes, scale, paths, notes, written, planned=planned)
    return Contents.of_series("Micro-Manager TIFF" if is_stack else "NDTiff", stack)


def _gather(path: Path, summary: dict, rows: list, growing: bool) -> tuple[list, dict, tuple]:
    """Return the place and the page of each image in a set, each file's OME-XML, and notes."""
    images: dict[frozenset, tuple[dict, Page]] = {}
    descriptions = {}
    notes = []
    identity = [summary.get(key) for key in _IDENTITY]
    prefix = re.split("_MMStack|_NDTiffStack", path.name)[0] + "_"
    files = image_files(path.parent.iterdir())
    # A spare copy must not take the place of this file, or of one that shares its prefix.
    for file in sorted({*files, path}, key=lambda p: (p != path, not p.name.startswith(prefix), p)):
        if not (own := _summary(file)) or [own.get(key) for key in _IDENTITY] != identity:
            continue
        with suppress(*[InputError] * growing), open_tiff_file(file) as tiff:
            listed, unlisted = _images(tiff, rows, growing)
            found = {frozenset(place.items()): (place, page) for place, page in listed}
            if found and (rows or not found.keys() & images.keys()):
                unlisted += len(listed) - len(found)  # One that is taken again replaces another.
                images |= found
                descriptions[file] = tiff.file.ome_metadata or ""
            elif len(images) != math.prod(int(summary.get(key, 1)) for key in _COUNTS):
                unlisted += len(found)
            if unlisted and not growing:
                notes.append(f"{unlisted} pages of {file.name} are spare, and are left out.")
    if not images:
        raise damaged(path, "its index lists no images")
    # Labels are numbered as they first occur, which must not depend on the file given.
    order = {file: natural_order(file) for file in descriptions}
    return sorted(images.values(), key=lambda one: order[one[1].path]), descriptions, tuple(notes)


def _images(tiff: Tiff, rows: list, growing: bool) -> tuple[list, int]:
    """Return the place and the page of each image in one file, and how many pages are left."""
    header = tiff.file.micromanager_metadata
    index = header.get("IndexMap")
    # A stack's index keeps its empty entries until the file is closed. So they mark a crash,
    # whereas a closed file that breaks off is a bad copy.
    closed = not (growing or rows) and (index is None or index[:, -1].all())
    entries = [(place, offset) for place, name, offset, *_ in rows if name == tiff.path.name]
    if index is not None and not rows:
        entries = [(dict(zip(_LETTERS, e[:4], strict=False)), e[4]) for e in index.tolist() if e[4]]
    pages = {}
    for time, page in enumerate(tiff.scan(closed)):
        pages[page.dataoffsets[0] if rows else page.offset] = tiff.locate(page)
        if index is None and not rows:
            place = (page.tags.valueof(_METADATA_TAG) or {}).get("Axes")
            if not place and any(header["Summary"].get(key, 1) > 1 for key in _COUNTS[1:]):
                raise damaged(tiff.path, "it mixes channels or positions, and its index is missing")
            entries.append((place or {"time": time}, page.offset))
    # After a crash, the last image may have been being written.
    required = [] if growing else entries if closed or rows else entries[:-1]
    if any(offset not in pages for _, offset in required):
        raise damaged(tiff.path, "an image of its index is missing")
    return [(place, pages.pop(offset)) for place, offset in entries if offset in pages], len(pages)


def _summary(path: Path) -> dict:
    """Return a file's summary, if any. Damage to a stranger must not keep a set from opening."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        return read_micromanager_metadata(file, {"Summary"}).get("Summary", {})
    return {}


def _numbered(values: list, from_zero: bool) -> list[int]:
    """Count an axis of labels or of numbers, `from_zero` if a late start means a lost file."""
    if isinstance(values[0], str):
        numbers = {label: number for number, label in enumerate(dict.fromkeys(values))}
        return [numbers[value] for value in values]
    start = min(0, *values) if from_zero else min(values)
    return [int(value - start) for value in values]
