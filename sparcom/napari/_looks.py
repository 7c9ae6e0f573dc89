"""The colours and contrast with which each kind of layer is first shown."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparcom.io.output.writer import CHANNEL_COLOURS

#: Contrast is judged from about this many values, so that a large image on disk is not all read.
_SAMPLE = 2**22

#: A tint that lets the image show through, and is clear where the model fits.
MISFIT_LOOK = {
    "contrast_limits": (0, 0.5),  # fixed, or a good fit's chance errors would fill the scale
    "colormap": "cyan",  # which the image's colours lack
    "blending": "additive",
    "opacity": 0.5,
}


def movie_look(frame: NDArray) -> dict[str, Any]:
    """Return a grey scale that leaves out the camera's offset, and a few hot pixels."""
    values = frame[np.isfinite(frame)].astype(float)
    low, high = np.quantile(values, (0.001, 0.999)) if values.size else (0, 1)
    return {"contrast_limits": (float(low), float(high if high > low else low + 1)), "rgb": False}


def image_look(image: NDArray) -> dict[str, Any]:
    """Return the report's scale: 1% of the bright pixels saturate, and faint ones are lifted."""
    step = math.ceil(math.sqrt(image.size / _SAMPLE))
    values = np.asarray(image[..., ::step, ::step])
    bright = values[values > 1e-3 * values.max()]
    return {
        "contrast_limits": (0, float(np.quantile(bright, 0.99)) if bright.size else 1),
        "gamma": 0.7,
        "colormap": "inferno",
        "rgb": False,
    }


def channel_look(number: int) -> dict[str, Any]:
    """Return the colour that a saved composite gives a channel. The first hides what is below."""
    colours = list(CHANNEL_COLOURS)
    blending = "additive" if number else "translucent_no_depth"
    return {"colormap": colours[number % len(colours)], "blending": blending}
