"""Convert a file's units, and judge whether its pixel size and frame interval can be believed."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

_PREFIXES = {"p": 1e-12, "pico": 1e-12, "n": 1e-9, "nano": 1e-9, "m": 1e-3, "milli": 1e-3, "": 1}
_PREFIXES |= {"c": 1e-2, "centi": 1e-2, "d": 1e-1, "deci": 1e-1}
_PREFIXES |= dict.fromkeys(["u", "μ", "âμ", "î¼", "micro"], 1e-6)  # Some programs garble the mu.
_NANOMETRES = {p + m: 1e9 * size for p, size in _PREFIXES.items() for m in ("m", "meter", "metre")}
_NANOMETRES |= {"micron": 1e3, "å": 0.1, "angstrom": 0.1, "ångström": 0.1}
_NANOMETRES |= dict.fromkeys(["in", "inch", "inches"], 2.54e7)
_SECONDS = {p + s: size for p, size in _PREFIXES.items() for s in ("s", "sec", "second")}
_SECONDS |= {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}
_NO_UNIT = dict.fromkeys(["", "none", "pixel", "px", "frame", "reference frame"], 0.0)
_CREDIBLE_NM = (1.0, 10_000.0)  # Larger sizes are a printer's, such as 72 or 300 dots an inch.
_PLACEHOLDER_NM = 1000.0  # What microscope software writes when it has no calibration.


@dataclass(frozen=True)
class Scale:
    """What a source says of its axes, credible or not."""

    steps: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)
    """The value and the unit along each of T, Z, Y and X, as far as the source gives them."""
    channels: Sequence[str] = ()

    def step(self, axis: str) -> float | None:
        """Return the step along an axis in seconds or nanometres, if it is known."""
        try:
            step = float(str(self.steps[axis][0])) * (self._factor(axis) or 0)
        except (KeyError, ValueError):
            return None
        step = abs(step) if axis == "Z" else step  # A stack may be taken downwards.
        # Seven digits drop the rounding of TIFF's fractions and of single precision.
        return float(f"{step:.7g}") if 0 < step < math.inf else None

    def length(self, *axes: str) -> float | None:
        """Return the step along these axes, if they agree on it and it is credible."""
        if not (sizes := list(filter(None, map(self.step, axes)))):
            return None
        credible = _CREDIBLE_NM[0] <= sizes[0] <= _CREDIBLE_NM[1] and sizes[0] != _PLACEHOLDER_NM
        return sizes[0] if credible and math.isclose(sizes[0], sizes[-1], rel_tol=0.01) else None

    def only(self, axes: str) -> "Scale":
        """Return what it says of these axes."""
        steps = {axis: step for axis, step in self.steps.items() if axis in axes}
        return Scale(steps, self.channels if "C" in axes else ())

    def has_unknown_unit(self, axis: str) -> bool:
        """Tell whether the step along an axis is given in a unit that can't be converted."""
        return self.steps.get(axis, [None])[0] is not None and self._factor(axis) is None

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the pixel size or the frame interval is ignored, though the source gives one."""
        notes = [
            f"The file's {what} is ignored, as its unit {self.steps[axis][1]!r:.40} is unknown."
            for axis, what in (("X", "pixel size"), ("T", "frame interval"))
            if self.has_unknown_unit(axis)
        ]
        if (width := self.step("X") or self.step("Y")) and not self.length("X", "Y"):
            notes.append(
                f"The file's pixel size, {self.step('Y') or width:g} by {width:g} nm, is ignored, "
                "as it is not square or looks like a placeholder. --pixel-size sets it."
            )
        return tuple(notes)

    def _factor(self, axis: str) -> float | None:
        """Return the size of an axis's unit: 0 if it has none, and None if it is not known."""
        factors = (_SECONDS if axis == "T" else _NANOMETRES) | _NO_UNIT
        # ImageJ escapes whatever is not ASCII.
        unit = str(self.steps[axis][1])
        name = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), unit)
        name = name.strip().casefold().removesuffix(".")
        # A short name has no plural: "ms" is not "m".
        return factors.get(name if name in factors or len(name) < 3 else name.removesuffix("s"))
