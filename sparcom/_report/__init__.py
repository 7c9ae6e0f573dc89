"""A result for the eye: a preview, and one self-contained page on how far to trust it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sparcom._report import charts, maps, pictures, views
from sparcom._report.page import render
from sparcom._report.panels import side_by_side
from sparcom.quality import summary
from sparcom.quality.verdict import verdict

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

# Windows of a time-lapse, which with the mean image make two rows of three, and their pixels.
_WINDOWS = 5
_WINDOW_SIDE = 640


def report(result: Reconstruction) -> str:
    """Return the report's HTML."""
    tools = {"charts": charts, "maps": maps, "pictures": pictures, "views": views}
    return render("report.html", run=result, words=summary, verdict=verdict, **tools)


def preview(result: Reconstruction, kind: str = "png") -> bytes:
    """Return the diffraction-limited image beside the super-resolved one, as png, pdf or svg."""
    if views.is_time_lapse(result):
        panels, scale = views.windows(result, _WINDOWS, _WINDOW_SIDE)
    else:
        [sharp], scale = views.sharp(result, [result.image])
        panels = {"SPARCOM": sharp}
    grade, grounds = verdict(result)
    return side_by_side(
        {"Diffraction-limited": views.mean(result)} | panels,
        result.mean.shape[-2:],
        summary.camera_pixel(result),
        depths=scale,
        channels=tuple(result.channels),
        cautions=() if grade == "Good" else (f"{grade}: {grounds}.", *result.warnings),
        kind=kind,
    )
