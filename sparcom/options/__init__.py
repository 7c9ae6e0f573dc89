"""Every option of a reconstruction, defined once for Python and for the command line.

This module imports nothing heavy, so that ``sparcom --help`` is quick.
"""

# ruff: noqa: RUF009  The calls in Options return dataclass fields.

import difflib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import Field, dataclass, field, fields, replace
from functools import partial
from typing import Any

from sparcom.errors import InputError
from sparcom.options import kinds
from sparcom.options.kinds import Kind, Span, for_each, number, one_of, whole

#: The options that pick one movie out of a file.
PICKS = ("axes", "channel", "z", "position", "series", "dataset")
#: The files that go with an image, and their endings where they are named after it.
EXTRAS = {"uncertainty": ".uncertainty.tif", "preview": ".png", "report": ".html"}
#: The options that describe the spot. With several channels, each may be a list.
SPOTS = ("fwhm", "wavelength", "psf")
#: What the command and the plugin say of a `MemoryError`.
OUT_OF_MEMORY = "There is not enough memory. Lower --factor or --workers, or use --roi."
# Each option that is of no use without another.
_NEEDS = {
    "wavelength": "na",
    "na": "wavelength",
    "psf_pixel_size": "psf",
    "psf_step": "psf",
    "step": "window",
}


def flag(name: str) -> str:
    """Return an option's spelling on the command line."""
    return "--" + name.replace("_", "-")


def _option(group: str, kind: Kind, metavar: str | None, text: str, default: Any = None) -> Any:
    return field(
        default=default, metadata={"group": group, "kind": kind, "metavar": metavar, "help": text}
    )


