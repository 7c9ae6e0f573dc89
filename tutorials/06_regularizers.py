r"""
06. The paper's regularizers on thick filaments
===============================================

The :math:`\ell_1` norm expects a few bright points. A densely labelled structure with some width is
not like that, but it is sparse after a transform :math:`\mathbf{T}`. So the paper also solves

.. math:: \min_{x \ge 0}\; f(x) + \lambda \|\mathbf{T} x\|_1,

where :math:`\mathbf{T}` gives wavelet coefficients, the discrete cosine transform (DCT), or the
image's gradient, for total variation (TV). This tutorial repeats its comparison of them.

The movie
---------
The optics and the noise are the paper's: light of 800 nm, a numerical aperture of 1.4, pixels of
160 nm, and 1,000 frames at 17.72 dB. The sample, the Airy PSF and the small field are our own. The
filaments are 120 nm thick, and two run side by side with a gap of 96 nm.
"""

import matplotlib.pyplot as plt
import numpy as np
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from scipy.ndimage import gaussian_filter

import sparcom
from solvers import FISTA, SmoothedFISTA
from sparcom.quality import dip, fidelity, line_profile
from sparcom_ops import DCT2D, AiryPSF, AnalysisL1, TotalVariation, Wavelet2D
from sparcom_ops.simulation import simulate, thick_filaments

shape = (24, 24)
pixel = 160
psf = AiryPSF(wavelength=800 / pixel, na=1.4)
emitters = thick_filaments(shape, width=120 / pixel, gap=96 / pixel)
simulation = simulate(emitters, shape, psf, frames=1000, snr=17.72, seed=0)
movie = simulation.movie
truth = simulation.truth()
mean = movie.mean(axis=0).repeat(8, axis=0).repeat(8, axis=1)


def show(ax, image, title, vmax=None):
    """Draw an image of the whole field, with a scale bar."""
    ax.imshow(image, cmap="inferno", vmax=vmax, extent=(0, 24, 24, 0))
    ax.set(title=title, xticks=[], yticks=[])
    length = 1000 / pixel
    bar = AnchoredSizeBar(ax.transData, length, "1 µm", "center right", color="w", frameon=False)
    ax.add_artist(bar)


images = {"Truth, and the cut": gaussian_filter(truth, 1), "One frame": movie[0], "Mean": mean}
_, axes = plt.subplots(1, 3, figsize=(9, 3.5), layout="constrained")
for ax, (title, image) in zip(axes, images.items(), strict=True):
    show(ax, image, title)
axes[0].plot((9, 15), (12, 12), color="cyan")

# %%
# The paper's algorithms
# ----------------------
# For wavelets and the DCT, the paper rounds off the norm's corner and takes gradient steps on it:
# that is :class:`~solvers.SmoothedFISTA`. For TV, it runs FISTA with a denoiser inside. We write
# each as a function of a :class:`sparcom.Tile`, which :doc:`08_your_own_regularizer` explains.


def wavelet(tile):
    g = AnalysisL1(Wavelet2D(tile.fit.dims, "db16", levels=2), tile.weight)
    return SmoothedFISTA(tile.fit, g, tile.iterations, tol=0)


def dct(tile):
    g = AnalysisL1(DCT2D(tile.fit.dims), tile.weight)
    return SmoothedFISTA(tile.fit, g, tile.iterations, tol=0)


def tv(tile):
    return FISTA(tile.fit, TotalVariation(tile.fit.dims, tile.weight), tile.iterations, tol=0)


# %%
# The weights and the iterations are the paper's. It does not state the scale of its weights, so we
# take them as relative, and keep the solver's own smoothing. The filaments cross the field's edge,
# so we add one step to the plain method: ``borders`` keeps them from wrapping around.

settings = {
    "l1": {"method": "l1", "lam": 1e-4, "iterations": 2000},
    "wavelet": {"method": wavelet, "lam": 8e-4, "iterations": 2000},
    "dct": {"method": dct, "lam": 5e-4, "iterations": 2000},
    "tv": {"method": tv, "lam": 1e-4, "iterations": 500},
}
paper = {
    name: sparcom.reconstruct(
        movie, psf=psf, plain=True, borders=True, quality=False, **options
    ).image
    for name, options in settings.items()
}

# %%
# The named methods
# -----------------
# For everyday use, give the name alone. These methods whiten the fit and choose their weight from
# the data. All but ``"l1"`` are solved by :class:`~solvers.ADMM`, in far fewer iterations, and the
# wavelets are shift-invariant.

named = {
    name: sparcom.reconstruct(movie, psf=psf, method=name, quality=False).image for name in settings
}
results = {"As in the paper": paper, "Named methods": named}

_, axes = plt.subplots(2, 5, figsize=(12, 5.4), layout="constrained")
for row, (label, images) in zip(axes, results.items(), strict=True):
    row[0].set_ylabel(label)
    show(row[0], gaussian_filter(truth, 1), "Truth")
    for ax, (name, image) in zip(row[1:], images.items(), strict=True):
        title = f"{name}: fidelity {fidelity(image, truth):.2f}"
        show(ax, image, title, vmax=np.percentile(image, 99.9))

# %%
# Cross-sections
# --------------
# We cut across the close pair. The grey bands are the true filaments.

_, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
for ax, (label, images) in zip(axes, results.items(), strict=True):
    for name, image in {"mean": mean - mean.min(), **images}.items():
        profile = line_profile(image, (12, 9), (12, 15), width=2)
        distance = np.linspace(-3, 3, len(profile)) * pixel
        ax.plot(distance, profile / profile.max(), label=f"{name}: dip {dip(profile):.2f}")
    for left in (-168, 48):
        ax.axvspan(left, left + 120, color="0.9")
    ax.set(title=label, xlabel="nm", xlim=(-300, 450))
    ax.legend(fontsize="small", loc="upper right")
plt.show()

# %%
# One cut may hit a bead or miss it. So we measure the pair's width at half height in many cuts, and
# take the mean. The true width is 120 nm.


def mean_width(image):
    cuts = [((row, 12), (row, end)) for row in np.linspace(10, 14, 33) for end in (10, 14)]
    profiles = np.array([line_profile(image, *cut) for cut in cuts])
    return 2 * pixel * np.mean(profiles >= profiles.max(axis=1, keepdims=True) / 2)


for label, images in results.items():
    print(f"{label}:", ", ".join(f"{name} {mean_width(x):.0f} nm" for name, x in images.items()))

# sphinx_gallery_capture_repr = ()

# sphinx_gallery_thumbnail_number = 2

# %%
# The paper's claims
# ------------------
# - *Every regularizer separates two filaments that the diffraction-limited image hides.*
#   **Reproduced.**
# - *ℓ1 is grainy, and misses the filaments' true width.* **Reproduced**: its beads are mostly too
#   narrow. Stopping early, as the named method does, removes some of the grain.
# - *Other regularizers can be smoother and more faithful than ℓ1.* **Reproduced**, for all three.
# - *Wavelets and TV show the width more precisely.* **Reproduced** for TV, which alone draws flat
#   tops and steep sides. Wavelets draw rounded peaks of about the right width, and with the paper's
#   settings they still break the filaments into beads.
# - *The DCT is blurrier.* **Reproduced** with the paper's settings: it draws the close pair about a
#   tenth wider than wavelets do, with a shallower dip. Softer is not worse here, as it has fewer
#   beads and its fidelity is as high. With the named methods' weights, the two are much alike.
# - *On a recording of the endoplasmic reticulum, wavelets are sharpest.* **Not tested**: these
#   tutorials use simulations only.
