"""Images of a few stretches of time, and the frames between them at which the stage jumped."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from sparcom.preparation.block import split_times
from sparcom.preparation.findings import Survey
from sparcom.preparation.significance import effective_count, in_cells
from sparcom.regions import Region

# In 20 frames most emitters blink, and 24 stretches can follow a path of a few waves.
_FRAMES = 20
_FEWEST = 4
_MOST = 24

_LEAST_MATCH = 0.5  # correlation; unrelated images of a few dozen spots reach 0.3
_FEWEST_PLACES = 5  # cells that must match, or one emitter may have been mistaken for another
_MOST_JUMPS = 8  # jumps in a movie


@dataclass(frozen=True)
class Stretches:
    """Smoothed images of one region of a movie, as stretches × rows × columns.

    `means` are the most precise, but hold light that stays put too. `blinking` is the amplitude of
    the blinking, which shows only the sample.
    """

    survey: Survey
    region: Region
    times: list[NDArray]
    means: NDArray
    blinking: NDArray

    @property
    def middles(self) -> NDArray:
        """Each stretch's mean frame number."""
        return np.array([times.mean() for times in self.times])

    def average(self, series: NDArray) -> NDArray:
        """Return each stretch's mean of something that is given for every frame."""
        return np.array([series[times].mean(axis=0) for times in self.times])


def measure_stretches(survey: Survey, region: Region, breaks: Sequence[int] = ()) -> Stretches:
    """Read a region once. A new stretch starts at each of the frames `breaks`."""
    length = len(survey.times) / np.clip(len(survey.times) // _FRAMES, _FEWEST, _MOST)
    parts = np.split(survey.times, np.searchsorted(survey.times, breaks))
    stretches = []
    for part in filter(len, parts):
        stretches += np.array_split(part, max(1, round(len(part) / length)))

    def measure(stretch: NDArray) -> NDArray:
        images = np.zeros((2, *region.shape), np.float32)
        for times in split_times(stretch):
            frames = survey.prepared.corrected(region, times).frames
            images[0] += frames.sum(axis=0) / len(stretch)
            # Products of changes across each corner, which no noise of a row or column shares.
            changes = np.diff(frames, axis=0)
            falling = np.einsum("tij,tij->ij", changes[:, :-1, :-1], changes[:, 1:, 1:])
            rising = np.einsum("tij,tij->ij", changes[:, :-1, 1:], changes[:, 1:, :-1])
            images[1] += np.pad(falling + rising, (0, 1), "edge") / max(len(stretch) - 1, 1)
        return images

    means, variances = np.stack(list(survey.mapper(measure, stretches)), axis=1)
    blinking = np.sqrt(_smoothed(variances).clip(0))
    return Stretches(survey, region, stretches, _smoothed(means - means.mean()), blinking)


def _smoothed(images: NDArray) -> NDArray:
    """Return images with little noise, and values of at most 1."""
    images = ndimage.gaussian_filter(images, (0, 0.8, 0.8), mode="nearest")
    return images / (np.abs(images).max() or 1)


def find_jumps(stretches: Stretches, images: NDArray) -> dict[int, NDArray]:
    """Return the jumps that show in `images`, one of each stretch, in the order of time.

    Each is the first frame after it, with the sample's move in whole pixels.
    """
    details = images - ndimage.uniform_filter(images, (0, 7, 7), mode="nearest")
    taper = np.outer(*(np.hanning(size + 2)[1:-1] ** 0.25 for size in images.shape[1:]))
    spectra = fft.rfft2(details * taper.astype(np.float32))
    jumps: dict[int, NDArray] = {}
    spans = [(0, len(images))]
    while spans and len(jumps) < _MOST_JUMPS:
        start, stop = spans.pop()
        if best := _best_split(details[start:stop], spectra[start:stop]):
            split = start + best[0]
            spans += [(start, split), (split, stop)]
            frame = _first_frame(stretches, split)
            # The stretch that holds a jump can show it a second time.
            if frame is not None and all(abs(frame - other) > 2 for other in jumps):
                jumps[frame] = best[1]
    return dict(sorted(jumps.items()))


def _best_split(details: NDArray, spectra: NDArray) -> tuple[int, NDArray] | None:
    """Return the stretch from which on a move explains the images best, and that move."""
    shape = np.array(details.shape[1:])
    best = None
    most = 0.0
    # Few stretches see past drift and other jumps, and many see a sparse sample.
    for reach in (2, 8):
        for split in range(1, len(details)):
            before, after = _either_side(spectra, split, reach)
            cross = after * before.conj()
            # Images that match well as they are need no search, which is the usual case.
            if cross.real.sum() > 0.9 * np.linalg.norm(before) * np.linalg.norm(after):
                continue
            match = fft.irfft2(cross, shape)
            peak = np.array(np.unravel_index(match.argmax(), match.shape))
            move = (peak + shape // 2) % shape - shape // 2
            if not move.any():
                continue
            before, after = _either_side(details, split, reach)
            still, _ = _match(before, after, 0 * move)
            moved, places = _match(before, after, move)
            # The move must match well, and remove at least 30% of the mismatch.
            clear = moved > _LEAST_MATCH and (1 - moved) < 0.7 * (1 - still)
            if clear and places >= _FEWEST_PLACES and moved - still > most:
                most = moved - still
                best = (split, move)
    return best


def _either_side(images: NDArray, split: int, reach: int) -> tuple[NDArray, NDArray]:
    """Return the mean of up to `reach` images before the number `split`, and from it on."""
    return images[:split][-reach:].mean(axis=0), images[split:][:reach].mean(axis=0)


def _match(before: NDArray, after: NDArray, move: NDArray) -> tuple[float, float]:
    """Return the correlation where two images overlap, and how many cells it rests on."""
    ends = list(zip(move, before.shape, strict=True))
    before = before[*(slice(max(-by, 0), size - max(by, 0)) for by, size in ends)]
    after = after[*(slice(max(by, 0), size - max(-by, 0)) for by, size in ends)]
    products = in_cells(before * after)
    norms = np.linalg.norm(before) * np.linalg.norm(after) + 1e-30
    return float(products.sum() / norms), effective_count(products)


def _first_frame(stretches: Stretches, split: int) -> int | None:
    """Return the frame at which the picture changes near a split, unless it changes gradually."""
    around = slice(max(split - 2, 0), split + 2)
    times = np.concatenate(stretches.times[around])
    before, after = _either_side(stretches.means, split, 3)
    # Fine detail only, and none of the picture itself, so that fading and flicker don't count.
    change = _detail(after - before)
    both = _detail(stretches.means[around].mean(axis=0))
    change -= both * (np.vdot(change, both) / (np.vdot(both, both) + 1e-30))
    template = _detail(change)
    blocks = (stretches.survey.frames(stretches.region, part) for part in split_times(times))
    scores = np.concatenate([np.tensordot(frames, template) for frames in blocks])
    scores -= scores.mean()

    # How much of the scores a step at each frame explains, against a straight line.
    counts = np.arange(1, len(times))
    steps = np.cumsum(scores)[:-1] ** 2 * len(times) / (counts * (len(times) - counts))
    line = times - times.mean()
    if steps.max() < (line @ scores) ** 2 / (line @ line):
        return None
    return int(times[steps.argmax() + 1])


def _detail(image: NDArray) -> NDArray:
    """Return an image without its noise and its background."""
    image = image.astype(float)
    return ndimage.gaussian_filter(image, 0.7) - ndimage.gaussian_filter(image, 2.5)
