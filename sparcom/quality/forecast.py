"""What more frames would add to an image, from how well its two halves agree."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Chance costs an image this much fidelity for each unit by which the agreement of its halves'
# detail falls short of 1. The loss falls with this power of the frames. Both were fitted to
# simulated movies of many samples, and serve all methods.
_LOSS = 0.34
_POWER = -0.75
#: The true gain is within this factor of the forecast two times in three.
ERROR = 1.6
# A smaller gain hardly shows in the image.
_WORTHWHILE = 0.03


class Forecast(NamedTuple):
    """The fidelity that more `frames` would add, given the `agreement` of the halves' detail."""

    frames: int
    agreement: float

    def gain(self, times: ArrayLike = 4) -> NDArray:
        """Return the fidelity that so many times the frames would add, if they were as bright."""
        return _LOSS * (1 - max(self.agreement, 0)) * (1 - np.power(times, _POWER))

    @property
    def enough(self) -> bool:
        """Whether four times the frames would hardly improve the image."""
        return bool(self.gain() < _WORTHWHILE)
