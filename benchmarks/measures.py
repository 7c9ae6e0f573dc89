"""The measures that the benchmarks and their tests share."""

import time

import numpy as np
from scipy import ndimage

import sparcom
from benchmarks import scenes
from sparcom.quality import dip, fidelity, line_profile

#: Two lines count as split from this dip.
SPLIT = 0.25
#: Nanometres between the lines that are tried with their control.
GAPS = (120, 100, 80, 70, 60, 50, 40)


def image(movie, method="l1", **options):
    """Return a method's image, with only the pixel size given."""
    options = {"pixel_size": scenes.PIXEL_SIZE, "quality": False} | options
    return sparcom.reconstruct(movie, method=method, **options).image


def score(scene, method="l1", **options):
    """Return a method's fidelity on a simulation."""
    return fidelity(image(scene.movie, method, **options), scene.truth())


def dip_across(picture, seed, reach=2):
    """Return the dip in a picture of `two_lines` or `band`, averaged along its middle 1.6 µm."""
    middle = np.divide(scenes.LINES_FIELD, 2)
    step = reach * scenes.across(seed)
    return dip(line_profile(picture, middle - step, middle + step, width=16), min_height=0.2)


def line_dip(method, gap, seed, **conditions):
    """Return the dip that a method draws between two lines `gap` nanometres apart."""
    return dip_across(image(scenes.two_lines(gap, seed, **conditions).movie, method), seed)


def band_dip(method, gap, seed, **conditions):
    """Return the false dip that a method draws in the even band that mimics those lines."""
    return dip_across(image(scenes.band(gap, seed, **conditions).movie, method), seed)


def threads(image):
    """Return the share of an image's brightest tenth that lies in pieces over 400 nm long."""
    smooth = ndimage.gaussian_filter(image, 1.6)
    pieces, _ = ndimage.label(smooth > np.quantile(smooth, 0.9), np.ones((3, 3)))
    boxes = ndimage.find_objects(pieces)
    lengths = [
        np.hypot(down.stop - down.start, across.stop - across.start) for down, across in boxes
    ]
    return float(np.average(np.greater(lengths, 32), weights=np.bincount(pieces.ravel())[1:]))


def cluster_dip(image, centres):
    """Return how much darker the middles between `cluster_rows` are than the clusters."""
    smooth = ndimage.gaussian_filter(image, 1.6)
    middles = (centres[:, 1:] + centres[:, :-1]) / 2
    on, between = (
        ndimage.map_coordinates(smooth, 8 * places.reshape(-1, 2).T - 0.5, order=1).mean()
        for places in (centres, middles)
    )
    return float(1 - between / on)


def light_beside_crossing(image, scene):
    """Return the share of their light that `dim_crossing`'s filaments keep near the bright one."""
    beside = np.abs(np.abs(np.arange(image.shape[1]) + 0.5 - image.shape[1] / 2) - 14) < 6
    truth = scene.truth()
    rows = ndimage.maximum_filter1d(truth[:, beside].sum(axis=1), 5) > 0
    return float(image[rows][:, beside].sum() / truth[rows][:, beside].sum())


def unevenness(sheet, margin=32):
    """Return the standard deviation of an even sheet's image over its mean, away from the edges."""
    inside = sheet[margin:-margin, margin:-margin]
    return float(inside.std() / inside.mean())


def distance(found, expected):
    """Return the relative L2 distance between two images."""
    return float(np.linalg.norm(found.astype(float) - expected) / np.linalg.norm(expected))


def processor_time(movie, method, **options):
    """Return the least processor time of two reconstructions, so that compiling does not count."""
    times = []
    for _ in range(2):
        start = time.process_time()
        image(movie, method, workers=1, **options)
        times.append(time.process_time() - start)
    return min(times)
