r"""
11. Depth and 3-D
=================

Real samples are thicker than the focus. This tutorial first lets the likelihood cope with that on
an ordinary microscope. It then adds a cylindrical lens and a z-stack of beads, and measures depth.

A thick sample
--------------
These filaments wander within ±450 nm of the focus. A PSF that is out of focus is no mere wider
copy of the sharp one, so ``likelihood`` has layers for it, unless you turn `defocus` off.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from scipy.ndimage import gaussian_filter

import sparcom
from sparcom.quality import fidelity
from sparcom_ops import BeadPSF, DiffractionPSF
from sparcom_ops.simulation import bead_stack, filaments, simulate

shape = (40, 40)
pixel = 100  # nanometres; sparcom_ops counts in camera pixels
emitters = filaments(shape, count=6, seed=2, depth=450 / pixel)
round_spot = DiffractionPSF(wavelength=660 / pixel, na=1.4)
ordinary = simulate(emitters, shape, round_spot, photons=600)
options = {"method": "likelihood", "pixel_size": pixel, "quality": False}


def frame(ax, title):
    ax.set(title=title, xticks=[], yticks=[])
    bar = AnchoredSizeBar(ax.transData, 10, "1 µm", "lower right", color="w", frameon=False)
    ax.add_artist(bar)


def levels(image):
    return np.clip(image / np.quantile(image, 0.998), 0, 1) ** 0.7


def show(ax, image, title):
    ax.imshow(levels(image), cmap="inferno", extent=(0, shape[1], shape[0], 0))
    frame(ax, title)


truth = ordinary.truth()
_, axes = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")
show(axes[0], gaussian_filter(truth, 1), "Truth")
for ax, defocus in zip(axes[1:], (False, True), strict=True):
    image = sparcom.reconstruct(ordinary.movie, defocus=defocus, **options).image
    show(ax, image, f"defocus={defocus}: fidelity {fidelity(image, truth):.2f}")

# %%
# A PSF that shows depth
# ----------------------
# A round PSF looks the same above the focus and below it. A weak cylindrical lens stretches it one
# way on each side. To learn that PSF, record beads while the stage steps through the focus. They
# may lie anywhere in the field: :class:`~sparcom_ops.BeadPSF` finds, aligns and averages them.

astigmatic = DiffractionPSF(660 / pixel, 1.4, astigmatism=200 / pixel)
step = 40  # nanometres between slices
places = [(16.3, 18.8), (21.5, 52.1), (50.7, 33.4)]
stack = bead_stack(places, (68, 70), astigmatic, slices=41, step=step / pixel)
beads = BeadPSF(stack, step / pixel)
print(f"{beads.beads} beads. Tells above from below: {beads.tells_above_from_below()}")

offsets = np.linspace(-8, 8, 65)
_, axes = plt.subplots(1, 6, figsize=(11, 2.3), layout="constrained")
axes[0].imshow(stack[20], cmap="gray")
frame(axes[0], "The middle slice")
for ax, depth in zip(axes[1:], range(-400, 401, 200), strict=True):
    spot = beads.at(depth / pixel)(offsets[:, None], offsets)
    ax.imshow(spot, cmap="gray", extent=(-8, 8, 8, -8))
    frame(ax, f"{depth} nm")

# %%
# The volume
# ----------
# With `volume`, the image has one plane for each of ``result.depths``. The command is
#
# .. code-block:: console
#
#    $ sparcom reconstruct movie.tif -o volume.tif --pixel-size 100 \
#        --method likelihood --volume --psf beads.tif --psf-step 40
#
# Here each pixel is coloured by its mean depth. Under each picture is the view from the side.

scene = simulate(emitters, shape, astigmatic, photons=600)
result = sparcom.reconstruct(scene.movie, volume=True, psf=stack, psf_step=step, **options)
depths = result.depths
print(f"{len(depths)} planes, from {depths[0]:g} to {depths[-1]:g} nm")
print(f"Fidelity of the projection: {fidelity(result.image.sum(axis=0), scene.truth()):.2f}")


def mean_depth(volume):
    blurred = gaussian_filter(volume, 2, axes=(1, 2))
    return np.tensordot(depths, blurred, 1) / (blurred.sum(axis=0) + 1e-9)


true_volume = gaussian_filter(scene.truth(depths=depths / pixel), 1, axes=(1, 2))
colours = plt.cm.ScalarMappable(plt.Normalize(-600, 600), "turbo")
half = (depths[1] - depths[0]) / 2
figure, axes = plt.subplots(2, 2, figsize=(10, 6.6), height_ratios=(8, 3), layout="constrained")
volumes = {"Truth": true_volume, "Reconstructed": result.image}
for (above, side), (title, volume) in zip(axes.T, volumes.items(), strict=True):
    picture = colours.to_rgba(mean_depth(volume))[..., :3] * levels(volume.sum(axis=0))[..., None]
    above.imshow(picture, extent=(0, shape[1], shape[0], 0))
    frame(above, title)
    extent = (0, shape[1] * pixel, depths[0] - half, depths[-1] + half)
    side.imshow(levels(volume.sum(axis=1)), cmap="inferno", origin="lower", extent=extent)
    side.set(xlabel="Across (nm)", ylabel="Depth (nm)")
figure.colorbar(colours, ax=axes[0], label="Depth (nm)")

# %%
# How good are the depths?
# ------------------------
# A filament between two planes lights both, so its mean depth is finer than their distance. Where
# filaments cross, the mean lies between the two: look at the planes themselves there.

inside = ((scene.emitters > 0) & (scene.emitters < shape)).all(axis=1)
rows, columns = (scene.emitters[inside] * result.factor).astype(int).T
true = pixel * scene.depths[inside]
found = mean_depth(result.image)[rows, columns]

_, ax = plt.subplots(figsize=(4.5, 4.2), layout="constrained")
ax.axline((0, 0), slope=1, color="0.7", zorder=0)
ax.plot(true, found, ".", markersize=2)
ax.set(xlabel="True depth (nm)", ylabel="Mean depth in the volume (nm)")
ax.set_title(f"Median error {np.median(np.abs(found - true)):.0f} nm")

# %%
# Without the lens
# ----------------
# The first movie holds no sign of depth, and the result says so. :doc:`/depth` tells how to record
# the beads, and how to give depths their true direction and scale.

with warnings.catch_warnings(action="ignore", category=sparcom.MovieWarning):
    mirrored = sparcom.reconstruct(ordinary.movie, volume=True, psf=round_spot, factor=2, **options)
print(*mirrored.warnings, sep="\n")
