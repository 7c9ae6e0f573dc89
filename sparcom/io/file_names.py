"""Find the files of a movie saved frame by frame, and put them in order."""

import glob
import math
import os
import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

from sparcom.errors import InputError
from sparcom.io.messages import listed

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf2", ".tf8")
# What programs add to a name for its later parts: _X2, _1, -file002, @0001, .2 and " (2)".
_COUNTER = re.compile(r"(?:[-_.@ ]+(?:x|file|part)?|\s*\()([0-9]+)\)?")


class Matches(list[str]):
    """The files that a shell found for a pattern, which `open_movie` treats like a pattern's."""


def is_pattern(word: str) -> bool:
    """Tell whether a word has wildcards, and is not the name of something that exists."""
    return any(sign in word for sign in "*?[") and not os.path.lexists(word)


def matching(pattern: str) -> list[Path]:
    """Return the files that match a pattern, whose last part may be in any letter case."""
    folder, name = os.path.split(pattern)
    # A folder that exists is meant literally, whatever brackets its name has.
    folder = glob.escape(folder) if os.path.isdir(folder) else folder
    name = re.sub(
        r"\[[^]]+\]|([^\W\d_])",
        lambda match: f"[{match[1].lower()}{match[1].upper()}]" if match[1] else match[0],
        name,
    )
    found = glob.glob(os.path.join(folder, name), recursive=True)
    return [Path(path).absolute() for path in found]


def image_files(paths: Iterable[Path]) -> list[Path]:
    """Return the TIFF files, or failing those the PNG files, in natural order."""
    visible = [path for path in paths if not path.name.startswith(".") and not path.is_dir()]
    for suffixes in (TIFF_SUFFIXES, (".png",)):
        if images := [path for path in visible if path.suffix.lower() in suffixes]:
            return sorted(images, key=natural_order)
    return []


def natural_order(path: Path) -> tuple[tuple[str, ...], tuple[int, ...], Path]:
    """Return the key by which ``f2`` sorts before ``f10``, and ``run`` before ``run_X2``."""
    return *_parts(path), path


def split_numbers(name: str) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Return the texts between the numbers in a name, and those numbers."""
    pieces = re.split("([0-9]+)", name)
    return tuple(pieces[::2]), tuple(map(int, pieces[1::2]))


def next_part(path: Path) -> Path | None:
    """Return the file in which Andor's software would have gone on with this one, if it exists."""
    following = path.with_stem(f"{path.stem}_X2")
    return following if following.is_file() else None


def doubts_about_list(paths: list[Path]) -> tuple[str, ...]:
    """Return a note on what a folder's checks find in a list, which is still read as given."""
    ordered = sorted(set(paths), key=natural_order)
    doubts = []
    if len(ordered) < len(paths):
        doubts.append("The list names a file more than once.")
    elif paths != ordered:
        given, natural = next((a, b) for a, b in zip(paths, ordered, strict=True) if a != b)
        doubts.append(
            f"The list is not in natural order: {given.name} comes before {natural.name}."
        )
    try:
        frames, _ = one_sequence(ordered, "The list", join=True)
    except InputError as error:
        doubts.append(str(error).partition(". ")[0] + ".")
    else:
        if others := sorted(set(ordered) - set(frames)):
            doubts.append(f"The list has {others[0].name}, which is not named like the frames.")
    return tuple(f"{doubt} It is read as given." for doubt in doubts)


def one_sequence(paths: list[Path], name: str, join: bool) -> tuple[list[Path], tuple[str, ...]]:
    """Return the files that count through one movie, and notes on any that stand out.

    With `join`, the files may be parts that each hold many frames.
    """
    groups: dict[tuple[str, ...], list[Path]] = {}
    for path in paths:
        groups.setdefault(_parts(path)[0], []).append(path)
    sequences = [group for group in groups.values() if len(group) > 1]
    if len(sequences) > 1:
        raise _mixed(name, sequences[0][0], sequences[1][0])
    if not sequences:
        if len(paths) == 2:
            _is_first_part(paths[0], paths[1:], name, join)  # Refuses a gap between the two.
        return paths, ()
    frames = sequences[0]
    _check_numbers(frames, name)
    others = [group[0] for group in groups.values() if len(group) == 1]
    notes = []
    if first := next((path for path in others if _is_first_part(path, frames, name, join)), None):
        notes.append(f"{first.name} has no counter, and is read before {frames[0].name}.")
        others.remove(first)
        frames = [first, *frames]
    elif frames[0].stem.endswith("_X2"):
        notes.append(f"The part before {frames[0].name} seems to be missing.")
    if others:
        listing = listed([path.name for path in others])
        notes.append(f"Left out for not being named like the frames: {listing}.")
    return frames, tuple(notes)


def _is_first_part(path: Path, later: list[Path], name: str, join: bool) -> bool:
    """Tell whether the later files are named after this one, with a counter that goes on."""
    own = _bare(path.stem)
    following = _bare(later[0].stem)
    counter = following.startswith(own) and _COUNTER.fullmatch(following, len(own))
    if not counter or path.parent != later[0].parent:
        return False
    number = int(counter[1])
    if number > 2 and counter[0].startswith("_x"):
        raise _gap(name, path, later[0])
    # A file that is much larger than a part may hold all the parts, merged.
    merged = len(later) > 1 and path.stat().st_size > 1.5 * later[0].stat().st_size
    # Single frames that count from 1 lack no first one, whereas parts may count from the second.
    return (number == 2 or (number == 1 and join)) and not merged


def _parts(path: Path) -> tuple[tuple[str, ...], tuple[int, ...]]:
    return split_numbers(_bare(str(path.with_suffix(""))))


def _bare(stem: str) -> str:
    return stem.casefold().removesuffix(".ome")


def _check_numbers(paths: list[Path], name: str) -> None:
    """Refuse names that count along two axes, or that skip a frame."""
    fields = zip(*(_parts(path)[1] for path in paths), strict=True)
    varying = [field for field in fields if len(set(field)) > 1] or [(0,) * len(paths)]
    counter = varying[0]
    if len(set(counter)) < len(paths):
        # Frames and channels fill a grid of numbers. The parts of a date and a time do not.
        if math.prod(len(set(field)) for field in varying) <= 2 * len(paths):
            raise _mixed(name, paths[0], paths[-1])
        return
    steps = [after - before for before, after in pairwise(counter)]
    step = min(steps)
    # Numbers with uneven steps are time stamps, in which a gap can't be told.
    if all(s % step == 0 for s in steps) and 2 * steps.count(step) >= len(steps):
        for (before, after), s in zip(pairwise(paths), steps, strict=True):
            if s != step:
                raise _gap(name, before, after)


def _gap(name: str, before: Path, after: Path) -> InputError:
    return InputError(
        f"{name} has frames missing between {before.name} and {after.name}. "
        "Copy them in, or renumber the files if the gap is meant."
    )


def _mixed(name: str, one: Path, other: Path) -> InputError:
    return InputError(
        f"{name} holds more than one sequence of files, such as those of {one.name} and "
        f"{other.name}. Choose one with a pattern in quotes, with * in place of the frame number."
    )
