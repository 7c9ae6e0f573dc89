"""A few steps of the likelihood, and a network that supplies the prior."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from solvers.base import Callback, Result
from solvers.learned.evidence import READINGS, Evidence, Examiner, layers_in_focus
from solvers.learned.network import SHIPPED, WIDTHS, Network, factor_for, measure
from solvers.sparsebayes import SparseBayes
from sparcom_ops import CovarianceLikelihood
from sparcom_ops.resampling import spread
from sparcom_ops.structure import psf_model
from sparcom_ops.validation import positive, whole_number

#: The likelihood's steps before the network.
STEPS = READINGS[-1]

# Each step's power and momentum. These four gain as much as eight plain ones, and longer ones
# overshoot. Any further steps are as the last.
_SCHEDULE = ((1.5, 0.0), (2.4, 0.3), (2.8, 0.4), (1.8, 0.5))
# The network's deviation is too small on peaks that stand far above the local mean, and where it
# is unsure. With these, two deviations hold the truth about as often on simulated dots as on lines.
_WIDENING = (1.45, 0.17)
# Far below the limit of detection the network's answer means nothing, and favours the field's
# edges. So this share of the limit is added, which shows an empty field as an even glow.
_GLOW = 0.1
# The network rings: it draws an even band with two crests, and an even sheet with ripples. Their
# finest detail is under this share of the image, and that of dots, lines and close pairs is over.
_RIPPLE = 0.25
# A crowd of dyes has shallow detail too, but a deviation over this share. A band's is about half.
_CROWD = 0.45
# The network reads no step after the fourth, and emitters at many depths still sharpen then. So a
# longer fit has this share in the image. More would bring back its beads.
_LONGER_FIT = 1 / 3
# A width near the boundary between two factors may take either, as estimates differ by this much.
_WIDTH_ERROR = 0.06


class LearnedBayes(SparseBayes):
    """Return the posterior mean of the image and its uncertainty, under a learned prior.

    Four steps of :class:`SparseBayes` do the physics. A small network then reads the fit, its
    residuals and the frames' :meth:`~sparcom_ops.CovarianceLikelihood.cumulants`. It has been
    trained on simulated molecules, clusters, filaments and sheets alike, so it draws dots or lines
    where the movie shows them, and a glow where it does not.

    Parameters
    ----------
    f : CovarianceLikelihood
        The data term, with one layer or several. The PSF must be one peak, 1.7 to 5 pixels wide.
        The factor must be the least from 3 to 6 that puts 9.3 points across it: 4 for a FWHM of
        2.4 to 3.1 pixels.
    niter : int, optional
        The likelihood's steps. More than four suit layers at many depths. The image is then two
        thirds the network's, and a third the fit's.
    weights : path, optional
        A file that ``python -m sparcom.training`` wrote. By default, the package's own.
    fwhm : float, optional
        The sharpest PSF's width in camera pixels. By default it is measured.
    factor : int, optional
        Fine pixels per camera pixel, if the sensing operator does not tell. Given both this and
        `fwhm`, the solver also runs on a PSF that the network was not trained for.
    frames : float, optional
        How many independent frames the movie is worth. By default, the number that `f` has read.
    callbacks : sequence, optional
        See :class:`Solver`. One that stops the fit before the fourth step gets that fit.

    Attributes
    ----------
    evidence : object or None
        From the fourth step on, the network's input: its `maps`, and the image that is their
        `scale`.

    See Also
    --------
    SparseBayes : The likelihood alone, for any PSF and grid.

    Notes
    -----
    The result's `uncertainty` is the standard deviation of the error, when image and truth are both
    blurred by 0.2 camera pixels. Layers share it, and the image, as they share the fit. Layers so
    far out of focus that they are only haze keep the fit, and have no uncertainty.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF, SpatialSensing
    >>> from sparcom_ops.simulation import filaments, simulate
    >>> psf, shape = GaussianPSF(1.1), (28, 28)
    >>> movie = simulate(filaments(shape), shape, psf, frames=100).movie
    >>> A = SpatialSensing(psf, shape, factor=4, margin=2)
    >>> result = LearnedBayes(CovarianceLikelihood(A, movie)).solve()
    >>> result.x.shape, result.uncertainty.shape
    ((128, 128), (128, 128))
    """

    def __init__(
        self,
        f: CovarianceLikelihood,
        niter: int = STEPS,
        *,
        weights: str | os.PathLike[str] | Network = SHIPPED,
        fwhm: float | None = None,
        factor: int | None = None,
        frames: float | None = None,
        callbacks: Sequence[Callback] = (),
    ) -> None:
        if not isinstance(f, CovarianceLikelihood):
            raise TypeError(f"f must be a CovarianceLikelihood, not {type(f).__name__}.")
        niter = whole_number("niter", niter, least=STEPS)
        super().__init__(f, niter, callbacks=callbacks)
        if frames is None and not f.frames:
            raise ValueError(
                "f was built from a covariance. Give its number of frames as `frames`."
            )
        sharpest, self._shown = layers_in_focus(f)
        self._network = weights if isinstance(weights, Network) else Network(weights)
        if fwhm is None or factor is None:
            fwhm, factor = _checked_optics(f, sharpest, self._network, fwhm, factor)
        fwhm = float(np.clip(positive("fwhm", fwhm), *WIDTHS))
        _require_factor(fwhm, factor)
        frames = positive("frames", f.frames if frames is None else frames)
        self._examiner = Examiner(f, (sharpest, self._shown), fwhm, factor, frames)
        self._factor = factor
        self.evidence: Evidence | None = None

    def setup(self, x0: NDArray | None) -> NDArray:
        """Return the first iterate, which is the blurred variance."""
        if x0 is not None:
            raise ValueError("The network was trained on fits from one start, so it takes no x0.")
        x = super().setup(self._examiner.start(self._guess))
        self._steps = 0
        self._readings = [self._examiner.read(x, self.balance)]
        self.evidence = None
        return x

    def step(self, x: NDArray) -> NDArray:
        """Take a step of the likelihood, and note what the network needs of it."""
        x = super().step(x)
        self._steps += 1
        if self._steps in READINGS:
            self._readings.append(self._examiner.read(x, self.balance))
        if self._steps == STEPS:
            self.evidence = self._examiner.evidence(self._readings, x, self.balance, self.noise)
        return x

    def long_step(self) -> tuple[float, float]:
        """Return this step's power and momentum."""
        return _SCHEDULE[min(self._steps, len(_SCHEDULE) - 1)]

    def run(self, x: NDArray, objective: bool = False) -> Result:
        """Fit the likelihood from `x`, and return what the network makes of that fit."""
        fit = super().run(x, objective)
        if self.evidence is None or not fit.x.any():
            return replace(fit, uncertainty=None if self.evidence is None else np.zeros_like(fit.x))
        mean, deviation = _posterior(self._network, self.evidence, self._factor)
        layers = fit.x.reshape(-1, *mean.shape)
        if self._steps > STEPS:
            debiased = self.f.debiased(fit.x, self.noise).reshape(layers.shape)
            mean += _LONGER_FIT * (debiased[self._shown].sum(axis=0) - mean)
        # In a longer fit, detail that the network doubts is the fit's beads, and no crowd of dyes.
        mean = _without_ripples(mean, deviation if self._steps == STEPS else 0 * deviation)
        shares = layers * self._shown[:, None, None]
        shares /= shares.sum(axis=0)
        layers[self._shown] = shares[self._shown] * mean
        shares *= deviation
        return replace(fit, x=layers.reshape(self.dims), uncertainty=shares.reshape(self.dims))


