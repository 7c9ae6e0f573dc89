r"""
05. The paper's comparison of methods
=====================================

The paper films fine features with cavities, in front of out-of-focus filaments, and compares
SPARCOM with balanced SOFI and with localization. Its central claim is that SPARCOM gets from 1,000
crowded frames what localization needs 5,000 sparse ones for. This tutorial redraws that figure.

Two movies
----------
The optics and the noise are the paper's: light of 800 nm, a numerical aperture of 1.4, pixels of
160 nm, filaments 1 µm out of focus, and Gaussian noise at

.. math:: \mathrm{SNR} = 20 \log_{10} \frac{\|\mathbf{Y}\|_F}{\|\mathbf{N}\|_F} = 14.95\text{ dB}.

The sample and its blinking are our own. So are the Airy PSF, where the paper has a Gaussian one,
and the field of 32×32 pixels, a quarter of the paper's. The cavities are 96 to 256 nm wide, and the
PSF is about 310 nm wide. About 100 emitters are on in a dense frame, and 2 in a sparse one.
"""

import matplotlib.pyplot as plt
import numpy as np
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from scipy.ndimage import gaussian_filter

import sparcom
from sparcom.baselines import balanced_sofi, localize, sofi
from sparcom.quality import dip, fidelity, line_profile
from sparcom_ops import AiryPSF
from sparcom_ops.simulation import filaments, hollow_features, simulate

shape = (32, 32)
pixel = 160
psf = AiryPSF(wavelength=800 / pixel, na=1.4)
haze = filaments(shape, count=3), AiryPSF(800 / pixel, 1.4, defocus=1000 / pixel)


def film(**conditions):
    return simulate(hollow_features(shape), shape, psf, out_of_focus=haze, **conditions)


simulation = film(frames=1000, on_fraction=0.1, snr=14.95)
dense = simulation.movie
truth = simulation.truth()
sparse = film(frames=5000, on_fraction=0.002, snr=14.95).movie

# %%
# The paper's figure
# ------------------
# :func:`~sparcom.baselines.localize` fits a Gaussian to each peak of each frame, as the paper's
# ThunderSTORM does. :func:`~sparcom.baselines.balanced_sofi` deconvolves a temporal cumulant, and
# makes it linear in brightness. Both are this toolkit's own versions, not the programs that the
# paper ran.
#
# ``plain=True`` gives SPARCOM as the paper describes it, here with its 2,000 iterations. The paper
# does not state the scale of its :math:`\lambda = 10^{-3}`, so we take it as relative.

mean = dense.mean(axis=0).repeat(8, axis=0).repeat(8, axis=1)
as_printed = {"plain": True, "lam": 1e-3, "iterations": 2000}
images = {
    "Truth": truth,
    "Mean": mean - mean.min(),
    "Localization, 5,000 sparse": localize(sparse, psf).image(),
    "Localization, 1,000 dense": localize(dense, psf).image(),
    "Balanced SOFI 2": balanced_sofi(dense, psf, order=2),
    "Balanced SOFI 4": balanced_sofi(dense, psf, order=4),
    "SPARCOM": sparcom.reconstruct(dense, psf=psf, quality=False, **as_printed).image,
}
cuts = {
    "A cavity of 156 nm": ((14, 5), (18, 5)),
    "A cavity of 256 nm": ((24.6, 26.4), (28.4, 27.6)),
}


def show(ax, image, title, cmap="inferno"):
    """Draw an image of the whole field, with a scale bar."""
    ax.imshow(image, cmap=cmap, extent=(0, 32, 32, 0))
    ax.set(title=title, xticks=[], yticks=[])
    length = 1000 / pixel
    bar = AnchoredSizeBar(ax.transData, length, "1 µm", "lower right", 0, color="w", frameon=False)
    ax.add_artist(bar)


def show_all(axes, images):
    for ax, (name, image) in zip(axes, images.items(), strict=True):
        smooth = gaussian_filter(image, 1)  # the paper also smooths its images for display
        show(ax, smooth, f"{name}\nfidelity {fidelity(image, truth):.2f}")


_, axes = plt.subplots(2, 4, figsize=(11, 6.8), layout="constrained")
show(axes[0, 1], dense[0], "One dense frame", cmap="gray")
show_all(np.delete(axes, 1), images)
for start, end in cuts.values():
    axes[0, 0].plot((start[1], end[1]), (start[0], end[0]), color="cyan")

# %%
# Cross-sections
# --------------
# Fidelity forgives blur, so we also cut across two cavities, along the lines drawn on the truth.
# The :func:`~sparcom.quality.dip` is 0 for a filled feature, and 1 for an empty cavity.


def profile(image, cut):
    return line_profile(gaussian_filter(image, 1), *cut, width=1)


def print_dips(images):
    print(f"{'Dip':30}", *cuts, sep="  ")
    for name, image in images.items():
        print(f"{name:30}", *(f"{dip(profile(image, c)):18.2f}" for c in cuts.values()), sep="  ")


figure, axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for ax, (title, cut) in zip(axes, cuts.items(), strict=True):
    for image in images.values():
        values = profile(image, cut)
        distance = np.linspace(0, pixel * np.hypot(*np.subtract(*cut)), len(values))
        ax.plot(distance, values / values.max(), "k:" if image is truth else "-")
    ax.set(title=title, xlabel="nm")
figure.legend(axes[0].lines, images, loc="outside lower center", ncols=4)
print_dips(images)

# %%
# Beyond the paper's figure
# -------------------------
# An equal SNR is kind to localization: the sparse movie holds far less light, so it is given far
# less noise. One camera would add the same noise to both, here 18 counts. We also deconvolve SOFI
# without balancing it, and run this toolkit's own settings, which are not told the PSF.

noisy = film(frames=5000, on_fraction=0.002, shot_noise=False, read_noise=18).movie
others = {
    "Localization, equal noise": localize(noisy, psf).image(),
    "SOFI 2, deconvolved": sofi(dense, order=2, psf=psf, deconvolve=100),
    "SPARCOM, defaults": sparcom.reconstruct(dense, quality=False).image,
    "SPARCOM, likelihood": sparcom.reconstruct(dense, method="likelihood", quality=False).image,
}
_, axes = plt.subplots(1, 4, figsize=(11, 3.5), layout="constrained")
show_all(axes, others)
print_dips(others)
plt.show()

# %%
# The paper's claims
# ------------------
# - *SPARCOM finds cavities that the diffraction-limited image hides.* **Reproduced**, except in the
#   narrowest features, near 100 nm, whose walls merge. The out-of-focus haze all but vanishes.
# - *Its peaks match the truth in place and width.* **Reproduced**, with both smoothed alike.
# - *SPARCOM on 1,000 dense frames matches localization on 5,000 sparse ones.* **Reproduced.** At an
#   equal SNR localization is a little ahead, as its narrowest cavities are cleaner. With equal
#   noise SPARCOM is ahead.
# - *On the dense frames localization fails, with one misplaced peak for two walls.* **Reproduced**:
#   it draws each feature as a line down the middle of its cavity, where there is no emitter.
# - *SOFI does not match that resolution, even balanced.* **Reproduced.**
# - *SOFI shows no cavities.* **Partly reproduced.** It opens the wider cavities, though not the
#   narrow ones. Order 4 breaks into blobs: 1,000 frames are too few for a fourth cumulant at this
#   density.
#
# :doc:`/paper` repeats the comparison on several scenes.
