r"""
09. Change the model
====================

The regularizer says what you expect of the sample. The data term says what you believe of the
movie. This tutorial changes the data term in four ways, each against a different problem: slow
convergence, camera noise, bad pixels that you know of, and bad pixels that you don't. Then it takes
one of those changes through the whole pipeline.

The sample is a few small rings, well inside a small field.
"""

import matplotlib.pyplot as plt
import numpy as np
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from pylops import Restriction
from scipy.ndimage import gaussian_filter

import sparcom
from solvers import FISTA, SparseBayes
from sparcom.quality import fidelity
from sparcom_ops import (
    CovarianceFit,
    CovarianceLikelihood,
    GaussianPSF,
    NonNegativeL1,
    PartialFFT2D,
    PSFDiagonal,
    SpatialSensing,
    TotalVariation,
    Whitening,
)
from sparcom_ops.simulation import filaments, rings, simulate

shape, psf = (14, 14), GaussianPSF.from_fwhm(2.6)  # in pixels of 100 nm
emitters = rings((12, 12), count=4, radius=0.9, seed=0) + 1
A = PSFDiagonal(psf, shape) @ PartialFFT2D(shape, factor=8)


def solve(f, niter=300):
    """Return the ℓ1 image for a data term."""
    return FISTA(f, NonNegativeL1(0.01 * f.lambda_max), niter, tol=0).solve().x


def show(images, simulation):
    """Draw images side by side, each with its fidelity."""
    _, axes = plt.subplots(1, len(images), figsize=(9, 3.8), layout="constrained")
    for ax, (title, image) in zip(axes, images.items(), strict=True):
        factor = len(image) // simulation.movie.shape[1]
        score = fidelity(image, simulation.truth(factor), factor)
        ax.imshow(image, cmap="inferno", vmax=np.quantile(image, 0.998))
        ax.set(title=f"{title}\nfidelity {score:.2f}", xticks=[], yticks=[])
        bar = AnchoredSizeBar(ax.transData, 3 * factor, "300 nm", 4, color="w", frameon=False)
        ax.add_artist(bar)


# %%
# Whitening
# ---------
# The PSF weakens fine detail, so the fit hardly cares about it, and the solver finds it late. A
# ``weighting`` multiplies both the data and the model by an operator :math:`\mathbf{W}`.
# :class:`~sparcom_ops.Whitening` lifts the weak frequencies, down to a floor that the noise sets:
#
# .. math:: W^2 \approx \frac{1}{|H|^2 + \text{floor}}.
#
# It is one more diagonal, so an iteration costs the same. It also magnifies any error in the PSF.

clean = simulate(emitters, shape, psf, seed=0)
plain = CovarianceFit(A, clean.movie)
whitened = CovarianceFit(A, clean.movie, weighting=Whitening(psf, shape, floor=0.03))

images = {
    "Plain, 50 iterations": solve(plain, 50),
    "Whitened, 50 iterations": solve(whitened, 50),
    "Plain, 200 iterations": solve(plain, 200),
}
show(images, clean)

# %%
# Whitened, 50 iterations do about as much as 200 do without.
#
# Time lags
# ---------
# Camera noise adds its variance to the diagonal of the covariance, and the fit explains that with
# false emitters. But noise is new in every frame, while a blink may last for several. So the
# covariance between frames :math:`\tau` apart keeps the emitters and loses the noise:
#
# .. math::
#     \mathbf{R}_y(\tau) = \mathbf{A}\,\mathrm{diag}(x_\tau)\,\mathbf{A}^H
#     + \sigma^2 \delta_\tau \mathbf{I}.
#
# This needs no knowledge of the noise, but it does need slow blinking. If you know the noise's
# variance, you can subtract it at lag 0 instead. Here dim emitters blink for 5 frames on a bright
# background.

dim = simulate(emitters, shape, psf, frames=2000, on_time=5, photons=200, background=1000, seed=0)

images = {
    "Lag 0": solve(CovarianceFit(A, dim.movie)),
    "Lag 1": solve(CovarianceFit(A, dim.movie, lags=1)),
    "Lag 0, noise subtracted": solve(CovarianceFit(A, dim.movie, noise=1000)),
}
show(images, dim)

