"""What a reconstruction returns, and the files that it makes."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from sparcom import settings
from sparcom._version import __version__
from sparcom.calibration import Calibration
from sparcom.errors import InputError
from sparcom.io import atomic_write, check_output, write_image
from sparcom.io.output.writer import planes_of
from sparcom.pipeline.selection import Provenance
from sparcom.quality import ErrorMap, Misfit, RingCorrelation
from sparcom.quality.repeatability import Forecast, Halves
from sparcom.quality.summary import camera_pixel, methods_paragraph, summarise
from sparcom.quality.windows import WindowCheck

#: The suffixes of a preview.
PREVIEWS = (".png", ".pdf", ".svg")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction:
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
        The diffraction-limited image: the mean of the corrected frames.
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
        The relative weight, if one was given or the method has one by default.
    iterations : int
        The iterations of each tile, or 0 if the method does not tell.
    weights : str or None
        The version of the network, for a method that has one.
    method_reason : str or None
        Why the usual default did not suit the movie, if another method ran in its place.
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
        PSF, signal, blinking and frames, by simulation. It holds only where the model fits, and is
        in nanometres, or in camera pixels if their size is unknown.
    separation_reason : str or None
        Why the separation is not measurable, if it is not.
    split_band : float or None
        With the option `quality`: the narrowest solid band that this method draws as two lines, in
        the unit of `separation`, if it splits any.
    halves : object or None
        With the option `quality`: the images `first` and `second` that two halves of the movie give
        of one `region`, and their `agreement`.
    forecast : object or None
        With the option `quality`: ``gain(times)`` is the fidelity that so many times the frames
        would add, and `enough` whether four times would hardly show.
    contradicted : bool
        With the option `quality`: whether the image is displaced, or unlike what the movie shows.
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

    image: NDArray
    mean: NDArray
    factor: int
    pixel_size: float | None
    origin: tuple[int, int]
    frame_interval: float | None
    calibration: Calibration
    lam: float | None
    iterations: int
    history: NDArray
    brightness: NDArray
    drift: NDArray | None
    source: str
    settings: dict[str, Any]
    steps: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    provenance: Provenance
    weights: str | None = None
    method_reason: str | None = None
    depths: NDArray | None = None
    uncertainty: NDArray | None = None
    misfit: Misfit | None = None
    frc: RingCorrelation | None = None
    error_map: ErrorMap | None = None
    separation: float | None = None
    separation_reason: str | None = None
    split_band: float | None = None
    halves: Halves | None = None
    forecast: Forecast | None = None
    contradicted: bool = False
    windows: tuple[WindowCheck, ...] = ()
    channels: dict[str, Reconstruction] = field(default_factory=dict)

    @property
    def resolution(self) -> float | None:
        """The figure of the Fourier ring correlation, if any: the image's repeatability.

        It can be far finer than what the image resolves, which `separation` gives.
        """
        return self.frc.resolution if self.frc else None

    @property
    def command(self) -> str:
        """The command line that repeats the run."""
        return settings.command(self.provenance.arguments, self.settings)

    @property
    def methods(self) -> str:
        """A paragraph on how the image was made, with the citation, to paste into a paper."""
        return methods_paragraph(self)

    def summary(self) -> dict[str, str]:
        """Return the main facts of the run as text, each under a label, with the verdict first."""
        return summarise(self)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the image (.tif, .ome.tif), a preview (.png, .pdf, .svg) or the report (.html)."""
        name = os.fspath(path).lower()
        check_output(path, overwrite=overwrite, inputs=self.provenance.paths)
        if not name.endswith((*PREVIEWS, ".html")):
            write_result(self, path, [self.image], overwrite)
            return
        from sparcom import _report  # Matplotlib is slow to import

        kind = name.rpartition(".")[2]
        content = _report.report(self).encode() if kind == "html" else _report.preview(self, kind)
        with atomic_write(path, overwrite=overwrite) as temporary:
            temporary.write_bytes(content)

    def save_uncertainty(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the uncertainty as a .tif or .ome.tif, calibrated as the image is."""
        if self.uncertainty is None:
            raise InputError(f"The method {self.settings['method']} gave no uncertainty to save.")
        check_output(path, overwrite=overwrite, inputs=self.provenance.paths)
        write_result(self, path, [self.uncertainty], overwrite, shows="uncertainty")

    def __repr__(self) -> str:
        lines = [f"{label}: {text}" for label, text in self.summary().items()]
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_png_(self) -> bytes:
        from sparcom import _report

        return _report.preview(self)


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
