"""Turn the labels and names that sources give their axes into the letters of a `Stack`."""

from collections.abc import Iterable, Mapping

from sparcom.io.messages import printable

_WORDS = {
    word + plural: letter
    for letter, words in {
        "T": ("t", "time", "timepoint", "frame"),
        "Z": ("z", "depth", "plane", "slice"),
        "C": ("c", "ch", "channel"),
        "P": ("p", "pos", "position"),
        "Y": ("y", "row", "height"),
        "X": ("x", "col", "column", "width"),
    }.items()
    for word in words
    for plural in ("", "s")
}


def translate(axes: str, letters: Mapping[str, str]) -> str:
    """Return a library's axis labels as ours. `letters` adds to those that all agree on."""
    return "".join(letters.get(a, a if a in "TZCYXS" else "Q") for a in axes)


def default_axes(ndim: int) -> str:
    """Return the labels of an array that has none."""
    return "TYX" if ndim == 3 else "Q" * (ndim - 2) + "YX"


def named_axes(names: Iterable[object]) -> tuple[str, tuple[str, ...]]:
    """Return the labels of axes that have these names, and a note on any that are guessed."""
    words = [name.decode() if isinstance(name, bytes) else str(name or "") for name in names]
    letters = [_WORDS.get(word.lower(), "Q") for word in words]
    unknown = [word for word, letter in zip(words, letters, strict=True) if word and letter == "Q"]
    axes = "".join(letters)
    for letter in "XY":  # Rows and columns come last among the axes that are left.
        if letter not in axes:
            axes = letter.join(axes.rsplit("Q", 1))
    if not unknown:
        return axes, ()
    note = (
        f"The axes called {printable(', '.join(unknown))} are told by their order alone. "
        "If that is wrong, give --axes."
    )
    return axes, (note,)
