"""A picture that changes in a way that blinking does not.

Within one frame, particles that wander look like emitters, so the misfit can't see them. But the
covariance of two pixels that share blinking emitters only falls with the time between them. A
particle needs time to reach a pixel further off, so at that distance the covariance rises.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sparcom.preparation.block import middle_times
from sparcom.preparation.findings import Survey
from sparcom.preparation.significance import CLEAR_OF_MANY, t_score, z_score

# The excerpt in which movement is sought, in pixels and frames.
_SIDE = 64
_FRAMES = 256
_REACH = 10  # pixels
# Pairs of time lags, for quick particles and for slow ones.
_LAGS = ((1, 4), (4, 16))
# Neighbouring frames share their chance errors, so the scatter is taken between runs of this many.
_RUN = 8
# Of the neighbours' covariance. Particles that cause a smaller rise cost little fidelity.
_RISE = 0.015


def smooth_change(survey: Survey) -> Survey:
    """Warn if changes grow faster than in step with their interval, as blinking never does."""
    frames = survey.excerpt(_SIDE, _FRAMES // 4)
    if len(frames) < 16:
        return survey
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
    grows = middle.mean() > 2.6 * near.mean() and far.mean() > 2.6 * middle.mean()
    if z_score(middle) < 3 or not grows:
        return survey
    return survey.warned(
        "The picture changes smoothly from frame to frame, as in a z-stack or a moving sample, and "
        "does not blink, so the image can't be trusted. Give a movie of blinking emitters at one "
        "focus, and a stack of beads as --psf."
    )


def movement(survey: Survey) -> Survey:
    """Warn if the covariance falls with the lag between neighbours, and rises further off."""
    if len(survey.times) < _FRAMES // 2:  # too few runs to judge their scatter
        return survey
    times = middle_times(survey.times, _FRAMES)
    frames = survey.fluctuations(survey.busiest(_SIDE), times)
    shape = [fft.next_fast_len(size + _REACH, True) for size in frames.shape[1:]]
    spectra = fft.rfft2(frames / (np.abs(frames).max() or 1), shape).reshape(len(frames), -1)
    parts = spectra.view(np.float32)  # real and imaginary in turn
    rings = _ring_spectra(shape).repeat(2, axis=0)
    count = (len(frames) - np.max(_LAGS)) // _RUN * _RUN

    def at_lag(lag: int) -> NDArray:
        """Return the covariances as runs × distances."""
        early = parts[:count].reshape(-1, _RUN, len(rings))
        late = parts[lag : lag + count].reshape(early.shape)
        return np.einsum("rtf,rtf->rf", early, late) @ rings

    covariances = {lag: at_lag(lag) for lag in {0, *np.ravel(_LAGS)}}
    neighbours = covariances[0][:, 0].mean()
    for short, long in _LAGS:
        changes = covariances[long] - covariances[short]
        rise = changes.mean(axis=0)
        clear = np.abs(t_score(changes)) > CLEAR_OF_MANY
        if clear[0] and rise[0] < 0 and np.any(clear & (rise > _RISE * abs(neighbours))):
            return survey.warned(
                "Light moves from pixel to pixel, as when particles diffuse or the sample moves, "
                "and the tracks will show as structure. Fix or wash the sample, or choose a still "
                "part with --roi."
            )
    return survey


def _ring_spectra(shape: list[int]) -> NDArray:
    """Return frequencies × distances: what averages a half spectrum's image over each ring.

    The rings leave out a pixel's own row and column, with which it may share noise.
    """
    height, width = shape
    down = fft.fftfreq(height, 1 / height)[:, None]
    across = fft.fftfreq(width, 1 / width)
    distances = np.rint(np.hypot(down, across)) * (down * across != 0)
    rings = distances == np.arange(1, _REACH + 1)[:, None, None]
    spectra = fft.rfft2(rings / rings.sum(axis=(1, 2), keepdims=True)).real
    spectra[..., 1:] *= 2  # for the other half
    return spectra.reshape(_REACH, -1).T
