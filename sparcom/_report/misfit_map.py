"""Where the model was tested, and how it did there."""

from __future__ import annotations

from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from scipy import ndimage

from sparcom._report import pictures
from sparcom._report.images import panel
from sparcom._report.markup import tag

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

_COLOURS = "RdYlBu_r"
# The share at which the scale ends: that at which one patch alone raises the warning.
_WORST = 0.5
# Pixels along the picture's longer side, and along a patch's at least.
_SIDE = 256
_SMALLEST_PATCH = 5


def card(result: Reconstruction) -> Element:
    """Return the misfit's map and how to read it, or why there is none."""
    misfit = result.misfit
    if misfit is None:
        return tag("p.card", "The model was not tested. Give --quality to test it.")
    if np.isnan(misfit.value):
        return tag("p.card", f"The model was not tested, as {misfit.reason}.")
    tested = panel(
        "Misfit", picture(misfit.map, result.mean), _COLOURS, ("0", f"{_WORST:.0%} or more")
    )
    caption = (
        "Each coloured square is a patch in which the method's model was fitted to half of the "
        "frames. The colour is the power that it leaves unexplained and that the other half "
        "repeats, as a share of the blinking's. Blue is a fit. Yellow and red mark what no image "
        "could explain, such as motion, depth or processing, though in a dim or short movie a "
        "single patch can be so by chance. The patches are spread over the sample, and some go "
        "where a screen of the whole field finds it oddest. Grey parts had only that screen."
    )
    return tag("figure.card.panels.misfit", tested, tag("figcaption", caption))


def picture(values: NDArray, mean: NDArray) -> NDArray:
    """Return (red, green, blue) levels: the tested patches in colour, over the mean in grey."""
    small = pictures.mean_levels(mean, _SIDE)
    grey = 0.12 + 0.6 * small
    colours = np.repeat(grey[..., None], 3, axis=2)

    places = np.nonzero(~np.isnan(values))
    scaled = tuple(i * n // m for i, n, m in zip(places, small.shape, values.shape, strict=True))
    levels = np.full(small.shape, -1.0)
    np.maximum.at(levels, scaled, np.clip(values[places] / _WORST, 0, 1))
    if small.shape != values.shape:
        levels = ndimage.maximum_filter(levels, _SMALLEST_PATCH)
    tested = levels >= 0
    # The sample shows through a little, to tell where a patch lies.
    tints = colormaps[_COLOURS](levels[tested])[:, :3]
    colours[tested] = 0.75 * tints + 0.25 * colours[tested]
    return colours
