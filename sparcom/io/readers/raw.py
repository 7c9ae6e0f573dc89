"""Bare pixels with a description beside them: Picasso's .raw and .yaml, and .dax and .inf."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sparcom.errors import InputError
from sparcom.io.lazy import raw_array
from sparcom.io.messages import kind_of, printable
from sparcom.io.stack import Contents, Scale, Stack

_PARTNERS = {".raw": (".yaml", ".yml"), ".yaml": (".raw",), ".yml": (".raw",)}
_PARTNERS |= {".dax": (".inf",), ".inf": (".dax",)}
_LARGEST_MB = 2  # Picasso's descriptions have some 10 kB, and YAML is slow to parse.
_COUNT = r"([1-9][0-9]{0,11})(?:\.0)?"
_SIZE = r"(?:([0-9]+\.?[0-9]*(?:e[+-]?[0-9]+)?) ?(?:nm)?|null|none|)"
_DAX_TYPE = r"16[ -]bit (?:unsigned )?integers?\b.*\b(big|little)[ -]endian\b.*"


def raw_pair(path: Path) -> tuple[Path, Path] | None:
    """Return the pixels' file and its description, if this is one of them and both exist."""
    for suffix in _PARTNERS.get(path.suffix.lower(), ()):
        for other in filter(Path.is_file, map(path.with_suffix, (suffix, suffix.upper()))):
            return (other, path) if suffix in (".raw", ".dax") else (path, other)
    return None


def open_raw(pixels: Path, description: Path) -> Contents:
    """Return the contents of a file of bare pixels."""
    is_dax = pixels.suffix.lower() == ".dax"
    entries: dict[str, set[str]] = {}
    for pair in _pairs(description, is_dax):
        key, value = (" ".join(text.lower().split()) for text in pair)
        entries.setdefault(key, set()).add(value)

    def entry(line: str, pattern: str) -> re.Match:
        """Return the match of the one value that has the key of this example line."""
        values = entries.get(re.split(" =|:", line)[0].lower(), {""})
        if len(values) == 1 and (match := re.fullmatch(pattern, min(values))):
            return match
        given = printable(" and ".join(sorted(values))) or "nothing"
        raise InputError(f'{description} needs one line like "{line}", but gives {given} there.')

    scale = Scale()
    shape: tuple[int, ...]
    if is_dax:
        width, height = entry("frame dimensions = 256 x 256", f"{_COUNT} ?[x ] ?{_COUNT}").groups()
        shape = (int(entry("number of frames = 1000", _COUNT)[1]), int(height), int(width))
        order = entry("data type = 16 bit integers (binary, little endian)", _DAX_TYPE)[1]
        dtype = np.dtype(">u2" if order == "big" else "<u2")
    else:
        shape = tuple(int(entry(f"{key}: 256", _COUNT)[1]) for key in ("Frames", "Height", "Width"))
        kind = entry("Data Type: uint16", "u?int(8|16|32|64)|float(16|32|64)")[0]
        dtype = np.dtype(kind).newbyteorder(entry("Byte Order: <", "[<>]")[0])
        size = entry("Pixelsize: 130", _SIZE)[1] or entry("Camera.Pixelsize: 130", _SIZE)[1]
        exposure = entry("Camera.Integration Time: 100", ".*")[0]
        scale = Scale({"X": (size, "nm"), "T": (exposure, "ms")})

    held, rest = divmod(pixels.stat().st_size, shape[1] * shape[2] * dtype.itemsize)
    # Recorders often write a frame more. With several, another size of frame must not fit too.
    ambiguous = held > shape[0] + 1 and any(held * side % shape[0] == 0 for side in shape[1:])
    if held < shape[0] or rest or ambiguous:
        raise InputError(
            f"{pixels} is truncated or wrongly described: {description.name} gives "
            f"{kind_of(shape, dtype)}, but of such frames there are {held} and {rest} bytes. "
            "Copy both files again, or correct the description."
        )
    notes = (f"The file holds {held:,} frames. The {shape[0]:,} that are described are read.",)
    array = raw_array(pixels, 0, shape, dtype)
    stack = Stack(array, "TYX", scale, (pixels, description), notes if held > shape[0] else ())
    return Contents.of_series("DAX" if is_dax else "Picasso raw", stack)


def _pairs(path: Path, is_dax: bool) -> Iterator[tuple[str, str]]:
    """Yield a description's keys and values. Those are ASCII, so other letters count as spaces."""
    import yaml  # Few runs need it.

    if path.stat().st_size > _LARGEST_MB * 10**6:
        raise InputError(f"{path} is too large for a description. Cut it to {_LARGEST_MB} MB.")
    raw = path.read_bytes()
    text = re.sub("[\ufeff\u200b\0]", "", raw.decode(json.detect_encoding(raw), "replace"))
    text = re.sub("[^ -~\r\n]", " ", text)
    if is_dax:
        yield from (line.partition("=")[::2] for line in text.splitlines())
        return
    try:
        # Composing builds no objects. Documents after the first tell of later processing.
        nodes = yaml.compose_all(text, yaml.BaseLoader)
        pairs = next((node.value for node in nodes if isinstance(node, yaml.MappingNode)), ())
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1
        raise InputError(
            f'{path} is not valid YAML near line {line}. Write "Key: value".'
        ) from None
    for key, value in pairs:
        if isinstance(value, yaml.ScalarNode):
            # Without quotes, the ">" of big-endian opens an empty block of text.
            yield str(key.value), value.value or (">" if value.style == ">" else "")