# The groups under which the help lists the options.
_method = partial(_option, "Method")
_optics = partial(_option, "Optics")
_depth = partial(_option, "Depth")
_selection = partial(_option, "Selection")
_preparation = partial(_option, "Preparation")
_step = partial(_option, "Steps (on unless --plain)", kinds.SWITCH, None)
_running = partial(_option, "Running")
_output = partial(_option, "Output")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The checked options. None leaves a choice to the movie."""

    method: Any = _method(kinds.ANY, "NAME", "A method's name, or your own as module:function.")
    weights: str | None = _method(
        kinds.PATH, "FILE", "A network that you have trained. Default: the shipped one."
    )
    factor: int = _method(whole(1, 32), "N", "Image pixels per camera pixel, along each axis.", 8)
    lam: float | None = _method(
        number(0, 1000),
        "R",
        "The regularizer's weight, relative to the one that empties an ℓ1 image. Default: "
        "from the data.",
    )
    iterations: int | None = _method(
        whole(1, 1_000_000), "N", "More gives a sharper, grainier image. Default: from the data."
    )
    smooth: float | None = _method(
        number(0, 1e5), "NM", "Blur the image with a Gaussian of this standard deviation."
    )
    brightness: str | None = _method(
        one_of("variance", "intensity"),
        "KIND",
        "What the image shows: the emitters' variance, or their intensity, which is linear in "
        "their brightness. Default: variance.",
    )
    plain: bool = _method(
        kinds.SWITCH, None, "The paper's method: every step is off unless you switch it on.", False
    )

    pixel_size: float | None = _optics(
        number(1, 1e5, " nm"),
        "NM",
        "A camera pixel's size in the sample. Default: from the file. With neither, lengths "
        "are in pixels.",
    )
    fwhm: Any = _optics(
        for_each(number(0.1, 1e6)),
        "NM",
        "The width of a Gaussian spot, as the camera records it. Default: from the movie.",
    )
    wavelength: Any = _optics(
        for_each(number(100, 3000, " nm")),
        "NM",
        "The emission wavelength, which with --na gives an Airy spot.",
    )
    na: float | None = _optics(number(0.05, 1.8), "NA", "The objective's numerical aperture.")
    psf: Any = _optics(
        kinds.ANY, "FILE", "An image of one bead, or a z-stack; in Python also an array or a PSF."
    )
    psf_pixel_size: float | None = _optics(
        number(0.1, 1e5, " nm"),
        "NM",
        "The pixel size of --psf. Default: from its file, or else the camera's.",
    )
    psf_step: float | None = _optics(
        number(1, 1e4, " nm"),
        "NM",
        "The distance between the slices of --psf, which then gives the spot at each depth and "
        "may show several beads.",
    )

    volume: bool | None = _depth(
        kinds.SWITCH, None, "Reconstruct planes in depth, from a spot that changes with it."
    )
    depth_step: float | None = _depth(
        number(1, 1e4, " nm"),
        "NM",
        "The distance between a volume's planes. Default: about 100 at NA 1.4.",
    )
    depth_range: tuple[float, float] | None = _depth(
        kinds.DEPTHS,
        "A:B",
        "A volume's depths in nanometres, from the middle of --psf. Default: as far as the spot "
        "stays sharp, within that stack.",
    )
    depth_scale: float | None = _depth(
        kinds.SCALE,
        "R",
        "Multiply a volume's depths, as by 0.79 for water under an oil objective. A negative value "
        "also flips it.",
    )
    views: bool | None = _depth(
        kinds.SWITCH,
        None,
        "Take the channels as registered views of the same emitters, each with its own --psf.",
    )

    frames: Span | None = _selection(
        kinds.FRAMES,
        "A:B:STEP",
        "Use frames A up to, but not including, B; with a STEP of 2, every other one.",
    )
    roi: tuple[Span, Span] | None = _selection(
        kinds.RECTANGLE, "A:B,C:D", "Use rows A:B and columns C:D."
    )
    channel: Any = _selection(
        kinds.INDICES, "N", "Which channel to use, from 0. With 0,1 or all, a composite."
    )
    z: int | None = _selection(kinds.INDEX, "N", "Which plane in depth to use.")
    position: Any = _selection(
        kinds.INDICES, "N", "Which stage position to use. With 0,1 or all, an image each."
    )
    series: int | None = _selection(kinds.INDEX, "N", "Which series of the file to use.")
    dataset: str | None = _selection(
        kinds.TEXT, "NAME", "Which HDF5 dataset or MATLAB variable to use."
    )
    axes: str | None = _selection(
        kinds.TEXT, "LETTERS", "The axes, such as TCYX, where the file's labels are wrong."
    )
    sum_frames: int | None = _selection(
        whole(1), "N", "Add up every N frames first, where they are very short and dim."
    )
    window: int | None = _selection(
        whole(10), "N", "Make a time-lapse, with one image from every N frames."
    )
    step: int | None = _selection(
        whole(1), "N", "Frames from one window to the next. Default: the window."
    )

    anchor: str | None = _preparation(
        one_of("first", "mean", "last"),
        "WHEN",
        "Show a drifting sample at its first, mean or last position. Default: mean.",
    )
    preparation: tuple[Callable, ...] | None = _preparation(
        kinds.FUNCTIONS,
        None,
        "Your own steps. Each changes a Block of frames in place, before the built-in ones.",
    )

    blank_frames: bool | None = _step("Leave out frames in which the light was off.")
    bad_pixels: bool | None = _step(
        "Mend faulty pixels, those that the camera replaced, and filled borders."
    )
    cosmic_rays: bool | None = _step("Remove flashes that are sharper than the PSF.")
    stripes: bool | None = _step("Remove noise that whole rows or columns share, if there is any.")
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
        whole(4, 1024),
        "PIXELS",
        "The side of a tile without its margins. Default: 64, or about 96 in a large field.",
    )
    workers: int | None = _running(
        whole(1, 1024), "N", "Threads to use. Default: one for each core."
    )
    scheduler: Any = _running(
        kinds.ANY,
        "ADDRESS",
        "Run the tiles on this Dask scheduler; in Python also a client or a cluster.",
    )

    settings: str | None = _output(
        kinds.PATH, "FILE", "Repeat the run that made this image. Other options override it."
    )
    uncertainty: str | None = _output(
        kinds.PATH, "FILE.tif", "Also save each pixel's standard deviation, if there is one."
    )
    preview: str | None = _output(
        kinds.PATH, "FILE.png", "Also save a picture, beside the diffraction-limited one."
    )
    report: str | None = _output(
        kinds.PATH, "FILE.html", "Also save a page that says how far to trust the image."
    )
    quality: bool | None = _output(
        kinds.SWITCH,
        None,
        "Judge the image: the model's misfit, the separation and the repeatability. Default: on "
        "in the command, and for a report.",
    )
    overwrite: bool = _output(kinds.SWITCH, None, "Replace files that exist.", False)

    def __post_init__(self) -> None:
        for option in fields(self):
            object.__setattr__(self, option.name, _tidied(option, getattr(self, option.name)))
        if self.views and isinstance(self.channel, int):
            raise InputError(
                "--views needs several channels. List them as --channel 0,1, or leave that out."
            )
        optics = [flag(n) for n in SPOTS if getattr(self, n) is not None]
        if len(optics) > 1:
            raise InputError(f"{' and '.join(optics)} each describe the PSF. Give only one.")
        for name, needed in _NEEDS.items():
            if getattr(self, name) is not None and getattr(self, needed) is None:
                raise InputError(f"{flag(name)} needs {flag(needed)} too. Give both or neither.")
        if (self.depth_step or self.depth_range) and not self.volume:
            raise InputError("--depth-step and --depth-range describe a volume. Give --volume too.")
        if self.depth_scale and not self.volume:
            raise InputError("--depth-scale scales a volume's depths. Give --volume too.")
        if self.volume and self.brightness == "intensity":
            raise InputError(
                "--brightness intensity can't be used with --volume, as one mean image does not "
                "tell how its light is shared among depths. Leave out one of them."
            )

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """Return the options with these names and values, with a hint at a misspelt name."""
        names = [option.name for option in fields(cls)]
        for name in given:
            if name not in names:
                close = difflib.get_close_matches(name.replace("niter", "iterations"), names, 1)
                remedy = f"Did you mean {close[0]}?" if close else "See help(sparcom.reconstruct)."
                raise InputError(f"There is no option called {name}. {remedy}")
        return cls(**given)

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
        picks = {name: getattr(self, name) for name in PICKS}
        if self.several_channels:
            picks["channel"] = None
        if self.several_positions:
            picks["position"] = None
        return picks

    def for_each(self, count: int) -> list["Options"]:
        """Return the options of each of this many channels, with its own spot."""
        name = next((name for name in SPOTS if getattr(self, name) is not None), "psf")
        spots = getattr(self, name)
        # For one channel, a list that is given as psf holds the rows or slices of an array.
        listed = isinstance(spots, list | tuple) and (name != "psf" or self.several_channels)
        one_psf_for_views = name == "psf" and spots is not None and self.views  # refused below
        if not (listed or one_psf_for_views):
            return [self] * count
        if (given := len(spots) if listed else 1) != count:
            what = "view" if self.views else "channel"
            raise InputError(
                f"{flag(name)} is given {given} time{'s' * (given > 1)} for {count} "
                f"{what}{'s' * (count > 1)}. Give one for each, in their order."
            )
        return [replace(self, **{name: spot}) for spot in spots]

    @property
    def steps(self) -> frozenset[str]:
        """The names of the steps that are on."""
        switches = {name: getattr(self, name) for name in names_in("Steps")}
        return frozenset(
            name for name, on in switches.items() if on or (on is None and not self.plain)
        )


def _tidied(option: Field, value: Any) -> Any:
    if value is None:
        return option.default
    kind = option.metadata["kind"]
    with suppress(TypeError, ValueError):
        if (tidied := kind.tidy(value)) is not None:
            return tidied
    raise InputError(f"{flag(option.name)} must be {kind.expected}, not {value!r}.")


def names_in(*groups: str) -> list[str]:
    """Return the names of the options in these groups."""
    return [
        option.name for option in fields(Options) if option.metadata["group"].startswith(groups)
    ]
