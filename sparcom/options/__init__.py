"""Every option of a reconstruction, in one model for Python, the command line and napari.

This module imports nothing numerical, so that ``sparcom --help`` is quick.
"""

import difflib
import os
from collections.abc import Mapping
from dataclasses import field, fields, replace
from functools import partial
from typing import Any, Literal

from pydantic import ConfigDict, ValidationError
from pydantic.dataclasses import dataclass

from sparcom.errors import InputError
from sparcom.options import kinds

#: The options that pick one movie out of a file.
PICKS = ("axes", "channel", "z", "position", "series", "dataset")
#: The files that go with an image, and their endings where they are named after it.
EXTRAS = {"uncertainty": ".uncertainty.tif", "preview": ".png", "report": ".html"}
#: The options that describe the PSF. With several channels, each may be a list.
OPTICS = ("fwhm", "wavelength", "psf")
# Each option that is of no use without another.
_NEEDS = {
    "wavelength": "na",
    "na": "wavelength",
    "psf_pixel_size": "psf",
    "psf_step": "psf",
    "step": "window",
    **dict.fromkeys(["depth_step", "depth_range", "depth_scale"], "volume"),
}
# What a typed value is read as, by its placeholder in the help. Any other stays text.
_TYPES = {None: bool, "N": int, "PIXELS": int, "NM": float, "NA": float, "R": float, "S": float}


def flag(name: str) -> str:
    """Return an option's spelling on the command line."""
    return "--" + name.replace("_", "-")


def _option(group: str, metavar: str | None, text: str, default: Any = None, **limits: Any) -> Any:
    """Return a field. Pydantic reads the `limits`, which are `ge` and `le`, from its metadata."""
    metadata = {"group": group, "metavar": metavar, "type": _TYPES.get(metavar, str), "help": text}
    return field(default=default, metadata=metadata | limits)


# The groups under which the help lists the options.
_method = partial(_option, "Method")
_optics = partial(_option, "Optics")
_depth = partial(_option, "Depth")
_selection = partial(_option, "Selection")
_preparation = partial(_option, "Preparation")
_step = partial(_option, "Steps (on unless --plain)", None)
_running = partial(_option, "Running")
_output = partial(_option, "Output")


