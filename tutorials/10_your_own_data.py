r"""
10. Your own data
=================

Real samples bleach and drift, and real cameras have bad pixels. SPARCOM mistakes all of these for
blinking, unless they are mended first. This tutorial takes a movie with such faults from its file
to an image, and shows how to judge that image when there is no truth to compare it with.

A troubled movie
----------------
Half of the emitters bleach, the stage drifts by 250 nm, five pixels flicker, and cosmic rays hit
the camera. We save the movie as Fiji would, with its pixel size and its frame interval.
"""

import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import tifffile

import sparcom
from sparcom.quality import fidelity
from sparcom_ops import GaussianPSF
from sparcom_ops.simulation import filaments, simulate

shape, psf = (40, 40), GaussianPSF.from_fwhm(2.6)
faults = {"bleaching": 0.5, "drift": (1.5, -2), "bad_pixels": 5, "cosmic_rays": 4}
emitters = filaments(shape, count=6)
simulation = simulate(emitters, shape, psf, frames=600, photons=250, seed=0, **faults)

scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
path = folder / "movie.tif"
tifffile.imwrite(
    path,
    simulation.movie.round().astype("uint16"),
    imagej=True,
    resolution=(10, 10),  # pixels per µm
    metadata={"axes": "TYX", "unit": "um", "finterval": 0.02},
)

# %%
# First check that a file is understood, here or with ``sparcom info movie.tif``. If it holds
# several channels or planes, choose with ``channel`` or ``z``. ``frames`` and ``roi`` select a
# part, which is a quick way to try settings.

with sparcom.io.open_movie(path) as movie:
    print(f"{movie.shape}, pixels of {movie.pixel_size:g} nm, {movie.frame_interval:g} s a frame")

# %%
# Bleaching, drift and bad pixels
# -------------------------------
# Bleaching dims all emitters together, which correlates them. Drift moves the whole sample, which
# correlates the two sides of every edge. Either breaks the model
# :math:`\mathbf{R}_y = \mathbf{A}\,\mathrm{diag}(x)\,\mathbf{A}^H`, whose emitters are independent.
#
# By default, :func:`sparcom.reconstruct` looks for each fault, and says what it mended.
# ``quality=True`` also has it judge the image, which we come to below.

result = sparcom.reconstruct(path, quality=True)
print(result)

# %%
# Each step has a switch, and ``plain=True`` turns them all off.

images = {
    "plain=True": sparcom.reconstruct(path, plain=True, fwhm=260).image,
    "drift=False": sparcom.reconstruct(path, drift=False).image,
    "Defaults": result.image,
}
_, axes = plt.subplots(1, 3, figsize=(10, 3.8), layout="constrained")
for ax, (title, image) in zip(axes, images.items(), strict=True):
    score = fidelity(image, simulation.truth())
    ax.imshow(image, cmap="inferno", vmax=np.percentile(image, 99.8))
    ax.set(title=f"{title}: fidelity {score:.2f}", xticks=[], yticks=[])

# %%
# The result keeps the curves that it measured. The image sits at the sample's mean position.

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
left.plot(result.brightness, linewidth=0.6)
left.set(title="Brightness", xlabel="Frame", ylabel="Counts")
right.plot(100 * result.drift, label=["Rows", "Columns"])
right.plot(100 * simulation.drift, "k:", label=["True", None])
right.set(title="Drift", xlabel="Frame", ylabel="nm")
right.legend()

# %%
# Tiles
# -----
# A large field is solved in overlapping tiles, on all cores, and its frames are read a block at a
# time. All tiles share one PSF, one weight and one number of iterations, so the seams don't show.
# Cutting this field into small tiles gives almost the same image.

tiled = sparcom.reconstruct(path, tile=20, workers=2)
print(f"Agreement with the untiled image: {fidelity(tiled.image, result.image):.3f}")

# %%
# A time-lapse
# ------------
# ``window`` makes one image from every so many frames, and ``step`` lets the windows overlap.
# Shorter windows follow faster changes, and give rougher images. With ``output``, the images stream
# into a file as they are made.

lapse = sparcom.reconstruct(path, window=200)

_, axes = plt.subplots(1, 3, figsize=(10, 3.8), layout="constrained")
for number, (ax, image) in enumerate(zip(axes, lapse.image, strict=True)):
    ax.imshow(image, cmap="inferno", vmax=np.percentile(lapse.image, 99.8))
    ax.set(title=f"From {number * lapse.frame_interval:g} s", xticks=[], yticks=[])

# %%
# How far to trust the image
# --------------------------
# Three checks need no ground truth.
#
# - **The PSF fit.** The model should follow the measured spectrum of the fluctuations, down to the
#   floor that the noise sets.
# - **The error map.** The image predicts each camera pixel's variance. Where the measured variance
#   is higher (red), the image lacks something. Where it is lower (blue), the image has too much.
#   Expect some red at the rim, where emitters outside the field shine in.
# - **Fourier ring correlation (FRC).** Two independent halves of the movie are reconstructed, and
#   the resolution is read where their agreement falls to 1/7. This measures *repeatability*. A bias
#   that both halves share, such as a wrong PSF, flatters it: it is no promise that two lines so
#   close would be told apart. Where the curve gives no sound figure, the result says why.

found, error, rings = result.calibration.fluctuations, result.error_map, result.frc

_, axes = plt.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
axes[0].semilogy(found.frequencies, found.measured, ".", found.frequencies, found.fitted)
axes[0].set(title="PSF fit", xlabel="Cycles per camera pixel", ylabel="Power")
axes[0].legend(["Measured", "Model"])
share = error.difference / error.measured.max()
plt.colorbar(axes[1].imshow(share, cmap="RdBu_r", vmin=-0.2, vmax=0.2), label="Share of the peak")
axes[1].set(title=f"Error map: {error.relative:.0%}", xticks=[], yticks=[])
axes[2].plot(1000 * rings.frequencies, rings.correlation)
axes[2].axhline(rings.threshold, color="gray", linestyle=":")
axes[2].set(title="FRC", xlabel="Cycles per µm")

# %%
# The report
# ----------
# The report puts all this on one page, which needs no other file and no network. Read its warnings
# first. Then drag the slider between the mean and the image: every structure should lie on light
# that the mean shows. Then go through the checks above. The page ends with the command that repeats
# the run.

for name in ("image.tif", "preview.png", "report.html"):
    result.save(folder / name)
    print(f"{name}: {(folder / name).stat().st_size / 1000:.0f} kB")

# %%
# The saved image carries its settings, so ``settings="image.tif"`` applies them to another movie.
# On the command line, all of this is:
#
# .. code-block:: console
#
#     $ sparcom reconstruct movie.tif -o image.tif --preview preview.png --report report.html
#
# A movie that can't work
# -----------------------
# A sample that does not blink still gives an image, made of noise. Take the warning seriously.

still = np.random.default_rng(0).poisson(simulation.movie.mean(axis=0), (300, *shape))
with warnings.catch_warnings(action="ignore", category=sparcom.MovieWarning):
    print(*sparcom.reconstruct(still).warnings, sep="\n")  # the result keeps its own copy

scratch.cleanup()
plt.show()

# sphinx_gallery_capture_repr = ()
