"""The one engine: it hands each tile to the method's parts, in a run or in a check's trial."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers import Result, Solver
from sparcom.calibration import Calibration
from sparcom.errors import InputError
from sparcom.methods.method import Estimate, Method
from sparcom.methods.paper import l1_defaults
from sparcom.methods.tile import Tile
from sparcom.preparation import PreparedMovie
from sparcom.tiling.cuts import Cut
from sparcom.tiling.emptiness import occupied
from sparcom.tiling.frames import Moments, TileFrames, Views
from sparcom.tiling.stitch import Piece


class Measured(NamedTuple):
    """What a first pass found in a tile, and how its data term makes one `lambda_max` of all."""

    fit: Any
    lambda_max: float
    moments: Moments
    combine: Callable[[list[float]], float]


@dataclass(frozen=True)
class Job:
    """One tile's frames and its valid pixels."""

    prepared: PreparedMovie | Views
    cut: Cut
    valid: NDArray
    measured: Measured | None = None


@dataclass(frozen=True, kw_only=True)
class Engine:
    """A method with the settings that all tiles share, so that they are equally sharp.

    It is `weighted` if the method has a `lam` by default. `lambda_max` is NaN until it is measured.
    `fwhm` is the PSF width that sets the tiles' sizes, and stays when a window's own PSF differs.
    """

    method: Method
    calibration: Calibration
    fwhm: float
    factor: int
    steps: frozenset[str]
    lam: float | None
    iterations: int
    weighted: bool
    other_views: tuple[Calibration, ...] = ()
    gains: tuple[float, ...] = (1.0,)
    depths: NDArray | None = None
    lambda_max: float = math.nan

    @property
    def calibrations(self) -> tuple[Calibration, ...]:
        """One calibration for each view."""
        return self.calibration, *self.other_views

    @property
    def margin(self) -> int:
        """The pixels that a tile sees past its own: two PSF widths, and those that blend."""
        return math.ceil(2 * self.fwhm) + 2

    def tile(self, job: Job) -> Tile:
        """Return a job's tile, with its data term."""
        moments = job.measured and job.measured.moments
        room = self.fwhm if "borders" in self.steps else 0
        # For a regularizer whose method has no weight of its own, it is that of l1.
        lam = l1_defaults(self.calibration, whitened=True)[0] if self.lam is None else self.lam
        tile = Tile(
            fit=None,
            weight=lam * self.lambda_max,
            lambda_max=self.lambda_max,
            iterations=self.iterations,
            factor=self.factor,
            calibration=self.calibration,
            frames=TileFrames(job.prepared, job.cut.seen, self.calibrations, moments, room),
            valid=job.valid,
            steps=self.steps,
            depths=self.depths,
            cut=job.cut,
            other_views=self.other_views,
            gains=self.gains,
        )
        if job.measured:  # in a copy, so that what solving adds is let go with the tile
            return replace(tile, fit=copy.copy(job.measured.fit))
        fit = self.method.data_term(tile, self.method.sensing(tile))
        if not hasattr(fit, "dims"):
            raise InputError(
                f"The method's data_term returned {type(fit).__name__}. It must return a "
                "sparcom_ops.DataTerm, such as a CovarianceFit."
            )
        return replace(tile, fit=fit)

    def look(self, job: Job) -> tuple[Cut | None, Moments]:
        """Return the part of a tile in which anything blinks, if any, and the tile's moments."""
        frames = TileFrames(job.prepared, job.cut.seen, self.calibrations)
        return occupied(job.cut, frames, self.calibration.psf.fwhm, self.margin), frames.moments

    def measure(self, job: Job, keep: bool) -> Measured:
        """Build a tile's data term, since the weight depends on the brightest in the field."""
        tile = self.tile(job)
        combine = getattr(tile.fit, "field_lambda_max", max)
        scale = getattr(tile.fit, "lambda_max", 0.0)
        return Measured(tile.fit if keep else None, scale, tile.frames.moments, combine)

    def solve(self, job: Job) -> Piece:
        """Reconstruct a job's tile."""
        tile = self.tile(job)
        answer = self.method.solver(tile)
        if isinstance(answer, Solver):
            answer = answer.solve()
        if isinstance(answer, Estimate):
            arrays = _valid(answer.image, answer.uncertainty)
        else:
            x = answer.x if isinstance(answer, Result) else answer
            error = getattr(answer, "uncertainty", None)
            arrays = [self.method.image(tile, array) for array in _valid(x, error, tile.fit.dims)]
        # Neighbouring tiles see the same frames, so their errors blend as their images do.
        planes = (self._as_planes(np.asarray(array), tile) for array in arrays)
        share, *spread = (job.cut.share(array, self.factor) for array in planes)
        history = np.asarray(getattr(answer, "history", ()))
        first_view = (views.reshape(-1, *tile.region.shape)[0] for views in tile.frames.moments)
        return Piece(job.cut, share, Moments(*first_view), history, *spread)

    def _as_planes(self, image: NDArray, tile: Tile) -> NDArray:
        """Return the image with its layers summed, or as a volume's planes."""
        least = tuple(n * self.factor for n in tile.region.shape)
        sides = image.shape[-2:]
        if len(sides) < 2 or np.less(sides, least).any() or np.mod(sides, self.factor).any():
            raise InputError(
                f"The method's image has shape {image.shape}, but must cover the tile's {least} in "
                f"whole camera pixels. Build the sensing operator with factor={self.factor}."
            )
        layers = image.reshape(-1, *sides)
        if self.depths is None:
            return layers[0] if len(layers) == 1 else layers.sum(axis=0)
        if len(layers) != len(self.depths):
            raise InputError(
                f"The method gave {len(layers)} layers for {len(self.depths)} depths. Give one for "
                "each of tile.depths."
            )
        return layers


