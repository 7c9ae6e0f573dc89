r"""
15. Windows tied in time
========================

A time-lapse solves each window alone, although most of a sample hardly changes from one to the
next. Here all windows are solved together, with a total variation in time:

.. math:: \min_{x \ge 0} \sum_k f_k(x_k) + \lambda \|x\|_1 + \mu \sum_k \|x_{k+1} - x_k\|_1.

A pixel then changes only where the frames insist on it.

The joint problem
-----------------
With ``window``, :func:`sparcom.tiles` yields a tile for each window of each region.
:class:`~sparcom_ops.StackedTerm` stacks their data terms, so the unknown is windows × rows ×
columns. :class:`~solvers.ADMM` takes the total variation as a pair: any PyProximal function, and
the PyLops operator whose output it measures.
"""

import matplotlib.pyplot as plt
import numpy as np
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from pylops import FirstDerivative
from pyproximal import L1
from scipy.ndimage import gaussian_filter

import sparcom
from solvers import ADMM
from sparcom.quality import fidelity
from sparcom_ops import GaussianPSF, NonNegativeL1, StackedTerm
from sparcom_ops.simulation import filaments, rings, simulate

shape, psf = (24, 24), GaussianPSF.from_fwhm(2.6)  # in pixels of 100 nm
windows, window, factor = 8, 25, 4
options = {"window": window, "factor": factor, "drift": False}


def tied(movie, share):
    """Return the time-lapse for a weight μ that is this share of ``lambda_max``."""
    lapse = np.zeros((windows, *np.multiply(shape, factor)), "float32")
    for tiles in sparcom.tiles(movie, **options):
        f = StackedTerm([tile.fit for tile in tiles])
        sparse = NonNegativeL1(tiles[0].weight)
        change = FirstDerivative(f.dims, axis=0, kind="forward", dtype=f.dtype)
        steady = (L1(sigma=share * tiles[0].lambda_max), change)
        x = ADMM(f, [sparse, steady], niter=20, tol=0).solve().x
        for tile, image, own in zip(tiles, lapse, x, strict=True):
            tile.add_to(image, own)
    return lapse


def compare(emitters, speed):
    """Film a sample that moves by so many pixels a frame, and draw one window of each result."""
    path = np.outer(np.arange(windows * window), (0, speed))
    movie = simulate(emitters, shape, psf, frames=len(path), drift=path).movie
    grid = (np.multiply(shape, factor), [(0, n) for n in shape])
    truth = [np.histogramdd(emitters + shift, *grid)[0] for shift in path[window // 2 :: window]]

    lapses = {
        "Truth": gaussian_filter(truth, (0, 0.8, 0.8)),
        "Window by window": sparcom.reconstruct(movie, method="l1", quality=False, **options).image,
        "μ = 0.03": tied(movie, 0.03),
        "μ = 0.3": tied(movie, 0.3),
    }
    _, axes = plt.subplots(1, 4, figsize=(11, 3.3), layout="constrained")
    for ax, (title, lapse) in zip(axes, lapses.items(), strict=True):
        if title != "Truth":
            scores = [fidelity(x, true, factor) for x, true in zip(lapse, truth, strict=True)]
            title += f": fidelity {np.mean(scores):.2f}"
        ax.imshow(lapse[3], cmap="inferno", vmax=np.quantile(lapse, 0.997), extent=(0, 24, 24, 0))
        ax.set(title=title, xticks=[], yticks=[])
        ax.add_artist(AnchoredSizeBar(ax.transData, 5, "500 nm", 4, color="w", frameon=False))


# %%
# A still sample
# --------------
# In 25 frames, chance decides which emitters stand out, so ``l1`` breaks the filaments into beads.
# Tied together, the windows share their frames, and the more firmly the better.

compare(filaments(shape, count=5, seed=1), speed=0)

# %%
# A moving sample
# ---------------
# These vesicles move by 50 nm from one window to the next. They have little to share, so even a
# small weight costs a little. A large one makes all windows alike, and smears the vesicles.

compare(rings((24, 20), count=5, radius=1.5, seed=1), speed=0.02)
plt.show()

# %%
# Choose the weight
# -----------------
# The weight trades noise for time resolution, as the window's length does in
# :doc:`14_a_moving_sample`, but pixel by pixel. Raise it until the still parts stop shimmering, and
# check on a simulation like this one that your fastest motion survives.
#
# To fit *one* image to several movies instead, add their terms: ``f1 + f2``.
