r"""
02. Why correlations help
=========================

A frame is a sum of PSFs, :math:`y_t = \mathbf{A} s_t`, where :math:`s_t` is the brightness of each
emitter at time :math:`t`. Emitters blink independently, so the covariance of :math:`s_t` is a
diagonal matrix :math:`\mathrm{diag}(x)`, and that of the frames is

.. math:: \mathbf{R}_y = \mathbf{A}\,\mathrm{diag}(x)\,\mathbf{A}^H.

Three kinds of image use more and more of what the movie holds:

- The **mean** is the sample blurred by the PSF. It ignores the blinking.
- Second-order **SOFI** is each point's variance, the diagonal of :math:`\mathbf{R}_y`. That is
  :math:`x` blurred by the *squared* PSF, which is :math:`\sqrt2` times narrower.
- **SPARCOM** solves for :math:`x` from all of :math:`\mathbf{R}_y`, knowing that :math:`x` is
  sparse and not negative.

Two close lines
---------------
We film two lines 120 nm apart, through a PSF more than twice as wide.
"""

import matplotlib.pyplot as plt
import numpy as np
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from scipy.linalg import orth
from scipy.optimize import nnls

import sparcom
from solvers import FISTA, SparseBayes
from sparcom.baselines import sofi
from sparcom.quality import dip, line_profile
from sparcom_ops import (
    BCCB,
    CovarianceFit,
    CovarianceLikelihood,
    GaussianPSF,
    NonNegativeL1,
    PartialFFT2D,
    PSFDiagonal,
    SpatialSensing,
)
from sparcom_ops.simulation import line_pair, points, rings, simulate


def add_bar(ax, length, label):
    """Add a scale bar, of a length in camera pixels."""
    bar = AnchoredSizeBar(ax.transData, length, label, "lower right", color="w", frameon=False)
    ax.add_artist(bar)


shape = (20, 20)
psf = GaussianPSF.from_fwhm(2.6)  # in pixels of 100 nm
movie = simulate(line_pair(shape, separation=1.2), shape, psf, frames=1000, seed=0).movie

mean = movie.mean(axis=0).repeat(8, axis=0).repeat(8, axis=1)
images = {
    "Mean": mean - mean.min(),
    "SOFI": sofi(movie, order=2, factor=8),
    "SPARCOM": sparcom.reconstruct(movie, method="l1", quality=False).image,
}

_, axes = plt.subplots(1, 4, figsize=(11, 3.3), layout="constrained")
for ax, (name, image) in zip(axes[:3], images.items(), strict=True):
    profile = line_profile(image, (10, 7), (10, 13), width=12)
    ax.imshow(image, cmap="inferno", extent=(0, 20, 20, 0))
    add_bar(ax, 5, "500 nm")
    ax.set(title=f"{name}: dip {dip(profile):.2f}", xticks=[], yticks=[])
    axes[3].plot(np.linspace(-300, 300, len(profile)), profile / profile.max(), label=name)
axes[3].vlines([-60, 60], 0, 1, "gray", ":")
axes[3].set(title="Cross-section", xlabel="nm")
axes[3].legend(fontsize="x-small", loc="upper left")

# %%
# The :func:`~sparcom.quality.dip` is 0 for one peak, and 1 for two that are fully apart. SOFI
# narrows the line, but only SPARCOM shows that there are two, at their true places (dotted).
#
# More emitters than pixels
# -------------------------
# An image gives one equation for each pixel, so it can't determine more brightnesses than it has
# pixels. The covariance gives one for each *pair* of pixels. To see what that buys, we put 70
# emitters under a camera of 7×7 = 49 pixels, with no noise, and write :math:`\mathbf{A}` out as a
# matrix.


def camera(side):
    H = PSFDiagonal(GaussianPSF(0.6), (side, side), "complex128")
    return H @ PartialFFT2D((side, side), factor=2, dtype="float64")


def scatter(count, places):
    """Return a flat image with so many emitters at random places."""
    x = np.zeros(places)
    x[rng.choice(places, count, replace=False)] = rng.uniform(0.5, 1, count)
    return x


