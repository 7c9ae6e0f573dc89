"""Pixels that are hot, flickering or dead, or that the camera has corrected."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.preparation.block import Block
from sparcom.preparation.fault import Fault, Survey
from sparcom.preparation.faults._averaged import find_averaged_pixels
from sparcom.preparation.faults._predictors import ACROSS, DOWN, HALF, Predictor, learn_predictors
from sparcom.preparation.faults._unexplained import alone, excess, flickering_clusters, listed
from sparcom.preparation.noise import white_noise
from sparcom.preparation.scan import Scan

_LARGEST = 36  # pixels of a dead cluster; the predictors can fill no larger one


class PixelDefects(Fault):
    """Predicts pixels from those around. `averaged` of them had been replaced by the camera."""

    switch = "bad_pixels"
    #: How many pixels around a region the step needs to see.
    halo = HALF

    def __init__(self, positions: NDArray, predictors: list[Predictor], averaged: int) -> None:
        self.positions = positions
        self.weights = np.array([one.weights for one in predictors], np.float32)
        self.constants = np.array([one.constant for one in predictors], np.float32)
        self.scatters = np.array([one.scatter for one in predictors], np.float32)
        self.averaged = averaged

    @classmethod
    def examine(cls, survey: Survey) -> Survey:
        """Find the bad pixels, and learn a predictor for each."""
        averaged = find_averaged_pixels(survey.prepared, survey.mapper)
        if survey.coverage:  # mirrored pixels are copies, but no fault of the camera
            measured = np.zeros_like(averaged)
            measured[survey.always_seen(survey.times).slices()] = True
            averaged &= ndimage.minimum_filter(measured, 3, mode="nearest")
        frames = len(survey.times)
        dead, dead_clusters = _dead(survey.scan, frames)
        bad = averaged | _noisy(survey.scan, frames) | dead
        clusters = dead_clusters | flickering_clusters(survey, bad | dead_clusters)
        bad |= clusters
        if not bad.any():
            return survey
        predictors = learn_predictors(survey.prepared, bad, survey.mapper)
        step = cls(np.argwhere(bad), predictors, int(averaged.sum()))
        survey = survey.with_step(step, replaced=bad)
        if not clusters.any():
            return survey
        labels, count = ndimage.label(clusters)
        places = ndimage.center_of_mass(clusters, labels, range(1, count + 1))
        # Unlike a single pixel, a cluster passes for blinking in the scan.
        return survey.scanned_again().noted(
            f"Adjacent pixels are dead or flicker together at {listed(places, survey.movie.origin)}"
            ". They are predicted from those around, so detail there is unsure."
        )

    def __call__(self, block: Block) -> None:
        """Correct a block."""
        count, height, width = block.frames.shape
        local = self.positions - block.corner
        here = ((local >= 0) & (local < (height, width))).all(axis=1)
        rows, columns = local[here].T
        # Past the field's edge the weight is 0, and past the block's the pixel is in its halo.
        windows = np.ravel_multi_index(
            (rows[:, None] + DOWN, columns[:, None] + ACROSS), (height, width), mode="clip"
        )
        around = block.frames.reshape(count, -1).take(windows, axis=1)
        predicted = np.einsum("tpw,pw->tp", around, self.weights[here]) + self.constants[here]
        noise = self.scatters[here] * white_noise(block.times, *self.positions[here].T)
        block.frames[:, rows, columns] = predicted + noise

    def __str__(self) -> str:
        faulty = len(self.positions) - self.averaged
        kinds = [f"{faulty} bad pixel{'s' * (faulty != 1)}"] if faulty else []
        if self.averaged:
            kinds.append(f"{self.averaged} camera-corrected pixel{'s' * (self.averaged != 1)}")
        return " and ".join(kinds) + " replaced"


def _noisy(scan: Scan, frames: int) -> NDArray:
    """Return the pixels that vary far more than their neighbours can explain."""
    variance = scan.variance
    unexplained = excess(variance, scan.right, scan.down, scan.sharpness)
    around = 10 * np.pad(variance, 1, "reflect")  # what lies past the edge may be far brighter
    around[1:-1, 1:-1] = variance
    # In a PSF, some neighbour on each axis varies about as much as the pixel itself, or more.
    usual = _neighbours(around).max(axis=1).min(axis=0).clip(1e-4 * scan.signal.max())
    usual += 30 * 6 * scan.photon**2 / frames  # a few photons more or less are chance
    unexplained -= 8 * np.sqrt(scan.spike) * np.sqrt(usual) / frames  # what a cosmic ray leaves
    chance = math.exp(12 / math.sqrt(frames))  # how far two equal variances can seem to differ
    return (unexplained > (0.5 + chance) * usual) & alone(variance, scan.right, scan.down)


def _dead(scan: Scan, frames: int) -> tuple[NDArray, NDArray]:
    """Return the pixels that never change between others that keep changing, and small clusters."""
    constant = scan.spike == 0
    if frames < 20 or not constant.any():
        return np.zeros_like(constant), np.zeros_like(constant)
    # Without noise, the far tail of a PSF changes too.
    least = np.maximum(0.01 * scan.spike, 1e-5 * ndimage.maximum_filter(scan.variance, 7))
    if scan.photon:  # sides that got under 25 photons leave it to chance whether it gets one
        least = least.clip(25 * 1.5 * scan.spike[~constant].min() / frames)
    # Around a saturated place, other pixels reach the same value.
    alive = (scan.variance > least) & (scan.brightest != scan.brightest[constant].max())
    between = _neighbours(np.pad(alive, 1)).all(axis=1).any(axis=0)
    labels, _ = ndimage.label(~alive)
    sizes = np.bincount(labels.ravel())
    enclosed = sizes == np.bincount(labels.ravel(), constant.ravel())
    return constant & between, (enclosed & (sizes > 1) & (sizes <= _LARGEST))[labels]


def _neighbours(padded: NDArray) -> NDArray:
    """Return each inner pixel's four neighbours, as axes × sides × rows × columns."""
    return np.array([[padded[1:-1, :-2], padded[1:-1, 2:]], [padded[:-2, 1:-1], padded[2:, 1:-1]]])
