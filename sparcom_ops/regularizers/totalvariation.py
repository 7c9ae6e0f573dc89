"""Total variation, which favours images made of flat patches."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pylops import LinearOperator

from sparcom_ops._kernels import differences
from sparcom_ops.regularizers.analysisl1 import AnalysisL1
from sparcom_ops.validation import image_shape


class TotalVariation(AnalysisL1):
    r"""The total variation of an image, with x ≥ 0.

    With :class:`~solvers.FISTA` this is the paper's Algorithm 3.

    Parameters
    ----------
    dims : tuple of int
        The image's shape, such as ``f.dims``. Layers add up, with no difference between them.
    sigma : float
        The absolute weight λ, such as ``0.001 * f.lambda_max``.
    weights : array_like, optional
        A further weight for each pixel.
    isotropic : bool, optional
        Measure the gradient by its length. Otherwise add its two components, which favours edges
        along the axes.
    nonnegative : bool, optional
        Whether the image may not be negative.
    niter, tol : optional
        See :class:`AnalysisL1`.

    Notes
    -----
    .. math::
        g(x) = \lambda \sum_{ij} w_{ij} \sqrt{(x_{i+1,j} - x_{ij})^2 + (x_{i,j+1} - x_{ij})^2},

    with no difference taken across the border. The prox is Beck and Teboulle's (2009) fast
    gradient projection on the dual, compiled, with the constraint inside it.

    Examples
    --------
    >>> TotalVariation((1, 4), 1.0).prox(np.array([0.0, 0.0, 4.0, 4.0]), 1.0).round(3)
    array([0.5, 0.5, 3.5, 3.5])
    """

    #: An upper bound on ‖T‖²: a difference along each axis adds at most 4.
    gain = 8.0

    def __init__(
        self,
        dims: Sequence[int],
        sigma: float,
        weights: ArrayLike | None = None,
        *,
        isotropic: bool = True,
        nonnegative: bool = True,
        niter: int = 100,
        tol: float = 1e-6,
    ) -> None:
        T = _Differences(image_shape(dims))
        super().__init__(T, sigma, nonnegative=nonnegative, niter=niter, tol=tol)
        self.weights_shape = self.dims  # one weight for each pixel
        self.weights = None if weights is None else self._checked(weights)
        self.isotropic = bool(isotropic)

    def sizes(self, y: NDArray) -> NDArray:
        """Return the size of each pixel's two differences."""
        down, across = self._layers(y).swapaxes(0, 1)
        return (np.hypot(down, across) if self.isotropic else np.abs(down) + np.abs(across)).ravel()

    def _layers(self, y: NDArray) -> NDArray:
        return y.reshape(-1, 2, *self.dims[-2:])

    def _radii(self, scale: float, y: NDArray) -> NDArray:
        """Return each layer's dual radii: a row for each of its own, or one row for them all."""
        radius = self.radius(scale, y)
        if isinstance(radius, np.ndarray):
            return radius.reshape(-1, *self.dims[-2:])
        return np.full((len(self._layers(y)), 1, self.dims[-1]), radius, y.dtype)

    def project(self, y: NDArray, scale: float = 1.0) -> NDArray:
        """Move `y`, in place, to the nearest point of the dual ball of `scale` times the norm."""
        for layer, radii in zip(self._layers(y), self._radii(scale, y), strict=True):
            differences.project(layer, radii, self.isotropic)
        return y

    def ascend(
        self, noisy: NDArray, tau: float, dual: NDArray, ahead: NDArray, done: int, steps: int
    ) -> NDArray:
        """Advance `dual` and `ahead` in one compiled call for each layer."""
        real = noisy.dtype.type
        k = np.arange(done, done + steps)
        momenta = (k / (k + 3)).astype(real)
        floor = real(0 if self.nonnegative else -np.inf)
        images = noisy.reshape(-1, *self.dims[-2:])
        result = np.empty_like(images)
        room = np.empty((2, self.dims[-1]), real)
        duals = (self._layers(dual), self._layers(ahead), self._radii(1.0, dual))
        for layer in zip(result, images, *duals, strict=True):
            differences.gradient_projection(layer, room, momenta, real(tau), floor, self.isotropic)
        return result.ravel()


class _Differences(LinearOperator):
    """Forward differences down and across, zero at the far border, in the input's precision."""

    def __init__(self, dims: tuple[int, ...]) -> None:
        dimsd = (*dims[:-2], 2, *dims[-2:])
        super().__init__(dtype=np.dtype("float32"), dims=dims, dimsd=dimsd, name="D")

    def _matvec(self, x: NDArray) -> NDArray:
        y = np.empty(self.shape[0], x.dtype)
        differences.forward(x.reshape(-1, *self.dims[-2:]), y.reshape(-1, *self.dimsd[-3:]))
        return y

    def _rmatvec(self, y: NDArray) -> NDArray:
        x = np.empty(self.shape[1], y.dtype)
        differences.adjoint(y.reshape(-1, *self.dimsd[-3:]), x.reshape(-1, *self.dims[-2:]))
        return x
