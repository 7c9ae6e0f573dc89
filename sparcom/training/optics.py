"""Random microscopes, whose spots are a little unlike any that the toolkit assumes."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sparcom.training.structures import log_uniform
from sparcom_ops import PSF, AiryPSF, DiffractionPSF, GaussianPSF

_INDEX = 1.518
# Samples across the pupil. The spot then repeats after 64 widths, far beyond any table.
_PUPIL = np.linspace(-1, 1, 65)


@dataclass(frozen=True)
class Optics:
    """A microscope. Depths and aberrations are in waves at the pupil's rim: 700 nm at NA 1.4.

    `fwhm` is the spot's width in pixels, were there no aberrations. `sine` is the aperture over the
    refractive index, and a `gaussian` spot has neither rings nor aberrations.
    """

    fwhm: float
    gaussian: bool
    sine: float
    astigmatism: float
    coma: float
    spherical: float
    angle: float

    @classmethod
    def random(cls, rng: Generator) -> Self:
        """Return a microscope: half have the usual sampling, and some a cylindrical lens."""
        usual = rng.random() < 0.5
        lens = rng.random() < 0.1
        astigmatism, coma, spherical = rng.choice([0, 1]) * rng.normal(0, (0.05, 0.05, 0.06))
        return cls(
            fwhm=log_uniform(rng, 2.25, 2.9) if usual else log_uniform(rng, 1.6, 5.2),
            gaussian=not lens and rng.random() < 0.4,
            sine=0.922 if lens or rng.random() < 0.5 else rng.uniform(0.65, 0.97),
            astigmatism=rng.uniform(0.2, 0.35) if lens else astigmatism,
            coma=0 if lens else coma,
            spherical=0 if lens else spherical,
            angle=0 if lens else rng.uniform(0, np.pi),
        )

    @property
    def phases(self) -> int:
        """The places within a pixel, along each axis, at which an emitter can lie."""
        return round(32 / self.fwhm)

    def as_given(self, rng: Generator) -> PSF:
        """Return the spot as a user might describe it, a few percent off."""
        error = rng.lognormal(0, 0.025)
        if self.gaussian:
            return GaussianPSF.from_fwhm(self.fwhm * error)
        na = self.sine * _INDEX
        wavelength = na / self._cutoff * error
        if self.astigmatism < 0.2:
            return AiryPSF(wavelength, na)
        wave = wavelength / (_INDEX * (1 - math.sqrt(1 - self.sine**2)))
        return DiffractionPSF(wavelength, na, self.astigmatism * wave)

    def stamps(self, depth: float) -> NDArray:
        """Return the pixels round an emitter, for each of its phases down and across."""
        reach = math.ceil(self.fwhm * ((2 if self.gaussian else 3.5) + 3 * abs(depth)))
        phases = self.phases
        cells = np.arange((2 * reach + 2) * phases)
        offsets = (cells + 0.5) / phases - reach - 1
        light = self._light(offsets, depth) / phases**2
        fade = np.clip(4 * (1 - np.abs(offsets) / reach), 0, 1)  # so that no edge shows
        # `gather` adds up the cells of each pixel. It has a row for each phase and pixel.
        first = phases * np.arange(1, 2 * reach + 2) - np.arange(phases)[:, None]
        within = cells - first.reshape(-1, 1)
        gather = (((within >= 0) & (within < phases)) * fade).astype(np.float32)
        table = (gather @ light.astype(np.float32) @ gather.T).reshape(first.shape * 2)
        return np.ascontiguousarray(table.swapaxes(1, 2))

    @property
    def _width(self) -> float:
        """The width before the camera's pixel adds its own."""
        return math.sqrt(self.fwhm**2 - 0.46)  # 2.355² / 12, from a pixel's variance of 1/12

    @property
    def _cutoff(self) -> float:
        """The pupil's radius, in cycles a pixel."""
        return 0.51 / self._width

    def _light(self, offsets: NDArray, depth: float) -> NDArray:
        """Return the share of an emitter's light that falls on each unit of area."""
        if self.gaussian:
            sigma = self._width / 2.355 * math.sqrt(1 + (depth / 0.4) ** 2)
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
        rays = np.exp(2j * np.pi * self._cutoff * np.outer(offsets, _PUPIL)).astype(np.complex64)
        return np.abs(rays @ pupil @ rays.T) ** 2 * (self._cutoff * step) ** 2 / np.sum(opening**2)
