"""The constant in the covariance fit, ½‖R‖², found from the frames' inner products."""

import numpy as np
from numpy.typing import NDArray

from sparcom_ops.dataterms._fourier import FourierModel
from sparcom_ops.dataterms._frames import frame_blocks
from sparcom_ops.dataterms._general import GeneralModel

_BLOCK_VALUES = 2**22  # larger blocks mean fewer passes; the four in use take some 250 MB


def covariance_energy(
    model: FourierModel | GeneralModel, movies: list, lags: tuple[int, ...], noise: NDArray | None
) -> float:
    """Return ½‖R − N‖², for the measured covariance R and the noise's share N.

    R is a sum of outer products y zᴴ, with y a frame and z the weighted sum of its lagged
    successors in the last of the `movies`. So ‖R‖² needs only inner products between frames, two
    blocks at a time.
    """
    count = movies[0].shape[0]
    shape = model.frame_shape
    means = [sum(b.sum(0, float) for b in frame_blocks(m, shape)) / count for m in movies]
    step = int(np.clip(_BLOCK_VALUES // np.prod(shape), 8, 1024))

    def pair(start: int) -> tuple[NDArray, NDArray]:
        blocks = (np.reshape(m[start : start + step + max(lags)], (-1, *shape)) for m in movies)
        rows = [model.measure(block - mean) for block, mean in zip(blocks, means, strict=True)]
        successors = np.zeros_like(rows[0][:step])
        for lag in lags:
            later = rows[-1][lag : lag + step]
            successors[: len(later)] += later / (len(lags) * (count - lag))
        return rows[0][:step], successors

    energy = 0.0 if noise is None else model.noise_energy(noise)
    for start in range(0, count, step):
        y, z = pair(start)
        for other in range(start, count, step):
            other_y, other_z = (y, z) if other == start else pair(other)
            overlap = np.vdot(z @ other_z.conj().T, y @ other_y.conj().T).real
            energy += overlap if other == start else 2 * overlap
        if noise is not None:
            energy -= 2 * np.vdot(model.unmeasure(z), noise * model.unmeasure(y)).real
    return float(energy) / 2
