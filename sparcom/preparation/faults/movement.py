"""A picture that changes in a way that blinking does not."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sparcom.preparation.fault import Survey
from sparcom.preparation.significance import CLEAR, z_score

# The excerpt in which movement is sought, in pixels and frames.
_SIDE = 64
_FRAMES = 64
_REACH = 8  # pixels: the two lobes of a moving spot lie closer
# Of the neighbours' covariance. Moving spots reach 0.2, and chance in a small field 0.09.
_DEEPEST = 0.12


def movement(survey: Survey) -> str | None:
    """Warn if the picture changes smoothly, or light moves from pixel to pixel."""
    frames = survey.excerpt(_SIDE, _FRAMES)
    if _is_smooth(frames):
        return (
            "The picture changes smoothly from frame to frame, as in a z-stack or a moving "
            "sample, and does not blink, so the image can't be trusted. Give a movie of "
            "blinking emitters at one focus, and a stack of beads as --psf."
        )
    peak, trough = _lobes(frames)
    # Slow motion shows above the noise only between frames that lie further apart.
    if not peak and (stride := min(len(survey.times) // _FRAMES, 8)) > 1:
        times = survey.times[::stride][:_FRAMES]
        peak, trough = _lobes(survey.prepared.mended(survey.busiest(_SIDE), times).frames)
    if trough >= -_DEEPEST * peak:
        return None
    return (
        "Light moves between pixels rather than switching on and off, as when a sample moves "
        "or frames were sharpened, so the image can't be trusted. Give the raw movie of a "
        "fixed sample that blinks."
    )


def _is_smooth(frames: NDArray) -> bool:
    """Whether changes grow faster than in step with their interval, as blinking never does."""
    if len(frames) < 16:
        return False
    mean = frames.mean(axis=0)
    changes = frames - mean
    changes -= changes.mean(axis=(1, 2), keepdims=True)
    # What looks like the picture itself is fading or flicker.
    mean -= mean.mean()
    mean /= np.linalg.norm(mean) + 1e-30
    changes -= np.tensordot(changes, mean)[:, None, None] * mean
    changes /= np.abs(changes).max() or 1
    # Products of diagonal neighbours hold no noise, not even that of rows and columns.
    one = changes[:, 1:, 1:].reshape(len(frames), -1)
    other = changes[:, :-1, :-1].reshape(len(frames), -1)
    gram = (one @ other.T).astype(float)
    distances = np.diag(gram)[:, None] + np.diag(gram) - gram - gram.T
    near = np.diagonal(distances, 2)
    middle = np.diagonal(distances, 4)
    far = np.diagonal(distances, 8)
    if z_score(middle) < 3:
        return False
    return bool(middle.mean() > 2.6 * near.mean() and far.mean() > 2.6 * middle.mean())


def _lobes(frames: NDArray) -> tuple[float, float]:
    """Return the covariance of neighbours' changes, and the lowest at any short distance.

    Blinking makes no two pixels change against each other, and motion does. Each figure is 0 unless
    it is significant.
    """
    changes = np.diff(frames, axis=0)
    changes -= np.median(changes[:, ::4, ::4], axis=(1, 2), keepdims=True)  # a camera's own level
    changes /= np.abs(changes).max() or 1
    shape = [fft.next_fast_len(size + _REACH, True) for size in frames.shape[1:]]
    spectra = fft.rfft2(changes, shape)
    covariances = fft.irfft2(spectra.real**2 + spectra.imag**2, shape)
    near = covariances[:, : _REACH + 1][:, :, np.arange(-_REACH, _REACH + 1)].astype(float)
    # In a small, crowded field that level follows the blinking, and so lowers every covariance.
    lowered = np.median(near[:, [-2, -1]], axis=(1, 2), keepdims=True)
    if lowered.sum() < 0:
        near -= lowered
    totals = near.sum(axis=0)
    scores = z_score(near, axis=0)
    neighbours = ([0, 1, 1, 1], [_REACH + 1, _REACH - 1, _REACH, _REACH + 1])
    if scores[neighbours].min() < CLEAR:
        return 0.0, 0.0
    return float(totals[neighbours].max()), float(np.min(totals * (scores < -CLEAR)))
