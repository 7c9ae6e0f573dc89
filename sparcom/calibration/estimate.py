"""One account of the optics, the noise and the blinking, for the whole field."""

import math
import sys
from collections.abc import Container
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparcom._workers.threads import Mapper
from sparcom.calibration.variation import Variation, find_variation
from sparcom.preparation.block import split_times
from sparcom.preparation.significance import CLEAR, effective_count, t_score
from sparcom.preparation.survey import Survey
from sparcom.regions import Region, strongest
from sparcom_ops import PSF, Fluctuations
from sparcom_ops.estimation.fluctuations import from_statistics
from sparcom_ops.estimation.spectrum import Statistics

# The estimate reads at most this much of any movie. More changes the width by under 1%.
_PATCH_SIDE = 64
_PATCHES = 4
_BLOCKS = 8
_BRIGHT = 0.25  # the least share of the field's variance that neighbours have in common
_PSF_ERROR = 0.02  # the power of the OTF below which even a well-estimated one is unsure
_BALANCED_SNR = 60  # below this it pays to average frames, and above it to take differences

# The excerpt, in pixels and frames.
_SIDE = 32
_FRAMES = 8192
_FEWEST_SUMS = 100  # that must be left for one image
_LEAST = 4  # summing fewer frames gains under 0.01 of fidelity


@dataclass(frozen=True)
class Calibration:
    """What a reconstruction assumes of its movie.

    Attributes
    ----------
    psf : sparcom_ops.PSF
        The PSF that is used, in camera pixels.
    estimated : bool
        Whether the PSF was estimated, rather than given.
    fluctuations : sparcom_ops.Fluctuations
        What the movie shows: its own PSF, the noise and the strength of the blinking.
    frames : float
        How many frames go into one image. Where bleaching lets a few outweigh the rest, fewer.
    memory : float
        The share of each frame that the temporal filter subtracts from the next.
    variation : object or None
        How an estimated PSF's size changes across the field, if it does. Its `fwhm_range` is the
        least width and the greatest, and `psf_in` gives the PSF in one place.
    frames_to_sum : int
        How many successive frames had better be summed, because they are fast and dim. Mostly 1.
    """

    psf: PSF
    estimated: bool
    fluctuations: Fluctuations
    frames: float
    memory: float
    variation: Variation | None = None
    frames_to_sum: int = 1

    @property
    def snr(self) -> float:
        """The blinking's power over the noise's at low frequencies, after the temporal filter."""
        return self.fluctuations.snr / self.noise_gain

    @property
    def whitening_floor(self) -> float:
        """The power of the OTF below which noise, or the PSF's own error, outweighs detail."""
        # Whitening that goes on to where signal and noise are level amplifies the noise too much.
        return 10 / self.snr + _PSF_ERROR

    @property
    def independent_frames(self) -> float:
        """How many independent frames would determine the covariance as well."""
        rho = self.fluctuations.correlation
        # The correlation that the filter leaves between neighbouring frames. It then falls as rho.
        left = (rho - self.memory) * (1 - rho * self.memory) * self._gain**2
        return self.frames / (1 + 2 * left**2 / (1 - rho**2))

    def psf_in(self, region: Region) -> PSF:
        """Return the PSF in one part of the field."""
        return self.psf if self.variation is None else self.variation.psf_in(region)

    @property
    def steady_side(self) -> int:
        """The side of the largest tile for which one PSF will do."""
        return sys.maxsize if self.variation is None else self.variation.steady_side

    def filter_in_time(self, frames: NDArray) -> None:
        """Apply the temporal filter to consecutive frames, in place."""
        if self.memory:
            frames[1:] -= self.memory * frames[:-1]
            frames[0] *= math.sqrt(1 - self.memory**2)
            frames *= self._gain

    @property
    def _gain(self) -> float:
        """The factor that gives the filtered blinking its variance back."""
        return (1 + self.memory**2 - 2 * self.memory * self.fluctuations.correlation) ** -0.5

    @property
    def noise_gain(self) -> float:
        """The factor by which the temporal filter raises the noise's variance."""
        return (1 + self.memory**2) * self._gain**2


def calibrate(
    survey: Survey, psf: PSF | None, window: int | None, steps: Container[str], mapper: Mapper
) -> Calibration:
    """Estimate from the patches that blink most, in blocks of frames spread over the movie."""
    blocks = split_times(survey.times)
    spread = np.unique(np.linspace(0, len(blocks) - 1, _BLOCKS).round().astype(int))
    regions = strongest(survey.signal, _PATCH_SIDE, _PATCHES)
    # Where noise matters little, each of many patches reads only every other block.
    bright = survey.signal.sum(dtype=float) > _BRIGHT * survey.scan.variance.sum(dtype=float)
    turns = 2 if bright and len(regions) == _PATCHES and len(spread) == _BLOCKS else 1

    def measure(number: int) -> tuple[Statistics, NDArray]:
        region = regions[number]
        statistics = Statistics(region.shape)
        total = np.zeros(region.shape)
        for index in spread[number % turns :: turns]:
            for fluctuations, mean in survey.prepared.during(blocks[index]).blocks(region):
                statistics.add(fluctuations)
                total += len(fluctuations) * mean
        return statistics, total / statistics.frames

    patches = list(mapper(measure, range(len(regions))))
    found = from_statistics([p for p, _ in patches], [mean for _, mean in patches])
    memory = _memory(found) if "temporal_filter" in steps else 0.0
    fading = survey.scan.fading(survey.times)[:window]
    frames = effective_count(fading)
    variation = find_variation(survey, found.psf, mapper) if psf is None else None
    to_sum = frames_to_sum(survey, found.snr, len(fading))
    return Calibration(psf or found.psf, psf is None, found, frames, memory, variation, to_sum)


def _memory(found: Fluctuations) -> float:
    """Return the filter's coefficient: the correlation in a bright movie, its negative if dim."""
    memory = found.correlation * math.tanh(math.log(found.snr / _BALANCED_SNR) / 2)
    if abs(memory) <= 0.05:  # not worth a pass over the frames
        return 0.0
    return max(memory, -0.5)  # adding more of the last frame makes the noise itself correlated


def frames_to_sum(survey: Survey, snr: float, frames: int) -> int:
    """Return how many successive frames to sum, of the `frames` in one image. 1 means none.

    It pays where the signal-to-noise ratio `snr` of one frame is less than that number. Sums of
    more and more frames differ more and more from the next sum, until each is about as long as a
    blink. Past that, the blinks average out again.
    """
    most = frames // _FEWEST_SUMS
    if most < max(_LEAST, snr):
        return 1
    excerpt = survey.excerpt(_SIDE, _FRAMES)
    lengths = [2**k for k in range(10) if 16 * 2**k <= len(excerpt)]
    # Sums of a third of the length that changes most still tell the blinks apart.
    changes = [_change(excerpt, length) for length in lengths]
    count = min(lengths[np.argmax(changes)] // 3, most)
    return count if count >= max(_LEAST, snr) else 1


def _change(frames: NDArray, length: int) -> float:
    """Return how much neighbours change together between means of `length` frames, if clearly."""
    means = frames[: len(frames) // length * length].reshape(-1, length, *frames.shape[1:]).mean(1)
    changes = np.diff(means, 2, axis=0)  # the second difference is blind to bleaching
    products = np.mean(changes[:, 1:, 1:] * changes[:, :-1, :-1], axis=(1, 2), dtype=float)
    return float(products.mean()) if t_score(products) > CLEAR else 0.0
