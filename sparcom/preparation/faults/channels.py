"""Channels that leak into each other, and views that don't match.

Different dyes blink independently, even on the same structure. So wherever one channel's dye rules,
its covariance with another channel, over its own variance, is the share that leaks.

An emitter blinks at the same moment in every view. So the covariance between two views' changes
peaks at the offset between them, whatever their PSFs and the structure look like.
"""

import itertools
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.preparation.block import Block, middle_times, spread_times
from sparcom.preparation.findings import Survey
from sparcom.preparation.motion.registration import blink_offset
from sparcom.preparation.prepared import PreparedMovie
from sparcom.preparation.significance import (
    CLEAR,
    CLEAR_OF_MANY,
    blinking_in_cells,
    in_cells,
    z_score,
)
from sparcom.regions import Region, strongest

# The excerpt of each channel, in pixels and frames. It gives a leak to about 0.002.
_SIDE = 48
_FRAMES = 256
_LEAST = 0.01  # a smaller leak adds under 1% of variance, even from a dye ten times as bright
_MOST = 0.5  # past this, the channel is meant to show that dye
_OWN = 0.1  # the share of its structure that a channel must not have in common with the other
_REGISTERED = 0.5  # pixels; from further off, a subtraction leaves as much as it removes

# Several small regions show a rotation or another magnification, as well as a shift.
_VIEW_SIDE = 24
_REGIONS = 8
_TOLERANCE = 0.3  # pixels; registered views are measured to within half of this


@dataclass(frozen=True)
class Crosstalk:
    """Adds to a channel the fluctuations of `others`, each with its negative weight."""

    others: tuple[PreparedMovie, ...]
    weights: tuple[float, ...]

    @classmethod
    def examine_together(cls, surveys: list[Survey]) -> list[Survey]:
        """Unmix the channels that leak into each other, and say so."""
        mixing = np.eye(len(surveys))
        notes: list[list[str]] = [[] for _ in surveys]
        for target, source in itertools.permutations(range(len(surveys)), 2):
            name = surveys[source].movie.channel_name or f"{source} of those selected"
            mixing[target, source], note = _leak(surveys, source, target, f"channel {name}")
            notes[target] += [note] if note else []
        unmixed = []
        for number, row in enumerate(np.linalg.inv(mixing)):
            survey = surveys[number].noted(*notes[number])
            weights = row / row[number]
            others = [k for k in np.flatnonzero(np.abs(weights) > _LEAST / 2) if k != number]
            step = cls(tuple(surveys[k].prepared for k in others), tuple(weights[others].tolist()))
            unmixed.append(survey.with_step(step) if others else survey)
        return unmixed

    def __call__(self, block: Block) -> None:
        """Correct a block. The leak's mean stays, as does the shot noise that goes with it."""
        for other, weight in zip(self.others, self.weights, strict=True):
            leaked = other.corrected(block.region, block.times)
            block.frames += weight * (leaked.frames - leaked.frames.mean(axis=0))
            block.trends += leaked.trends

    def for_sending(self, region: Region, times: NDArray) -> "Crosstalk":
        """Return a copy that holds the other channels' pixels in a region itself."""
        others = (other.during(times).for_sending(region) for other in self.others)
        return replace(self, others=tuple(others))

    def __str__(self) -> str:
        return "crosstalk removed"


