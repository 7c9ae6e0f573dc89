"""Joining the tiles' images."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom.regions import Region
from sparcom.tiling.cuts import Cut
from sparcom.tiling.frames import Moments

# A tile's calmest pixels, which show how unsure a method is where it finds nothing.
_CALMEST = 0.05


class Piece(NamedTuple):
    """One tile's weighted share of the image and of its uncertainty, and what else it found."""

    cut: Cut
    share: NDArray
    moments: Moments
    history: NDArray
    uncertainty: NDArray | None = None


class Stitched(NamedTuple):
    """An image, with the mean and the blinking's variance on the camera's grid."""

    image: NDArray
    mean: NDArray
    variance: NDArray
    history: NDArray
    uncertainty: NDArray | None = None

    @property
    def arrays(self) -> list[NDArray]:
        """The image and any uncertainty, which are scaled and smoothed alike."""
        return [self.image] if self.uncertainty is None else [self.image, self.uncertainty]


def stitch(
    pieces: Iterable[Piece],
    field: Region,
    factor: int,
    planes: tuple[int, ...] = (),
    unsolved: Sequence[tuple[Cut, Moments]] = (),
    uncertain: bool = False,
) -> Stitched:
    """Add up the pieces in their fixed order, so that the number of workers changes nothing.

    The `unsolved` tiles are wholly or partly empty, and give only their moments. They are as
    unsure as the calmest part of any solved tile. If the method is `uncertain`, there is an
    uncertainty even where no piece has one.
    """
    shape = (*planes, *np.multiply(field.shape, factor))
    image = np.zeros(shape, np.float32)
    uncertainty = np.zeros(shape, np.float32) if uncertain else None
    mean, variance = np.zeros((2, *field.shape), np.float32)

    def place(cut: Cut, moments: Moments) -> float:
        target = cut.core.slices(field)
        core = cut.core.slices(cut.seen)
        mean[target] = moments.mean[core]
        variance[target] = moments.variance[core]
        return float(variance[target].sum())

    for cut, moments in unsolved:
        place(cut, moments)
    history = np.zeros(0)
    strongest = -math.inf
    calms = []
    for piece in pieces:
        cut = piece.cut
        image[..., *cut.kept.slices(field, factor)] += piece.share
        if piece.uncertainty is not None:
            if uncertainty is None:
                uncertainty = np.zeros(shape, np.float32)
            uncertainty[..., *cut.kept.slices(field, factor)] += piece.uncertainty
            sample = np.s_[..., ::factor, ::factor]
            own = piece.uncertainty[sample] / cut.weights(factor)[sample]
            calms.append(np.quantile(own, _CALMEST))
        if (strength := place(cut, piece.moments)) > strongest:
            history = piece.history
            strongest = strength
        del piece  # before the next tile is solved
    if uncertainty is not None and calms:
        for cut, _ in unsolved:
            part = uncertainty[..., *cut.kept.slices(field, factor)]
            np.maximum(part, min(calms), out=part)
    return Stitched(image, mean, variance, history, uncertainty)
