"""A result for the eye: a PNG preview, and one self-contained page on how far to trust it."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from sparcom._report import pictures
from sparcom._report.page import render
from sparcom._report.panels import side_by_side
from sparcom.io import atomic_write
from sparcom.quality.summary import camera_pixel

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

__all__ = ["preview_png", "write_preview", "write_report"]


def write_report(result: Reconstruction, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write the report, whole or not at all."""
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(render(result).encode())


def write_preview(result: Reconstruction, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write the preview, whole or not at all."""
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(preview_png(result))


def preview_png(result: Reconstruction) -> bytes:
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
