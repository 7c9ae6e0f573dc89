"""Conditions like those of a user's movie: its PSF, noise, blinking and length."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sparcom.api import tiles
from sparcom.calibration import blinks
from sparcom.calibration.depths import usual_range
from sparcom.errors import InputError
from sparcom.methods.layers import psf_at
from sparcom.training.conditions import Conditions
from sparcom.training.filming import film
from sparcom.training.optics import phases
from sparcom.training.structures import Structures
from sparcom_ops import PSF, DepthPSF, estimate_fluctuations
from sparcom_ops.psf.tools import magnified

_MOST_FRAMES = 1500  # bounds a scene's cost; the network treats longer movies much alike
_TRIALS = 9  # films that match the photons to the movie's signal-to-noise ratio


@dataclass(frozen=True)
class KnownPSF:
    """A `Microscope` with one of the toolkit's PSFs, which was `estimated` or else given."""

    psf: PSF
    estimated: bool
    views = ((0.0, 1.0),)

    @property
    def fwhm(self) -> float:
        """The PSF's width in pixels."""
        return self.psf.fwhm

    @property
    def shows_depth(self) -> bool:
        """Whether the PSF is known at each depth."""
        return isinstance(self.psf, DepthPSF)

    def options(self, rng: Generator) -> dict[str, Any]:
        """Return the PSF, unless the user leaves it to be estimated."""
        return {} if self.estimated else {"psf": self.psf}

    def stamps(self, depth: float) -> NDArray:
        """Return the pixels round an emitter, for each of its `phases` down and across."""
        if isinstance(self.psf, DepthPSF):  # its usual range is about a wave to each side
            psf = psf_at(self.psf, self.psf.focus + depth * np.ptp(usual_range(self.psf)) / 2)
        else:
            psf = magnified(self.psf, math.hypot(1, depth / 0.4))
        reach = math.ceil(self.fwhm * (2.5 + 2 * abs(depth)))
        count = phases(self.fwhm)
        offsets = np.arange(-reach, reach + 1) + 0.5 - np.arange(count)[:, None] / count
        table = psf(offsets.reshape(-1, 1), offsets.ravel()).reshape(offsets.shape * 2)
        return np.ascontiguousarray(table.swapaxes(1, 2), np.float32)


def conditions_of(movie: Any, structures: Structures, **options: Any) -> Conditions:
    """Return the typical conditions of a movie, which is read with these options."""
    tile = next(iter(tiles(movie, **options)))
    calibration = tile.calibration
    found = calibration.fluctuations
    if not blinks(found):
        raise InputError("Nothing blinks in the movie of --like. Give one that does.")
    # The noise's slope is the camera's gain. All noise of the dark places counts as background.
    dark = np.quantile(found.noise(tile.mean), 0.1)
    background = dark / found.noise.slope**2 if found.noise.slope > 0 else math.inf
    conditions = Conditions(
        microscope=KnownPSF(calibration.psf, calibration.estimated),
        clear=True,
        frames=min(round(calibration.frames), _MOST_FRAMES),
        photons=150 * calibration.psf.fwhm,
        duty=0.1,
        on_time=1 / (1 - np.clip(found.correlation, 0, 0.95)),
        background=float(np.clip(background, 1, 1000)),
        read_noise=0,
        camera="plain",
    )
    # The ratio grows as the photons or their square, and differs from sample to sample.
    for trial in range(_TRIALS):
        short = replace(conditions, frames=200)
        snr = estimate_fluctuations(film(structures, short, np.random.default_rng(trial)).movie).snr
        change = np.clip(found.snr / snr, 0.03, 30) ** (0.7 / (1 + trial))
        conditions = replace(conditions, photons=conditions.photons * change)
    return conditions


def varied(typical: Conditions, rng: Generator) -> Conditions:
    """Return conditions near these. A movie does not show how often each dye is on."""
    any_other = Conditions.random(rng)
    return replace(
        typical,
        clear=any_other.clear,
        thickness=rng.uniform(0, 0.5) if typical.microscope.shows_depth else any_other.thickness,
        duty=any_other.duty,
        frames=max(round(typical.frames * rng.lognormal(0, 0.2)), 15),
        photons=typical.photons * rng.lognormal(0, 0.35),
        background=typical.background * rng.lognormal(0, 0.3),
    )
