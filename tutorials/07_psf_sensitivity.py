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
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from scipy.ndimage import gaussian_filter

import sparcom
from sparcom.quality import fidelity
from sparcom_ops import AiryPSF, GaussianPSF, estimate_fluctuations
from sparcom_ops.simulation import filaments, hollow_features, simulate

shape = (32, 32)
pixel = 160
psf = AiryPSF(wavelength=800 / pixel, na=1.4)
haze = filaments(shape, count=3), AiryPSF(800 / pixel, 1.4, defocus=1000 / pixel)
simulation = simulate(
    hollow_features(shape), shape, psf, frames=1000, snr=14.95, out_of_focus=haze, seed=0
)
movie = simulation.movie
truth = simulation.truth()


def show(ax, image, title, side=32, cmap="inferno", vmax=None):
    """Draw an image that is `side` camera pixels wide, with a scale bar."""
    ax.imshow(image, cmap=cmap, vmax=vmax, extent=(0, side, side, 0))
    ax.set(title=title, xticks=[], yticks=[])
    length = 1000 / pixel
    bar = AnchoredSizeBar(ax.transData, length, "1 µm", "lower right", 0, color="w", frameon=False)
    ax.add_artist(bar)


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
# We reconstruct with each PSF, by the paper's method and with this toolkit's ``l1``. A PSF whose
# width disagrees with the movie's raises a :class:`sparcom.MovieWarning`. Here that is on purpose,
# so we silence it and print the result's own copy.

psfs = {f"{z} nm": AiryPSF(800 / pixel, 1.4, defocus=z / pixel) for z in (0, 250, 500, 750)}
psfs["Estimated"] = found.psf
settings = {
    "As in the paper": {"plain": True, "lam": 1e-3, "iterations": 2000, "quality": False},
    "Our l1": {"method": "l1", "quality": False},
}
offsets = np.linspace(-6, 6, 97)

_, axes = plt.subplots(3, 5, figsize=(11, 8), layout="constrained")
for column, (name, spot) in zip(axes.T, psfs.items(), strict=True):
    title = f"{name}\nFWHM {spot.fwhm * pixel:.0f} nm"
    show(column[0], spot(offsets[:, None], offsets), title, side=12, cmap="gray")
    for ax, options in zip(column[1:], settings.values(), strict=True):
        with warnings.catch_warnings(action="ignore", category=sparcom.MovieWarning):
            result = sparcom.reconstruct(movie, psf=spot, pixel_size=pixel, **options)
        show(ax, gaussian_filter(result.image, 1), f"fidelity {fidelity(result.image, truth):.2f}")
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
# A defocused Airy PSF grows a halo before its core widens. The paper's PSF is Gaussian, and twice
# as wide at 500 nm. So we also try Gaussians of the wrong width, with the paper's method.

ratios = (0.75, 1, 1.25, 2)
_, axes = plt.subplots(1, 4, figsize=(11, 3.5), layout="constrained")
for ax, ratio in zip(axes, ratios, strict=True):
    spot = GaussianPSF.from_fwhm(ratio * psf.fwhm)
    with warnings.catch_warnings(action="ignore", category=sparcom.MovieWarning):
        image = sparcom.reconstruct(movie, psf=spot, **settings["As in the paper"]).image
    show(ax, gaussian_filter(image, 1), f"{ratio} × FWHM\nfidelity {fidelity(image, truth):.2f}")

# %%
# The solver can make up for too narrow a PSF by spreading the emitters, which blurs the image.
# Nothing makes up for too wide a PSF: fine features collapse into points, which look sharp and are
# wrong. If in doubt, give no PSF.
#
# It depends on the features' size
# --------------------------------
# Those cavities are all narrower than the PSF. To find where a wrong PSF stops mattering, we film
# rings from 0.75 to 5 PSF widths across, and measure the diameter that each is given.

sizes = np.array([0.75, 1, 1.25, 1.5, 2, 3, 5])
radii = sizes * psf.fwhm / 2
centres = [(4, 4), (4, 12), (4, 20), (4, 28), (13, 5), (23, 6), (19, 22)]
emitters = []
for centre, radius in zip(centres, radii, strict=True):
    angles = np.linspace(0, 2 * np.pi, round(50 * radius), endpoint=False)
    emitters.append(centre + radius * np.column_stack([np.sin(angles), np.cos(angles)]))
rings = simulate(np.vstack(emitters), shape, psf, frames=1000, snr=14.95, seed=0).movie


def diameter(image, centre, radius):
    """Return twice the light's mean distance from a ring's centre, in camera pixels."""
    rows, columns = (np.indices(image.shape) + 0.5) / 8
    distance = np.hypot(rows - centre[0], columns - centre[1])
    return 2 * np.average(distance, weights=image * (distance < radius + 2))


spots = {
    "True PSF": psf,
    "500 nm out of focus": psfs["500 nm"],
    "Twice as wide": GaussianPSF.from_fwhm(2 * psf.fwhm),
}
_, axes = plt.subplots(1, 4, figsize=(11, 3.2), layout="constrained")
for ax, (name, spot) in zip(axes[:3], spots.items(), strict=True):
    with warnings.catch_warnings(action="ignore", category=sparcom.MovieWarning):
        image = sparcom.reconstruct(rings, psf=spot, **settings["As in the paper"]).image
    smooth = gaussian_filter(image, 1)
    show(ax, smooth, name, vmax=np.percentile(smooth, 99.7))
    diameters = [diameter(image, *ring) for ring in zip(centres, radii, strict=True)]
    axes[3].plot(sizes, diameters / (2 * radii), "o-", label=name)
axes[3].set(title="Diameter found / true", xlabel="True diameter, in spots")
axes[3].legend(fontsize="small", loc="lower right")
plt.show()

# sphinx_gallery_capture_repr = ()

# %%
# With either wrong PSF, a ring two widths across or more keeps its place and size, though it breaks
# into beads. Smaller rings shrink, and those narrower than the PSF collapse into a point.
#
# The paper's claims
# ------------------
# - *The image gets worse as the PSF widens.* **Reproduced.**
# - *A defocus of 250 nm does little harm.* **Reproduced**, though the paper's method draws more
#   beads.
# - *A PSF that is 500 nm out of focus, or twice as wide, gives a similar image.* **Reproduced** for
#   features that are twice the PSF's width or more. It fails for detail finer than the PSF, which
#   needs the right PSF.
