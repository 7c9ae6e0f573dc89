"""Bare pixels with a description beside them: Picasso's .raw and .yaml, and .dax and .inf."""

import codecs
import json
import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sparcom.errors import InputError
from sparcom.io.messages import incomplete, kind_of, printable, reading
from sparcom.io.stacks.planes import RawArray
from sparcom.io.stacks.scale import Scale
from sparcom.io.stacks.stack import Contents, Stack

_DESCRIPTIONS = {".raw": (".yaml", ".yml"), ".dax": (".inf",)}
_COUNT = r"([1-9][0-9]{0,11})(?:\.0)?"


class Entries:
    """The keys and values of a description. Keys match in any letter case and spacing."""

    def __init__(self, path: Path, pairs: Iterable[tuple[str, str]], separator: str) -> None:
        self._path = path
        self._separator = separator
        self._values: dict[str, set[str]] = {}
        for key, value in pairs:
            self._values.setdefault(_folded(key), set()).add(_folded(value))

    def get(self, key: str) -> str | None:
        """Return a value in lower case, or None if the key is absent."""
        values = sorted(self._values.get(_folded(key), ()))
        if len(values) > 1:
            raise InputError(
                f"{self._path} gives {key} both as {printable(values[0])} and as "
                f"{printable(values[1])}. Delete the wrong line."
            )
        return values[0] if values else None

    def require(self, key: str, pattern: str, example: str) -> re.Match[str]:
        """Return the match of a value that has to be there."""
        value = self.get(key)
        line = f'"{key}{self._separator}{example}"'
        if value is None:
            raise InputError(f'{self._path} does not give "{key}". Add a line such as {line}.')
        if match := re.fullmatch(pattern, value):
            return match
        raise InputError(
            f'{self._path} gives {key} as "{printable(value)}", which can\'t be read. '
            f"Write the line like {line}."
        )


def raw_pair(path: Path) -> tuple[Path, Path] | None:
    """Return the pixels' file and its description, if this is one of them and both exist."""
    suffix = path.suffix.lower()
    for pixels, descriptions in _DESCRIPTIONS.items():
        if suffix == pixels and (other := _beside(path, descriptions)):
            return path, other
        if suffix in descriptions and (other := _beside(path, (pixels,))):
            return other, path
    return None


def refuse_lone_half(path: Path) -> None:
    """Refuse a file of bare pixels, for which `raw_pair` found no description."""
    if descriptions := _DESCRIPTIONS.get(path.suffix.lower()):
        raise incomplete(
            f"{path} holds bare pixels, whose size and type are in {path.stem}{descriptions[0]}, "
            "which is missing"
        )


def open_raw(pixels: Path, description: Path) -> Contents:
    """Return the contents of a file of bare pixels."""
    is_dax = pixels.suffix.lower() == ".dax"
    with reading(description):
        text = _decoded(description.read_bytes())
        shape, dtype, scale = (_parse_inf if is_dax else _parse_yaml)(description, text)
    _check_size(pixels, description, shape, dtype)
    paths = (pixels, description)
    stack = Stack(RawArray(pixels, 0, shape, dtype), "TYX", paths, scale)
    return Contents.single("DAX" if is_dax else "Picasso raw", stack, paths)


def _parse_yaml(path: Path, text: str) -> tuple[list[int], np.dtype, Scale]:
    import yaml  # Few runs need it.

    try:
        # Composing builds no objects. Documents after the first tell of later processing.
        documents = yaml.compose_all(text.replace("\t", " "), yaml.BaseLoader)
        root = next((node for node in documents if isinstance(node, yaml.MappingNode)), None)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" near line {mark.line + 1}" if mark else ""
        raise InputError(
            f'{path} is not valid YAML{place}. Write each entry on a line, like "Width: 256".'
        ) from error
    # Without quotes, the ">" of big-endian opens an empty block of text.
    pairs = [
        (str(key.value), ">" if value.style == ">" and not value.value else value.value)
        for key, value in (root.value if root else [])
        if isinstance(key, yaml.ScalarNode) and isinstance(value, yaml.ScalarNode)
    ]
    entries = Entries(path, pairs, ": ")
    shape = [int(entries.require(key, _COUNT, "256")[1]) for key in ("Frames", "Height", "Width")]
    kind = entries.require("Data Type", "u?int(8|16|32|64)|float(16|32|64)", "uint16")[0]
    order = entries.require("Byte Order", "[<>]", "<")[0]
    keys = [key for key in ("Pixelsize", "Camera.Pixelsize") if entries.get(key) not in (None, "")]
    size = None
    if keys and entries.get(keys[0]) not in ("null", "none"):
        number = entries.require(keys[0], r"([0-9]+\.?[0-9]*(?:e[+-]?[0-9]+)?) ?(?:nm)?", "130")
        size = number[1]
    exposure = entries.get("Camera.Integration Time")
    scale = Scale.of({"Y": (size, "nm"), "X": (size, "nm"), "T": (exposure, "ms")})
    return shape, np.dtype(kind).newbyteorder(">" if order == ">" else "<"), scale


def _parse_inf(path: Path, text: str) -> tuple[list[int], np.dtype, Scale]:
    lines = (line.partition("=") for line in text.splitlines())
    entries = Entries(path, ((key, value) for key, equals, value in lines if equals), " = ")
    size = entries.require("frame dimensions", f"{_COUNT} ?[x×] ?{_COUNT}", "256 x 256")
    frames = entries.require("number of frames", _COUNT, "1000")
    kind = entries.require(
        "data type",
        r"16[ -]bit (?:unsigned )?integers?\b.*\b(big|little)[ -]endian\b.*",
        "16 bit integers (binary, little endian)",
    )
    shape = [int(frames[1]), int(size[2]), int(size[1])]  # The width is written first.
    return shape, np.dtype(">u2" if kind[1] == "big" else "<u2"), Scale()


def _check_size(pixels: Path, description: Path, shape: list[int], dtype: np.dtype) -> None:
    """Refuse any mismatch: a short file can't be told from a wrong width, height or type."""
    frame_bytes = math.prod(shape[1:]) * dtype.itemsize
    needed = shape[0] * frame_bytes
    size = pixels.stat().st_size
    if size == needed:
        return
    remedy = "Copy both files again, or correct the description"
    if size % frame_bytes == 0:
        remedy += f": with frames of that size and type, there are {size // frame_bytes}"
    raise InputError(
        f"{pixels} is truncated or wrongly described: it has {size:,} bytes, where the "
        f"{kind_of(shape, dtype)} of {description.name} take {needed:,}. {remedy}."
    )


def _decoded(raw: bytes) -> str:
    """Return text as any editor saved it. What is read is ASCII, so the code page is moot."""
    encoding: str = json.detect_encoding(raw)  # By its byte-order mark, or by where its zeros lie.
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding.startswith("utf-8"):  # Then it is a code page. In DOS, FF is a no-break space.
            raw = raw.removeprefix(codecs.BOM_UTF8).replace(b"\xff", b" ")
            encoding = "cp1252"
        text = raw.decode(encoding, "replace")
    # Byte-order marks, DOS's end-of-file mark and padding go; no-break spaces become spaces.
    return re.sub("[\ufeff\u200b\x1a\0]", "", text).replace("\xa0", " ")


def _folded(text: str) -> str:
    return " ".join(text.split()).casefold()


def _beside(path: Path, suffixes: tuple[str, ...]) -> Path | None:
    others = (path.with_suffix(cased) for suffix in suffixes for cased in (suffix, suffix.upper()))
    return next((other for other in others if other.is_file()), None)
