"""A comparison for the eye: the real images side by side, and one self-contained page."""

from __future__ import annotations

from typing import TYPE_CHECKING

from scipy import ndimage

from sparcom._report import pictures, render
from sparcom._report.panels import side_by_side
from sparcom.quality.summary import camera_pixel

if TYPE_CHECKING:
    from sparcom.comparison.result import Comparison


def figure(comparison: Comparison) -> bytes:
    """Return the real images as one PNG, in the order of their fidelity."""
    first = comparison.results[comparison.best]
    panels = {"Diffraction-limited": pictures.mean_levels(first.mean)}
    for name, score in comparison.fidelity.items():
        title = f"{name}\nfidelity {score:.3f}"
        panels[title] = pictures.sharp_levels(comparison.results[name].image)
    return side_by_side(panels, first.mean.shape, camera_pixel(first))


def page(comparison: Comparison) -> str:
    """Return the page: the choice, its warnings, the ranking, and the images."""
    best = comparison.results[comparison.best]
    twin = None
    if comparison.twin:
        # Emitters are points, which a blur of one image pixel joins into lines.
        truth = ndimage.gaussian_filter(comparison.twin.truth(), 1)
        panels = {
            "The real image": pictures.sharp_levels(best.image),
            "The twin's truth": pictures.sharp_levels(truth),
        }
        twin = side_by_side(panels, best.mean.shape, camera_pixel(best))
    images = figure(comparison)
    return render("comparison.html", run=best, comparison=comparison, images=images, twin=twin)
