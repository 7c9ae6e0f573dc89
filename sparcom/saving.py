"""A result as files: the image with its record, the preview and the report."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from sparcom._version import __version__
from sparcom.io import atomic_write, check_output, write_image
from sparcom.io.output.writer import planes_of
from sparcom.quality.summary import camera_pixel

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

#: The suffixes of a preview.
PREVIEWS = (".png", ".pdf", ".svg")


def save(result: Reconstruction, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write the kind of file that a path names."""
    name = os.fspath(path).lower()
    check_output(path, overwrite=overwrite, inputs=result.provenance.paths)
    if not name.endswith((*PREVIEWS, ".html")):
        write_result(result, path, [result.image], overwrite)
        return
    from sparcom import _report  # Matplotlib is slow to import

    kind = name.rpartition(".")[2]
    content = _report.report(result).encode() if kind == "html" else _report.preview(result, kind)
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(content)


def write_result(
    result: Reconstruction,
    path: str | os.PathLike[str],
    images: Iterable[NDArray],
    overwrite: bool,
    **more: str,
) -> None:
    """Write images that are together shaped as a result's, with its calibration and settings."""
    used = _used(result)
    if result.weights:
        used["weights"] = result.weights
    if result.channels:
        used["channels"] = {name: _used(channel) for name, channel in result.channels.items()}
    record = {
        "version": __version__,
        "source": result.source,
        "arguments": result.provenance.arguments,
        "fingerprint": result.provenance.fingerprint,
        "options": result.settings,
        "used": used,
        "verdict": result.summary()["Verdict"],
        "warnings": result.warnings,
        "methods": result.methods,
        **more,
    }
    write_image(
        path,
        itertools.chain.from_iterable(map(planes_of, images)),
        shape=result.image.shape,
        pixel_size=result.pixel_size,
        origin=result.origin,
        frame_interval=result.frame_interval,
        depths=result.depths,
        channels=list(result.channels) or None,
        record=record,
        overwrite=overwrite,
    )


def _used(result: Reconstruction) -> dict[str, Any]:
    return {
        "lam": result.lam,
        "iterations": result.iterations,
        "fwhm_pixels": result.calibration.psf.fwhm,
        "camera_pixel": camera_pixel(result),
        "steps": result.steps,
        "separation": result.separation,
    }
