"""How closely an image follows a known truth: its structure, or its isolated emitters."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial import KDTree

from sparcom._arguments import finite_array, image_pair, non_negative, positive, whole_number
from sparcom.errors import InputError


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
    return float(np.corrcoef([ndimage.gaussian_filter(one, sigma).ravel() for one in pair])[0, 1])


def jaccard(
    image: ArrayLike,
    emitters: ArrayLike,
    factor: int = 8,
    radius: float = 0.5,
    threshold: float = 0.1,
) -> float:
    """Return matches / (matches + false peaks + missed emitters).

    Peaks are the local maxima of the image, blurred by a quarter of `radius`. They are paired one
    to one with emitters so that the matches are as many as possible. This suits emitters that can
    be told apart; for continuous structures use `fidelity`.

    Parameters
    ----------
    image : array_like
        The image on the fine grid.
    emitters : array_like
        (n, 2) true positions, as (row, column) in camera pixels from the outer corner of the first
        pixel. Those outside the image are left out.
    factor : int, optional
        Fine pixels per camera pixel.
    radius : float, optional
        Greatest distance of a peak from its emitter, in camera pixels.
    threshold : float, optional
        Peaks below this share of the highest are ignored.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> image = np.zeros((32, 32))
    >>> image[8, 20] = 1
    >>> jaccard(image, [(1.0, 2.6), (3.0, 1.0)])
    0.5
    """
    pixels = finite_array("image", image, 2)
    truth = finite_array("emitters", emitters, 2)
    factor = whole_number("factor", factor)
    radius = positive("radius", radius)
    if truth.shape[1] != 2:
        raise InputError(f"emitters must be (n, 2), a (row, column) each, not {truth.shape}.")
    if non_negative("threshold", threshold) > 1:
        raise InputError(f"threshold is a share of the highest peak, at most 1, not {threshold}.")
    truth = truth[((truth >= 0) & (truth * factor <= pixels.shape)).all(axis=1)]
    if not len(truth):
        raise InputError("No emitter lies in the image. Give them in camera pixels; check factor.")

    smooth = ndimage.gaussian_filter(pixels, radius * factor / 4)
    tops = (smooth == ndimage.maximum_filter(smooth, 3)) & (smooth >= threshold * smooth.max())
    tops &= smooth > max(smooth.min(), 0)
    labels, count = ndimage.label(tops, np.ones((3, 3)))  # a plateau counts once
    if not count:
        return 0.0
    # The local maxima, in camera pixels from the corner.
    peaks = np.add(ndimage.center_of_mass(tops, labels, range(1, count + 1)), 0.5) / factor
    near = KDTree(peaks).sparse_distance_matrix(KDTree(truth), radius, output_type="coo_matrix")
    near.data[:] = 1
    matches = int((maximum_bipartite_matching(sparse.csr_matrix(near)) >= 0).sum())
    return matches / (len(peaks) + len(truth) - matches)
