r"""
07. How well must you know the PSF?
===================================

A PSF that is measured on a bead may be a few hundred nanometres out of focus. The paper
reconstructs one movie with PSFs defocused by 0, 250, 500 and 750 nm, and finds SPARCOM fairly
robust. This tutorial repeats that, and adds the PSF that :func:`sparcom.reconstruct` estimates from
the movie.

The movie is that of :doc:`05_comparing_methods`. Its features are in focus.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import sparcom
from sparcom.quality import fidelity
from sparcom_ops import AiryPSF, GaussianPSF, estimate_fluctuations
from sparcom_ops.simulation import filaments, hollow_features, simulate

shape, pixel = (32, 32), 160
psf = AiryPSF(wavelength=800 / pixel, na=1.4)
haze = filaments(shape, count=3), AiryPSF(800 / pixel, 1.4, defocus=1000 / pixel)
simulation = simulate(
    hollow_features(shape), shape, psf, frames=1000, snr=14.95, out_of_focus=haze, seed=0
)
movie, truth = simulation.movie, simulation.truth()

# %%
# The PSF from the movie
# ----------------------
# Emitters blink independently, so their fluctuations have a flat spatial spectrum, whatever the
# sample's shape. The camera then records
#
# .. math:: \langle |Y_t(k)|^2 \rangle_t = c\,|H(k)|^2 + \text{noise},
#
# and a fit to that gives the transfer function :math:`H`, with no bead.

found = estimate_fluctuations(movie)
print(f"FWHM: {found.psf.fwhm * pixel:.0f} nm estimated, {psf.fwhm * pixel:.0f} nm true")

# %%
# Defocused PSFs
# --------------
# We reconstruct with each PSF, by the paper's method and with this toolkit's defaults. A PSF whose
# width disagrees with the movie's raises a :class:`sparcom.MovieWarning`. Here that is on purpose,
# so we silence it and print the result's own copy.

psfs = {f"{z} nm": AiryPSF(800 / pixel, 1.4, defocus=z / pixel) for z in (0, 250, 500, 750)}
psfs["Estimated"] = found.psf
settings = {"As in the paper": {"plain": True, "lam": 1e-3, "iterations": 2000}, "Defaults": {}}
offsets = np.linspace(-6, 6, 97)

_, axes = plt.subplots(3, 5, figsize=(11, 8), layout="constrained")
for column, (name, spot) in zip(axes.T, psfs.items(), strict=True):
    column[0].imshow(spot(offsets[:, None], offsets), cmap="gray")
    column[0].set(title=f"{name}\nFWHM {spot.fwhm * pixel:.0f} nm", xticks=[], yticks=[])
    for ax, options in zip(column[1:], settings.values(), strict=True):
        with warnings.catch_warnings(action="ignore", category=sparcom.MovieWarning):
            result = sparcom.reconstruct(movie, psf=spot, pixel_size=pixel, **options)
        ax.imshow(gaussian_filter(result.image, 1), cmap="inferno")
        ax.set(title=f"fidelity {fidelity(result.image, truth):.2f}", xticks=[], yticks=[])
    for text in result.warnings:
        print(f"{name}: {text}")
for ax, label in zip(axes[:, 0], ["PSF", *settings], strict=True):
    ax.set_ylabel(label)

# %%
# At 250 nm all but the narrowest cavities survive. At 500 nm most of them close, and the features
# shrink to chains of points. The estimated PSF does as well as the true one.
#
# Too wide is worse than too narrow
# ---------------------------------
# A defocused Airy spot grows a halo before its core widens. The paper's spot is Gaussian, and twice
# as wide at 500 nm. So we also try Gaussians of the wrong width, with the paper's method.

ratios = (0.75, 1, 1.25, 2)
_, axes = plt.subplots(1, 4, figsize=(11, 3.5), layout="constrained")
for ax, ratio in zip(axes, ratios, strict=True):
    spot = GaussianPSF.from_fwhm(ratio * psf.fwhm)
    with warnings.catch_warnings(action="ignore", category=sparcom.MovieWarning):
        image = sparcom.reconstruct(movie, psf=spot, **settings["As in the paper"]).image
    ax.imshow(gaussian_filter(image, 1), cmap="inferno")
    ax.set(title=f"{ratio} × FWHM\nfidelity {fidelity(image, truth):.2f}", xticks=[], yticks=[])
plt.show()

# %%
# The solver can make up for too narrow a spot by spreading the emitters, which blurs the image.
# Nothing makes up for too wide a spot: the image collapses into points, which look sharp and are
# wrong. If in doubt, give no PSF.
#
# The paper's claims
# ------------------
# - *The image gets worse as the PSF widens.* **Reproduced.**
# - *A defocus of 250 nm does little harm.* **Reproduced**, though the paper's method draws more
#   beads.
# - *A PSF that is 500 nm out of focus, or twice as wide, gives a similar image.* **Not
#   reproduced.** With either, the features can still be found, but their outlines and cavities are
#   lost. Our sample and our model of defocus are not the paper's, which may account for some of the
#   difference.
