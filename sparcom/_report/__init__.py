"""A result for the eye: a PNG preview, and one self-contained page on how far to trust it."""

import os

from sparcom._report import pictures
from sparcom._report.page import render
from sparcom._report.panels import side_by_side
from sparcom.io import atomic_write
from sparcom.quality.findings import Findings, camera_pixel

__all__ = ["preview_png", "write_preview", "write_report"]


def write_report(result: Findings, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write the report, whole or not at all."""
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(render(result).encode())


def write_preview(result: Findings, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write the preview, whole or not at all."""
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(preview_png(result))


def preview_png(result: Findings) -> bytes:
    """Return a picture of the diffraction-limited image beside the super-resolved one."""
    first = next(iter(result.channels.values()), result)
    title = "SPARCOM"
    if pictures.is_time_lapse(first):
        title += f", window 1 of {len(first.image)}"
    if result.channels:
        mean, sharp = pictures.composite(result)
        scale = None
    else:
        mean = pictures.mean_levels(result.mean)
        [sharp], scale = pictures.sharp_pictures([pictures.first_window(result)], result.depths)
    panels = {"Diffraction-limited": mean, title: sharp}
    pixel_size = camera_pixel(result)
    return side_by_side(panels, first.mean.shape, pixel_size, scale, tuple(result.channels))
