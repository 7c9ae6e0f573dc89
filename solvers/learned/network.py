"""A trained network as ONNX Runtime runs it, and the PSFs and grids that it is trained for."""

import hashlib
import math
import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.learned.evidence import MAPS
from sparcom_ops.psf.base import PSFFunction

#: The weights that come with the package. ``python -m sparcom.training`` makes them.
SHIPPED = Path(__file__).with_name("weights.onnx")
#: The name of the network's input. It changes whenever the meaning of the maps does.
INPUT = "evidence_3"
#: The network halves its grid three times, so the maps' sides are multiples of this.
MULTIPLE = 8

# Weights that are tuned for one PSF serve widths between these shares of its own.
_AROUND_OWN = (0.85, 1.15)

#: The least and the greatest FWHM, in camera pixels.
WIDTHS = (1.7, 5.0)

# The fewest points of the grid across the PSF. The network thus sees all microscopes at about one
# scale. Fewer, or a factor under 3, make its lines too wide.
_SAMPLES = 9.3
_FACTORS = (3, 6)
# The least cosine between a PSF and the Gaussian of its width. Astigmatic PSFs have over 0.92 in
# focus, and a double helix 0.7.
_LIKENESS = 0.85
_STEP = 0.1  # pixels between the samples of a PSF, which gives its width to a percent


class Network:
    """Takes the maps of `Evidence`, and gives the logarithms of the mean and the deviation.

    It holds the weights themselves, so a cluster's workers need no copy of the file. Other weights
    than the shipped ones are tried at once, and raise a ValueError if they don't fit.
    """

    def __init__(self, path: str | os.PathLike[str] = SHIPPED) -> None:
        self._weights = Path(path).read_bytes()
        #: The start of the file's SHA-256.
        self.version = hashlib.sha256(self._weights).hexdigest()[:12]
        if path != SHIPPED and not self._fits():
            raise ValueError(
                f"{os.fspath(path)} is not a network for this release. Give the weights.onnx that "
                "`python -m sparcom.training` of this release wrote."
            )

    def __call__(self, maps: NDArray) -> NDArray:
        """Return both logarithms, relative to the evidence's `scale`."""
        _, rows, columns = maps.shape
        top, left = -rows % MULTIPLE // 2, -columns % MULTIPLE // 2
        padding = [(0, 0), (top, -rows % MULTIPLE - top), (left, -columns % MULTIPLE - left)]
        (answer,) = _session(self._weights).run(None, {INPUT: np.pad(maps, padding, "edge")[None]})
        return answer[0, :, top : top + rows, left : left + columns]

    def unsuited(self, fwhm: float, compact: bool = True) -> str | None:
        """Return a clause that says why it can't serve a PSF, or None if it can."""
        narrowest, widest = WIDTHS
        if own := _session(self._weights).get_modelmeta().custom_metadata_map.get("fwhm"):
            narrowest, widest = (round(float(own) * share, 1) for share in _AROUND_OWN)
        elif not compact:
            return "the PSF is not one compact peak, as all were that the network was trained for"
        if narrowest <= round(fwhm, 1) <= widest:
            return None
        return (
            f"the PSF is {fwhm:.1f} pixels wide, and the network was trained for {narrowest:g} to "
            f"{widest:g}"
        )

    def _fits(self) -> bool:
        _runtime()  # its absence is not the file's fault
        try:
            answer = self(np.zeros((MAPS, MULTIPLE, 2 * MULTIPLE), np.float32))
        except Exception:  # the runtime's errors share no other base
            return False
        return answer.shape == (2, MULTIPLE, 2 * MULTIPLE) and bool(np.isfinite(answer).all())


def _runtime() -> Any:
    """Import ONNX Runtime, which reports to its maker unless it is told not to."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # it reads this as it loads
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # for Windows, and if it was loaded before
    return onnxruntime


@lru_cache(maxsize=4)
def _session(weights: bytes) -> Any:
    runtime = _runtime()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = 1  # the tiles already keep every core busy
    options.enable_mem_pattern = False  # one block for each size of tile fragments the memory
    options.log_severity_level = 4  # what goes wrong is raised too
    return runtime.InferenceSession(weights, options, providers=["CPUExecutionProvider"])


def factor_for(fwhm: float) -> int:
    """Return how many times finer than the camera's the network's grid is, for a PSF's width."""
    return int(np.clip(math.ceil(_SAMPLES / fwhm), *_FACTORS))


def measure(psf: PSFFunction) -> tuple[float, bool]:
    """Return a PSF's FWHM, and whether it is one compact peak."""
    offsets = np.arange(-3 * WIDTHS[1], 3 * WIDTHS[1], _STEP)
    light = psf(offsets[:, None], offsets)
    fwhm = 2 * _STEP * math.sqrt(np.sum(light >= light.max() / 2) / math.pi)
    profile = 2 ** (-4 * (offsets / fwhm) ** 2)
    likeness = profile @ light @ profile / (profile @ profile * np.linalg.norm(light))
    return fwhm, bool(likeness > _LIKENESS)
