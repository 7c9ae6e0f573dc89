"""Resolution without ground truth, by Fourier ring correlation of a movie's two halves."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage

from sparcom._arguments import image_pair, positive
from sparcom.errors import InputError

#: The reason that is given where two images share no detail.
BY_CHANCE = "the two images agree no better than chance"

#: The correlation at which the resolution is read.
THRESHOLD = 1 / 7

_SMALLEST_SIDE = 16
_FEWEST_RINGS = 4  # a period longer than a quarter of the field is no resolution
_SIGNIFICANCE = 7.0  # in standard deviations of white noise, which structure exceeds by chance
_FAINTEST = 1e-3  # share of the mean ring's energy, below which agreement is an artefact
_TAPER = 1 / 8  # share of each side that fades to zero


@dataclass(frozen=True, eq=False)
class RingCorrelation:
    """A Fourier ring correlation curve, and the resolution read from it.

    Attributes
    ----------
    frequencies : ndarray
        Each ring's frequency, in cycles per unit of `pixel_size`, or per image pixel.
    correlation : ndarray
        The lightly smoothed correlation on each ring; 0 where an image has nothing.
    threshold : float
        The level, 1/7, at which the resolution is read.
    resolution : float or None
        The period at which the curve first falls below the threshold, in the unit of `pixel_size`
        or in image pixels. None if it is not measurable.
    reason : str or None
        Why it is not measurable, as a clause in lower case.
    """

    frequencies: NDArray
    correlation: NDArray
    threshold: float
    resolution: float | None
    reason: str | None


def fourier_ring_correlation(
    first: ArrayLike, second: ArrayLike, pixel_size: float | None = None
) -> RingCorrelation:
    """Measure down to what detail two images from independent data agree.

    This measures repeatability, not truth: a bias that both images share, such as a wrong PSF or a
    prior that sharpens both alike, flatters it.

    Parameters
    ----------
    first, second : array_like
        Images of the same field, such as reconstructions from two halves of a movie.
    pixel_size : float, optional
        Size of a pixel of these images, not of the camera.

    Returns
    -------
    RingCorrelation

    Notes
    -----
    The edges are faded, since both images would share the step there. Rings are circles of true
    frequency on any rectangle, one cycle per shorter side apart, up to the Nyquist frequency.
    A ring counts as empty if it has less than a thousandth of the mean ring's energy, or if most
    of its energy comes from the fading.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> sample = 20 * ndimage.gaussian_filter(rng.normal(size=(200, 301)), 2)
    >>> first, second = sample + rng.normal(size=(2, 200, 301))
    >>> round(fourier_ring_correlation(first, second, pixel_size=10).resolution, -1)
    40.0
    >>> fourier_ring_correlation(first, first).reason
    'the two images are the same, so they are not independent'
    """
    one, other = image_pair(first, second)
    unit = 1.0 if pixel_size is None else positive("pixel_size", pixel_size)
    side = min(one.shape)
    one = _standardise(one)
    other = _standardise(other)
    raw, counts = _correlate_rings(one, other)
    curve = _smooth(raw * counts) / _smooth(counts)
    rings = np.arange(1, len(curve) + 1)
    # Two parallel lines have no power at one frequency, so a dip counts only if it lasts.
    ahead = np.array([curve[k : k + 1 + k // 2].mean() for k in range(len(curve))])
    lasting = np.maximum(curve, ahead)
    # The innermost rings hold too few samples to decide.
    fallen = np.flatnonzero((lasting < THRESHOLD) & (rings >= _FEWEST_RINGS))
    end = fallen[0] if len(fallen) else len(curve)
    # The pooled correlation of the rings up to there, in standard deviations of chance.
    significance = raw[:end] @ counts[:end] / np.sqrt(counts[:end].sum() or 1)

    resolution = reason = None
    if side < _SMALLEST_SIDE:
        reason = f"the images are less than {_SMALLEST_SIDE} pixels a side"
    elif not (one.any() and other.any()):
        reason = "an image is empty"
    elif min(np.abs(one - other).max(), np.abs(one + other).max()) < 1e-5:
        reason = "the two images are the same, so they are not independent"
    elif end < _FEWEST_RINGS or significance < _SIGNIFICANCE:
        reason = BY_CHANCE
    elif end == len(curve):
        reason = "the two images agree down to their pixels, so the grid sets the limit"
    else:
        crossing = np.interp(THRESHOLD, lasting[[end, end - 1]], rings[[end, end - 1]])
        resolution = float(side * unit / crossing)
    return RingCorrelation(rings / (side * unit), curve, THRESHOLD, resolution, reason)


def _standardise(image: NDArray) -> NDArray:
    """Return the image with a mean of 0 and a peak of 1; all zero if it is constant."""
    if not np.ptp(image):
        return np.zeros_like(image)
    centred = image - np.average(image, weights=_window(image.shape))
    return centred / np.abs(centred).max()


def _window(shape: tuple[int, ...]) -> NDArray:
    """Return weights that fade the edges, with no jump in slope or curvature."""
    places = [(np.arange(n) + 0.5) / n for n in shape]
    ramps = [np.minimum(np.minimum(x, 1 - x) / _TAPER, 1) for x in places]
    return np.outer(*(x - np.sin(2 * np.pi * x) / (2 * np.pi) for x in ramps))


def _correlate_rings(one: NDArray, other: NDArray) -> tuple[NDArray, NDArray]:
    """Return the correlation on rings 1, 2, ..., and the number of frequencies on each."""
    side = min(one.shape)
    down = fft.fftfreq(one.shape[0])[:, None]
    across = fft.rfftfreq(one.shape[1])
    ring = np.rint(side * np.hypot(down, across)).astype(int)
    # The real transform leaves out the mirror image of all columns but these two.
    twins = np.where((across == 0) | np.isclose(across, 0.5, rtol=0), 1.0, 2.0)

    def total(values: NDArray) -> NDArray:
        return np.bincount(ring.ravel(), (twins * values).ravel())[1 : (side + 1) // 2]

    window = _window(one.shape)
    a = fft.rfft2(window * one)
    b = fft.rfft2(window * other)
    shared = total((a * b.conj()).real)
    norm = np.sqrt(total(abs(a) ** 2) * total(abs(b) ** 2))
    norm += _FAINTEST * norm.sum() / max(len(norm), 1)

    # Fading the edges leaks coarse structure into fine rings, where any two images then agree. A
    # Laplacian that is taken before the fading removes the leak, and one taken after it does not.
    # So a ring is mostly leak if the first leaves far less energy there than the second.
    laplacian = 4 * (np.sin(np.pi * down) ** 2 + np.sin(np.pi * across) ** 2)
    for image, spectrum in ((one, a), (other, b)):
        detail = np.zeros_like(image)
        detail[1:-1, 1:-1] = ndimage.laplace(image)[1:-1, 1:-1]
        before = total(abs(fft.rfft2(window * detail)) ** 2)
        shared[before < total(abs(laplacian * spectrum) ** 2) / 3] = 0

    correlation = np.divide(shared, norm, out=np.zeros(len(norm)), where=norm > 0)
    return correlation, total(np.ones(ring.shape))


def _smooth(values: NDArray) -> NDArray:
    """Average over neighbouring rings: 1% of them, and at least one."""
    sigma = max(1, len(values) / 100)
    return ndimage.gaussian_filter1d(values.astype(float), sigma, mode="constant")


def independent_halves(frames: int, blink: float = 1.0) -> tuple[NDArray, NDArray]:
    """Return the frame numbers of two halves that share few blinks, but the same bleaching.

    The movie is dealt out in alternate blocks, each some ten blinks long.

    Parameters
    ----------
    frames : int
        The number of frames.
    blink : float, optional
        How many frames a blink lasts.

    Examples
    --------
    >>> first, second = independent_halves(40)
    >>> first[8:12], len(second)
    (array([ 8,  9, 20, 21]), 20)
    """
    if frames < 2 or not 0 < blink < np.inf:
        raise InputError(
            f"Halves need 2 or more frames and a blink above 0, not {frames} and {blink}."
        )
    blocks = np.array_split(np.arange(frames), 2 * max(1, int(frames / (20 * max(blink, 1)))))
    return np.concatenate(blocks[::2]), np.concatenate(blocks[1::2])
