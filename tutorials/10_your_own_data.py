r"""
10. Your own data
=================

Real samples bleach and drift, and real cameras have bad pixels. SPARCOM mistakes all of these for
blinking, unless they are corrected first. This tutorial takes a movie with such faults from its
file to an image, and shows how to judge that image when there is no truth to compare it with.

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
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

import sparcom
from sparcom.quality import fidelity
from sparcom_ops import DiffractionPSF, GaussianPSF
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


def draw(ax, image, title, **scale):
    """Draw an image of the field, with a scale bar."""
    scale = scale or {"cmap": "inferno", "vmax": np.percentile(image, 99.8)}
    drawn = ax.imshow(image, extent=(0, 40, 40, 0), **scale)
    ax.set(title=title, xticks=[], yticks=[])
    ink = "w" if scale["cmap"] == "inferno" else "k"
    ax.add_artist(AnchoredSizeBar(ax.transData, 10, "1 µm", 4, color=ink, frameon=False))
    return drawn


# %%
# First check that a file is understood, here or with ``sparcom info movie.tif``. If it holds
# several channels or planes, choose with ``channel`` or ``z``; ``channel="all"`` makes a composite.
# ``frames`` and ``roi`` select a part, which is a quick way to try settings.

with sparcom.io.open_movie(path) as movie:
    print(f"{movie.shape}, pixels of {movie.pixel_size:g} nm, {movie.frame_interval:g} s a frame")

# %%
# Bleaching, drift and bad pixels
# -------------------------------
# Bleaching dims all emitters together, which correlates them. Drift moves the whole sample, which
# correlates the two sides of every edge. Either breaks the model
# :math:`\mathbf{R}_y = \mathbf{A}\,\mathrm{diag}(x)\,\mathbf{A}^H`, whose emitters are independent.
#
# By default, :func:`sparcom.reconstruct` looks for each fault, and says what it corrected. It also
# judges the image, which we come to below.

result = sparcom.reconstruct(path)
print(result)

# %%
# Each step has a switch, and ``plain=True`` turns them all off. Alone, it would also choose
# the paper's method.

plain = sparcom.reconstruct(path, method="learned", plain=True, fwhm=260, quality=False)
images = {
    "plain=True": plain.image,
    "drift=False": sparcom.reconstruct(path, drift=False, quality=False).image,
    "Defaults": result.image,
}
_, axes = plt.subplots(1, 3, figsize=(10, 3.8), layout="constrained")
for ax, (title, image) in zip(axes, images.items(), strict=True):
    draw(ax, image, f"{title}: fidelity {fidelity(image, simulation.truth()):.2f}")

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
# time. All tiles share one calibration and one number of iterations, so the seams don't show.
# Cutting this field into small tiles gives almost the same image.

tiled = sparcom.reconstruct(path, tile=20, workers=2, quality=False)
print(f"Agreement with the untiled image: {fidelity(tiled.image, result.image):.3f}")

# %%
# A time-lapse
# ------------
# ``window`` makes one image from every so many frames, and ``step`` lets the windows overlap.
# Shorter windows follow faster changes, and give rougher images. With ``output``, the images stream
# into a file as they are made.

lapse = sparcom.reconstruct(path, window=200, quality=False)

_, axes = plt.subplots(1, 3, figsize=(10, 3.8), layout="constrained")
for number, (ax, image) in enumerate(zip(axes, lapse.image, strict=True)):
    title = f"From {number * lapse.frame_interval:g} s"
    draw(ax, image, title, cmap="inferno", vmax=np.percentile(lapse.image, 99.8))

# %%
# How far to trust the image
# --------------------------
# Two figures need no ground truth, and the summary above begins with both.
#
# - **The misfit** asks whether the method's model explains the movie's covariance, on frames that
#   it was not fitted to. It is near 0 if so, and the *verdict* grades it. Read this first: a sparse
#   image looks sharp even where its model is wrong.
# - **The separation** is the closest pair of lines that this method splits, with this movie's PSF,
#   signal and frames. It comes from a simulation, so it holds only where the model fits.

print(f"Misfit {result.misfit.value:.2f}, separation {result.separation:.0f} nm")

# %%
# The default method also says how sure each pixel is. Drawn on the image's own scale, the
# uncertainty should be much the darker of the two. Where it is not, distrust the detail.

_, axes = plt.subplots(1, 2, figsize=(8, 4.5), layout="constrained")
scale = {"cmap": "inferno", "vmin": 0, "vmax": np.percentile(result.image, 99.8)}
draw(axes[0], result.image, "Image", **scale)
draw(axes[1], result.uncertainty, "Its standard deviation", **scale)

# %%
# Here is a movie that ``l1``'s model does not explain, as its filaments leave the focal plane. The
# warning names the cause. ``likelihood`` models emitters out of focus, and passes.

deep = simulate(filaments(shape, count=6, depth=5.0), shape, DiffractionPSF(6.6, 1.4), seed=0)

_, axes = plt.subplots(1, 2, figsize=(8, 4.5), layout="constrained")
for ax, method in zip(axes, ("l1", "likelihood"), strict=True):
    with warnings.catch_warnings(action="ignore", category=sparcom.MovieWarning):
        judged = sparcom.reconstruct(deep.movie, method=method, pixel_size=100)
    score = fidelity(judged.image, deep.truth())
    draw(ax, judged.image, f"{method}: misfit {judged.misfit.value:.2f}, fidelity {score:.2f}")
    print(f"{method}: {judged.summary()['Verdict']}", *judged.warnings, sep="\n")

# %%
# Three more checks help to find a cause.
#
# - **The PSF fit.** The model should follow the measured spectrum of the fluctuations, down to the
#   floor that the noise sets.
# - **The error map.** The image predicts each camera pixel's variance. Where the measured variance
#   is higher (red), the image lacks something. Where it is lower (blue), the image has too much.
#   Expect some red at the rim, where emitters outside the field shine in.
# - **Fourier ring correlation (FRC)** compares the images of two halves of the movie. It measures
#   *repeatability*, and is no resolution: both halves share the method's bias towards thin lines.

found = result.calibration.fluctuations
error = result.error_map
rings = result.frc

_, axes = plt.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
axes[0].semilogy(found.frequencies, found.measured, ".", found.frequencies, found.fitted)
axes[0].set(title="PSF fit", xlabel="Cycles per camera pixel", ylabel="Power")
axes[0].legend(["Measured", "Model"])
share = error.difference / error.measured.max()
drawn = draw(axes[1], share, f"Error map: {error.relative:.0%}", cmap="RdBu_r", vmin=-0.2, vmax=0.2)
plt.colorbar(drawn, label="Share of the peak")
axes[2].plot(1000 * rings.frequencies, rings.correlation)
axes[2].axhline(rings.threshold, color="gray", linestyle=":")
axes[2].set(title="FRC", xlabel="Cycles per µm")

# %%
# The report
# ----------
# The report puts all this on one page, which needs no other file and no network. Read its verdict
# first. Then drag the slider between the mean and the image: every structure should lie on light
# that the mean shows. Then go through the checks above. The page ends with the command that repeats
# the run.

for name in ("image.tif", "preview.png", "report.html"):
    result.save(folder / name)
    print(f"{name}: {(folder / name).stat().st_size / 1000:.0f} kB")

# %%
# The saved image carries its settings, so ``settings="image.tif"`` applies them to another movie.
# On the command line, the image and its report are:
#
# .. code-block:: console
#
#     $ sparcom reconstruct movie.tif -o image.tif --report report.html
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
