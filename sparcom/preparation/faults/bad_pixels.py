"""Pixels that are hot, flickering or dead, or that the camera has corrected."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom.preparation.block import Block
from sparcom.preparation.fault import Fault, Survey
from sparcom.preparation.faults._averaged import find_averaged_pixels
from sparcom.preparation.faults._predictors import ACROSS, DOWN, HALF, Predictor, learn_predictors
from sparcom.preparation.noise import white_noise
from sparcom.preparation.scan import Scan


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
        bad = averaged | _noisy(survey.scan, frames) | _dead(survey.scan, frames)
        if not bad.any():
            return survey
        predictors = learn_predictors(survey.prepared, bad, survey.mapper)
        step = cls(np.argwhere(bad), predictors, int(averaged.sum()))
        return survey.with_step(step, replaced=bad)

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
    # Along a row or a column, two neighbours' covariances bound the variance that PSFs can give.
    explained = np.minimum(_between(scan.right.clip(0)), _between(scan.down.clip(0).T).T)
    unexplained = variance - scan.sharpness * explained
    around = 10 * np.pad(variance, 1, "reflect")  # what lies past the edge may be far brighter
    around[1:-1, 1:-1] = variance
    # In a PSF, some neighbour on each axis varies about as much as the pixel itself, or more.
    usual = _neighbours(around).max(axis=1).min(axis=0).clip(1e-4 * scan.signal.max())
    usual += 30 * 6 * scan.photon**2 / frames  # a few photons more or less are chance
    unexplained -= 8 * np.sqrt(scan.spike) * np.sqrt(usual) / frames  # what a cosmic ray leaves
    chance = math.exp(12 / math.sqrt(frames))  # how far two equal variances can seem to differ
    # The flank of a shaking bead is as sharp, but it goes with or against some neighbour.
    shared = np.maximum(_correlation(scan.right, variance), _correlation(scan.down.T, variance.T).T)
    return (unexplained > (0.5 + chance) * usual) & (shared < 0.7)


def _dead(scan: Scan, frames: int) -> NDArray:
    """Return the pixels that never change, although those on opposite sides keep changing."""
    alive = _neighbours(np.pad(scan.variance, 1)).min(axis=1).max(axis=0)
    dead = (scan.spike == 0) & (alive > 0.01 * ndimage.maximum_filter(scan.spike, 3))
    if scan.photon:  # sides that got under 25 photons leave it to chance whether it gets one
        dead &= alive * frames > 25 * 1.5 * scan.spike[scan.spike > 0].min()
    return dead & (frames >= 20)


def _neighbours(padded: NDArray) -> NDArray:
    """Return each inner pixel's four neighbours, as axes × sides × rows × columns."""
    return np.array([[padded[1:-1, :-2], padded[1:-1, 2:]], [padded[:-2, 1:-1], padded[2:, 1:-1]]])


def _correlation(covariance: NDArray, variance: NDArray) -> NDArray:
    """Return the size of the stronger of the correlations with the left and the right neighbour."""
    spread = np.sqrt(variance, dtype=float)
    scale = spread[:, :-1] * spread[:, 1:]
    pairs = np.divide(np.abs(covariance[:, :-1]), scale, out=np.zeros_like(scale), where=scale > 0)
    pairs = np.pad(pairs, ((0, 0), (1, 1)))
    return np.maximum(pairs[:, :-1], pairs[:, 1:])


def _between(covariance: NDArray) -> NDArray:
    """Return the geometric mean of the covariances with the left and the right neighbour."""
    bound = np.sqrt(covariance) * np.sqrt(np.roll(covariance, 1, axis=1))
    # At the edge there is one neighbour, and an emitter outside can outshine it many times.
    bound[:, 0] = 8 * covariance[:, 0]
    bound[:, -1] = 8 * covariance[:, -2]
    return bound
