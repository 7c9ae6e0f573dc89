"""Recording a z-stack of beads."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom_ops.psf.depth import DepthPSF
from sparcom_ops.simulation._exposure import checked_emitters, expose
from sparcom_ops.simulation.cameras import PLAIN
from sparcom_ops.simulation.faults import add_hot_pixels
from sparcom_ops.validation import grid_shape, non_negative, positive, seeded, whole_number


def bead_stack(
    beads: ArrayLike,
    shape: tuple[int, int],
    psf: DepthPSF,
    *,
    slices: int = 61,
    step: float = 0.25,
    photons: ArrayLike = 20000.0,
    background: float = 20.0,
    read_noise: float = 1.5,
    offset: float = 100.0,
    hot_pixels: int = 0,
    seed: int = 0,
) -> NDArray:
    """Return a z-stack of beads as a 16-bit camera records it: (slices, rows, columns).

    Parameters
    ----------
    beads : array_like
        (n, 2) positions, as (row, column) in camera pixels. A third column gives each bead's depth
        in the middle slice, which is otherwise 0.
    shape : (int, int)
        Rows and columns of a slice.
    psf : DepthPSF
        The PSF. The beads have no size of their own.
    slices : int, optional
        Number of slices.
    step : float, optional
        The rise in depth from one slice to the next, in camera pixels.
    photons : float or array_like, optional
        Photons a slice from every bead, or from each.
    background : float, optional
        Photons a slice on every pixel.
    read_noise, offset : float, optional
        The camera's Gaussian noise and its dark level, in counts.
    hot_pixels : int, optional
        Number of pixels that read high in every slice, by 1 to 10% of `photons`.
    seed : int, optional
        Chooses the noise and the hot pixels.

    See Also
    --------
    sparcom_ops.BeadPSF : Recovers the PSF from such a stack.

    Examples
    --------
    >>> from sparcom_ops.psf.depth import DiffractionPSF
    >>> bead_stack([(9.2, 12.6)], (20, 24), DiffractionPSF(6.6, 1.4), slices=5).shape
    (5, 20, 24)
    """
    if not isinstance(psf, DepthPSF):
        raise ValueError(
            f"psf must be a DepthPSF, such as DiffractionPSF(6.6, 1.4), not {type(psf).__name__}."
        )
    given = checked_emitters(beads, psf, photons)
    slices = whole_number("slices", slices)
    stage = positive("step", step) * (np.arange(slices) - (slices - 1) / 2)
    hot_pixels = whole_number("hot_pixels", hot_pixels, least=0)
    rng = seeded(seed)

    # Each bead in each slice is an emitter of its own, which shines in that slice alone.
    copies = given._replace(
        positions=np.tile(given.positions, (slices, 1)),
        depths=np.add.outer(stage, given.depths).ravel(),
        photons=np.tile(given.photons, slices),
    )
    shining = np.split(np.arange(len(copies.depths)), slices)
    stack = np.zeros((slices, *grid_shape(shape)), np.float32)
    expose(stack, copies, shining, lamp=np.ones(slices), path=np.zeros((slices, 2)), growth=0)

    for image in stack:
        image[:] = rng.poisson(image + non_negative("background", background))
    PLAIN.read_out(stack, non_negative("read_noise", read_noise), rng)
    stack += non_negative("offset", offset)
    add_hot_pixels(stack, hot_pixels, given.mean_photons / 10, rng)
    return np.rint(stack).clip(0, 2**16 - 1).astype(np.uint16)
