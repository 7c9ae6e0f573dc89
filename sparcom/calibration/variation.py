"""How the PSF's size changes across the field.

A part of the sample that lies out of focus widens its PSFs too, but leaves the edge of the optical
band where it is. So each cell's spectrum is fitted with any mixture of defocus, for a range of
magnifications, and a smooth surface through those must fit far better than a level one.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, interpolate, optimize, special

from sparcom._workers.threads import Mapper
from sparcom.preparation.block import split_times, spread_times
from sparcom.preparation.scan import Scan
from sparcom.preparation.survey import Survey
from sparcom.regions import Region
from sparcom_ops import PSF
from sparcom_ops.psf.depth import pupil_radius
from sparcom_ops.psf.tools import magnified

_CELL = 32  # pixels; a smaller cell's taper blurs the band's edge
_FEWEST_CELLS = 8  # more than the surface has terms
_MOST_CELLS = 25
_BUDGET = 4e6  # pixels times frames, whatever the movie's size; gives the width to 1%

_LOG_SCALES = np.linspace(-0.42, 0.42, 25)  # from 2/3 to 3/2, in steps of 3.5%
_DEFOCUS = (0.25, 0.4, 0.6, 1.0)  # waves at the pupil's rim: 180 to 700 nm at NA 1.4
_SHARPER = 0.25  # the estimated PSF holds some defocus itself, which a cell may lack
_MODEL_ERROR = 0.01  # of a ring's power, however many frames there are
# A cell whose loss hardly depends on the scale holds no emitters.
_TELLING = 0.5
# The loss for a unit of each term, squared. It only keeps the surface level where no cell tells.
_STIFFNESS = np.array([0, 1, 1, 0.3, 0.3, 0.3])

# The loss that the surface must save against a level one. Of 25 cells, a sample that tilts
# out of focus saves 4 or less, and a PSF that grows by 12% saves 14.
_EVIDENCE = 7
_LEAST_CHANGE = 0.06  # a PSF that is off by half of this costs no fidelity
_STEADY = 0.04  # how much the PSF may change across one tile
_SMALLEST_TILE = 24  # smaller ones are mostly margin


@dataclass(frozen=True)
class Variation:
    """An estimated PSF whose size's logarithm is a quadratic surface, held within `limits`."""

    psf: PSF
    shape: tuple[int, int]
    coefficients: tuple[float, ...]
    limits: tuple[float, float]

    def scale(self, rows: NDArray | float, columns: NDArray | float) -> NDArray:
        """Return the PSF's magnification at these places, in camera pixels."""
        surface = _terms(rows, columns, self.shape) @ self.coefficients
        return np.exp(np.clip(surface, *self.limits))

    def psf_in(self, region: Region) -> PSF:
        """Return the PSF of a region's mean size."""
        rows, columns = np.ogrid[region.slices()]
        return magnified(self.psf, float(self.scale(rows + 0.5, columns + 0.5).mean()))

    @property
    def fwhm_range(self) -> tuple[float, float]:
        """The PSF's least and greatest width, in camera pixels."""
        scales = self._on_grid()
        return self.psf.fwhm * float(scales.min()), self.psf.fwhm * float(scales.max())

    @property
    def steady_side(self) -> int:
        """The side of the largest tile for which one PSF will do."""
        surface = np.log(self._on_grid())
        slopes = np.hypot(*np.gradient(surface, *np.divide(self.shape, len(surface) - 1)))
        return max(_SMALLEST_TILE, round(_STEADY / np.sqrt(np.mean(slopes**2))))

    def _on_grid(self) -> NDArray:
        height, width = self.shape
        return self.scale(np.linspace(0, height, 33)[:, None], np.linspace(0, width, 33))