# %%
# Both clear the background. The rings stay rough: the movie is noisy, and slow blinks make for
# fewer independent frames.
#
# Masked pixels
# -------------
# A pixel that flickers looks like a very bright emitter. To leave it out, model the frame itself
# with :class:`~sparcom_ops.SpatialSensing`, and weight by a :class:`pylops.Restriction` to the good
# pixels. :math:`\mathbf{M}` is then no longer BCCB, so the fit takes a general path, which is far
# slower. It suits small fields only, and we use a coarser grid.

faulty = simulate(emitters, shape, psf, bad_pixels=6, seed=0)
good = np.ones(shape, bool)
good[*faulty.bad_pixels.T] = False

coarse = SpatialSensing(psf, shape, factor=4)
mask = Restriction(good.size, np.flatnonzero(good), dtype="float32")

images = {
    "Variance of each pixel": faulty.movie.var(axis=0).repeat(4, axis=0).repeat(4, axis=1),
    "All pixels": solve(CovarianceFit(coarse, faulty.movie)),
    "Good pixels only": solve(CovarianceFit(coarse, faulty.movie, weighting=mask)),
}
show(images, faulty)

# %%
# The likelihood fit
# ------------------
# The Frobenius norm trusts every entry of the covariance equally, although the movie determines
# some far better than others. The Gaussian likelihood weighs them properly:
#
# .. math::
#     f(x, d) = \log\det\mathbf{S} + \operatorname{tr}(\mathbf{S}^{-1}\mathbf{R}_y), \qquad
#     \mathbf{S} = \mathbf{A}\,\mathrm{diag}(x)\,\mathbf{A}^T + \mathrm{diag}(d).
#
# :class:`~solvers.SparseBayes` minimises it, with no :math:`\lambda` to choose. It also fits each
# pixel's noise variance :math:`d`, so it copes with the bad pixels without being told of them; if
# you do know them, ``valid`` leaves them out. On a field larger than this one it works in
# overlapping patches, by itself.

spatial = SpatialSensing(psf, shape, factor=8)
images = {
    "Frobenius norm, clean movie": solve(plain),
    "Likelihood, clean movie": SparseBayes(CovarianceLikelihood(spatial, clean.movie)).solve().x,
    "Likelihood, bad pixels": SparseBayes(CovarianceLikelihood(spatial, faulty.movie)).solve().x,
}
show(images, clean)

# %%
# The likelihood favours thin structure, and breaks thick filaments into grains. It takes a
# regularizer as ``g``. Its weight is a share of ``f.lambda_max`` here too.

field = (28, 28)
thick = simulate(filaments(field, 3, spacing=0.02, width=2), field, psf, frames=300, seed=0)
f = CovarianceLikelihood(SpatialSensing(psf, field, factor=4), thick.movie)
variation = TotalVariation(f.dims, 0.01 * f.lambda_max)

images = {
    "Truth": gaussian_filter(thick.truth(4), 1),
    "Likelihood": SparseBayes(f).solve().x,
    "With total variation": SparseBayes(f, g=variation).solve().x,
}
show(images, thick)

# %%
# In the pipeline
# ---------------
# :func:`sparcom.reconstruct` whitens, subtracts the noise and corrects bad pixels for ``l1``, and
# ``method="likelihood"`` runs the likelihood. For another data term, give a
# :class:`sparcom.Method` a function that builds it for each :class:`sparcom.Tile`. This one uses a
# time lag, and so needs no model of the noise. The pipeline's temporal filter would remove what a
# lag sees, so a fit with lags reads the tile's frames without it.


def lagged(tile, A):
    whitening = Whitening(tile.psf, A.dimsd, tile.calibration.whitening_floor)
    return CovarianceFit(A, tile.frames(), lags=1, weighting=whitening)


slow = simulate(filaments(field, 4), field, psf, frames=1000, on_time=5, photons=1500, seed=0)
images = {
    name: sparcom.reconstruct(slow.movie, method=method, quality=False).image
    for name, method in {"Lag 0": "l1", "Lag 1": sparcom.Method(data_term=lagged)}.items()
}
show(images, slow)
plt.show()

# %%
# :doc:`12_your_own_model` swaps the sensing operator as well.
