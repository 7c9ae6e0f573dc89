r"""
05. The paper's comparison of methods
=====================================

The paper films fine features with cavities, in front of out-of-focus filaments, and compares
SPARCOM with SOFI and with localization by ThunderSTORM. This tutorial repeats that, without
ThunderSTORM.

The movie
---------
The optics and the noise are the paper's: light of 800 nm, a numerical aperture of 1.4, pixels of
160 nm, filaments 1 µm out of focus, and 1,000 frames with Gaussian noise at

.. math:: \mathrm{SNR} = 20 \log_{10} \frac{\|\mathbf{Y}\|_F}{\|\mathbf{N}\|_F} = 14.95\text{ dB}.

The sample and its blinking are our own. So are the Airy spot, where the paper has a Gaussian one,
and the field of 32×32 pixels, a quarter of the paper's. The cavities are 96 to 256 nm wide, and the
spot is about 310 nm wide.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import sparcom
from sparcom.baselines import sofi
from sparcom.quality import dip, fidelity, line_profile
from sparcom_ops import AiryPSF
from sparcom_ops.simulation import filaments, hollow_features, simulate

shape, pixel = (32, 32), 160
psf = AiryPSF(wavelength=800 / pixel, na=1.4)
haze = filaments(shape, count=3), AiryPSF(800 / pixel, 1.4, defocus=1000 / pixel)
simulation = simulate(
    hollow_features(shape), shape, psf, frames=1000, snr=14.95, out_of_focus=haze, seed=0
)
movie, truth = simulation.movie, simulation.truth()

# %%
# The methods
# -----------
# SOFI of order :math:`n` is each point's temporal cumulant, whose spot is the PSF to the power
# :math:`n`. As in the paper, we sharpen it by Richardson–Lucy deconvolution.
#
# ``plain=True`` gives SPARCOM as the paper describes it, here with its 2,000 iterations. The paper
# does not state the scale of its :math:`\lambda = 10^{-3}`, so we take it as relative. The last
# image uses this toolkit's defaults, and is not told the PSF.

paper = sparcom.reconstruct(movie, psf=psf, plain=True, lam=1e-3, iterations=2000)
mean = movie.mean(axis=0).repeat(8, axis=0).repeat(8, axis=1)
images = {
    "Truth": truth,
    "Mean": mean - mean.min(),
    "SOFI 2": sofi(movie, 2, factor=8),
    "SOFI 2, deconvolved": sofi(movie, 2, factor=8, psf=psf, deconvolve=100),
    "SOFI 4, deconvolved": sofi(movie, 4, factor=8, psf=psf, deconvolve=10),
    "SPARCOM, as in the paper": paper.image,
    "SPARCOM, defaults": sparcom.reconstruct(movie).image,
}
cuts = {
    "A cavity of 156 nm": ((14, 5), (18, 5)),
    "A cavity of 256 nm": ((24.6, 26.4), (28.4, 27.6)),
}

_, axes = plt.subplots(2, 4, figsize=(11, 6.8), layout="constrained")
axes[0, 0].imshow(movie[0], cmap="gray")
axes[0, 0].set(title="One frame", xticks=[], yticks=[])
for ax, (name, image) in zip(axes.flat[1:], images.items(), strict=True):
    smooth = gaussian_filter(image, 1)  # the paper also smooths its images for display
    ax.imshow(smooth, cmap="inferno", extent=(0, 32, 32, 0))
    ax.set(title=f"{name}\nfidelity {fidelity(image, truth):.2f}", xticks=[], yticks=[])
for start, end in cuts.values():
    axes[0, 1].plot((start[1], end[1]), (start[0], end[0]), color="cyan")

# %%
# Cross-sections
# --------------
# Fidelity forgives blur, so we also cut across two cavities, along the lines drawn on the truth.
# The :func:`~sparcom.quality.dip` is 0 for a filled feature, and 1 for an empty cavity.

figure, axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for ax, (title, (start, end)) in zip(axes, cuts.items(), strict=True):
    print(title)
    for name, image in images.items():
        profile = line_profile(image, start, end, width=1)
        print(f"    {name:26} dip {dip(profile):.2f}")
        distance = np.linspace(0, pixel * np.hypot(*np.subtract(end, start)), len(profile))
        ax.plot(distance, profile / profile.max(), "k:" if image is truth else "-", label=name)
    ax.set(title=title, xlabel="nm")
figure.legend(axes[0].lines, images, loc="outside lower center", ncols=4)
plt.show()

# %%
# The paper's claims
# ------------------
# - *SPARCOM finds cavities that the diffraction-limited image hides.* **Reproduced**, except in the
#   narrowest features, near 100 nm, whose walls merge. The out-of-focus haze all but vanishes.
# - *Its peaks match the truth in place and width.* **Reproduced** for their places. They are
#   somewhat wider than the true walls, which have no thickness here.
# - *SOFI does not match SPARCOM's resolution, even deconvolved.* **Reproduced.**
# - *SOFI shows no cavities.* **Partly reproduced.** Deconvolved at length, order 2 opens the wider
#   cavities, though not the narrow ones. Order 4 breaks into blobs: 1,000 frames are too few for a
#   fourth cumulant at this density. The paper's balanced SOFI (bSOFI) was not run.
# - *SPARCOM matches ThunderSTORM on a sparse movie five times as long, and beats it on this dense
#   one.* **Not compared**: ThunderSTORM was not run.