def _valid(image: Any, uncertainty: Any, dims: tuple[int, ...] | None = None) -> list[NDArray]:
    """Return a method's image and any uncertainty, in the shape `dims` if that is given."""
    shape = image.shape if isinstance(image, np.ndarray) else None
    if dims and shape not in (dims, (math.prod(dims),)):
        found = type(image).__name__ if shape is None else f"shape {shape}"
        raise InputError(
            f"The method returned {found}. It must return a solver, its result, an Estimate, or an "
            f"image of shape tile.fit.dims, here {dims}."
        )
    arrays = [image] if uncertainty is None else [image, uncertainty]
    if not all(np.isrealobj(array) and np.isfinite(array).all() for array in arrays):
        raise InputError(
            "The method returned NaN, infinite or complex values. Test its regularizer with "
            "sparcom_ops.check_regularizer."
        )
    if any(np.shape(spread) != np.shape(image) or np.min(spread) < 0 for spread in arrays[1:]):
        raise InputError(
            "A method's uncertainty is a standard deviation for each pixel: at least 0, and of "
            f"the image's shape, here {np.shape(image)}."
        )
    return [np.reshape(array, dims or np.shape(image)) for array in arrays]


class Unsolved(Exception):
    """The method raised an error in a trial. That ends the check, but not the run."""


def recalibrated(engine: Engine, **changes: Any) -> Engine:
    """Return the engine with these changes to the calibration of every view."""
    views = tuple(replace(view, **changes) for view in engine.calibrations)
    return replace(engine, calibration=views[0], other_views=views[1:])


def trial(engine: Engine, job: Job) -> Piece:
    """Return a job's solution, with the planes of a volume added up."""
    try:
        piece = engine.solve(job)
    except Exception as error:  # a user's method may rely on the real movie in any way
        raise Unsolved(f"{type(error).__name__}: {error}") from error
    return piece if piece.share.ndim == 2 else piece._replace(share=piece.share.sum(axis=0))
