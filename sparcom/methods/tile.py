"""What a method is given to work on."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparcom.calibration import Calibration
from sparcom.errors import InputError
from sparcom.regions import Region
from sparcom.tiling.cuts import Cut
from sparcom.tiling.frames import TileFrames
from sparcom_ops import PSF


@dataclass(frozen=True, kw_only=True)
class Tile:
    """One tile of the field: its prepared data, and then the data term that a method builds.

    Attributes
    ----------
    fit : sparcom_ops.DataTerm
        The method's data term: by default a :class:`~sparcom_ops.CovarianceFit`, whitened and with
        the noise subtracted. Its sensing operator is ``fit.Op``. It is None while a
        :class:`Method` builds those two.
    weight : float
        The regularizer's absolute weight: the option `lam` times `lambda_max`.
    lambda_max : float
        The ``fit.lambda_max`` of the whole field's brightest part. Scale weights by this, and never
        by the tile's own, so that all tiles agree. It is NaN for a method that has no weight.
    iterations : int
        The option `iterations`, or a count chosen from the data.
    factor : int
        Image pixels per camera pixel.
    calibration : Calibration
        The PSF, the noise and the strength of the blinking.
    frames : callable
        ``frames(filtered=True, extended=True)`` returns an iterator over blocks of the tile's
        fluctuations. Filtered frames have been through the temporal filter, which a fit with time
        lags leaves out by itself. Extended frames are continued past their edges, for the periodic
        ``H @ F``, and have the shape ``frames.extended_shape``; others have that of `region`.
        ``frames.times`` are their numbers in the selected movie. With the option `views`, a block
        is frames × views × rows × columns, and `mean` and `noise` have views too.
    valid : numpy.ndarray
        False at the region's pixels that hold no measurement of their own, such as those that the
        camera or the preparation has replaced.
    steps : frozenset of str
        The names of the switches that are on, such as "whitening".
    depths : numpy.ndarray or None
        For a volume, each plane's depth in camera pixels.
    cut : object
        Where the tile lies. `region` and `add_to` use it.
    other_views : tuple of Calibration
        With the option `views`, the calibrations after the first.
    gains : tuple of float
        How much of an emitter's light each view gets, over that of the first.

    See Also
    --------
    Method, tiles

    Examples
    --------
    >>> from solvers import FISTA
    >>> from sparcom_ops import NonNegativeL1
    >>> def sparser(tile):
    ...     return FISTA(tile.fit, NonNegativeL1(3 * tile.weight), tile.iterations, tol=0)
    """

    fit: Any
    weight: float
    lambda_max: float
    iterations: int
    factor: int
    calibration: Calibration = field(repr=False)
    frames: TileFrames = field(repr=False)
    valid: NDArray = field(repr=False)
    steps: frozenset[str] = field(repr=False)
    depths: NDArray | None = field(repr=False)
    cut: Cut = field(repr=False)
    other_views: tuple[Calibration, ...] = field(repr=False)
    gains: tuple[float, ...] = field(repr=False)

    @property
    def region(self) -> Region:
        """The camera pixels that the tile sees, as `top`, `bottom`, `left` and `right`.

        It has a `shape`, and ``region.slices()`` cuts it from a frame of the selected movie.
        """
        return self.cut.seen

    @property
    def psf(self) -> PSF:
        """The PSF in this part of the field."""
        return self.calibration.psf_in(self.cut.core)

    @property
    def psfs(self) -> tuple[PSF, ...]:
        """The PSF of each view in this part of the field. The first is `psf`."""
        return self.psf, *(view.psf_in(self.cut.core) for view in self.other_views)

    @property
    def mean(self) -> NDArray:
        """The region's mean image. Asked for before the frames are read, it takes a pass."""
        return self.frames.moments.mean

    @property
    def noise(self) -> NDArray:
        """The noise's variance in each pixel of the region, in the filtered frames."""
        return self.frames.moments.noise

    def add_to(self, image: NDArray, x: NDArray) -> None:
        """Add the tile's share of `x` to the whole field's `image`, in place.

        `x` is on the image's grid and centred on `region`, and may reach past it. Its layers are
        summed, unless `image` has as many planes.
        """
        cut = self.cut
        shape = tuple(n * self.factor for n in cut.field.shape)
        if image.shape[-2:] != shape:
            raise InputError(f"The field's image has shape {shape}, not {image.shape}.")
        if x.ndim == 1:
            x = x.reshape(self.fit.dims)
        if x.ndim > image.ndim:
            x = np.sum(x, axis=0)
        image[..., *cut.kept.slices(cut.field, self.factor)] += cut.share(x, self.factor)