rng = np.random.default_rng(0)
A = camera(7)
matrix = A.todense()
truth = scatter(70, 14 * 14)

# %%
# We look for the emitters three times, always with :math:`x \ge 0`: in their exact mean image, in
# their exact covariance, and in the covariance of 1,000 frames.


def recover(truth):
    spectrum = matrix @ truth
    from_mean, _ = nnls(np.vstack([matrix.real, matrix.imag]), np.r_[spectrum.real, spectrum.imag])

    brightness = rng.normal(0, np.sqrt(truth), (1000, truth.size))
    frames = np.fft.ifft2((brightness @ matrix.T).reshape(-1, 7, 7), norm="ortho").real
    exact = CovarianceFit.from_covariance(A, matrix @ np.diag(truth) @ matrix.conj().T)

    found = {"Exact mean": from_mean}
    for name, f in {"Exact covariance": exact, "1,000 frames": CovarianceFit(A, frames)}.items():
        found[name] = FISTA(f, NonNegativeL1(0), niter=5000, tol=1e-10, restart=True).solve().x
    return found


def error(image, truth):
    return np.linalg.norm(image.ravel() - truth) / np.linalg.norm(truth)


images = {"Truth": truth, **recover(truth)}
_, axes = plt.subplots(1, 4, figsize=(11, 3.5), layout="constrained")
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image.reshape(A.dims), cmap="inferno", vmax=1, extent=(0, 7, 7, 0))
    ax.set_title(name if image is truth else f"{name}: {error(image, truth):.0%} off")
    ax.set(xticks=[], yticks=[], ylim=(7.8, 0), facecolor="k")
    ax.hlines(range(8), 0, 7, "gray", linewidth=0.5)  # the camera's pixels
    ax.vlines(range(8), 0, 7, "gray", linewidth=0.5)
    add_bar(ax, 2, "2 pixels")

# %%
# Many images explain the mean, and the solver picks a wrong one. The exact covariance gives all 70
# emitters back. In a finite movie, independent emitters are slightly correlated by chance, and that
# limits the result even without noise. This is why more frames give a better image.
#
# How many emitters?
# ------------------
# Not every pair of pixels tells something new. So we keep the independent equations, and ask how
# often they give a random scene back, as its emitters grow in number. We do so for three
# sizes of camera, and also repeat the experiment above.

densities = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 3])


def share_recovered(basis, count):
    """Solve the equations for 10 scenes at once, by projected gradient steps with momentum."""
    scenes = np.array([scatter(count, len(basis)) for _ in range(10)])
    projector = basis @ basis.T
    images = ahead = np.zeros_like(scenes)
    for step in range(1000):
        before = images
        images = np.maximum(ahead + (scenes - ahead) @ projector, 0)
        ahead = images + step / (step + 3) * (images - before)
    return np.mean([error(image, x) < 0.01 for image, x in zip(images, scenes, strict=True)])


_, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
for side, colour in {5: "C4", 7: "C5", 9: "C6"}.items():
    sensing = camera(side).todense()
    equations = {
        "mean": orth(np.vstack([sensing.real, sensing.imag]).T),
        "covariance": orth(BCCB.from_sensing(camera(side)).todense()),
    }
    counts = np.round(densities * side**2).astype(int)
    for (name, basis), style in zip(equations.items(), (":", "-"), strict=True):
        shares = np.array([share_recovered(basis, count) for count in counts])
        most = counts[shares >= 0.5].max()
        print(f"{side}×{side} pixels, {name}: {basis.shape[1]} equations, about {most} emitters")
        axes[0].plot(densities, shares, style, color=colour, label=f"{side}×{side}, {name}")
axes[0].set(title="Share of scenes recovered to within 1%", xlabel="Emitters per pixel")
axes[0].legend(fontsize="small", loc=(0.24, 0.05))

