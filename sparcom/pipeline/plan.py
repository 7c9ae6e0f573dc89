"""What the options ask of one movie, checked before any work starts."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from numpy.typing import NDArray

from sparcom.calibration import Calibration
from sparcom.calibration.depths import joint, plane_depths
from sparcom.calibration.optics import given_psf
from sparcom.errors import InputError
from sparcom.io import Movie
from sparcom.methods.catalogue import METHODS, choices, find_method
from sparcom.methods.method import Method
from sparcom.methods.names import METHOD_NAMES
from sparcom.options import Options
from sparcom.preparation.survey import require_size
from sparcom_ops import PSF, DepthPSF

#: The most pixels in one image: 8 GiB, as from 5,792×5,792 camera pixels at factor 8.
MAX_PIXELS = 2**31
#: The longest side of one tile's image.
MAX_TILE_SIDE = 8192
#: The widest blur, in camera pixels. Its cost grows with its width, and no PSF is this wide.
MAX_BLUR = 30

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The options, and what follows from them and the movie's header.

    `psfs` has the given PSF of each channel or view, `blur` is the sigma of ``--smooth`` in camera
    pixels, `starts` each image's first frame, and `depths` each plane's depth in nanometres, as the
    PSF counts it. No output may replace the `inputs`. The `fallbacks` may run in the method's
    place, and `method_reason` says why one does. A plan that is `by_hand` is for `sparcom.tiles`.
    """

    options: Options
    method: Method
    fallbacks: Sequence[str]
    method_reason: str | None = None
    by_hand: bool
    inputs: tuple[Path, ...]
    pixel_size: float | None
    psfs: tuple[PSF | None, ...]
    blur: float
    starts: range
    depths: NDArray | None
    shape: tuple[int, ...]

    @property
    def skips_empty(self) -> bool:
        """Whether places where nothing blinks may be left unsolved.

        Our methods see nothing but blinking, and the tile alone. A user's may see more, and another
        view more than the first. A periodic model without `borders` depends on the tile's size. A
        joint problem needs every tile.
        """
        options = self.options
        if self.by_hand and (options.window or options.composite):
            return False
        return options.method in METHOD_NAMES and not options.views and "borders" in options.steps

    @property
    def plane_order(self) -> slice:
        """Puts a volume's planes in the order in which their scaled depths rise."""
        return slice(None, None, -1 if (self.options.depth_scale or 1) < 0 else 1)

    def grouped(self, items: Sequence[T]) -> list[Sequence[T]]:
        """Return each channel's item by itself, or those of all views together."""
        return [[item] for item in items] if self.options.composite else [items]

    def suited_to(self, calibrations: Sequence[Calibration]) -> "Plan":
        """Return the plan with the first method that suits every channel, if any does."""

        def objection(method: Method) -> str | None:
            return next(filter(None, map(method.unsuited, self.grouped(calibrations))), None)

        reason = objection(self.method)
        for name in self.fallbacks:
            if reason and not objection(METHODS[name]):
                options = replace(self.options, method=name)
                return replace(self, options=options, method=METHODS[name], method_reason=reason)
        return self

    def for_each_channel(self) -> list["Plan"]:
        """Return the plans of a composite's channels, or else this one."""
        if not self.options.composite:
            return [self]
        listed = self.options.channel
        numbers = listed if isinstance(listed, tuple) else range(len(self.psfs))
        channels = zip(numbers, self.options.for_each(len(numbers)), self.psfs, strict=True)
        return [
            replace(self, options=replace(options, channel=number), psfs=(psf,))
            for number, options, psf in channels
        ]


def make_plan(
    movies: Sequence[Movie], options: Options, *, in_memory: bool, by_hand: bool = False
) -> Plan:
    """Return the plan for some channels, if the options suit them and the result would fit."""
    movie = movies[0]
    require_size(movie)
    one = _plane_shape(movie, options)
    chosen, *fallbacks = choices(options)
    options = replace(options, method=chosen)
    method = find_method(options, by_hand)
    pixel_size = options.pixel_size or movie.pixel_size
    channels = options.for_each(len(movies))
    psfs = tuple(given_psf(own, pixel_size) for own in channels)
    if len({isinstance(psf, DepthPSF) for psf in psfs}) > 1 and (options.views or options.volume):
        raise InputError("Only some of the PSFs change with depth. Give each --psf as a z-stack.")
    depths = plane_depths(options, joint(psfs), pixel_size) if options.volume else None

    window = options.window or len(movie)
    if window > len(movie):
        raise InputError(
            f"--window {window} is longer than the {len(movie)} frames. Choose a shorter one."
        )
    starts = range(0, len(movie) - window + 1, options.step or window)
    if options.composite:
        one = (len(movies), *one)
    if depths is not None:
        one = (len(depths), *one)
    shape = (len(starts), *one) if options.window else one
    _require_memory((1 + method.uncertainty, *(shape if in_memory else one)))

    blur = (options.smooth or 0) / (pixel_size or 1)
    if blur > MAX_BLUR:
        unit = "nanometres" if pixel_size else "camera pixels, as the pixel size is unknown"
        raise InputError(
            f"--smooth would blur by {blur:g} camera pixels, and the limit is {MAX_BLUR}. It is in "
            f"{unit}: lower it, or check --pixel-size."
        )

    files = [path for movie in movies for path in movie.paths]
    given = [*(own.psf for own in channels), options.weights]
    files += [Path(path) for path in given if isinstance(path, str)]
    return Plan(
        options=options,
        method=method,
        fallbacks=fallbacks,
        by_hand=by_hand,
        inputs=tuple(dict.fromkeys(files)),
        pixel_size=pixel_size,
        psfs=psfs,
        blur=blur,
        starts=starts,
        depths=depths,
        shape=shape,
    )


def _plane_shape(movie: Movie, options: Options) -> tuple[int, ...]:
    rows = movie.shape[1] * options.factor
    columns = movie.shape[2] * options.factor
    if rows * columns > MAX_PIXELS:
        raise InputError(
            f"The image would have {rows:,}×{columns:,} pixels, and the limit is {MAX_PIXELS:,} in "
            "all. Lower --factor, or take the field in parts with --roi."
        )
    if min(options.tile or 0, max(movie.shape[1:])) * options.factor > MAX_TILE_SIDE:
        raise InputError(
            f"--tile times --factor may be at most {MAX_TILE_SIDE}. Lower one of them."
        )
    return rows, columns


def _require_memory(shape: tuple[int, ...]) -> None:
    """Refuse what won't fit in the machine's memory, or in its container's if that has less."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):  # without a limit, the file says "max"
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    needed = 4 * math.prod(shape)
    # The tiles and the system need room too.
    if needed > 0.8 * min(limits):
        raise InputError(
            f"The result needs {needed / 2**30:.1f} GiB, too much for this machine's memory. Lower "
            "--factor, use --roi, give a volume fewer planes with --depth-step or --depth-range, "
            "or write a time-lapse to an output file."
        )
