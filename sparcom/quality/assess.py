"""The stage that judges a run: it gathers the warnings, and checks the first image."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from sparcom.calibration import blinks
from sparcom.io import Movie
from sparcom.pipeline import remarks
from sparcom.pipeline.stages import Pipeline
from sparcom.quality.errormap import ErrorMap, error_map
from sparcom.quality.misfit.check import ModelCheck, around
from sparcom.quality.misfit.sampling import thorough_sample
from sparcom.quality.repeatability import repeatability
from sparcom.quality.separation import separation
from sparcom.quality.windows import WindowCheck, check_windows
from sparcom.tiling.stitch import Stitched
from sparcom_ops import DepthPSF

# An image may miss this share of the movie's variance.
_WORST_FIT = 0.5
# Below this signal over the noise, the measured variance is too noisy to judge an image by.
_CLEAR_SNR = 20
# Detail lies between these blurs, in widths of the PSF. Noise is finer, and haze coarser.
_BAND = (0.15, 0.6)
# The least correlation of the predicted detail with the measured. True images reach 0.7 even
# with 25 photons, and 0.85 with emitters out of focus.
_LEAST_MATCH = 0.5
# An image is displaced if it matches less than this share of what a shifted copy does.
_DISPLACED = 0.9


class Assessment(NamedTuple):
    """All of a run's warnings, and what the checks measured, named as `Reconstruction` names it."""

    warnings: tuple[str, ...]
    measures: dict[str, Any]


def assess(whole: Pipeline, movie: Movie, first: Stitched) -> Assessment:
    """Gather the warnings, and judge the image unless the options forbid that."""
    known = tuple(dict.fromkeys(remarks.warnings(whole, first)))
    if whole.plan.options.quality is False:
        return Assessment(known, {})

    pipeline = replace(whole, engine=whole.engine_of(0))
    pipeline.run.progress("Assessing", 0, 1)  # each report is a chance for the user to cancel
    check = ModelCheck(pipeline)
    outcome = check.test(thorough_sample(pipeline, first), len(pipeline.frames_of(0).times))
    misfit = outcome.misfit
    warnings = []
    if outcome.fails:
        cause = check.cause(outcome)
        misfit = replace(misfit, reason=cause.reason)
        warnings = [cause.warning("the movie", around(outcome.place, movie.origin))]
    windows: tuple[WindowCheck, ...] = ()
    if pipeline.plan.options.window:  # their warnings cover the first
        windows, warnings = check_windows(whole, check, outcome, movie.origin)

    measures = {"misfit": misfit, "windows": windows, **separation(pipeline, first)}
    pipeline.run.progress("Assessing", 0, 1)
    of_halves, doubts = repeatability(pipeline)
    flat = first.image if first.image.ndim == 2 else first.image.sum(axis=0)
    error = error_map(flat, first.variance, check.psf)
    warning, wrong = _inconsistency(pipeline, flat, error)
    if warning and (wrong or not warnings):  # a misfit explains a lesser fault
        warnings.append(warning)
    pipeline.run.progress("Assessing", 1, 1)
    measures |= {**of_halves, "error_map": error, "contradicted": wrong}
    return Assessment((*known, *warnings, *doubts), measures)


def _inconsistency(pipeline: Pipeline, flat: NDArray, error: ErrorMap) -> tuple[str | None, bool]:
    """Compare the variance that the `flat` image predicts with the movie's.

    Return any warning, and whether the image is so far off that it is wrong.
    """
    engine = pipeline.engine
    calibration = engine.calibration
    emptied = pipeline.plan.options.lam and not flat.any()  # which has a warning of its own
    # The map takes all emitters to be in focus, which is far off for an engineered PSF.
    if emptied or isinstance(calibration.psf, DepthPSF) or not blinks(calibration.fluctuations):
        return None, False

    shifts, matches = _matches(error, calibration.psf.fwhm)
    match = matches[len(shifts) // 2, len(shifts) // 2]
    if matches.max() > _LEAST_MATCH and match < _DISPLACED * matches.max():
        distance = math.hypot(*shifts[list(divmod(matches.argmax(), len(shifts)))])
        warning = (
            f"The image lies {distance:.1f} camera pixels from where the movie shows its emitters. "
            "Check the method's grid and that the PSF is centred."
        )
        return warning, True

    # Methods without a weight have layers out of focus, whose haze the image rightly leaves out.
    unlike = match < _LEAST_MATCH
    if calibration.snr > _CLEAR_SNR and error.relative > _WORST_FIT and (engine.weighted or unlike):
        tuning = [f"--{name}" for name in ("lam", "iterations") if name in engine.method.options]
        warning = (
            f"The image misses {error.relative:.0%} of the movie's variance, though the signal is "
            f"strong. Check {' and '.join(['the method', *tuning])}."
        )
        return warning, bool(unlike)
    return None, False


def _matches(error: ErrorMap, fwhm: float) -> tuple[NDArray, NDArray]:
    """Return shifts in pixels, and how well the predicted detail matches for each pair of them."""
    maps = np.array([error.predicted, error.measured], float)
    fine, coarse = (ndimage.gaussian_filter(maps, blur * fwhm, axes=(1, 2)) for blur in _BAND)
    rim = min(round(fwhm), min(error.measured.shape) // 4)  # which emitters outside shine into
    predicted, measured = fft.fft2((fine - coarse)[:, rim:-rim, rim:-rim])
    shifts = np.linspace(-2, 2, 41) * fwhm
    down, across = (np.exp(2j * np.pi * np.outer(shifts, fft.fftfreq(n))) for n in measured.shape)
    products = down @ (measured * predicted.conj()) @ across.T
    return shifts, products.real / (np.linalg.norm(predicted) * np.linalg.norm(measured) or 1)
