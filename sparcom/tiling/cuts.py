"""Where the tiles lie, and how their images blend."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparcom.regions import Region

# Pixels on each side of a joint over which two tiles cross-fade: about one PSF's width.
_BLEND = 2
# Tiles start at multiples of the likelihood's block, so that they all read the field in the same
# blocks. Otherwise the tiles' size would move the grain along a line, by some 8% of the image.
_ALIGNMENT = 4


@dataclass(frozen=True)
class Cut:
    """One tile of a `field`: the `core` that it answers for, and the region that it has `seen`."""

    core: Region
    seen: Region
    field: Region

    @property
    def kept(self) -> Region:
        """The region in which the tile's image counts."""
        return self.core.grown(_BLEND, self.field)

    def share(self, image: NDArray, factor: int) -> NDArray:
        """Return the `kept` part of an image, with weights that sum to 1 over the tiles.

        The image is centred on `seen`. Of an odd number of extra camera pixels, it has the one
        more below and on the right.
        """
        rows, columns = (side // factor for side in image.shape[-2:])
        top = self.seen.top - (rows - self.seen.shape[0]) // 2
        left = self.seen.left - (columns - self.seen.shape[1]) // 2
        covered = Region(top, top + rows, left, left + columns)
        part = image[..., *self.kept.slices(covered, factor)]
        return part * self.weights(factor)

    def weights(self, factor: int) -> NDArray:
        """Return the weight of each image pixel of the `kept` region."""
        return np.outer(self._ramp(0, factor), self._ramp(2, factor))

    def _ramp(self, side: int, factor: int) -> NDArray:
        """Return the weights between a region's sides number `side` and ``side + 1``."""
        start, stop = self.kept[side : side + 2]
        places = (np.arange(start * factor, stop * factor) + 0.5) / factor
        # At the field's own edges nothing fades, as if the joint were infinitely far away.
        joints = np.where(np.equal(self.core, self.field), [-np.inf, np.inf] * 2, self.core)
        first, last = np.clip(0.5 + (places - joints[side : side + 2, None]) / (2 * _BLEND), 0, 1)
        return (first - last).astype(np.float32)


def cut_up(field: Region, shape: tuple[int, int], margin: int) -> list[Cut]:
    """Return the fewest tiles that fill the field, each seeing at most `shape` and two margins."""
    rows = _spans(field.top, field.bottom, shape[0], margin)
    columns = _spans(field.left, field.right, shape[1], margin)
    cores = (Region(*tall, *wide) for tall, wide in itertools.product(rows, columns))
    return [Cut(core, surroundings(core, margin, field), field) for core in cores]


def surroundings(core: Region, margin: int, limit: Region) -> Region:
    """Return what a tile sees: its core and at least a margin, as far as `limit` allows."""
    top, bottom, left, right = core.grown(margin, limit)
    return Region(top - top % _ALIGNMENT, bottom, left - left % _ALIGNMENT, right).grown(0, limit)


def _spans(start: int, stop: int, side: int, margin: int) -> list[tuple[int, int]]:
    """Return cores that see equally much. The outer ones need no outer margin, so are larger."""
    count = max(math.ceil((stop - start - 2 * margin) / side), 1)
    joints = np.linspace(start + margin, stop - margin, count + 1)[1:-1].round().astype(int)
    return list(itertools.pairwise([start, *joints.tolist(), stop]))
