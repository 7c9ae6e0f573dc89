"""
13. The learned prior
=====================

A movie seldom settles every detail, and a method's prior fills in the rest. This tutorial shows how
a sparse prior draws detail that is not there, what ``learned`` does in its place, how to read its
uncertainty, and how to train it on your own structures.

Why sparsity splits a band
--------------------------
Take two lines 100 nm apart, and one even band √3 times as wide. Their second moments are equal, so
the PSF blurs them to almost the same thing.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import sparcom
from solvers import LearnedBayes, SparseBayes
from sparcom_ops import CovarianceLikelihood, GaussianPSF, SpatialSensing
from sparcom_ops.simulation import filaments, line_pair, simulate

shape, psf = (28, 28), GaussianPSF.from_fwhm(2.5)
rng = np.random.default_rng(0)
band = np.c_[rng.uniform(-2, 30, 600), 14 + np.sqrt(3) * rng.uniform(-0.5, 0.5, 600)]
samples = {"Two lines": line_pair(shape, 1.0), "One band": band}
methods = ("l1", "likelihood", "learned")
across = (np.arange(88, 136) + 0.5) * 12.5 - 1400  # nanometres from the middle

_, axes = plt.subplots(2, 5, figsize=(11, 5.5), width_ratios=[1, 1, 1, 1, 3], layout="constrained")
for row, (name, emitters) in zip(axes, samples.items(), strict=True):
    simulation = simulate(emitters, shape, psf)
    images = {"truth": gaussian_filter(simulation.truth(), 1)}
    for method in methods:
        images[method] = sparcom.reconstruct(simulation.movie, method=method, quality=False).image
    for ax, (title, image) in zip(row, images.items(), strict=False):
        ax.imshow(image[48:176, 88:136], cmap="inferno")
        ax.set(title=title, xticks=[], yticks=[])
        row[-1].plot(across, image[16:-16, 88:136].mean(axis=0), label=title)
    row[-1].set(title=name, xlabel="nm", yticks=[])
    row[-1].legend()

# %%
# The sparse methods prefer the fewest emitters that fit, and two lines are fewer than a band. Yet
# the movie does tell them apart: across two lines the light can wobble in two ways, and across a
# band in more. ``learned`` takes a few steps of the likelihood, and shows a small network the fit
# and its residuals. The network has seen both pairs and bands. It gives the *posterior mean*: the
# average of all the samples that could have made this movie.
#
# Reading the uncertainty
# -----------------------
# It also gives the standard deviation of those samples. That holds for the image once it is blurred
# by a fifth of a camera pixel, since no movie tells which of the finest pixels holds an emitter.

emitters = filaments(shape, 6, seed=2)
blur = 0.2 * 8

_, axes = plt.subplots(2, 3, figsize=(11, 6), width_ratios=[1, 1, 2], layout="constrained")
for (left, middle, right), frames in zip(axes, (40, 500), strict=True):
    filmed = simulate(emitters, shape, psf, frames=frames)
    result = sparcom.reconstruct(filmed.movie, quality=False)
    image = gaussian_filter(result.image, blur)
    truth = gaussian_filter(filmed.truth(), blur)
    left.imshow(result.image, cmap="inferno")
    left.axhline(112, color="c", linewidth=0.8)
    left.set(title=f"{frames} frames", xticks=[], yticks=[])
    middle.imshow(result.uncertainty, cmap="inferno", vmax=0.3 * image.max())
    middle.set(title="Uncertainty", xticks=[], yticks=[])

    low, high = image - 2 * result.uncertainty, image + 2 * result.uncertainty
    right.fill_between(range(224), low[112].clip(0), high[112], alpha=0.3, label="± 2 deviations")
    right.plot(truth[112], "k", linewidth=1, label="truth")
    right.set(title="Along the line", xticks=[], yticks=[])
    right.legend()
    structure = truth > 0.1 * truth.max()
    within = ((low < truth) & (truth < high))[structure].mean()
    print(f"{frames} frames: the truth is within two deviations at {within:.0%} of the structure")

# %%
# Believe a gap, a bead or a second line only if it stands out by two deviations. Where the
# uncertainty is as large as the image, the movie says little, and the image is soft on purpose. The
# uncertainty knows nothing of faults outside the model, so read the :doc:`verdict </trust>` too.
#
# The solver by itself
# --------------------
# The method runs :class:`~solvers.LearnedBayes`, which takes any likelihood on the grid that suits
# its PSF. These molecules lie at random, and it draws no lines between them. It can tell because it
# also reads the :meth:`~sparcom_ops.CovarianceLikelihood.cumulants`, which peak on single dyes.

filmed = simulate(rng.uniform(0, 28, (300, 2)), shape, psf, frames=300)
f = CovarianceLikelihood(SpatialSensing(psf, shape, factor=4), filmed.movie)
images = {
    "Truth": gaussian_filter(filmed.truth(4), 0.8),
    "SparseBayes": SparseBayes(f).solve().x,
    "LearnedBayes": LearnedBayes(f).solve().x,
}
_, axes = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")
for ax, (title, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, cmap="inferno")
    ax.set(title=title, xticks=[], yticks=[])

plt.show()

# %%
# Training on your own structures
# -------------------------------
# If you know more of your sample than the shipped network does, teach it. Write a function that
# draws one random sample, in a field of 16×16 widths of the PSF. This one, saved as ``mine.py``,
# draws pores of eight emitters, and keeps the usual kinds so that the network can still see others:
#
# .. code-block:: python
#
#     import numpy as np
#     from sparcom.training.structures import assorted
#
#     def pores(rng):
#         if rng.random() < 0.5:
#             return assorted(rng)
#         angles = np.arange(8) * np.pi / 4 + rng.uniform(0, np.pi, (40, 1))
#         corners = 0.22 * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
#         return list(rng.uniform(0, 16, (40, 1, 2)) + corners)
#
# With the extra ``train`` installed, run this in the folder of ``mine.py``. ``--like`` starts from
# the shipped weights, and films the pores as your own movie was filmed.
#
# .. code-block:: console
#
#     $ python -m sparcom.training pores --structures mine:pores --like movie.tif
#     $ sparcom reconstruct movie.tif -o image.tif --weights pores/weights.onnx
#
# A network that has seen only pores will draw pores. So test yours on a control that must come out
# the other way, as the band is for the lines. :doc:`/learned` has the details of training.
