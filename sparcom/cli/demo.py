"""``sparcom demo``: film a known scene, reconstruct it, and compare the two."""

from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from sparcom._report.panels import side_by_side
from sparcom._report.pictures import mean_levels, sharp_levels
from sparcom._version import __version__
from sparcom.cli import terminal
from sparcom.cli.runs import make_folder, reconstruct_one
from sparcom.demo import PIXEL_SIZE, demo_simulation
from sparcom.io import atomic_write, check_output, write_image
from sparcom.options import Options
from sparcom.quality import fidelity

_NAMES = ("movie.tif", "truth.tif", "image.tif", "report.html", "comparison.png")
_DISK_SPACE = 8_000_000  # bytes, for all five files


def run_demo(folder: Path, overwrite: bool) -> None:
    """Write the movie, its truth, the image, the report and a picture into `folder`."""
    folder = folder.expanduser()
    make_folder(folder)
    movie, truth, image, report, picture = paths = [folder / name for name in _NAMES]
    for path in paths:
        check_output(path, nbytes=_DISK_SPACE, overwrite=overwrite)

    options = Options(report=str(report), overwrite=overwrite)
    simulation = demo_simulation()
    ideal = simulation.truth(options.factor)
    # The frames are written as a camera would: in 16 bits, calibrated for ImageJ.
    with atomic_write(movie, overwrite=overwrite) as temporary:
        tifffile.imwrite(
            temporary,
            simulation.movie.round().astype(np.uint16),
            imagej=True,
            resolution=(1000 / PIXEL_SIZE, 1000 / PIXEL_SIZE),
            metadata={"axes": "TYX", "unit": "um"},
        )
    write_image(
        truth,
        ideal,
        shape=ideal.shape,
        pixel_size=PIXEL_SIZE / options.factor,
        record={"version": __version__, "source": "the demo's simulation"},
        overwrite=overwrite,
    )

    result = reconstruct_one(movie, image, options)
    panels = {
        # Emitters are points, which a blur of one image pixel joins into lines.
        "Truth": sharp_levels(ndimage.gaussian_filter(ideal, 1)),
        "Diffraction-limited": mean_levels(result.mean),
        "SPARCOM": sharp_levels(result.image),
    }
    with atomic_write(picture, overwrite=overwrite) as temporary:
        temporary.write_bytes(side_by_side(panels, result.mean.shape, PIXEL_SIZE))

    blurred = np.kron(result.mean, np.ones((result.factor, result.factor)))
    after = fidelity(result.image, ideal, result.factor)
    before = fidelity(blurred, ideal, result.factor)
    terminal.table(
        [
            ("Fidelity", f"{after:.3f} against the truth; the mean image has {before:.3f}"),
            ("Also wrote", f"{movie}, {truth}, {picture}"),
            ("Now look at", f"{picture}, and then {report} in a browser"),
        ]
    )
