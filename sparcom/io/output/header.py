"""The JSON that a saved image carries: its shape, its calibration and how it was made."""

import json
import math
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from sparcom.errors import InputError
from sparcom.io.messages import damaged

DTYPE = np.dtype("<f4")
"""The type of every saved pixel."""
SOFTWARE = "sparcom"
"""The TIFF tag by which a result is told from a movie in the same folder."""

_NEWEST_VERSION = 3
_MARK = '{"sparcom_format":'
_STEP_TOLERANCE = 1e-3  # Of a step. It lets depths pass that were computed in single precision.


@dataclass(frozen=True)
class Header:
    """The arguments of `write_image`, as plain Python values that agree with each other."""

    shape: tuple[int, ...]
    pixel_size: float | None
    origin: tuple[float, float]
    frame_interval: float | None
    depths: list[float] | None
    channels: list[str] | None
    record: dict[str, Any]

    def __post_init__(self) -> None:
        if len(self.shape) != len(self.axes) or min(self.shape) < 1:
            raise InputError(
                f"An image is ([windows,] [depths,] [channels,] rows, columns), not {self.shape}. "
                "A volume needs its depths, and a composite its channels."
            )
        for name in ("pixel_size", "frame_interval"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be a positive number or None, not {value}.")
        for name, letter in (("depths", "Z"), ("channels", "C")):
            values = getattr(self, name)
            if values is not None and np.shape(values) != (self.shape[self.axes.index(letter)],):
                raise InputError(f"The {name} {values} do not fit {self.axes} {self.shape}.")
        if self.depths is not None and not _rise_evenly(self.depths):
            raise InputError(f"depths must rise in even steps, which {self.depths} do not.")
        if not all(isinstance(name, str) and name.isprintable() for name in self.channels or ()):
            raise InputError(f"channels must be printable names, which {self.channels} are not.")

    @classmethod
    def from_text(cls, text: object, path: Path) -> Self:
        """Return the header within a file's description, to which Fiji may have added."""
        if not isinstance(text, str) or _MARK not in text:
            raise InputError(f"{path} holds no sparcom settings. Give an image that sparcom wrote.")
        try:
            fields, _ = json.JSONDecoder().raw_decode(text, text.index(_MARK))
        except (ValueError, RecursionError) as error:
            raise damaged(path, "its settings are not valid JSON") from error
        version = fields["sparcom_format"]
        if isinstance(version, int) and version > _NEWEST_VERSION:
            raise InputError(
                f"{path} has settings of format version {version}, and this sparcom reads up to "
                f"version {_NEWEST_VERSION}. Update sparcom."
            )
        match fields:
            case {
                "shape": [*shape],
                "pixel_size_nm": size,
                "origin": [int() | float() as row, int() | float() as column],
                "frame_interval_s": interval,
                "record": dict(record),
            } if all(isinstance(length, int) for length in shape):
                depths = fields.get("depths_nm")
                channels = fields.get("channels")
                with suppress(InputError, TypeError, ValueError):
                    origin = (row, column)
                    header = cls(tuple(shape), size, origin, interval, depths, channels, record)
                    if header.version == version:
                        return header
        raise damaged(path, "its settings are incomplete")

    @property
    def version(self) -> int:
        """The lowest version that describes the image, so that older releases read all they can."""
        if self.channels is not None:
            return 3
        return 1 if self.depths is None else 2

    @property
    def axes(self) -> str:
        """A letter for each axis, from TZCYX."""
        depth = "" if self.depths is None else "Z"
        channel = "" if self.channels is None else "C"
        time = "T" if len(self.shape) > len(depth + channel) + 2 else ""
        return time + depth + channel + "YX"

    @property
    def depth_step(self) -> float | None:
        """Nanometres between slices, if there are several."""
        if self.depths is None or len(self.depths) == 1:
            return None
        return (self.depths[-1] - self.depths[0]) / (len(self.depths) - 1)

    def to_json(self) -> str:
        """Return the text that the file stores."""
        fields: dict[str, Any] = {
            "sparcom_format": self.version,
            "shape": self.shape,
            "pixel_size_nm": self.pixel_size,
            "origin": self.origin,
            "frame_interval_s": self.frame_interval,
        }
        if self.depths is not None:
            fields["depths_nm"] = self.depths
        if self.channels is not None:
            fields["channels"] = self.channels
        fields["record"] = self.record
        return json.dumps(fields, default=_plain)


def _rise_evenly(depths: list[float]) -> bool:
    steps = np.diff(depths)
    even = np.allclose(steps, steps[:1], rtol=_STEP_TOLERANCE, atol=0)
    return bool(np.isfinite(depths).all() and (steps > 0).all() and even)


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(f"A record holds only what JSON can, not a {type(value).__name__}.")
