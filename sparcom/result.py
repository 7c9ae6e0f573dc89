"""What a reconstruction returns, and how it is saved."""

import itertools
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from sparcom._version import __version__
from sparcom.errors import InputError
from sparcom.io import check_output, write_image
from sparcom.io.output.writer import planes_of
from sparcom.quality.findings import Findings


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction(Findings):
    """A super-resolved image, and all that was learnt in making it. Jupyter shows it as a picture.

    For a time-lapse, `mean`, `history` and the measures of quality are those of the first window.

    Attributes
    ----------
    image : numpy.ndarray
        Each emitter's variance in counts², as float32: ([windows,] [planes,] [channels,] rows,
        columns). With the option `brightness` it can be each emitter's intensity in counts a frame.
    channels : dict
        For a composite, each channel's own result by its name, and otherwise empty. A composite's
        `mean` has channels too, and what else differs between them is the first one's.
    uncertainty : numpy.ndarray or None
        The standard deviation of each pixel's error, shaped as `image`, if the method gives one.
        Image and truth both count as blurred by 0.2 camera pixels.
    depths : numpy.ndarray or None
        For a volume, each plane's depth in nanometres.
    mean : numpy.ndarray
        The diffraction-limited image: the mean of the mended frames.
    factor : int
        Image pixels per camera pixel.
    pixel_size : float or None
        The size of the *image's* pixel in nanometres, if known.
    origin : (int, int)
        The row and column of the image's corner in the whole field, in image pixels.
    frame_interval : float or None
        Seconds between the images of a time-lapse, if known.
    calibration : Calibration
        The PSF and the noise.
    lam : float or None
        The relative weight, if the method used one.
    iterations : int
        The iterations of each tile, or 0 if the method does not tell.
    weights : str or None
        The version of the network, for a method that has one.
    history : numpy.ndarray
        The solver's residual after each iteration, in the tile that blinks most.
    brightness : numpy.ndarray
        Each frame's mean, or NaN for a blank frame that was left out.
    drift : numpy.ndarray or None
        The (row, column) drift of each frame in camera pixels, if any was corrected.
    misfit : sparcom.quality.Misfit or None
        With the option `quality`: how much of the movie the method's model can't explain.
    separation : float or None
        With the option `quality`: the closest two lines that this method splits, with this movie's
        spot, signal, blinking and frames, by simulation. It holds only where the model fits, and is
        in nanometres, or in camera pixels if their size is unknown.
    separation_reason : str or None
        Why the separation is not measurable, if it is not.
    split_band : float or None
        With the option `quality`: the narrowest solid band that this method draws as two lines, in
        the unit of `separation`, if it splits any.
    halves : object or None
        With the option `quality`: the images `first` and `second` that two halves of the movie give
        of one `region`, and their `agreement`.
    windows : tuple
        With the option `quality`: the measures of each window of a time-lapse.
    frc : sparcom.quality.RingCorrelation or None
        With the option `quality`: how well two halves of the movie agree, in nanometres, or in
        camera pixels if their size is unknown.
    error_map : sparcom.quality.ErrorMap or None
        With the option `quality`: the predicted variance against the measured one.
    source : str
        The movie's name.
    settings : dict
        The options that shaped the image.
    steps, notes, warnings : tuple of str
        What was done to the movie, what was assumed, and what limits trust in the image.
    provenance : tuple
        The movie's files, the words that name it on the command line, and its checksum.
    """

    weights: str | None = None

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the image (.tif or .ome.tif), a preview (.png) or the report (.html), by name."""
        name = os.fspath(path).lower()
        check_output(path, overwrite=overwrite, inputs=self.provenance.paths)
        if name.endswith((".png", ".html")):
            from sparcom import _report  # Matplotlib is slow to import

            write = _report.write_preview if name.endswith(".png") else _report.write_report
            write(self, path, overwrite)
        else:
            write_result(self, path, [self.image], self.image.shape, overwrite)

    def save_uncertainty(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the uncertainty as a .tif or .ome.tif, calibrated as the image is."""
        if self.uncertainty is None:
            raise InputError(f"The method {self.settings['method']} gave no uncertainty to save.")
        check_output(path, overwrite=overwrite, inputs=self.provenance.paths)
        shape = self.uncertainty.shape
        write_result(self, path, [self.uncertainty], shape, overwrite, shows="uncertainty")

    def __repr__(self) -> str:
        lines = [f"{label}: {text}" for label, text in self.summary().items()]
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_png_(self) -> bytes:
        from sparcom import _report

        return _report.preview_png(self)


def write_result(
    result: Reconstruction,
    path: str | os.PathLike[str],
    images: Iterable[NDArray],
    shape: tuple[int, ...],
    overwrite: bool,
    **more: str,
) -> None:
    """Write images that together have this `shape`, with a result's calibration and settings."""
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
        "warnings": result.warnings,
        **more,
    }
    write_image(
        path,
        itertools.chain.from_iterable(map(planes_of, images)),
        shape=shape,
        pixel_size=result.pixel_size,
        origin=result.origin,
        frame_interval=result.frame_interval,
        depths=result.depths,
        channels=list(result.channels) or None,
        record=record,
        overwrite=overwrite,
    )


def _used(result: Findings) -> dict[str, Any]:
    return {
        "lam": result.lam,
        "iterations": result.iterations,
        "fwhm_pixels": result.calibration.psf.fwhm,
        "steps": result.steps,
    }