def _leak(surveys: list[Survey], source: int, target: int, name: str) -> tuple[float, str | None]:
    """Return the share of one channel's light to be taken from another, and what to say of it."""
    times = reduce(np.intersect1d, [survey.times for survey in surveys])
    if len(times) < 20:
        return 0.0, None
    times = spread_times(times, _FRAMES)

    def changes_where_busiest(number: int) -> list[NDArray]:
        [region] = strongest(surveys[number].signal, _SIDE)
        return [np.diff(s.fluctuations(region, times), axis=0) for s in surveys]

    changes = changes_where_busiest(source)
    powers = np.array([blinking_in_cells(own, own).sum(axis=0) for own in changes])
    ruled = powers[source] > np.delete(powers, source, axis=0).max(axis=0).clip(0)
    shared = blinking_in_cells(changes[source], changes[target])[:, ruled]
    if z_score(shared.sum(axis=1)) <= CLEAR_OF_MANY:
        return 0.0, None
    ratios = shared.sum(axis=0) / powers[source, ruled]
    # The cells count by their precision, so most where the other channel has no dye of its own.
    rest = np.sum((changes[target] - np.median(ratios) * changes[source]) ** 2, axis=0)
    precision = powers[source, ruled] / (in_cells(rest[1:, 1:])[ruled] + 1e-30)
    leak = float(np.quantile(ratios, 0.5, weights=precision, method="inverted_cdf"))
    if leak < _LEAST:
        return 0.0, None
    offset = blink_offset(changes[source], changes[target])
    others = changes_where_busiest(target)
    if leak > _MOST or _independent(others[target], others[source]) < _OWN:
        return 0.0, f"This channel shows the same emitters as {name}, so neither is unmixed."
    if offset is None or np.hypot(*offset) > _REGISTERED:
        return 0.0, f"This channel shows blinks of {name} too, but displaced. Register the two."
    return leak, f"{leak:.1%} of the light of {name} leaks into this one, and is removed."


def _independent(changes: NDArray, other: NDArray) -> float:
    """Return the share of a channel's structure whose blinks are mostly not the other's."""
    own = blinking_in_cells(changes, changes)
    power = own.sum(axis=0)
    shared = blinking_in_cells(changes, other).sum(axis=0)
    apart = shared**2 < 0.7 * power * np.abs(blinking_in_cells(other, other).sum(axis=0))
    amplitude = np.sqrt(power.clip(0)) * (z_score(own, axis=0) > CLEAR)
    return float(amplitude[apart].sum() / (amplitude.sum() or 1))


def match_views(surveys: list[Survey]) -> list[Survey]:
    """Keep the frames and pixels that all views have measured.

    The first gets a warning for each view that is not registered with it.
    """
    times = reduce(np.intersect1d, [survey.times for survey in surveys])
    if len(times) < 3:
        raise InputError(
            "No frame is illuminated in all views, so they can't show the same blinks. "
            "Leave out --views, and use --channel all."
        )
    replaced = np.any([~survey.valid for survey in surveys], axis=0)
    first, *others = [replace(s, times=times, replaced=replaced) for s in surveys]
    warnings = [_warning(first, other, number) for number, other in enumerate(others, 1)]
    return [first.warned(*filter(None, warnings)), *others]


def _warning(first: Survey, other: Survey, number: int) -> str | None:
    times = middle_times(first.times, _FRAMES)
    offsets = []
    telling = 0
    for region in strongest(first.signal, _VIEW_SIDE, _REGIONS):
        own = np.diff(first.fluctuations(region, times), axis=0)
        # A region shows enough only if it can be matched with its own diagonal neighbours.
        products = np.einsum("tij,tij->t", own[:, 1:, 1:], own[:, :-1, :-1], dtype=float)
        if z_score(products) > CLEAR_OF_MANY:
            telling += 1
            changes = np.diff(other.fluctuations(region, times), axis=0)
            if (offset := blink_offset(own, changes)) is not None:
                offsets.append(offset)
    if len(offsets) < telling / 2:
        fault = "they share no blinks, as when one is mirrored or shows another dye"
    elif offsets and np.quantile(np.hypot(*np.transpose(offsets)), 0.7) > _TOLERANCE:
        rows, columns = np.median(offsets, axis=0).round(1) + 0
        fault = f"it lies {rows:.1f} rows and {columns:.1f} columns off"
        if np.std(offsets, axis=0).max() > _TOLERANCE:
            fault = "its offset changes across the field, as when it is rotated or magnified"
    else:
        return None
    return (
        f"View {number} is not registered with view 0: {fault}. The image and its depths can't be "
        "trusted. Align the views first, for example on beads."
    )
