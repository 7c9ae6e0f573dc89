"""Convert a file's units, and judge whether its pixel size and frame interval can be believed."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

_PREFIXES = {
    1e-12: ("p", "pico"),
    1e-9: ("n", "nano"),
    1e-6: ("u", "µ", "μ", "\\u00b5", "âµ", "micro"),  # ImageJ escapes µ, and some garble it.
    1e-3: ("m", "milli"),
    1e-2: ("c", "centi"),
    1e-1: ("d", "deci"),
    1.0: ("",),
}


def _prefixed(size: float, *names: str) -> dict[str, float]:
    return {
        prefix + name: factor * size
        for factor, prefixes in _PREFIXES.items()
        for prefix in prefixes
        for name in names
    }


_NANOMETRES = _prefixed(1e9, "m", "meter", "metre") | {
    **dict.fromkeys(["å", "angstrom", "ångström"], 0.1),
    **dict.fromkeys(["in", "inch", "inches"], 2.54e7),
    "micron": 1e3,
}
_SECONDS = _prefixed(1, "s", "sec", "second") | {
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hr", "hour"], 3600.0),
    **dict.fromkeys(["d", "day"], 86400.0),
}
_NO_UNIT = ("", "none", "pixel", "px", "frame", "reference frame")
_CREDIBLE_NM = (1.0, 10_000.0)  # Larger sizes are a printer's, such as 72 or 300 dots an inch.
_PLACEHOLDER_NM = 1000.0  # What microscope software writes when it has no calibration.


@dataclass(frozen=True)
class Scale:
    """What a source says of its sampling, credible or not. Lengths are in nanometres."""

    height: float | None = None
    width: float | None = None
    frame_interval: float | None = None
    """In seconds."""
    depth_step: float | None = None
    """Given only if the stack has an axis that the source calls depth."""
    channels: tuple[str, ...] = ()
    """Each channel's name, which may be empty."""
    unknown_units: Mapping[str, str] = field(default_factory=dict)
    """By the letter of its axis, each unit that could not be converted."""

    @classmethod
    def of(
        cls, steps: Mapping[str, tuple[Any, Any]], axes: str = "Z", channels: Iterable[str] = ()
    ) -> "Scale":
        """Return the scale that has this value and unit along each of T, Z, Y and X, if any."""
        found = {}
        unknown = {}
        for axis, (value, unit) in steps.items():
            if axis not in "TZYX":
                continue
            units = _SECONDS if axis == "T" else _NANOMETRES
            found[axis] = _convert(value, unit, units)
            if value is not None and _singular(unit, units) not in (*units, *_NO_UNIT):
                unknown[axis] = str(unit)
        height = found.get("Y")
        width = found.get("X")
        scale = cls(height, width, found.get("T"), found.get("Z"), tuple(channels), unknown)
        return scale.along(axes)

    def along(self, axes: str) -> "Scale":
        """Return the scale of a stack with these axes. Files give a step in depth regardless."""
        return self if "Z" in axes else replace(self, depth_step=None)

    @property
    def pixel_size(self) -> float | None:
        """The side of a pixel, if pixels are square and their size is credible."""
        return _credible(self.width or self.height) if self._is_square() else None

    @property
    def slice_step(self) -> float | None:
        """The distance between slices, if it is credible."""
        return _credible(self.depth_step)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the pixel size or the frame interval is ignored, though the source gives one."""
        notes = []
        size = self.width or self.height
        if not self._is_square():
            notes.append(
                f"The file's pixels are not square ({self.height:.4g} nm high, {size:.4g} nm "
                "wide), so its pixel size is ignored and the image is stretched as the frames are."
            )
        elif size and not _credible(size):
            notes.append(
                f"The file's pixel size of {size / 1000:g} µm looks like a placeholder and is "
                "ignored. --pixel-size sets the true one."
            )
        unknown = "The file's {} is ignored, as its unit {!r} is not known."
        if not size and (unit := self.unknown_units.get("X")):
            notes.append(unknown.format("pixel size", unit[:40]) + " --pixel-size sets it.")
        if not self.frame_interval and (unit := self.unknown_units.get("T")):
            notes.append(unknown.format("frame interval", unit[:40]))
        return tuple(notes)

    def _is_square(self) -> bool:
        if self.height is None or self.width is None:
            return True
        return math.isclose(self.height, self.width, rel_tol=0.01)


def seconds(value: object, unit: object) -> float | None:
    """Return a duration in seconds, or None if it or its unit is missing or meaningless."""
    return _convert(value, unit, _SECONDS)


def _credible(length: float | None) -> float | None:
    low, high = _CREDIBLE_NM
    return length if length and low <= length <= high and length != _PLACEHOLDER_NM else None


def _singular(unit: object, known: Mapping[str, float]) -> str:
    name = str(unit).strip().lower().removesuffix(".")
    # A short name has no plural: "ms" is not "m".
    return name if name in known or len(name) < 3 else name.removesuffix("s")


def _convert(value: object, unit: object, scales: Mapping[str, float]) -> float | None:
    try:
        converted = float(str(value)) * scales[_singular(unit, scales)]
    except (KeyError, ValueError):
        return None
    # Seven digits drop the rounding of TIFF's fractions and of single precision.
    return float(f"{converted:.7g}") if 0 < converted < math.inf else None
