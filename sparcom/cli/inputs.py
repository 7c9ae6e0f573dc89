"""Which movies the command's inputs stand for."""

from pathlib import Path

from sparcom import outputs
from sparcom.cli import terminal
from sparcom.errors import InputError
from sparcom.io import describe
from sparcom.io.file_names import Matches, image_files, is_pattern, matching
from sparcom.io.messages import listed
from sparcom.io.sources import distinct_movies
from sparcom.options import Options


def as_one_movie(inputs: list[str]) -> str | list[str]:
    """Return the frames among the inputs in natural order, and say what is left out."""
    if len(inputs) == 1:
        return inputs[0]
    paths = [Path(name) for word in inputs for name in _expanded(word)]
    if not (images := image_files(paths)):
        raise InputError(
            "Several inputs for one image must be TIFF or PNG frames. To reconstruct each on its "
            "own, give a folder as the output."
        )
    if others := sorted(map(str, set(paths) - set(images))):
        terminal.say("Note", f"Left out for not being frames like {images[0]}: {listed(others)}.")
    return Matches(map(str, images)) if len(images) > 1 else str(images[0])


def as_many_movies(inputs: list[str], options: Options) -> list[str]:
    """Return a word for each movie of a batch.

    On Windows a pattern arrives the same with or without quotes, so its files decide: single
    frames make one movie, and anything else is a movie each.
    """
    movies = []
    for word in inputs:
        names = _expanded(word)
        movies += [word] if len(names) > 1 and _are_frames(names, options) else names
    return movies


def _expanded(word: str) -> list[str]:
    """Expand a pattern on Windows, whose shells leave that to the program."""
    if not (outputs.WINDOWS and is_pattern(word)):
        return [word]
    found = sorted(matching(word))
    if not Path(word).anchor:  # as short as they were typed
        found = [path.relative_to(Path.cwd()) for path in found]
    return [str(path) for path in found] or [word]


def _are_frames(names: list[str], options: Options) -> bool:
    """Judge by two of three files, as one may be a stray snapshot or an earlier result."""
    images = image_files(map(Path, names))
    if len(images) < len(names) / 2:
        return False
    samples = (images[0], images[len(images) // 2], images[-1])
    return sum(_is_frame(path, options) for path in samples) >= 2


def _is_frame(path: Path, options: Options) -> bool:
    try:
        axes = describe(path).axes or "?"
    except InputError:
        return False
    picked = "C" * (options.channel is not None) + "Z" * (options.z is not None)
    return set(axes.split()[0]) <= set("YXS" + picked)


def without_repeats(inputs: list[str]) -> list[str]:
    """Return one input for each movie, in their order, and say which others are part of it."""
    # A set's first file has the shortest name, as the others add a counter to it.
    movies = distinct_movies(sorted(inputs, key=lambda word: (len(word), word)))
    for first, others in movies.items():
        for other in others:
            terminal.say("Note", f"{other} is part of the same movie as {first}.")
    return [word for word in dict.fromkeys(inputs) if word in movies]