@dataclass(frozen=True, kw_only=True, config=ConfigDict(allow_inf_nan=False, defer_build=True))
class Options:
    """The checked options. None leaves a choice to the movie. `of` builds them from user input."""

    method: kinds.NameOrCode = _method("NAME", "A method's name, or your own as module:function.")
    weights: kinds.File | None = _method("FILE", "Your own network. Default: the shipped one.")
    factor: int = _method("N", "Image pixels per camera pixel, along each axis.", 8, ge=1, le=32)
    lam: float | None = _method(
        "R",
        "The regularizer's weight, where 1 empties an l1 image. Default: from the data.",
        ge=0,
        le=1000,
    )
    iterations: int | None = _method(
        "N", "More gives a sharper, grainier image. Default: from the data.", ge=1, le=1_000_000
    )
    smooth: float | None = _method(
        "NM", "Blur the image with a Gaussian of this standard deviation.", ge=0, le=1e5
    )
    brightness: Literal["variance", "intensity"] | None = _method(
        "KIND",
        "What the image shows: the emitters' variance, or their intensity, which is linear in "
        "their brightness. Default: variance.",
    )
    plain: bool = _method(None, "The paper's method: steps are off unless switched on.", False)

    pixel_size: float | None = _optics(
        "NM",
        "A camera pixel's size in the sample. Default: from the file. With neither, lengths "
        "are in pixels.",
        ge=1,
        le=1e5,
    )
    fwhm: kinds.Widths | None = _optics(
        "NM", "The width of a Gaussian PSF, as the camera records it. Default: from the movie."
    )
    wavelength: kinds.Wavelengths | None = _optics(
        "NM", "The emission wavelength, which with --na gives an Airy PSF."
    )
    na: float | None = _optics("NA", "The objective's numerical aperture.", ge=0.05, le=1.8)
    psf: kinds.FilesOrArrays = _optics(
        "FILE", "An image of one bead, or a z-stack; in Python also an array or a PSF."
    )
    psf_pixel_size: float | None = _optics(
        "NM", "The pixel size of --psf. Default: from its file, or the camera's.", ge=0.1, le=1e5
    )
    psf_step: float | None = _optics(
        "NM", "The distance between the slices of --psf, which may hold many beads.", ge=1, le=1e4
    )

    volume: bool | None = _depth(None, "Reconstruct planes, from a PSF that changes with depth.")
    depth_step: float | None = _depth(
        "NM", "The distance between a volume's planes. Default: about 100 at NA 1.4.", ge=1, le=1e4
    )
    depth_range: kinds.Depths | None = _depth(
        "A:B",
        "A volume's depths in nanometres, from the middle of --psf. Default: as far as the PSF "
        "stays sharp, within that stack.",
    )
    depth_scale: kinds.Scale | None = _depth(
        "R",
        "Multiply a volume's depths, as by 0.79 for water under an oil objective. A negative value "
        "also flips it.",
    )
    views: bool | None = _depth(
        None, "Take the channels as registered views of the same emitters, each with its own --psf."
    )

    frames: kinds.Frames | None = _selection(
        "A:B:STEP", "Use frames A up to, but not including, B; with a STEP of 2, every other one."
    )
    roi: kinds.Rectangle | None = _selection("A:B,C:D", "Use rows A:B and columns C:D.")
    channel: kinds.Indices = _selection("N[,N]", "Which channel. With 0,1 or all, a composite.")
    z: int | None = _selection("N", "Which plane in depth to use.", ge=0)
    position: kinds.Indices = _selection("N[,N]", "Which position. With 0,1 or all, an image each.")
    series: int | None = _selection("N", "Which series of the file to use.", ge=0)
    dataset: str | None = _selection("NAME", "Which HDF5 dataset or MATLAB variable to use.")
    axes: str | None = _selection("LETTERS", "Such as TCYX, where the file's labels are wrong.")
    sum_frames: int | None = _selection("N", "Add up every N short, dim frames first.", ge=1)
    window: int | None = _selection("N", "Make a time-lapse: an image from every N frames.", ge=10)
    step: int | None = _selection("N", "Frames between windows. Default: the window.", ge=1)

    anchor: Literal["first", "mean", "last"] | None = _preparation(
        "WHEN", "Show a drifting sample at its first, mean or last position. Default: mean."
    )
    preparation: kinds.Functions | None = _preparation(
        "CODE", "Your own steps. Each changes a Block of frames in place, before the built-in ones."
    )

    blank_frames: bool | None = _step("Leave out frames in which the light was off.")
    bad_pixels: bool | None = _step(
        "Correct faulty pixels, those that the camera replaced, and filled borders."
    )
    cosmic_rays: bool | None = _step("Remove flashes that are sharper than the PSF.")
    stripes: bool | None = _step("Remove noise that whole rows or columns share, if there is any.")
    crosstalk: bool | None = _step("Remove light that leaks between channels, if there is any.")
    fiducials: bool | None = _step("Keep bright beads that do not blink out of the image.")
    drift: bool | None = _step("Correct drift and jumps of the stage, if there are any.")
    bleaching: bool | None = _step("Remove slow trends from each pixel.")
    flicker: bool | None = _step("Remove lamp flicker, if there is any.")
    temporal_filter: bool | None = _step("Filter in time, where blinks outlast a frame.")
    borders: bool | None = _step(
        "Continue frames past their edges, so that they don't wrap around."
    )
    noise_subtraction: bool | None = _step("Subtract the camera's noise from the covariance.")
    whitening: bool | None = _step("Give fine detail more weight in the fit.")
    defocus: bool | None = _step("Let the likelihood model emitters that are out of focus.")
    restraint: bool | None = _step("Smooth the likelihood's image where detail could be chance.")

    tile: int | None = _running(
        "PIXELS", "A tile's side, less margins. Default: 64, or 96 in a large field.", ge=4, le=1024
    )
    workers: int | None = _running("N", "Threads to use. Default: one a core.", ge=1, le=1024)
    scheduler: Any = _running(
        "ADDRESS", "Run the tiles on this Dask scheduler; in Python also a client or a cluster."
    )

    settings: str | None = _output("FILE", "Repeat this image's run. Other options override it.")
    uncertainty: str | None = _output("FILE.tif", "Also save each pixel's standard deviation.")
    preview: str | None = _output("FILE.png", "Also save a picture, as .png, .pdf or .svg.")
    report: str | None = _output("FILE.html", "Also save a page on how far to trust the image.")
    quality: bool | None = _output(None, "Judge the image, and give a verdict. Default: on.")
    follow: bool = _output(None, "Keep replacing the outputs while the movie is recorded.", False)
    idle: float = _output("S", "Seconds without a new frame that end --follow.", 60, ge=0)
    overwrite: bool = _output(None, "Replace files that exist.", False)

    def __post_init__(self) -> None:
        if self.views and isinstance(self.channel, int):
            raise InputError(
                "--views needs several channels. List them as --channel 0,1, or leave that out."
            )
        optics = [flag(n) for n in OPTICS if getattr(self, n) is not None]
        if len(optics) > 1:
            raise InputError(f"{' and '.join(optics)} each describe the PSF. Give only one.")
        for name, needed in _NEEDS.items():
            is_lacking = getattr(self, needed) is None or getattr(self, needed) is False
            if is_lacking and getattr(self, name) is not None:
                raise InputError(f"{flag(name)} needs {flag(needed)} too. Give both or neither.")
        if self.follow and self.several_positions:
            raise InputError("--follow takes one position. Start a command for each.")
        if self.volume and self.brightness == "intensity":
            raise InputError(
                "--brightness intensity can't be used with --volume, as one mean image does not "
                "tell how its light is shared among depths. Leave out one of them."
            )

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """Return the options with these names and values, or raise an `InputError` with a hint."""
        values = {}
        for name, value in given.items():
            if name not in OPTIONS:
                close = difflib.get_close_matches(name.replace("niter", "iterations"), OPTIONS, 1)
                remedy = f"Did you mean {close[0]}?" if close else "See help(sparcom.reconstruct)."
                raise InputError(f"There is no option called {name}. {remedy}")
            # Pydantic would take a switch for a number, and text for a switch.
            if isinstance(value, str if OPTIONS[name].metadata["type"] is bool else bool):
                raise _refusal(name, value, "given a value")
            if value is not None:
                values[name] = os.fspath(value) if isinstance(value, os.PathLike) else value
        try:
            return cls(**values)
        except ValidationError as error:
            first = error.errors()[0]
            if not first["loc"]:  # raised by __post_init__
                raise first["ctx"]["error"] from None
            name = str(first["loc"][0])
            raise _refusal(name, given[name], first["msg"]) from None

    @property
    def several_channels(self) -> bool:
        """Whether the movie's channels are listed, as views or for a composite."""
        return bool(self.views) or not isinstance(self.channel, int | None)

    @property
    def composite(self) -> bool:
        """Whether the image has an axis of channels."""
        return self.several_channels and not self.views

    @property
    def several_positions(self) -> bool:
        """Whether the stage positions are listed, each for an image of its own."""
        return not isinstance(self.position, int | None)

    @property
    def picks(self) -> dict[str, Any]:
        """The arguments of `open_movie`, but for the channels and positions that are listed."""
        listed = {"channel": self.several_channels, "position": self.several_positions}
        return {name: None if listed.get(name) else getattr(self, name) for name in PICKS}

    def for_each(self, count: int) -> list["Options"]:
        """Return the options of each of this many channels, with its own PSF."""
        name = next((name for name in OPTICS if getattr(self, name) is not None), "psf")
        values = getattr(self, name)
        # For one channel, a list that is given as psf holds the rows or slices of an array.
        listed = isinstance(values, list | tuple) and (name != "psf" or self.several_channels)
        one_psf_for_views = name == "psf" and values is not None and self.views  # refused below
        if not (listed or one_psf_for_views):
            return [self] * count
        if (given := len(values) if listed else 1) != count:
            what = "view" if self.views else "channel"
            raise InputError(
                f"{flag(name)} is given {given} time{'s' * (given > 1)} for {count} "
                f"{what}{'s' * (count > 1)}. Give one for each, in their order."
            )
        return [replace(self, **{name: value}) for value in values]

    @property
    def steps(self) -> frozenset[str]:
        """The names of the steps that are on."""
        on = (True,) if self.plain else (True, None)
        return frozenset(name for name in names_in("Steps") if getattr(self, name) in on)


#: Each option's field, by its name.
OPTIONS = {option.name: option for option in fields(Options)}


def names_in(*groups: str) -> list[str]:
    """Return the names of the options in these groups."""
    return [name for name, one in OPTIONS.items() if one.metadata["group"].startswith(groups)]


def _refusal(name: str, value: Any, expected: str) -> InputError:
    """Say what an option takes. Pydantic itself names only one limit, and no unit."""
    about = OPTIONS[name].metadata
    if about["type"] is bool:
        expected = "True or False"
    elif "ge" in about:
        kind = "a whole number" if about["type"] is int else "a number"
        limits = "from {ge} to {le:.10g}" if "le" in about else "of at least {ge}"
        expected = f"{kind} {limits.format_map(about)}" + " nm" * (about["metavar"] == "NM")
    expected = expected.removeprefix("Input should be ")
    return InputError(f"{flag(name)} must be {expected}, not {value!r}.")
