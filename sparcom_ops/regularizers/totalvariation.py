"""Total variation, which favours images made of flat patches."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pylops import LinearOperator

from sparcom_ops.compiling import compiled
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
        super().__init__(T, sigma, weights, nonnegative=nonnegative, niter=niter, tol=tol)
        self.isotropic = bool(isotropic)

    @property
    def weights_shape(self) -> tuple[int, ...]:
        """One weight for each pixel."""
        return self.dims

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
            _project(layer, radii, self.isotropic)
        return y

    def ascend(
        self, noisy: NDArray, tau: float, dual: NDArray, ahead: NDArray, done: int, steps: int
    ) -> NDArray:
        """Advance `dual` and `ahead` in one compiled call for each layer."""
        real = noisy.dtype.type
        k = np.arange(done, done + steps)
        momenta = (k / (k + 3)).astype(real)
        step = real(1 / (self.gain * tau))
        floor = real(0 if self.nonnegative else -np.inf)
        images = noisy.reshape(-1, *self.dims[-2:])
        result = np.empty_like(images)
        duals = (self._layers(dual), self._layers(ahead), self._radii(1.0, dual))
        for layer in zip(result, images, *duals, strict=True):
            _gradient_projection(*layer, momenta, real(tau), step, floor, self.isotropic)
        return result.ravel()


class _Differences(LinearOperator):
    """Forward differences down and across, zero at the far border, in the input's precision."""

    def __init__(self, dims: tuple[int, ...]) -> None:
        dimsd = (*dims[:-2], 2, *dims[-2:])
        super().__init__(dtype=np.dtype("float32"), dims=dims, dimsd=dimsd, name="D")

    def _matvec(self, x: NDArray) -> NDArray:
        return _differences(x.reshape(-1, *self.dims[-2:])).ravel()

    def _rmatvec(self, y: NDArray) -> NDArray:
        return _sums(y.reshape(-1, *self.dimsd[-3:])).ravel()


@compiled
def _row_differences(x: NDArray, i: int, down: NDArray, across: NDArray) -> None:
    row = x[i]
    below = x[min(i + 1, len(x) - 1)]
    right = x[i, 1:]
    for j in range(row.size):
        down[j] = below[j] - row[j]
    for j in range(right.size):
        across[j] = right[j] - row[j]
    across[-1] = 0


@compiled
def _row_sums(y: NDArray, i: int, total: NDArray) -> None:
    """Write one row of the differences' adjoint."""
    across = y[1, i]
    shifted = total[1:]
    total[0] = 0
    for j in range(shifted.size):
        shifted[j] = across[j]
    for j in range(shifted.size):
        total[j] -= across[j]
    if i > 0:
        above = y[0, i - 1]
        for j in range(total.size):
            total[j] += above[j]
    if i < y.shape[1] - 1:
        down = y[0, i]
        for j in range(total.size):
            total[j] -= down[j]


@compiled
def _row_project(down: NDArray, across: NDArray, radii: NDArray, isotropic: bool) -> None:
    if isotropic:
        for j in range(down.size):
            # Dividing first keeps the squares within range, whatever the image's scale.
            a = down[j] / radii[j]
            b = across[j] / radii[j]
            shrink = np.float32(1) / np.sqrt(max(a * a + b * b, np.float32(1)))
            shrink = shrink if radii[j] > 0 else np.float32(0)
            down[j] *= shrink
            across[j] *= shrink
    else:
        for j in range(down.size):
            down[j] = min(max(down[j], -radii[j]), radii[j])
            across[j] = min(max(across[j], -radii[j]), radii[j])


@compiled
def _differences(x: NDArray) -> NDArray:
    layers, rows, columns = x.shape
    y = np.empty((layers, 2, rows, columns), x.dtype)
    for k in range(layers):
        for i in range(rows):
            _row_differences(x[k], i, y[k, 0, i], y[k, 1, i])
    return y


@compiled
def _sums(y: NDArray) -> NDArray:
    layers, _, rows, columns = y.shape
    x = np.empty((layers, rows, columns), y.dtype)
    for k in range(layers):
        for i in range(rows):
            _row_sums(y[k], i, x[k, i])
    return x


@compiled
def _project(y: NDArray, radii: NDArray, isotropic: bool) -> None:
    for i in range(y.shape[1]):
        _row_project(y[0, i], y[1, i], radii[i % len(radii)], isotropic)


@compiled
def _image(noisy: NDArray, y: NDArray, tau: float, floor: float, x: NDArray) -> None:
    for i in range(len(x)):
        row = x[i]
        given = noisy[i]
        _row_sums(y, i, row)
        for j in range(row.size):
            row[j] = max(given[j] - tau * row[j], floor)


@compiled
def _gradient_projection(
    x: NDArray,
    noisy: NDArray,
    dual: NDArray,
    ahead: NDArray,
    radii: NDArray,
    momenta: NDArray,
    tau: float,
    step: float,
    floor: float,
    isotropic: bool,
) -> None:
    """Advance `dual` and `ahead` by a step for each of the `momenta`, and set the image `x`."""
    new = np.empty((2, noisy.shape[1]), noisy.dtype)
    for momentum in momenta:
        _image(noisy, ahead, tau, floor, x)
        for i in range(len(x)):
            _row_differences(x, i, new[0], new[1])
            for axis in range(2):
                for j in range(x.shape[1]):
                    new[axis, j] = ahead[axis, i, j] + step * new[axis, j]
            _row_project(new[0], new[1], radii[i % len(radii)], isotropic)
            for axis in range(2):
                for j in range(x.shape[1]):
                    ahead[axis, i, j] = new[axis, j] + momentum * (new[axis, j] - dual[axis, i, j])
                    dual[axis, i, j] = new[axis, j]
    _image(noisy, dual, tau, floor, x)
