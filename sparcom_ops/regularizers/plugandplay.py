"""Any denoiser in the place of a prox."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproximal import ProxOperator

from sparcom_ops.validation import flat_image, image_shape, positive, step_size


class PlugAndPlay(ProxOperator):
    """A regularizer whose prox is a denoising function (Venkatakrishnan et al., 2013).

    A denoiser need not be the prox of anything, so this regularizer's value is NaN, and a solver
    is not certain to converge with it.

    Parameters
    ----------
    denoiser : callable
        Takes a 2-D image, which it may overwrite, and returns one of the same shape.
    dims : tuple of int
        The image's shape, such as ``f.dims``. Layers are denoised one by one.
    sigma : float, optional
        With a weight, the call is ``denoiser(image, tau * sigma)`` for the solver's step `tau`.
        Give a share of ``f.lambda_max``, and that strength is in the image's units.
    nonnegative : bool, optional
        Set the negative pixels of the denoised image to zero.

    Examples
    --------
    >>> from scipy.ndimage import median_filter
    >>> g = PlugAndPlay(lambda image: median_filter(image, 3), (1, 5))
    >>> g.prox(np.array([1.0, 1.0, 9.0, 1.0, 1.0]), 1.0)
    array([1., 1., 1., 1., 1.])
    """

    def __init__(
        self,
        denoiser: Callable[..., ArrayLike],
        dims: Sequence[int],
        sigma: float | None = None,
        *,
        nonnegative: bool = True,
    ) -> None:
        if not callable(denoiser):
            raise TypeError(f"denoiser must be a function, not {type(denoiser).__name__}.")
        super().__init__(None, hasgrad=False)
        self.denoiser = denoiser
        self.dims = image_shape(dims)
        self.nonnegative = nonnegative
        self.sigma = None if sigma is None else positive("sigma", sigma)

    def __call__(self, x: NDArray) -> float:
        """Return NaN: a denoiser has no value."""
        return math.nan

    def prox(self, x: NDArray, tau: float) -> NDArray:
        """Return the denoised image, in the shape and precision of `x`."""
        tau = step_size(tau)
        dtype = np.result_type(x, np.float32)
        layers = flat_image(x, self.dims, dtype).reshape(-1, *self.dims[-2:])
        strength = () if self.sigma is None else (tau * self.sigma,)
        denoised = np.empty_like(layers)
        for image, result in zip(layers, denoised, strict=True):
            clean = np.asarray(self.denoiser(image.copy(), *strength))
            if clean.shape != image.shape:
                raise ValueError(
                    f"The denoiser turned shape {image.shape} into {clean.shape}. It must return "
                    "an image of the shape that it is given."
                )
            if np.iscomplexobj(clean) or not np.isfinite(clean).all():
                raise ValueError("The denoiser returned complex, NaN or infinite values.")
            result[:] = np.maximum(clean, 0) if self.nonnegative else clean
        return denoised.reshape(x.shape)
