"""SOFI, the classical way to use blinking, and balanced SOFI, which evens out its response."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage
from scipy.signal import fftconvolve

from sparcom._arguments import checked_psf, whole_number
from sparcom.baselines._moments import cumulants, frames_of, magnitude
from sparcom.errors import InputError
from sparcom_ops.psf.base import PSF
from sparcom_ops.psf.gaussian import FWHM_PER_SIGMA

#: The root lifts noise, so values below this share of the highest are dropped after it.
_FLOOR = 0.05
#: The weight of the next lower order. That order then makes a seventh of the image of emitters that
#: are on 10% of the time, and all of it at 21%, where order 4 vanishes.
_LOWER_WEIGHT = 0.05
#: Ratios of cumulants are noisy, so they are averaged over a Gaussian of this many PSF widths.
_NEIGHBOURHOOD = 1.5

#: A place outside the image is left out if less than this share of its light falls inside.
_LEAST_SEEN = 1e-3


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


def balanced_sofi(
    movie: ArrayLike, psf: PSF, order: int = 4, *, factor: int = 8, deconvolve: int = 100
) -> NDArray:
    """Return the balanced SOFI (bSOFI) image, which is linear in the emitters' brightness.

    The cumulant is deconvolved, its `order`-th root is taken, and the result is blurred to a width
    `order` times below the PSF's. A cumulant vanishes for emitters that are on for a certain
    share of the time: half for order 3, and 21% or 79% for order 4. That share is estimated around
    each point from orders 2 to 4, and the order below fills such gaps.

    Parameters
    ----------
    movie : array_like
        (frames, rows, columns). It is read block by block, so it may be memory-mapped.
    psf : PSF
        The point spread function.
    order : {2, 3, 4}, optional
        Order of the cumulant. A higher one is sharper, and needs more frames and fewer emitters.
    factor : int, optional
        Fine pixels per camera pixel.
    deconvolve : int, optional
        Richardson–Lucy iterations.

    Returns
    -------
    ndarray
        float32 and non-negative, in proportion to counts.

    See Also
    --------
    sofi : The plain cumulant.

    Notes
    -----
    The authors fill the fine grid with cross-cumulants of neighbouring pixels. Here the frames are
    Fourier-interpolated, which leaves no pattern of the camera's grid. Shot noise then adds a
    little to orders 3 and 4, which matters for emitters of few photons.

    References
    ----------
    Geissbuehler et al., "Mapping molecular statistics with balanced super-resolution optical
    fluctuation imaging (bSOFI)", Optical Nanoscopy, 2012.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF
    >>> movie = np.random.default_rng(0).poisson(50, (100, 16, 20))
    >>> balanced_sofi(movie, GaussianPSF(1.1), factor=2, deconvolve=10).shape
    (32, 40)
    """
    psf = checked_psf(psf)
    factor = whole_number("factor", factor)
    deconvolve = whole_number("deconvolve", deconvolve)
    if whole_number("order", order) not in (2, 3, 4):
        raise InputError(f"order must be 2, 3 or 4, not {order!r}.")
    orders = (2,) if order == 2 else (2, 3, 4)
    found = cumulants(frames_of(movie, least=max(orders)), orders, factor)

    def sharpened(n: int) -> NDArray:
        """Return the sum of brightnessⁿ times the blinking's n-th cumulant, in each fine pixel."""
        kernel = cumulant_psf(psf, n, factor)
        return richardson_lucy(magnitude(found[n], n), kernel, deconvolve) / kernel.sum()

    power = sharpened(order)
    if order > 2:
        brightness, responses = _blinking(found, psf, factor)
        # Both orders measure one quantity, each times its response. Fit it by least squares.
        own = responses[order]
        lower = responses[order - 1]
        power = own * power + _LOWER_WEIGHT * lower * brightness * sharpened(order - 1)
        power /= own**2 + _LOWER_WEIGHT * lower**2

    image = power ** (1 / order)
    image[image < _FLOOR * image.max()] = 0
    sigma = factor * psf.fwhm / FWHM_PER_SIGMA / order
    return ndimage.gaussian_filter(image, sigma).astype(np.float32)


def _blinking(
    found: dict[int, NDArray], psf: PSF, factor: int
) -> tuple[NDArray, dict[int, NDArray]]:
    """Return the emitters' brightness around each point, and each order's response to them.

    An emitter of brightness b that is on for a share p of the time has the cumulants b² p (1 − p)
    times 1, b (1 − 2p) and b² (1 − 6p + 6p²). The responses are the sizes of those polynomials.
    """
    local = {}
    for order, cumulant in found.items():
        # A higher order has a narrower PSF, so it is blurred more, to the same total width.
        own_width = 1 / FWHM_PER_SIGMA / math.sqrt(order)
        sigma = factor * psf.fwhm * math.sqrt(_NEIGHBOURHOOD**2 - own_width**2)
        blurred = ndimage.gaussian_filter(cumulant, sigma)
        local[order] = blurred / cumulant_psf(psf, order, factor).sum()

    # Where nothing blinks, any answer will do.
    variance = np.where(local[2] > 0, local[2], np.inf)
    third = local[3] / variance
    fourth = local[4] / variance
    # As |1 − 2p| ≤ 1, the brightness is at least `third`, though noise may say otherwise.
    brightness = np.sqrt(np.maximum(3 * third**2 - 2 * fourth, third**2))
    skew = np.divide(abs(third), brightness, out=np.ones_like(third), where=brightness > 0)
    return brightness, {2: np.ones_like(skew), 3: skew, 4: abs(3 * skew**2 - 1) / 2}


def cumulant_psf(psf: PSF, order: int, factor: int) -> NDArray:
    """Return the PSF to the power `order` on the fine grid, out to three of its own widths."""
    reach = math.ceil(3 * psf.fwhm * factor / math.sqrt(order))
    offsets = np.arange(-reach, reach + 1) / factor
    return psf(offsets[:, None], offsets) ** order


def richardson_lucy(image: NDArray, kernel: NDArray, iterations: int) -> NDArray:
    """Deconvolve a non-negative image, allowing for sources just outside it."""
    if not image.any():
        return image
    kernel = kernel / kernel.sum()
    mirrored = kernel[::-1, ::-1]
    seen = fftconvolve(np.ones_like(image), mirrored)
    estimate = np.where(seen > _LEAST_SEEN, image.mean(), 0.0)
    for _ in range(iterations):
        ratio = image / fftconvolve(estimate, kernel, "valid").clip(1e-12 * image.max())
        estimate *= fftconvolve(ratio, mirrored).clip(0) / seen.clip(_LEAST_SEEN)
    reach = len(kernel) // 2
    return estimate[reach:-reach, reach:-reach]
