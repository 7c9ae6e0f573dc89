"""Random microscopes, whose PSFs are a little unlike any that the toolkit assumes."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sparcom.training.structures import log_uniform
from sparcom_ops import PSF, AiryPSF, DiffractionPSF, GaussianPSF
from sparcom_ops.psf.depth import pupil_radius

_INDEX = 1.518
# Samples across the pupil. The PSF then repeats after 64 widths, far beyond any table.
_PUPIL = np.linspace(-1, 1, 65)


class Microscope(Protocol):
    """What films a sample. Depths are in waves at the pupil's rim: 700 nm at NA 1.4."""

    @property
    def fwhm(self) -> float:
        """The PSF's width in pixels."""

    @property
    def views(self) -> tuple[tuple[float, float], ...]:
        """Each view's focal depth, and its share of the light over that of the first."""

    @property
    def shows_depth(self) -> bool:
        """Whether it is made for thick samples."""

    def stamps(self, depth: float) -> NDArray:
        """Return the pixels round an emitter, for each of its `phases` down and across."""

    def options(self, rng: Generator) -> dict[str, Any]:
        """Return the options in which a user might describe it."""


def phases(fwhm: float) -> int:
    """Return the places within a pixel, along each axis, at which an emitter can lie."""
    return round(32 / fwhm)


def random_microscope(rng: Generator) -> "Pupil":
    """Return a microscope: half have the usual sampling, and some are astigmatic or biplane."""
    fwhm = log_uniform(rng, 2.25, 2.9) if rng.random() < 0.5 else log_uniform(rng, 1.6, 5.2)
    if rng.random() < 0.13:
        return depth_microscope(rng, fwhm)
    astigmatism, coma, spherical = rng.choice([0, 1]) * rng.normal(0, (0.05, 0.05, 0.06))
    return Pupil(
        fwhm=fwhm,
        gaussian=rng.random() < 0.4,
        sine=0.922 if rng.random() < 0.5 else rng.uniform(0.65, 0.97),
        astigmatism=float(np.clip(astigmatism, -0.15, 0.15)),
        coma=coma,
        spherical=spherical,
        angle=rng.uniform(0, np.pi),
    )


def depth_microscope(rng: Generator, fwhm: float) -> "Pupil":
    """Return an astigmatic or a biplane microscope."""
    if rng.random() < 0.7:
        return Pupil(fwhm=min(fwhm, 4.6), astigmatism=rng.uniform(0.18, 0.38))
    apart = rng.uniform(0.4, 0.8)
    return Pupil(fwhm=fwhm, views=((-apart / 2, 1.0), (apart / 2, rng.uniform(0.7, 1.3))))


@dataclass(frozen=True, kw_only=True)
class Pupil:
    """A `Microscope` that is given by its pupil, with aberrations in waves at the rim.

    `fwhm` is the PSF's width, were there no aberrations. `sine` is the aperture over the refractive
    index, and a `gaussian` PSF has neither rings nor aberrations.
    """

    fwhm: float
    gaussian: bool = False
    sine: float = 0.922
    astigmatism: float = 0.0
    coma: float = 0.0
    spherical: float = 0.0
    angle: float = 0.0
    views: tuple[tuple[float, float], ...] = ((0.0, 1.0),)

    @property
    def shows_depth(self) -> bool:
        """Whether it has a cylindrical lens or several views."""
        return self.astigmatism > 0.15 or len(self.views) > 1

    def options(self, rng: Generator) -> dict[str, Any]:
        """Return no PSF, or one that is a few percent off, and at times ask for a volume."""
        several = len(self.views) > 1
        if not several and rng.random() > (0.7 if self.shows_depth else 0.15):
            return {}
        psfs = self._as_given(rng.lognormal(0, 0.02))
        volume = self.shows_depth and rng.random() < 0.6
        given = {"psf": psfs, "views": True, "axes": "TCYX"} if several else {"psf": psfs[0]}
        return {**given, "volume": volume, "pixel_size": 100}

    def _as_given(self, scale: float) -> list[PSF]:
        if self.gaussian:
            return [GaussianPSF.from_fwhm(self.fwhm * scale)]
        na = self.sine * _INDEX
        wavelength = na / pupil_radius(self.fwhm) * scale
        if not self.shows_depth:
            return [AiryPSF(wavelength, na)]
        wave = wavelength / (_INDEX * (1 - math.sqrt(1 - self.sine**2)))
        astigmatism = self.astigmatism * wave
        return [DiffractionPSF(wavelength, na, astigmatism, focus=z * wave) for z, _ in self.views]

    def stamps(self, depth: float) -> NDArray:
        """Return the pixels round an emitter, for each of its `phases` down and across."""
        reach = math.ceil(self.fwhm * ((2 if self.gaussian else 3.5) + 3 * abs(depth)))
        count = phases(self.fwhm)
        cells = np.arange((2 * reach + 2) * count)
        offsets = (cells + 0.5) / count - reach - 1
        light = self._light(offsets, depth) / count**2
        fade = np.clip(4 * (1 - np.abs(offsets) / reach), 0, 1)  # so that no edge shows
        # `gather` adds up the cells of each pixel. It has a row for each phase and pixel.
        first = count * np.arange(1, 2 * reach + 2) - np.arange(count)[:, None]
        within = cells - first.reshape(-1, 1)
        gather = (((within >= 0) & (within < count)) * fade).astype(np.float32)
        table = (gather @ light.astype(np.float32) @ gather.T).reshape(first.shape * 2)
        return np.ascontiguousarray(table.swapaxes(1, 2))

    def _light(self, offsets: NDArray, depth: float) -> NDArray:
        """Return the share of an emitter's light that falls on each unit of area."""
        if self.gaussian:
            # The camera's pixel adds a variance of 1/12.
            sigma = math.sqrt(((self.fwhm / 2.355) ** 2 - 1 / 12) * (1 + (depth / 0.4) ** 2))
            profile = np.exp(-np.minimum((offsets / sigma) ** 2 / 2, 30))
            return np.outer(profile, profile) / (2 * np.pi * sigma**2)
        radii = np.hypot(_PUPIL[:, None], _PUPIL)
        angles = np.arctan2(_PUPIL, _PUPIL[:, None]) - self.angle
        step = _PUPIL[1] - _PUPIL[0]
        opening = np.clip((1 - radii) / step + 0.5, 0, 1)
        radii = radii.clip(0, 1)
        sag = (1 - np.sqrt(1 - (self.sine * radii) ** 2)) / (1 - math.sqrt(1 - self.sine**2))
        waves = (depth - self.astigmatism * np.cos(2 * angles)) * sag
        waves += self.coma * (3 * radii**3 - 2 * radii) * np.cos(angles)
        waves += self.spherical * 6 * (radii**4 - radii**2)
        pupil = (opening * np.exp(2j * np.pi * waves)).astype(np.complex64)
        cutoff = pupil_radius(self.fwhm)
        rays = np.exp(2j * np.pi * cutoff * np.outer(offsets, _PUPIL)).astype(np.complex64)
        return np.abs(rays @ pupil @ rays.T) ** 2 * (cutoff * step) ** 2 / np.sum(opening**2)
