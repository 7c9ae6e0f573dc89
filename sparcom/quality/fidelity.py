"""How closely an image follows the true structure."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

from sparcom._arguments import image_pair, non_negative, whole_number


def fidelity(image: ArrayLike, truth: ArrayLike, factor: int = 8, blur: float = 0.2) -> float:
    """Return the Pearson correlation of an image with the truth, after blurring both a little.

    Nothing is aligned first, so a misplaced image loses points. A blurry image can score well:
    read this together with the `dip` between close lines.

    Parameters
    ----------
    image, truth : array_like
        Images on the same fine grid.
    factor : int, optional
        Fine pixels per camera pixel.
    blur : float, optional
        Standard deviation of the Gaussian blur, in camera pixels.

    Returns
    -------
    float
        1 for a perfect image, whatever its scale and offset; 0 if either image is constant.

    Examples
    --------
    >>> truth = np.eye(32)
    >>> round(fidelity(5 * truth + 2, truth), 6)
    1.0
    """
    pair = image_pair(image, truth)
    sigma = non_negative("blur", blur) * whole_number("factor", factor)
    if not all(np.ptp(one) for one in pair):
        return 0.0
    return float(np.corrcoef([gaussian_filter(one, sigma).ravel() for one in pair])[0, 1])
