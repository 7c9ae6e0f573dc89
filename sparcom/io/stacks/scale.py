"""Convert a file's units, and judge whether its pixel size and frame interval can be believed."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

_NANOMETRES = {
    **dict.fromkeys(["nm", "nanometer", "nanometers", "nanometre"], 1.0),
    **dict.fromkeys(["um", "µm", "μm", "\\u00b5m", "micron", "microns", "micrometer"], 1e3),
    **{"pm": 1e-3, "å": 0.1, "mm": 1e6, "cm": 1e7, "inch": 2.54e7, "in": 2.54e7},
    **{"m": 1e9, "meter": 1e9, "millimeter": 1e6, "centimeter": 1e7, "angstrom": 0.1},
}
_SECONDS = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1.0),
    **dict.fromkeys(["us", "µs", "μs", "\\u00b5s", "usec"], 1e-6),
    **{"ns": 1e-9, "ms": 1e-3, "msec": 1e-3, "min": 60.0, "h": 3600.0, "hr": 3600.0},
    **{"microsecond": 1e-6, "millisecond": 1e-3, "minute": 60.0, "hour": 3600.0},
}
_CREDIBLE_NM = (1.0, 10_000.0)  # Larger sizes are a printer's, such as 72 or 300 dots an inch.
_PLACEHOLDER_NM = 1000.0  # What microscope software writes when it has no calibration.


@dataclass(frozen=True)
class Scale:
    """What a source says of its sampling, not yet judged. Lengths are in nanometres."""

    height: float | None = None
    width: float | None = None
    frame_interval: float | None = None
    """In seconds."""
    depth_step: float | None = None
    """Given only if the stack has an axis that the source calls depth."""
    channels: tuple[str, ...] = ()
    """Each channel's name, which may be empty."""

    @classmethod
    def of(
        cls, steps: Mapping[str, tuple[Any, Any]], axes: str = "Z", channels: Iterable[str] = ()
    ) -> "Scale":
        """Return the scale that has this value and unit along each of T, Z, Y and X, if any."""
        found = {
            axis: _convert(*step, _SECONDS if axis == "T" else _NANOMETRES)
            for axis, step in steps.items()
        }
        scale = cls(found.get("Y"), found.get("X"), found.get("T"), found.get("Z"), tuple(channels))
        return scale.along(axes)

    def along(self, axes: str) -> "Scale":
        """Return the scale of a stack with these axes. Files give a step in depth regardless."""
        return self if "Z" in axes else replace(self, depth_step=None)


def seconds(value: object, unit: object) -> float | None:
    """Return a duration in seconds, or None if it or its unit is missing or meaningless."""
    return _convert(value, unit, _SECONDS)


def credible_pixel_size(scale: Scale) -> tuple[float | None, tuple[str, ...]]:
    """Return the pixel size in nanometres, or None and perhaps the reason to doubt it."""
    known = [size for size in (scale.height, scale.width) if size is not None]
    if not known:
        return None, ()
    height = known[0]
    width = known[-1]
    if not math.isclose(height, width, rel_tol=0.01):
        return None, (
            f"The file's pixels are not square ({height:.4g} nm high, {width:.4g} nm wide), so its "
            "pixel size is ignored and the image is stretched as the frames are.",
        )
    if not _CREDIBLE_NM[0] <= width <= _CREDIBLE_NM[1] or width == _PLACEHOLDER_NM:
        return None, (
            f"The file's pixel size of {width / 1000:g} µm looks like a placeholder and is "
            "ignored. --pixel-size sets the true one.",
        )
    return width, ()


def credible_depth_step(scale: Scale) -> float | None:
    """Return the distance between slices in nanometres, unless it is a placeholder."""
    step = scale.depth_step
    if step is None or step == _PLACEHOLDER_NM:
        return None
    return step if _CREDIBLE_NM[0] <= step <= _CREDIBLE_NM[1] else None


def _convert(value: object, unit: object, scales: Mapping[str, float]) -> float | None:
    try:
        converted = float(str(value)) * scales[str(unit).strip().lower()]
    except (KeyError, ValueError):
        return None
    # Seven digits drop the rounding of TIFF's fractions and of single precision.
    return float(f"{converted:.7g}") if 0 < converted < math.inf else None
