r"""
02. Why correlations help
=========================

A frame is a sum of spots, :math:`y_t = \mathbf{A} s_t`, where :math:`s_t` is the brightness of each
emitter at time :math:`t`. Emitters blink independently, so the covariance of :math:`s_t` is a
diagonal matrix :math:`\mathrm{diag}(x)`, and that of the frames is

.. math:: \mathbf{R}_y = \mathbf{A}\,\mathrm{diag}(x)\,\mathbf{A}^H.

Three kinds of image use more and more of what the movie holds:

- The **mean** is the sample blurred by the PSF. It ignores the blinking.
- Second-order **SOFI** is each point's variance, the diagonal of :math:`\mathbf{R}_y`. That is
  :math:`x` blurred by the *squared* PSF, which is :math:`\sqrt2` times narrower.
- **SPARCOM** solves for :math:`x` from all of :math:`\mathbf{R}_y`, knowing that :math:`x` is
  sparse and not negative.

Two close lines
---------------
We film two lines 120 nm apart, through a PSF more than twice as wide.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import nnls

import sparcom
from solvers import FISTA
from sparcom.baselines import sofi
from sparcom.quality import dip, line_profile
from sparcom_ops import CovarianceFit, GaussianPSF, NonNegativeL1, PartialFFT2D, PSFDiagonal
from sparcom_ops.simulation import line_pair, simulate

shape, psf = (20, 20), GaussianPSF.from_fwhm(2.6)  # in pixels of 100 nm
movie = simulate(line_pair(shape, separation=1.2), shape, psf, frames=1000, seed=0).movie

mean = movie.mean(axis=0).repeat(8, axis=0).repeat(8, axis=1)
images = {
    "Mean": mean - mean.min(),
    "SOFI": sofi(movie, order=2, factor=8),
    "SPARCOM": sparcom.reconstruct(movie, pixel_size=100).image,
}

_, axes = plt.subplots(1, 4, figsize=(11, 3.3), layout="constrained")
for ax, (name, image) in zip(axes[:3], images.items(), strict=True):
    profile = line_profile(image, (10, 7), (10, 13), width=12)
    ax.imshow(image, cmap="inferno")
    ax.set(title=f"{name}: dip {dip(profile):.2f}", xticks=[], yticks=[])
    axes[3].plot(np.linspace(-300, 300, len(profile)), profile / profile.max(), label=name)
axes[3].vlines([-60, 60], 0, 1, "gray", ":")
axes[3].set(title="Cross-section", xlabel="nm")
axes[3].legend(fontsize="x-small", loc="upper left")

# %%
# The :func:`~sparcom.quality.dip` is 0 for one peak, and 1 for two that are fully apart. SOFI
# narrows the line, but only SPARCOM shows that there are two, at their true places (dotted).
#
# More emitters than pixels
# -------------------------
# An image gives one equation for each pixel, so it can't determine more brightnesses than it has
# pixels. The covariance gives one for each *pair* of pixels. To see what that buys, we put 70
# emitters under a camera of 7×7 = 49 pixels, with no noise, and write :math:`\mathbf{A}` out as a
# matrix.

A = PSFDiagonal(GaussianPSF(0.6), (7, 7), "complex128") @ PartialFFT2D((7, 7), 2, "float64")
matrix = A.todense()

rng = np.random.default_rng(0)
truth = np.zeros(14 * 14)
truth[rng.choice(truth.size, 70, replace=False)] = rng.uniform(0.5, 1, 70)

# %%
# We look for the emitters three times, always with :math:`x \ge 0`: in their exact mean image, in
# their exact covariance, and in the covariance of 1,000 frames.

spectrum = matrix @ truth
from_mean, _ = nnls(np.vstack([matrix.real, matrix.imag]), np.r_[spectrum.real, spectrum.imag])

brightness = rng.normal(0, np.sqrt(truth), (1000, truth.size))
frames = np.fft.ifft2((brightness @ matrix.T).reshape(-1, 7, 7), norm="ortho").real
exact = CovarianceFit.from_covariance(A, matrix @ np.diag(truth) @ matrix.conj().T)

images = {"Truth": truth, "Exact mean": from_mean}
for name, f in {"Exact covariance": exact, "1,000 frames": CovarianceFit(A, frames)}.items():
    images[name] = FISTA(f, NonNegativeL1(0), niter=5000, tol=1e-10, restart=True).solve().x

_, axes = plt.subplots(1, 4, figsize=(11, 3.4), layout="constrained")
for ax, (name, image) in zip(axes, images.items(), strict=True):
    error = np.linalg.norm(image.ravel() - truth) / np.linalg.norm(truth)
    ax.imshow(image.reshape(A.dims), cmap="inferno", vmax=1, extent=(0, 7, 7, 0))
    ax.set(title=name if image is truth else f"{name}: {error:.0%} off", xticks=range(8))
    ax.grid(color="gray", linewidth=0.5)  # the camera's pixels

# %%
# Many images explain the mean, and the solver picks a wrong one. The exact covariance gives all 70
# emitters back. In a finite movie, independent emitters are slightly correlated by chance, and that
# limits the result even without noise. This is why more frames give a better image.
#
# Not every pair of pixels tells something new, so we count the independent equations:

print("From the mean:      ", np.linalg.matrix_rank(matrix))
print("From the covariance:", np.linalg.matrix_rank(exact.M.todense()))
plt.show()

# sphinx_gallery_capture_repr = ()

# %%
# The paper's claims
# ------------------
# - *Correlations recover more emitters than there are measurements.* **Reproduced.**
# - *Without noise, M measurements should recover up to O(M²) emitters.* **Not reproduced**, if M
#   counts the pixels. An entry of the covariance depends on the image only through the *difference*
#   of two frequencies, and 7×7 frequencies have 13×13 = 169 differences. The gain in equations is
#   close to fourfold at any size, not quadratic.
