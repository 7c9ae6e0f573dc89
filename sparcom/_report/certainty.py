"""Which detail to believe: the image within its uncertainty, and the images from two halves."""

from __future__ import annotations

from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom._report import pictures
from sparcom._report.images import detail_of, figure, panel, where
from sparcom._report.markup import tag

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

# Camera pixels. The uncertainty is that of the image after this blur.
_BLUR = 0.2
# Standard deviations on each side, which hold the truth about 19 times in 20.
_DEVIATIONS = 2


def uncertainty(result: Reconstruction) -> Element | None:
    """Return the image between the least and the most that the movie allows, if that is known."""
    if result.uncertainty is None:
        return None
    region = detail_of(result)
    inside = region.slices(factor=result.factor)
    image = pictures.overview(pictures.first_window(result)[..., *inside])
    image = ndimage.gaussian_filter(image, _BLUR * len(image) / region.shape[0])
    deviation = result.uncertainty[0] if pictures.is_time_lapse(result) else result.uncertainty
    margin = _DEVIATIONS * pictures.overview(deviation[..., *inside])
    bounds = {"At least this": image - margin, "The image": image, "At most this": image + margin}
    panels = [panel(title, pictures.lifted(each, like=image)) for title, each in bounds.items()]
    caption = (
        f"The method says how sure it is of each pixel, here for {where(result, region)}. About "
        "19 times in 20, the truth lies between the left picture and the right one. Believe a "
        "structure if it still shows on the left, and a gap if it is still dark on the right. "
        "A line that only breaks into beads on the left is there, but its brightness is unsure. "
        f"{_typical_margin(image, margin)}This holds only where the model fits. --uncertainty "
        "saves the standard deviation of the whole image."
    )
    return figure(panels, caption)


def _typical_margin(image: NDArray, margin: NDArray) -> str:
    structure = image > max(np.quantile(image, 0.999) / 4, 0)
    if not structure.any():
        return ""
    share = np.median(margin[structure] / image[structure])
    return f"The brightness of clear structure is known to about ±{share:.0%}. "


def halves(result: Reconstruction) -> Element:
    """Return the images from two halves of the movie, side by side and over each other."""
    if result.halves is None:
        reason = result.frc.reason if result.frc else "--quality is off"
        return tag("p.card", f"No images were made from halves of the movie, as {reason}.")
    first, second, region, agreement = result.halves
    levels, _ = pictures.sharp_pictures([first, second], None)
    panels = [
        panel("From one half of the frames", levels[0]),
        panel("From the other half", levels[1]),
        panel("Both: white where they agree", pictures.overlay(levels)),
    ]
    caption = (
        f"The same method on two independent halves of the movie, for {where(result, region)}. "
        f"They correlate at {agreement:.2f}. Detail in only one of them, green or magenta on the "
        "right, is chance. Detail in both can still be the method's own habit, such as drawing a "
        "solid band as two lines. With half of the frames, each is grainier than the image."
    )
    return figure(panels, caption)
