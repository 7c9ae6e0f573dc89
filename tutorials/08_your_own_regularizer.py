r"""
08. Write your own regularizer
==============================

A regularizer is any :class:`pyproximal.ProxOperator`. This tutorial writes one, checks it, runs it
on both data terms, and ranks it against the built-in methods.

Run to convergence, :math:`\ell_1` breaks filaments into beads, as :doc:`04_solvers` shows: it costs
the same to spread brightness along a line as to heap it on one pixel. A quadratic term makes heaps
dearer. The sum of the two is the *elastic net*,

.. math:: g(x) = \lambda \sum_i x_i + \frac{\mu}{2} \sum_i x_i^2, \qquad x \ge 0.

Write it
--------
A solver needs the value, and the proximal operator: the :math:`u` that minimises
:math:`\tau g(u) + \tfrac12 \|u - x\|^2`. Setting the derivative to zero gives

.. math:: \operatorname{prox}_{\tau g}(x) = \frac{\max(x - \tau\lambda, 0)}{1 + \tau\mu}.

Both methods are given the image as a flat vector, which they must not change.
"""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from pyproximal import ProxOperator

import sparcom
from solvers import FISTA, SparseBayes
from sparcom.methods import METHODS
from sparcom.quality import fidelity
from sparcom_ops import GaussianPSF, check_regularizer
from sparcom_ops.simulation import filaments, simulate


class ElasticNet(ProxOperator):
    """The ℓ1 norm plus half the squared ℓ2 norm, of an image that may not be negative."""

    def __init__(self, lam, mu):
        super().__init__()
        self.lam = float(lam)  # NumPy's float64 would promote a float32 image
        self.mu = float(mu)

    def __call__(self, x):
        if x.min() < 0:
            return np.inf
        return self.lam * x.sum() + self.mu / 2 * np.sum(x**2)

    def prox(self, x, tau):
        return np.maximum(x - tau * self.lam, 0) / (1 + tau * self.mu)


# %%
# Check it
# --------
# A wrong prox seldom fails loudly: it just gives a worse image.
# :func:`~sparcom_ops.check_regularizer` searches by brute force for a better point than the prox
# found. It is silent if all is well. Here it also catches a common slip, a forgotten step size.

check_regularizer(ElasticNet(lam=0.5, mu=0.3))


class Forgetful(ElasticNet):
    def prox(self, x, tau):
        return np.maximum(x - self.lam, 0) / (1 + self.mu)


try:
    check_regularizer(Forgetful(lam=0.5, mu=0.3))
except ValueError as error:
    print(error)

# %%
# Run it through the pipeline
# ---------------------------
# A *method* is a function that takes a :class:`sparcom.Tile` and returns a solver. The pipeline
# reads and prepares the movie, estimates the PSF, calls the method on each tile, and stitches the
# answers.
#
# Make the weights relative, so that they hold for any camera gain, and equal in all tiles, so that
# no seams show. ``tile.weight`` is the field's :math:`\lambda`. Our :math:`\mu` is a curvature,
# so it scales with that of the data term, ``tile.fit.lipschitz``.


def elastic_net(tile):
    g = ElasticNet(tile.weight, mu=3e-4 * tile.fit.lipschitz)
    return FISTA(tile.fit, g, niter=tile.iterations, tol=0)


shape = (32, 32)
simulation = simulate(filaments(shape, count=5), shape, GaussianPSF.from_fwhm(2.6), seed=0)
movie = simulation.movie

_, axes = plt.subplots(2, 2, figsize=(8, 8.7), layout="constrained")
for row, (name, method) in zip(axes, {"ℓ1": "l1", "Elastic net": elastic_net}.items(), strict=True):
    for ax, count in zip(row, (200, 2000), strict=True):
        image = sparcom.reconstruct(movie, method=method, iterations=count, quality=False).image
        score = fidelity(image, simulation.truth())
        ax.imshow(image, cmap="inferno", vmax=0.8 * image.max(), extent=(0, 32, 32, 0))
        ax.set(title=f"{name}, {count} iterations: fidelity {score:.2f}", xticks=[], yticks=[])
        bar = AnchoredSizeBar(ax.transData, 5, "5 pixels", "lower right", color="w", frameon=False)
        ax.add_artist(bar)
plt.show()

# %%
# The elastic net settles on continuous filaments, so it hardly matters when the solver stops. The
# price is wider lines.
#
# Put it on the likelihood
# ------------------------
# The same class works on the other data term, whose solver is :class:`~solvers.SparseBayes`.
# ``tile.weight`` is again the option ``lam`` times the field's ``lambda_max``, so one ``lam`` means
# about the same under both. The likelihood has no ``lipschitz``. It has no units either, so its
# curvature scales as the square of ``lambda_max``.


def elastic_bayes(tile):
    g = ElasticNet(tile.weight, mu=0.03 * tile.lambda_max**2)
    return SparseBayes(tile.fit, tile.iterations, g=g)


elastic_likelihood = replace(METHODS["likelihood"], solver=elastic_bayes)

# %%
# Is it better?
# -------------
# A real movie has no truth to score against. :func:`sparcom.compare` simulates a twin of the movie
# that has one, and ranks the methods there. A list of values is a sweep. Here we do know the truth,
# so we can check the ranking.

methods = {
    "elastic net": {"method": elastic_net, "lam": [0.01, 0.1]},
    "elastic likelihood": {"method": elastic_likelihood, "lam": [0.01, 0.1]},
    "l1": "l1",
    "tv": "tv",
    "likelihood": "likelihood",
}
comparison = sparcom.compare(movie, methods, quality=False)
print(f"{'':30}On the twin  True")
for name, score in comparison.fidelity.items():
    true = fidelity(comparison.results[name].image, simulation.truth())
    print(f"{name:30}{score:11.3f}  {true:.3f}")

# %%
# Without ``quality=False``, ``print(comparison)`` also shows how well two halves of the movie
# agree, and what each method makes of two lines and of a solid band.
# ``comparison.save("ranking.html")`` writes a page with the images. :doc:`/compare` says what a
# twin can't tell.
#
# You may not need a class at all. :class:`~sparcom_ops.AnalysisL1` makes a regularizer of any
# PyLops transform, :class:`~sparcom_ops.PlugAndPlay` makes one of any denoising function, and
# :class:`~solvers.ADMM` takes a list of regularizers and adds them up.
#
# From the command line
# ---------------------
# Put the class and the functions in ``mine.py``, in the current folder, and name them:
#
# .. code-block:: console
#
#     $ sparcom reconstruct movie.tif -o image.tif --method mine:elastic_net
#     $ sparcom compare movie.tif --method mine:elastic_net --method tv --lam 0.01 --lam 0.1
