"""NDTiff, which Pycro-Manager and Micro-Manager write: TIFF files, and an index beside them."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from tifffile import TiffFile, TiffPage, read_ndtiff_index

from sparcom.io.file_names import natural_order
from sparcom.io.messages import damaged, unreadable
from sparcom.io.readers.tiff.arrangement import Series
from sparcom.io.readers.tiff.metadata import micromanager_header, read_scale, summary_of
from sparcom.io.readers.tiff.micromanager import same_recording
from sparcom.io.readers.tiff.pages import Page, scan, scan_file
from sparcom.io.readers.tiff.promises import missing_file

Entry = tuple[Mapping[str, Any], Page]
"""An image's place along each named axis, and its page."""

_INDEX = "NDTiff.index"
_LETTERS = {"time": "T", "channel": "C", "z": "Z", "depth": "Z", "position": "P", "tile": "P"}
_METADATA_TAG = 51123


def read_ndtiff(tiff: TiffFile, path: Path) -> Series | None:
    """Return the series of this file's set, or None if it is no NDTiff or places no page."""
    if not tiff.is_micromanager:
        return None
    index = path.with_name(_INDEX)
    rows = list(read_ndtiff_index(index)) if index.is_file() else []
    notes: tuple[str, ...] = ()
    indexed = any(name == path.name for _, name, *_ in rows)
    if indexed:
        entries, unlisted = _from_index(tiff, path, rows)
        if unlisted:
            notes = (f"{unlisted} pages that {_INDEX} leaves out are ignored.",)
    elif micromanager_header(tiff).get("MajorVersion", 0) < 2:
        return None
    else:
        entries = _from_pages(tiff, path)
        if not entries:
            return None
        for other_path, other in same_recording(tiff, path):
            entries += _from_pages(other, other_path)
        # Labels are numbered as they first occur, which must not depend on the file given.
        entries.sort(key=lambda entry: natural_order(entry[1].path))
        notes = (
            f"No {_INDEX} lists this file, so each page is placed by its own metadata. If the "
            "recording's last file were missing, that would not show.",
        )
    names = _axis_names(entries, path)
    columns = [_numbered([place[name] for place, _ in entries], name, indexed) for name in names]
    # An image that was taken again replaces the earlier one.
    pages = {tuple(place): page for (_, page), *place in zip(entries, *columns, strict=True)}
    if len(pages) < len(entries):
        notes += (f"{len(entries) - len(pages)} images that were taken again are left out.",)
    axes = "".join(_LETTERS.get(name.lower(), "Q") for name in names)
    planned = int(summary_of(tiff).get("Frames", 0))
    scale = read_scale(tiff)
    if "C" in axes:
        labels = dict.fromkeys(place[names[axes.index("C")]] for place, _ in entries)
        if all(isinstance(label, str) for label in labels):
            scale = replace(scale, channels=tuple(labels))
    series = Series.indexed("NDTiff", path, pages, axes, scale, planned)
    return replace(series, notes=notes, sidecars=(index,) if indexed else ())


def _from_index(tiff: TiffFile, path: Path, rows: list[tuple[Any, ...]]) -> tuple[list[Entry], int]:
    """Return the images that the index lists, and how many more pages the files have."""
    files: dict[str, dict[int | None, Page]] = {}
    entries: list[Entry] = []
    for place, name, offset, *_ in rows:
        member = path.parent / name
        if name not in files:
            if not member.is_file():
                raise missing_file(path, name)
            files[name] = {page.pixels: page for page in scan_file(member, closed=False).values()}
        # An image enters the index only once it is written, so even a crash leaves none of these.
        if offset not in files[name]:
            raise damaged(member, f"image {len(entries)} of {_INDEX} is missing")
        entries.append((place, files[name].pop(offset)))
    unlisted = sum(map(len, files.values()))
    for member, other in same_recording(tiff, path):
        if member.name not in files:
            unlisted += len(scan(other, member, closed=False))
    return entries, unlisted


def _from_pages(tiff: TiffFile, path: Path) -> list[Entry]:
    """Return a file's images as their own metadata places them, or none if it does not."""
    entries = []
    for offset, page in scan(tiff, path).items():
        tiff.filehandle.seek(offset)
        metadata = TiffPage(tiff, 0).tags.valueof(_METADATA_TAG)
        if isinstance(metadata, dict) and isinstance(metadata.get("Axes"), dict):
            entries.append((metadata["Axes"], page))
        elif entries:
            raise damaged(path, f"the metadata of page {len(entries)} is missing")
        else:
            break
    return entries


def _axis_names(entries: list[Entry], path: Path) -> list[str]:
    """Return the names of the axes, from the one that changes least often to the fastest."""
    names = list(entries[0][0])
    if any(place.keys() != set(names) for place, _ in entries):
        raise unreadable(path, "its images do not all have the same axes")
    places = [place for place, _ in entries]
    return sorted(names, key=lambda name: sum(a[name] != b[name] for a, b in pairwise(places)))


def _numbered(values: list[Any], name: str, indexed: bool) -> list[int]:
    """Count an axis from 0. Its values are labels, or numbers that may be negative."""
    if any(isinstance(value, str) for value in values):
        numbers = {label: number for number, label in enumerate(dict.fromkeys(values))}
        return [numbers[value] for value in values]
    # Without the index, a late start in time means that the first file is missing.
    start = min(values) if indexed or name != "time" else min(0, *values)
    return [int(value - start) for value in values]
