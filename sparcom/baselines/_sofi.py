"""SOFI, the classical way to use blinking."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom._arguments import whole_number
from sparcom.baselines._cumulants import cumulants, magnitude
from sparcom.baselines._deconvolution import cumulant_psf, richardson_lucy
from sparcom.baselines._inputs import checked_psf, frames_of
from sparcom.errors import InputError
from sparcom_ops.psf.base import PSF


def sofi(
    movie: ArrayLike,
    order: int = 2,
    *,
    factor: int = 8,
    psf: PSF | None = None,
    deconvolve: int = 0,
) -> NDArray:
    """Return the SOFI image: each point's temporal cumulant, at zero lag.

    Parameters
    ----------
    movie : array_like
        (frames, rows, columns). It is read block by block, so it may be memory-mapped.
    order : {2, 4}, optional
        Order of the cumulant. It has the PSF to this power, so about √order times narrower.
    factor : int, optional
        Fine pixels per camera pixel. The frames are Fourier-interpolated, and fine pixel i is
        centred at (i + ½) / factor, as in a reconstruction.
    psf : PSF, optional
        The point spread function, needed to deconvolve.
    deconvolve : int, optional
        Richardson–Lucy iterations, with the PSF to the power `order`.

    Returns
    -------
    ndarray
        float32 and non-negative, in counts to the power `order`.

    See Also
    --------
    balanced_sofi : The same cumulants, made linear in the emitters' brightness.

    Notes
    -----
    Camera noise adds its variance to order 2. It is estimated around each pixel from the highest
    spatial frequencies, and subtracted. Gaussian noise has no fourth cumulant; the emitters' may be
    negative, so order 4 is an absolute value. It vanishes for emitters on 21% or 79% of the time.

    References
    ----------
    Dertinger et al., "Fast, background-free, 3D super-resolution optical fluctuation imaging
    (SOFI)", PNAS, 2009.

    Examples
    --------
    >>> movie = np.random.default_rng(0).poisson(50, (100, 16, 20))
    >>> sofi(movie, order=4, factor=2).shape
    (32, 40)
    """
    factor = whole_number("factor", factor)
    if whole_number("order", order) not in (2, 4):
        raise InputError(f"order must be 2 or 4, not {order!r}.")
    deconvolve = whole_number("deconvolve", deconvolve, least=0)
    kernel = cumulant_psf(checked_psf(psf), order, factor) if deconvolve else None

    cumulant = cumulants(frames_of(movie, least=order), (order,), factor)[order]
    image = magnitude(cumulant, order)
    if kernel is not None:
        image = richardson_lucy(image, kernel, deconvolve)
    return image.astype(np.float32)