def find_variation(survey: Survey, psf: PSF, mapper: Mapper) -> Variation | None:
    """Return how an estimated PSF changes across the field, or None if it hardly does."""
    shape = survey.prepared.shape[1:]
    cells = _cells(shape)
    if len(cells) < _FEWEST_CELLS:
        return None
    # Smoother than a sine, whose leakage would hide the band's edge in a bright movie.
    taper = np.sin(np.pi * (np.arange(_CELL) + 0.5) / _CELL) ** 1.5
    window = np.outer(taper, taper).astype(np.float32)
    places = np.array([_centroid(survey.signal, cell, window) for cell in cells])
    terms = _terms(places[:, 0], places[:, 1], shape)
    if _equally_wide(survey.scan, cells, window, terms):
        return None
    times = spread_times(survey.prepared.times, round(_BUDGET / (len(cells) * _CELL**2)))

    def measure(cell: Region) -> NDArray:
        power = np.zeros((_CELL, _CELL // 2 + 1))
        for block in split_times(times):
            # Differences shed the mean and all that is slow, and are quicker than fitting trends.
            changes = np.diff(survey.prepared.corrected(cell, block).frames, axis=0)
            gaps = np.diff(block)
            spectra = fft.rfft2(changes[gaps <= np.median(gaps)] * window)
            power += np.sum(spectra.real**2 + spectra.imag**2, axis=0)
        return power

    rings, members = _rings()
    spectra = [rings @ power.ravel() for power in mapper(measure, cells)]
    # The taper and the differences leave about one in four values independent.
    errors = np.hypot(_MODEL_ERROR, np.sqrt(4 / (members * len(times))))
    templates = _templates(psf, window, rings)
    losses = np.array([_losses(spectrum, errors, templates) for spectrum in spectra])
    telling = np.ptp(losses, axis=1) > _TELLING
    if telling.sum() < _FEWEST_CELLS:
        return None

    terms = terms[telling]
    coefficients, loss = _surface(terms, losses[telling])
    _, level = _surface(terms[:, :1], losses[telling])
    fitted = terms @ coefficients
    change = float(np.ptp(fitted))
    if level - loss < _EVIDENCE or change < _LEAST_CHANGE:
        return None
    # The surface may go on from the outer cells to the edge, but not run off over empty parts.
    limits = (float(fitted.min() - change / 4), float(fitted.max() + change / 4))
    return Variation(psf, shape, tuple(coefficients.tolist()), limits)


def _cells(shape: tuple[int, ...]) -> list[Region]:
    """Return squares that are spread over the field, and overlap by half at most."""
    counts = np.maximum(2 * np.array(shape) // _CELL - 1, 0)
    while counts.prod() > _MOST_CELLS:
        counts[np.argmax((counts - 1) / shape)] -= 1
    tops = np.linspace(0, shape[0] - _CELL, counts[0]).round().astype(int).tolist()
    lefts = np.linspace(0, shape[1] - _CELL, counts[1]).round().astype(int).tolist()
    corners = itertools.product(tops, lefts)
    return [Region(top, top + _CELL, left, left + _CELL) for top, left in corners]


def _equally_wide(scan: Scan, cells: list[Region], window: NDArray, terms: NDArray) -> bool:
    """Whether the scan already shows the same PSF in all cells, so that no fit is needed.

    A Gaussian PSF's covariance with a neighbour is exp(1 / 4σ²) times that with a diagonal one.
    """
    maps = np.array([scan.sides, scan.diagonal])
    near, far = np.transpose([np.tensordot(maps[:, *cell.slices()], window) for cell in cells])
    used = (near > far) & (far > 0)
    if used.sum() < _FEWEST_CELLS:
        return False
    log_widths = -0.5 * np.log(np.log(near[used] / far[used]))
    weights = np.sqrt(near[used])
    surface = np.linalg.lstsq(terms[used] * weights[:, None], log_widths * weights, rcond=None)[0]
    return bool(np.ptp(terms[used] @ surface) < _LEAST_CHANGE / 2)


def _rings() -> tuple[NDArray, NDArray]:
    """Return the matrix that averages a half spectrum over rings, and each ring's size."""
    radius = _CELL * np.hypot(fft.fftfreq(_CELL)[:, None], fft.rfftfreq(_CELL)).ravel()
    # The lowest rings hold the background, and the last takes in the corners.
    inside = np.rint(radius).clip(max=20) == np.arange(3, 21)[:, None]
    members = inside.sum(axis=1)
    return inside / members[:, None], members


def _templates(psf: PSF, window: NDArray, rings: NDArray) -> NDArray:
    """Return the spectra that a cell may mix, as scales × kinds × rings. The last is noise."""
    own = fft.fftfreq(_CELL)
    aliased = np.concatenate([own, own - np.where(own < 0, -1, 1)])
    scaled = np.exp(_LOG_SCALES)[:, None, None] * aliased
    down = scaled.swapaxes(1, 2)
    power = np.abs(psf.otf(down, scaled)) ** 2

    # Stokseth's approximation of what defocus takes from the transfer function.
    share = np.linspace(1e-6, 1 - 1e-6, 256)  # of the optical band
    phases = 8 * np.pi * np.outer([*_DEFOCUS, _SHARPER], share * (1 - share))
    gains = (2 * special.j1(phases) / phases) ** 2
    gains[-1] **= -1
    band = 2 * pupil_radius(psf.fwhm)
    index = np.minimum(np.hypot(down, scaled) * (255 / band), 255).round().astype(int)
    kinds = np.array([power, *(power * gain[index] for gain in gains)]).swapaxes(0, 1)
    folded = kinds.reshape(*kinds.shape[:2], 2, _CELL, 2, _CELL).sum(axis=(2, 4))

    # The taper's leakage and the rings' means are one linear map.
    whole = np.zeros((len(rings), _CELL, _CELL))
    whole[..., : _CELL // 2 + 1] = rings.reshape(len(rings), _CELL, -1)
    leakage = np.abs(fft.fft2(window.astype(float))) ** 2
    seen = fft.irfft2(fft.rfft2(whole) * fft.rfft2(leakage / leakage.sum()))
    spectra = np.tensordot(folded, seen, ((2, 3), (1, 2)))
    return np.concatenate([spectra, np.ones_like(spectra[:, :1])], axis=1)


def _losses(spectrum: NDArray, errors: NDArray, templates: NDArray) -> NDArray:
    """Return the logarithm of the best mixture's misfit, at each scale."""
    if not spectrum.all():
        return np.zeros(len(templates))
    designs = (templates / (spectrum * errors)).swapaxes(1, 2)
    designs /= np.linalg.norm(designs, axis=1, keepdims=True)
    misfits = np.array([optimize.nnls(one, 1 / errors, maxiter=1000)[1] for one in designs])
    # The logarithm keeps a cell that nothing fits from ruling the rest.
    return np.log(1 + misfits**2 / len(errors))


def _centroid(signal: NDArray, cell: Region, window: NDArray) -> NDArray:
    """Return the place of the emitters that make a cell's spectrum."""
    weights = signal[cell.slices()].clip(0) * window.astype(float) ** 2 + np.finfo(float).tiny
    return np.average(np.mgrid[cell.slices()], (1, 2), weights) + 0.5


def _terms(rows: NDArray | float, columns: NDArray | float, shape: tuple[int, ...]) -> NDArray:
    """Return the terms of a quadratic surface along the last axis, in units of the field."""
    height, width = shape
    y, x = np.divide(np.broadcast_arrays(rows - height / 2, columns - width / 2), max(shape))
    return np.stack([np.ones_like(y), y, x, y * y, x * y, x * x], axis=-1)


def _surface(terms: NDArray, losses: NDArray) -> tuple[NDArray, float]:
    """Return the coefficients with the least loss over all cells, and that loss."""
    curves = interpolate.CubicSpline(_LOG_SCALES, losses, axis=1, bc_type="clamped")
    stiffness = _STIFFNESS[: terms.shape[1]]

    def loss(coefficients: NDArray) -> tuple[float, NDArray]:
        scales = (terms @ coefficients).clip(_LOG_SCALES[0], _LOG_SCALES[-1])
        # Each cell's curve at its own scale lies on the diagonal.
        value = curves(scales).trace() + stiffness @ coefficients**2
        return value, curves(scales, 1).diagonal() @ terms + 2 * stiffness * coefficients

    # Start from a surface through each cell's own best scale, and from the best level one.
    weights = np.ptp(losses, axis=1)
    best = _LOG_SCALES[losses.argmin(axis=1)]
    through = np.linalg.lstsq(terms * weights[:, None], best * weights, rcond=1e-2)[0]
    level = np.zeros_like(through)
    level[0] = _LOG_SCALES[losses.sum(axis=0).argmin()]
    fits = [
        optimize.minimize(loss, start, jac=True, method="L-BFGS-B", tol=1e-4)
        for start in (through, level)
    ]
    found = min(fits, key=lambda fit: fit.fun)
    return found.x, float(found.fun)
