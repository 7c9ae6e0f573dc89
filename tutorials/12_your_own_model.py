r"""
12. Your own sensing model and data term
========================================

A beam splitter can show two focal planes at once. Each emitter then blinks in both views together,
and how sharp it is in each tells its depth, even with a round PSF. This tutorial gives the
pipeline both views, and then builds the model of such a microscope from operators.

Two views of one sample
-----------------------
The views are focused 200 nm below and above the sample's middle. With one seed, both movies have
the same blinks. Each gets its own shot noise.
"""

import matplotlib.pyplot as plt
import numpy as np
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from pylops import HStack, VStack
from scipy.ndimage import gaussian_filter

import sparcom
from solvers import SparseBayes
from sparcom.quality import fidelity
from sparcom_ops import CovarianceLikelihood, DiffractionPSF, SpatialSensing
from sparcom_ops.simulation import filaments, simulate

shape = (32, 32)
optics = DiffractionPSF(wavelength=6.6, na=1.4)  # in pixels of 100 nm
foci = (-2.0, 2.0)
emitters = filaments(shape, count=5, depth=4.0, seed=1)

quiet = {"shot_noise": False, "read_noise": 0, "offset": 0, "photons": 600, "seed": 0}
scenes = [simulate(emitters - (0, 0, focus), shape, optics, **quiet) for focus in foci]
rng = np.random.default_rng(0)
movie = rng.poisson(np.stack([scene.movie for scene in scenes], axis=1))  # frames × views × ...


def draw(ax, image, title, **scale):
    """Draw an image of the field, with a scale bar."""
    scale = scale or {"cmap": "inferno", "vmax": np.quantile(image, 0.995)}
    drawn = ax.imshow(image, extent=(0, 32, 32, 0), **scale)
    ax.set(title=title, xticks=[], yticks=[], facecolor="k")
    ax.add_artist(AnchoredSizeBar(ax.transData, 5, "500 nm", 4, color="w", frameon=False))
    return drawn


_, axes = plt.subplots(1, 2, figsize=(7, 3.7), layout="constrained")
draw(axes[0], movie[:, 0].mean(axis=0), "Focused below")
draw(axes[1], movie[:, 1].mean(axis=0), "Focused above")

# %%
# One PSF for each view
# ---------------------
# With `views`, the movie's channels are selected, prepared, tiled and judged together. Each needs
# its PSF at every depth. In the laboratory that is a z-stack of beads, recorded through both views
# at once and given as ``--views --psf below.tif --psf above.tif``. Here it is a formula.

options = {"axes": "TCYX", "pixel_size": 100, "factor": 4, "quality": False}
planes = {"volume": True, "depth_range": (-400, 400), "depth_step": 100}
views = {"views": True, "psf": [DiffractionPSF(6.6, 1.4, focus=focus) for focus in foci]}
result = sparcom.reconstruct(movie, method="likelihood", **views, **planes, **options)

# %%
# The sensing operator
# --------------------
# Now the same by hand, as the start of a model of your own. Each block takes one layer of the image
# to one view. A :class:`pylops.HStack` adds up the layers, and a :class:`pylops.VStack` lists the
# views:
#
# .. math::
#     \begin{pmatrix} y_\text{below} \\ y_\text{above} \end{pmatrix} =
#     \begin{pmatrix} \mathbf{A}_{z_1 + 2} & \cdots & \mathbf{A}_{z_n + 2} \\
#                     \mathbf{A}_{z_1 - 2} & \cdots & \mathbf{A}_{z_n - 2} \end{pmatrix} s.
#
# The pipeline calls this function for each :class:`sparcom.Tile`. ``tile.depths`` holds the planes
# that the user asked for, and ``tile.gains`` each view's share of the light. The margin is for
# emitters that shine in from outside.


def two_planes(tile):
    def view(psf):
        spots = [psf.at(depth) for depth in tile.depths]
        return HStack([SpatialSensing(s, tile.region.shape, tile.factor, margin=2) for s in spots])

    return VStack([gain * view(psf) for psf, gain in zip(tile.psfs, tile.gains, strict=True)])


# %%
# The data term and the method
# ----------------------------
# ``tile.frames()`` yields blocks of frames × views × rows × columns. A :class:`sparcom.Method`
# holds the parts. This one has no weight, and declares that it can make a volume. Tiles, workers,
# clusters, the saved stack and the preview then work as for any other.


def joint_likelihood(tile, A):
    frames = tile.frames(extended=False)
    return CovarianceLikelihood(A, frames, noise=lambda: tile.noise, valid=tile.valid)


biplane = sparcom.Method(
    sensing=two_planes,
    data_term=joint_likelihood,
    solver=lambda tile: SparseBayes(tile.fit, tile.iterations),
    defaults=lambda calibration, whitened: (None, 16),
    volume=True,
)
own = sparcom.reconstruct(movie, method=biplane, **views, **planes, **options)
single = sparcom.reconstruct(movie, channel=0, method="likelihood", **options)


def depth_map(volume):
    """Return each pixel's mean depth in nanometres, and its brightness."""
    smooth = gaussian_filter(volume, (0, 0.8, 0.8))
    total = smooth.sum(axis=0)
    return np.tensordot(result.depths, smooth, 1) / total.clip(1e-6), total


true_volume = simulate(emitters, shape, optics, **quiet).truth(4, depths=result.depths / 100)
truth = true_volume.sum(axis=0)

figure, axes = plt.subplots(1, 4, figsize=(13, 3.6), layout="constrained")
draw(axes[0], single.image, f"One view: fidelity {fidelity(single.image, truth, 4):.2f}")
volumes = {}
for name, volume in (("Two views", result.image), ("By hand", own.image)):
    volumes[f"{name}: fidelity {fidelity(volume.sum(axis=0), truth, 4):.2f}"] = volume
    errors = np.abs(depth_map(volume)[0] - depth_map(true_volume)[0])[truth > 0]
    print(f"{name}: median error in depth {np.median(errors):.0f} nm")
volumes["Truth"] = true_volume
for ax, (title, volume) in zip(axes[1:], volumes.items(), strict=True):
    depths, brightness = depth_map(volume)
    opacity = (brightness / np.quantile(brightness, 0.98)).clip(0, 1)
    drawn = draw(ax, depths, title, cmap="turbo", vmin=-400, vmax=400, alpha=opacity)
figure.colorbar(drawn, label="Depth, nm")
plt.show()

# %%
# The second view sharpens what the first sees out of focus, and tells above from below.
#
# To take over the loop as well, :func:`sparcom.tiles` yields the prepared tiles, and
# :meth:`sparcom.Tile.add_to` blends each one's image into the field's.