def _posterior(network: Network, evidence: Evidence, factor: int) -> NDArray:
    """Return the image and its standard deviation."""
    relative = np.exp(network(evidence.maps))
    usual, per_contrast = _WIDENING
    contrast = spread(relative[0], 1, 1.5)
    doubt = np.minimum(relative[1] / contrast, 1)
    relative[1] *= (usual + per_contrast * contrast) * np.sqrt(doubt)
    relative[1] *= factor / 4  # it is too sure with narrow PSFs, and too unsure with wide ones
    return evidence.scale * relative + _GLOW * evidence.limit


def _without_ripples(image: NDArray, deviation: NDArray) -> NDArray:
    """Return the image, smoothed wherever its finest detail is shallow, as by Lee's filter."""
    smooth = spread(image, 1, 0.7)  # about a twelfth of the PSF's width
    detail = image - smooth
    compared = np.array([detail / _RIPPLE, deviation / _CROWD, image]) / image.max()
    fine, unsure, whole = spread(compared**2, 1, 2.0)
    odds = (np.maximum(fine, unsure) / whole) ** 4  # steep, so that thin lines lose nothing
    return smooth + detail * odds / (1 + odds)


def _checked_optics(
    f: CovarianceLikelihood, layer: int, network: Network, fwhm: float | None, factor: int | None
) -> tuple[float, int]:
    """Return the PSF's width and the grid's factor, if the network was trained for that PSF."""
    if (model := psf_model(f.Op)) is None:
        raise ValueError(
            "This sensing operator does not tell its PSF and its grid. Give the PSF's width in "
            "camera pixels as `fwhm`, and the fine pixels to a camera pixel as `factor`."
        )
    measured, compact = min(measure(view[layer]) for view in model.spots)
    if reason := network.unsuited(fwhm or measured, compact):
        raise ValueError(
            f"No factor will do, as {reason}. Use SparseBayes with factor=8, or tune the network "
            "with `python -m sparcom.training FOLDER --like MOVIE`."
        )
    return fwhm or measured, factor or model.grid.factor


def _require_factor(fwhm: float, factor: int) -> None:
    best = factor_for(fwhm)
    if factor not in {factor_for(fwhm * (1 + sign * _WIDTH_ERROR)) for sign in (-1, 1)}:
        raise ValueError(
            f"For a PSF {fwhm:.1f} pixels wide, the network was trained on a grid {best} times "
            f"finer than the camera's, not {factor}. Build the sensing operator with factor={best}."
        )
