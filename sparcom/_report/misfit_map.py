"""Where the model was tested, and how it did there."""

import io
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from sparcom._report import pictures
from sparcom._report.markup import embedded, tag
from sparcom.assessment.findings import Findings

_COLOURS = "RdYlBu_r"
# The share at which the scale ends: that at which one patch alone raises the warning.
_WORST = 0.5
# Pixels along the picture's longer side, and along a patch's at least.
_SIDE = 256
_SMALLEST_PATCH = 5


def card(result: Findings) -> Element:
    """Return the misfit's map and how to read it, or why there is none."""
    misfit = result.misfit
    if misfit is None:
        return tag("p.card", "The model was not tested. Give --quality to test it.")
    if np.isnan(misfit.value):
        return tag("p.card", f"The model was not tested, as {misfit.reason}.")
    file = io.BytesIO()
    Image.fromarray(picture(misfit.map, result.mean)).save(file, "PNG")
    ramp = pictures.as_png(np.linspace(0, 1, 256)[None], _COLOURS)
    panel = tag(
        "div.panel",
        tag("h3", "Misfit"),
        embedded(file.getvalue(), "The misfit of each tested patch, over the mean image"),
        embedded(ramp, "Colour scale", "img.ramp"),
        tag("div.ends", tag("span", "0"), tag("span", f"{_WORST:.0%} or more")),
    )
    caption = (
        "Each coloured square is a patch in which the method's model was fitted to half of the "
        "frames. The colour is the power that it leaves unexplained and that the other half "
        "repeats, as a share of the blinking's. Blue is a fit. Yellow and red mark what no image "
        "could explain, such as motion, depth or processing, though in a dim or short movie a "
        "single patch can be so by chance. The patches are spread over the sample, and some go "
        "where a screen of the whole field finds it oddest. Grey parts had only that screen."
    )
    return tag("figure.card.panels.misfit", panel, tag("figcaption", caption))


def picture(values: NDArray, mean: NDArray) -> NDArray:
    """Return (red, green, blue) bytes: the tested patches in colour, over the mean in grey."""
    small = pictures.shrunk(mean, _SIDE)
    grey = 30 + 150 * pictures.scaled(small, *np.quantile(small, (0.005, 0.998)))
    colours = np.repeat(grey[..., None], 3, axis=2)

    places = np.nonzero(~np.isnan(values))
    scaled = tuple(i * n // m for i, n, m in zip(places, small.shape, values.shape, strict=True))
    levels = np.full(small.shape, -1.0)
    np.maximum.at(levels, scaled, np.clip(values[places] / _WORST, 0, 1))
    if small.shape != values.shape:
        levels = ndimage.maximum_filter(levels, _SMALLEST_PATCH)
    tested = levels >= 0
    # The sample shows through a little, to tell where a patch lies.
    tints = pictures.palette(_COLOURS)[(255 * levels[tested]).astype(int)]
    colours[tested] = 0.75 * tints + 0.35 * colours[tested]
    return colours.astype(np.uint8)
