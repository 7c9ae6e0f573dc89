"""A method: how a tile's prepared data become its image."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator

from sparcom.calibration import Calibration
from sparcom.errors import InputError
from sparcom.methods.paper import covariance_fit, fourier_sensing, l1, l1_defaults
from sparcom.methods.tile import Tile
from sparcom_ops import DataTerm

#: The options that a solver takes unless it declares otherwise.
TUNING = frozenset({"lam", "iterations"})
#: The options that a `Method` takes if its switch of the same name is on.
ABILITIES = ("volume", "uncertainty", "views")

Function = TypeVar("Function", bound=Callable)


def takes(*options: str) -> Callable[[Function], Function]:
    """Declare which of the options `lam` and `iterations` a method's solver takes.

    The others are then refused before any work, and left out of the summary. A solver that declares
    nothing takes both.

    Examples
    --------
    >>> from solvers import SparseBayes
    >>> @takes("iterations")
    ... def unregularized(tile):
    ...     return SparseBayes(tile.fit, tile.iterations)
    >>> "lam" in Method(solver=unregularized).options
    False
    """
    if not set(options) <= {*TUNING, "weights"}:
        raise InputError(f'takes declares "lam" and "iterations", not {options}.')

    def declare(solver: Any) -> Any:
        solver.declared_options = frozenset(options)
        return solver

    return declare


def _unchanged(tile: Tile, x: NDArray) -> NDArray:
    return x


def _no_reason(views: Sequence[Calibration]) -> None:
    return None


def _no_doubts(calibration: Calibration, frames: int) -> Iterable[str]:
    return ()


@dataclass(frozen=True, kw_only=True)
class Method:
    """The parts that turn each tile into its image. Those left out are the parts of ``"l1"``.

    Give it to :func:`reconstruct` as `method`. Preparation, tiles, clusters and the report stay as
    they are. The parts run on several threads at once, so they may keep no state.

    Parameters
    ----------
    sensing : callable, optional
        Takes a :class:`Tile` and returns the sensing operator. Its image is centred on
        ``tile.region``, and may reach past it and have layers.
    data_term : callable, optional
        Takes the tile and that operator, and returns a :class:`~sparcom_ops.DataTerm`.
    solver : callable, optional
        Takes the tile, now with that term as its `fit`. Returns a solver, a solver's result, an
        image of shape ``tile.fit.dims``, or an :class:`Estimate`. A function given as `method` is
        this part. It takes the options `lam` and `iterations`, or those that :func:`takes` lists.
    defaults : callable, optional
        Takes the :class:`Calibration` and whether whitening is on. Returns the options `lam` and
        `iterations`, for when they are not given. With a `lam` of None the summary names no
        weight, and ``tile.weight`` is that of ``"l1"``.
    image : callable, optional
        Takes the tile and the solver's image, or its result's uncertainty, and returns that on the
        grid of ``tile.factor``. Layers that remain are summed, or are the planes of a volume.
    volume : bool, optional
        Whether the parts can make one plane for each of ``tile.depths``.
    tile : int, optional
        The largest default for the option `tile`, where the parts need much memory.
    uncertainty : bool, optional
        Whether the solver's answer has one. The option `uncertainty` is refused otherwise.
    views : bool, optional
        Whether the parts can take several views, as the default ones can.
    doubts : callable, optional
        Takes the `Calibration` and the number of frames in one image, and yields a warning for
        each way in which the movie does not suit the method.
    unsuited : callable, optional
        Takes the `Calibration` of each view. Returns None, or a clause that says why the method
        can't serve them. A default method then gives way to the next, and any other gets a warning.
    version : str, optional
        Names what the method has learnt. Each image records it, as ``used["weights"]``.

    See Also
    --------
    sparcom.methods.METHODS : The named methods, to vary with `dataclasses.replace`.

    Examples
    --------
    >>> from sparcom_ops import CovarianceFit
    >>> lagged = Method(data_term=lambda tile, A: CovarianceFit(A, tile.frames(), lags=1))
    """

    sensing: Callable[[Tile], LinearOperator] = fourier_sensing
    data_term: Callable[[Tile, LinearOperator], DataTerm] = covariance_fit
    solver: Callable[[Tile], Any] = l1
    defaults: Callable[[Calibration, bool], tuple[float | None, int]] = l1_defaults
    image: Callable[[Tile, NDArray], NDArray] = _unchanged
    volume: bool = False
    tile: int | None = None
    uncertainty: bool = False
    views: bool = True
    doubts: Callable[[Calibration, int], Iterable[str]] = _no_doubts
    unsuited: Callable[[Sequence[Calibration]], str | None] = _no_reason
    version: str | None = None

    def __post_init__(self) -> None:
        for name in ("sensing", "data_term", "solver", "defaults", "image", "doubts", "unsuited"):
            if not callable(part := getattr(self, name)) or isinstance(part, LinearOperator):
                raise InputError(
                    f"A method's {name} is a function, which is called for each tile, not a "
                    f"{type(part).__name__}. See help(sparcom.Method)."
                )

    @property
    def options(self) -> frozenset[str]:
        """The options that it takes, of those that not every method does."""
        able = {name for name in ABILITIES if getattr(self, name)}
        return getattr(self.solver, "declared_options", TUNING) | able


@dataclass(frozen=True, eq=False)
class Estimate:
    """A tile's finished image, which a :class:`Method`'s solver may return.

    Its arrays are on the grid of ``tile.factor``. They are centred on ``tile.region`` and may reach
    past it by whole camera pixels. They skip the method's part `image`.

    Attributes
    ----------
    image : numpy.ndarray
        Rows × columns, with planes before those for a volume.
    uncertainty : numpy.ndarray, optional
        The standard deviation of each pixel's error, shaped as `image`. Image and truth both count
        as blurred by 0.2 camera pixels.
    history : numpy.ndarray, optional
        The residual after each iteration.

    Examples
    --------
    >>> from solvers import FISTA
    >>> from sparcom import Method
    >>> from sparcom_ops import NonNegativeL1
    >>> def bracketed(tile):
    ...     weak, strong = (
    ...         FISTA(tile.fit, NonNegativeL1(share * tile.weight)).solve().x for share in (0.5, 2)
    ...     )
    ...     return Estimate((weak + strong) / 2, abs(weak - strong) / 2)
    >>> method = Method(solver=bracketed, uncertainty=True)
    """

    image: NDArray
    uncertainty: NDArray | None = None
    history: NDArray = field(default_factory=lambda: np.zeros(0))
