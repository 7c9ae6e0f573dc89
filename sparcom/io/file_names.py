"""Find the files of a movie saved frame by frame, and put them in order."""

import glob
import math
import os
import re
from collections.abc import Callable, Iterable
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from sparcom.errors import InputError
from sparcom.io.messages import listed

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf2", ".tf8")
# What programs add to a name for its later parts: _X2, _1, -file002, @0001, .2 and " (2)".
_COUNTER = re.compile(r"(?:[-_.@ ]+(?:x|file|part)?|\s*\()([0-9]+)\)?")


class Matches(list[str]):
    """The files that a shell found for a pattern, which `open_movie` treats like a pattern's."""


class Growing(str):
    """The path or pattern of a recording that is still being written, as a source of frames.

    It opens as the frames that are finished, and raises `InputError` while there are none. Open it
    again for those that have come since. The recording is neither locked nor changed.
    """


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


def natural_order(path: Path) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Return the key by which ``f2`` sorts before ``f10``, and ``run`` before ``run_X2``."""
    return split_numbers(str(path.with_suffix("")).casefold().removesuffix(".ome"))


def split_numbers(name: str) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Return the texts between the numbers in a name, and those numbers."""
    pieces = re.split("([0-9]+)", name)
    return tuple(pieces[::2]), tuple(map(int, pieces[1::2]))


def sequences(names: Iterable, split: Callable) -> list[list[Any]]:
    """Return, each in order, the groups of several names that differ only in their numbers."""
    groups = (list(own) for _, own in groupby(sorted(names, key=split), lambda n: split(n)[0]))
    return [group for group in groups if len(group) > 1]


def one_sequence(paths: list[Path], name: str, join: bool) -> tuple[list[Path], tuple[str, ...]]:
    """Return the files that count through one movie, and a note on any that are left out.

    With `join`, the files may be parts that each hold many frames.
    """
    frames, *others = sequences(paths, natural_order) or [paths]
    fields = zip(*(natural_order(path)[1] for path in frames if frames is not paths), strict=True)
    counter, *inner = [field for field in fields if len(set(field)) > 1] or [()]
    # Frames and channels fill a grid of numbers. The parts of a date and a time do not.
    grid = math.prod(len(set(field)) for field in (counter, *inner)) <= 2 * len(frames)
    if others or (len(set(counter)) < len(counter) and grid):
        raise InputError(
            f"{name} holds more than one sequence of files, such as those of {frames[0].name} and "
            f"{(others or [frames])[0][-1].name}. Choose one with a pattern in quotes, with * in "
            "place of the frame number."
        )
    steps = [after - before for before, after in pairwise(counter)]
    step = min(steps, default=0)
    # Numbers with uneven steps are time stamps, in which a gap can't be told.
    if step > 0 and all(s % step == 0 for s in steps) and 2 * steps.count(step) >= len(steps):
        for pair, own in zip(pairwise(frames), steps, strict=True):
            if own != step:
                raise _gap(name, *pair)
    later = frames[1:] if frames is paths else frames
    first = [path for path in paths if later and _is_first_part(path, later, name, join)][:1]
    frames = list(dict.fromkeys(first + frames))
    left = listed(sorted(path.name for path in set(paths) - set(frames)))
    return frames, (f"Left out for not being named like the frames: {left}.",) if left else ()


def _is_first_part(path: Path, later: list[Path], name: str, join: bool) -> bool:
    """Tell whether the later files are named after this one, with a counter that goes on."""
    own, following = (file.stem.casefold().removesuffix(".ome") for file in (path, later[0]))
    if not (counter := following.startswith(own) and _COUNTER.fullmatch(following, len(own))):
        return False
    number = int(counter[1])
    if number > 2 and counter[0].startswith("_x"):
        raise _gap(name, path, later[0])
    # A file that is much larger than a part may hold all the parts, merged.
    merged = len(later) > 1 and path.stat().st_size > 1.5 * later[0].stat().st_size
    # Single frames that count from 1 lack no first one, whereas parts may count from the second.
    return (number == 2 or (number == 1 and join)) and not merged


def _gap(name: str, before: Path, after: Path) -> InputError:
    return InputError(
        f"{name} has frames missing between {before.name} and {after.name}. "
        "Copy them in, or renumber the files if the gap is meant."
    )
