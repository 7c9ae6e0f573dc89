"""The PSF that the user describes, in the model's camera pixels."""

from typing import cast

import numpy as np

from sparcom._arguments import checked_psf
from sparcom.errors import InputError
from sparcom.io import read_psf
from sparcom.io.sources import read_psf_step
from sparcom.options import Options
from sparcom_ops import PSF, AiryPSF, BeadPSF, GaussianPSF, MeasuredPSF

# Pixels. Outside these lies a length in the wrong unit: no camera samples a PSF so.
_CREDIBLE_FWHM = (0.5, 30.0)


def given_psf(options: Options, pixel_size: float | None) -> PSF | None:
    """Return the PSF that the options describe, or None if it is left to the movie."""
    remedy = (
        "Check the optics and --pixel-size: lengths are in nanometres."
        if pixel_size
        else "With no pixel size, lengths are in pixels: give --pixel-size to use nanometres."
    )
    # These are one channel's options, so neither holds a value for each.
    fwhm, wavelength = cast(tuple[float | None, float | None], (options.fwhm, options.wavelength))
    psf: PSF
    if fwhm is not None:
        psf = GaussianPSF.from_fwhm(fwhm / (pixel_size or 1))
    elif wavelength is not None and options.na is not None:
        if pixel_size is None:
            raise InputError(
                "--wavelength needs the pixel size, which is unknown. Give --pixel-size."
            )
        _require_credible(0.51 * wavelength / options.na / pixel_size, remedy)
        # Oil's refractive index, unless the aperture needs more. In focus it hardly matters.
        index = max(1.518, 1.05 * options.na)
        psf = AiryPSF(wavelength / pixel_size, options.na, refractive_index=index)
    elif isinstance(options.psf, PSF):
        if options.psf_step:
            raise InputError(
                "psf_step describes a bead stack, but psf is a PSF object, which has its own "
                "lengths. Leave out psf_step."
            )
        psf = checked_psf(options.psf)
        remedy = "A PSF object takes its lengths in camera pixels, and fwhm in nanometres."
    elif options.psf is not None:
        psf = _measured(options, pixel_size)
    else:
        return None
    _require_credible(psf.fwhm, remedy)
    return psf


def _measured(options: Options, pixel_size: float | None) -> PSF:
    is_file = isinstance(options.psf, str)
    image, own_size = read_psf(options.psf) if is_file else (np.asarray(options.psf), None)
    own_size = options.psf_pixel_size or own_size
    if own_size and not pixel_size:
        raise InputError(
            f"The PSF has pixels of {own_size:g} nm, but the movie's are unknown. Give "
            "--pixel-size."
        )
    spacing = own_size / pixel_size if own_size and pixel_size else 1.0
    step = options.psf_step or (options.volume and is_file and read_psf_step(options.psf))
    if options.volume and not step and image.ndim == 3:
        raise InputError(
            "--volume needs the distance between the slices of --psf, which is unknown. Give "
            "--psf-step, in nanometres."
        )
    if step and not pixel_size:
        raise InputError("--psf-step needs the pixel size, which is unknown. Give --pixel-size.")
    try:
        if step and pixel_size:
            return BeadPSF(image, step / pixel_size, spacing)
        return MeasuredPSF(image, spacing)
    except (TypeError, ValueError) as error:
        problem = f"{options.psf if is_file else 'The PSF'} can't be used: {error}"
        if not step and image.ndim == 3:
            problem += (
                " If it is a z-stack of beads, give the distance between its slices as --psf-step: "
                "the beads are then found and averaged."
            )
        raise InputError(problem) from error


def _require_credible(fwhm: float, remedy: str) -> None:
    if not _CREDIBLE_FWHM[0] <= fwhm <= _CREDIBLE_FWHM[1]:
        raise InputError(
            f"The given PSF is {fwhm:.3g} pixels wide, which is not credible. {remedy}"
        )


def length(pixels: float, pixel_size: float | None) -> str:
    """Return a length as text, in nanometres if the pixel size is known."""
    return f"{pixels * pixel_size:.0f} nm" if pixel_size else f"{pixels:.2f} pixels"
