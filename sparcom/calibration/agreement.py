"""Whether a PSF that changes with depth can have made the movie.

The movie's spectrum is a mixture of those at all depths, in shares that only the sample knows. So
no one width can be compared. Instead the best mixture is fitted, for a range of magnifications.
"""

import numpy as np
from scipy import optimize

from sparcom.calibration.depths import usual_range
from sparcom_ops import DepthPSF, Fluctuations

_SCALES = 2 ** np.linspace(-2, 2, 81)  # binning and a wrong objective err by up to 4
_DEPTHS = 9
_ANGLES = np.linspace(0, np.pi, 8, endpoint=False)
_BAND = (0.06, 0.5)  # cycles a pixel; background rules below it, and rings are not whole above
_LEAKAGE = 1e-3  # the share of the peak below which the taper and the aliases rule the spectrum

# The right PSF misses a movie's spectrum by 2 or 3%, and the PSF of another lens by 20% or more.
_POOR = 0.15
_BETTER = 1.8  # times; noise raises all misfits alike, and so can't cause such a ratio
_LEAST_CHANGE = 1.12  # a bead's own size makes it up to a tenth wider than a dye


def disagreement(psf: DepthPSF, found: Fluctuations) -> float | None:
    """Return the magnification of the PSF that fits the movie, or None if it fits as it is."""
    used = (found.frequencies > _BAND[0]) & (found.frequencies < _BAND[1])
    if used.sum() <= _DEPTHS:  # so small a frame has too few rings to judge by
        return None
    frequencies = found.frequencies[used]
    measured = found.measured[used]
    weights = 1 / (measured + _LEAKAGE * measured.max())

    # 2.5 cycles a width is past the band of any PSF, also of one with several lobes.
    radii = np.linspace(0, 2.5 / psf.fwhm, 48)
    down = np.outer(radii, np.cos(_ANGLES))
    across = np.outer(radii, np.sin(_ANGLES))
    otfs = [psf.at(z).otf(down, across) for z in np.linspace(*usual_range(psf), _DEPTHS)]
    powers = np.mean(np.abs(otfs) ** 2, axis=2)

    def misfit(scale: float) -> float:
        spectra = [np.interp(scale * frequencies, radii, power, right=0) for power in powers]
        design = np.transpose([*spectra, np.ones_like(measured)]) * weights[:, None]
        design /= np.linalg.norm(design, axis=0).clip(np.finfo(float).tiny)
        return optimize.nnls(design, measured * weights, maxiter=1000)[1] / np.sqrt(len(measured))

    misfits = [misfit(scale) for scale in _SCALES]
    best = float(_SCALES[np.argmin(misfits)])
    given = misfit(1.0)
    matters = max(best, 1 / best) > _LEAST_CHANGE or given > _POOR
    return best if matters and given > _BETTER * min(misfits) else None