scenes = [scatter(round(49 * density), 14 * 14) for density in densities]
found = [recover(x) for x in scenes]
for name in found[0]:
    errors = [error(images[name], x) for images, x in zip(found, scenes, strict=True)]
    axes[1].plot(densities, errors, "o-", label=name)
axes[1].set(title="Relative error with 7×7 pixels", xlabel="Emitters per pixel")
axes[1].legend(fontsize="small")

# %%
# At every size the mean gives out below 0.5 emitters a pixel, and the exact covariance at
# about 2. With 1,000 frames the error is never zero, and it grows with the crowding.
#
# Two movies
# ----------
# Whatever two movies do not share drops out of their *cross*-covariance: the noise, and every
# emitter that blinks in only one. Here the rings shine in both channels, and each channel has a
# line of its own.


def draw(images):
    """Draw images of the field side by side."""
    _, axes = plt.subplots(1, len(images), figsize=(10, 3.6), layout="constrained")
    for ax, (name, image) in zip(axes, images.items(), strict=True):
        ax.imshow(image, cmap="inferno", vmin=0, extent=(0, 20, 20, 0))
        ax.set(title=name, xticks=[], yticks=[])
        add_bar(ax, 5, "500 nm")


def light(emitters, seed):
    """Return the photons of blinking emitters, before any noise."""
    quiet = {"shot_noise": False, "read_noise": 0, "offset": 0, "background": 25}
    return simulate(emitters, shape, psf, frames=2000, seed=seed, **quiet).movie


shared = light(rings((16, 16), count=3, radius=1.5) + 2, seed=0)
line = np.column_stack([np.linspace(3, 17, 120), np.full(120, 10)])
red = rng.poisson(shared + light(line, seed=1))
green = rng.poisson(shared + light(line[:, ::-1], seed=2))

A = PSFDiagonal(psf, shape) @ PartialFFT2D(shape, factor=8)
fits = {
    "Red": CovarianceFit(A, red),
    "Green": CovarianceFit(A, green),
    "Red × green": CovarianceFit(A, red, other=green),
}
draw({name: FISTA(f, NonNegativeL1(0.02 * f.lambda_max)).solve().x for name, f in fits.items()})

# %%
# Beyond the covariance
# ---------------------
# The covariance can't tell one bright dye from many dim ones in one place, if their variances add
# up alike. Higher cumulants can: one dye that is seldom on has a skewed and spiky trace, while a
# sum of many is nearly Gaussian. :meth:`~sparcom_ops.CovarianceLikelihood.cumulants` gives the
# skewness (order 3) or the excess kurtosis (order 4) of each point's trace, after a fit has
# filtered out its neighbours. On the left are single dyes, and on the right clumps of 25.

places = points((20, 10), count=3, separation=5)
emitters = np.vstack([places, np.repeat(places + np.array([0, 10]), 25, axis=0)])
photons = np.repeat([2000, 400], [3, 75])
movie = simulate(emitters, shape, psf, frames=2000, photons=photons).movie

f = CovarianceLikelihood(SpatialSensing(psf, shape, factor=4), movie)
solver = SparseBayes(f, niter=4)
x = solver.solve().x
skewness, kurtosis = (f.cumulants(x, order, solver.noise) for order in (3, 4))
draw({"Variance": x, "Skewness": skewness, "Excess kurtosis": kurtosis})
plt.show()

# sphinx_gallery_capture_repr = ()

# %%
# The network of the :doc:`default method </learned>` reads these maps beside the fit.
#
# The paper's claims
# ------------------
# - *Correlations recover more emitters than there are measurements.* **Reproduced.**
# - *In theory, up to O(M²) emitters can be recovered.* **Reproduced**, with M the pixels along one
#   side, as in the paper's table of symbols: the sweep recovers about 2M². The introduction calls M
#   the length of a whole frame. Read so, it is an upper bound that a microscope does not reach. An
#   entry of the covariance depends on the image only through the *difference* of two frequencies,
#   and 7×7 frequencies have 13×13 = 169 differences: about four equations a pixel, at any size.
