r"""
01. From movie to image
=======================

A light microscope draws every emitter as a spot some 250 nm wide, and finer detail is lost. If the
emitters blink, a short movie of them still holds that detail. This tutorial simulates such a movie,
turns it into a super-resolved image with one call, and saves the image for Fiji.

A movie
-------
Eight filaments cross a field of 48×48 pixels of 100 nm. In each of 500 frames, a tenth of their
emitters are on. That is far too many to locate one by one: their spots overlap.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import tifffile
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from scipy.ndimage import gaussian_filter

import sparcom
from sparcom.quality import fidelity
from sparcom_ops import GaussianPSF
from sparcom_ops.simulation import filaments, simulate

shape = (48, 48)
psf = GaussianPSF.from_fwhm(2.6)  # sparcom_ops counts in camera pixels, so this is 260 nm
simulation = simulate(filaments(shape, seed=1), shape, psf, frames=500, seed=0)
movie = simulation.movie  # frames × rows × columns


def show(ax, image, title, cmap="inferno", vmax=None):
    """Draw an image of the whole field, with a scale bar."""
    ax.imshow(image, cmap=cmap, vmax=vmax, extent=(0, 48, 48, 0))
    ax.set(title=title, xticks=[], yticks=[])
    bar = AnchoredSizeBar(ax.transData, 10, "1 µm", "lower right", color="w", frameon=False)
    ax.add_artist(bar)


_, axes = plt.subplots(1, 3, figsize=(10, 3.8), layout="constrained")
for number, ax in enumerate(axes):
    show(ax, movie[number], f"Frame {number}", cmap="gray")

# %%
# The image
# ---------
# :func:`sparcom.reconstruct` needs only the movie. It estimates the point spread function (PSF) and
# the noise from it, and chooses its settings to suit. With the size of a camera pixel, it gives
# lengths in nanometres. It also judges the image. Printing the result tells you its verdict, and
# what it found and did.

result = sparcom.reconstruct(movie, pixel_size=100)
print(result)

# %%
# The covariance between the camera's pixels is :math:`\mathbf{A}\,\mathrm{diag}(x)\,\mathbf{A}^H`,
# where :math:`\mathbf{A}` turns emitters into frames. Each method finds an :math:`x \ge 0` that
# explains it: the paper's ``"l1"`` the sparsest, and the default, ``"learned"``, the mean of all
# plausible ones. The image covers the movie's field, on a grid 8 times finer. Each value is the
# *variance* of the brightness there, so what does not blink does not show.

truth = simulation.truth()
images = {
    "Mean of the frames": result.mean,
    "SPARCOM": result.image,
    "Truth, slightly blurred": gaussian_filter(truth, 1),
}

_, axes = plt.subplots(1, 3, figsize=(10, 3.8), layout="constrained")
for ax, (title, image) in zip(axes, images.items(), strict=True):
    show(ax, image, title, vmax=0.7 * image.max())

# %%
# A simulation knows the truth, so we can score the image. :func:`~sparcom.quality.fidelity` is its
# correlation with the truth, after both are blurred by a fifth of a camera pixel.

enlarged = result.mean.repeat(8, axis=0).repeat(8, axis=1)
print(f"Fidelity of the mean: {fidelity(enlarged, truth):.2f}")
print(f"Fidelity of SPARCOM:  {fidelity(result.image, truth):.2f}")

# %%
# From file to file
# -----------------
# Your own movie is a file: give its path in place of the array. The saved image is a float32 TIFF
# that opens in Fiji at the right scale, and carries the settings that made it.

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    tifffile.imwrite(folder / "movie.tif", movie.round().astype("uint16"))

    from_file = sparcom.reconstruct(folder / "movie.tif", pixel_size=100)
    from_file.save(folder / "image.tif")

    saved = sparcom.io.read_image(folder / "image.tif")
    print(f"{saved.image.shape} pixels of {saved.pixel_size:g} nm")

plt.show()

# sphinx_gallery_thumbnail_number = 2

# %%
# The command line does the same, and each of its options is a keyword of ``reconstruct``:
#
# .. code-block:: console
#
#     $ sparcom reconstruct movie.tif -o image.tif --pixel-size 100
#
# The :doc:`napari plugin </napari>` does it in a viewer.
#
# To use this on your own recordings, go on to :doc:`10_your_own_data`. To see why it works, read
# :doc:`02_why_correlations`.
