"""The sample's path: what most of the field agrees on.

Each kind of evidence proposes a path: the mean images of a region, its images of the blinking, the
places of its single blinks, and beads. One ballot decides between any two paths. In it each cell of
the field votes for the path under which its blinking lines up better, in all regions and channels.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, ndimage, signal

from sparcom.preparation.findings import Survey
from sparcom.preparation.motion.beads import Bead, find_beads, near_beads
from sparcom.preparation.motion.blinks import find_blinks, sharpest_path
from sparcom.preparation.motion.registration import (
    NEGLIGIBLE,
    first_step,
    leftover,
    register,
    votes,
)
from sparcom.preparation.motion.stretches import Stretches, find_jumps, measure_stretches
from sparcom.regions import strongest

_SIDE = 128  # pixels of a region: enough structure to measure drift to a few nanometres
_SMALLEST_SIDE = 12
_REGIONS = 4
_SUSPECT = 3  # standard errors of leftover drift, at which a region disputes a path
_MAJORITY = 2.5  # standard errors by which a ballot must be won
# Bright structure spills into its neighbours' cells, so a path that follows the brightest parts
# must win all but this share of the votes. Real drift loses 0.1 at most.
_UNOPPOSED = 0.12
_ALIKE = 0.85  # correlation: stretches of a densely labelled sample are more alike than this
_APART = 0.3  # pixels by which two paths must differ, for the user to be told
_DISPUTED = (
    "Parts of the field disagree about the drift, as when part of a live sample moves. The image "
    "follows the majority; --no-drift leaves the frames as they are."
)


def measure_motion(surveys: list[Survey]) -> tuple[NDArray, list[Survey]]:
    """Return the displacement in each raw frame of movies that were recorded at the same time.

    It is 0 without drift. Their surveys come back with each movie's beads, and any notes.
    """
    first = surveys[0]
    if min(first.region.shape) < _SMALLEST_SIDE:
        return first.path, surveys
    path, disputed, voters = _field_path(surveys)
    notes = [_DISPUTED] if disputed else []

    beads = [find_beads(s, path) if "fiducials" in s.wanted else [] for s in surveys]
    guides = [bead for own in beads for bead in own if bead.precise]
    if guides:
        guided = _bead_path(guides, path, first.times)
        # A bead can come loose, and a speck of dust can lie on the optics. Neither may vote.
        away = ~near_beads(guides, first.region.shape, 4)
        voters = [replace(v, blinking=v.blinking * away[v.region.slices()]) for v in voters]
        path = _winner(voters, guided, path)
    if np.ptp(path[first.times], axis=0).max() < NEGLIGIBLE:
        path = first.path
    elif guides and path is guided:
        notes += [f"The drift was measured on {len(guides)} fiducial{'s' * (len(guides) > 1)}."]
    surveys = [replace(survey, beads=own) for survey, own in zip(surveys, beads, strict=True)]
    return path, [survey.noted(*notes) for survey in surveys]


def _field_path(surveys: list[Survey]) -> tuple[NDArray, bool, list[Stretches]]:
    """Return the path of the majority, whether any part disputes it, and the regions that vote."""
    places = [(survey, strongest(survey.signal, _SIDE, _REGIONS)) for survey in surveys]
    voters = [measure_stretches(survey, regions[0]) for survey, regions in places]
    proposals = [_propose(voter) for voter in voters]
    path, _ = proposals[0]
    # Drift moves every part, so the others need no look if the busiest keeps still.
    if any(proposed.any() for proposed, _ in proposals):
        others = [measure_stretches(s, region) for s, regions in places for region in regions[1:]]
        proposals += [_propose(other) for other in others if _disputes(other, path)]
        voters += others

    disputed = any(within for _, within in proposals)
    for rival, _ in proposals[1:]:
        lead, _ = _ballot(voters, rival, path)
        # A region that shows too little proposes to keep still, which therefore loses a tie.
        if lead > (_MAJORITY if path.any() else -_MAJORITY):
            path, rival = rival, path
        disputed |= abs(lead) > _MAJORITY and _overruled(rival, path)
    return path, disputed, voters


def _ballot(voters: list[Stretches], path: NDArray, other: NDArray) -> tuple[float, float]:
    """Return how clearly the cells prefer `path` to `other`.

    That is its lead in standard errors, and the share of the votes' squares that go against it.
    """
    cast = np.concatenate([votes(v.blinking, v.average(path), v.average(other)) for v in voters])
    cast /= np.linalg.norm(cast) + 1e-30
    return float(cast.sum()), float(np.sum(cast.clip(max=0) ** 2))


def _winner(voters: list[Stretches], path: NDArray, rival: NDArray, against: float = 1) -> NDArray:
    """Return `path`, unless a clear majority prefers `rival`, with at most so many `against`."""
    lead, opposed = _ballot(voters, rival, path)
    return rival if lead > _MAJORITY and opposed <= against else path


def _disputes(stretches: Stretches, path: NDArray) -> bool:
    """Whether a region's blinking still drifts once `path` is undone."""
    return leftover(stretches.blinking, stretches.middles, stretches.average(path)) > _SUSPECT


def _overruled(rival: NDArray, path: NDArray) -> bool:
    """Whether a rival shows a motion that is clearly not that of `path`."""
    return bool(rival.any() and np.ptp(path - rival, axis=0).max() > _APART)


def _propose(stretches: Stretches) -> tuple[NDArray, bool]:
    """Return one region's path, and whether parts of it take another."""
    survey = stretches.survey
    still = survey.path
    likeness = _likeness(stretches.blinking)
    # The usual case, which needs no search: one picture throughout, and in one place.
    calm = first_step(stretches.means, stretches.average(still)) < NEGLIGIBLE / 2
    if calm and likeness.min() > _ALIKE and not _disputes(stretches, still):
        return still, False

    jumps = find_jumps(stretches, stretches.blinking) or find_jumps(stretches, stretches.means)
    if jumps:
        stretches = measure_stretches(survey, stretches.region, list(jumps))
    sides = _sides(stretches.middles, jumps)
    moves = np.array(list(jumps.values())).reshape(-1, 2)

    def path_of(images: NDArray, majority: bool) -> NDArray:
        # A small jump may be one bright part's own, and the majority can find it unaided.
        trusted = np.hypot(*moves.T) > (2 if majority else 0)
        start = (sides[:, trusted] @ moves[trusted]).astype(int)
        shifts = register(images, stretches.middles, sides, start, majority)
        return still if shifts is None else _every_frame(shifts, stretches, jumps)

    # The mean images' path follows the brightest parts. The other paths challenge it in turn.
    path = brightest = path_of(stretches.means, majority=False)
    majority = still  # it stays so where the majority can't tell, as in a mostly empty field
    pull = first_step(stretches.means, stretches.average(path), majority=True) if path.any() else 0
    if pull > NEGLIGIBLE / 4:
        majority = path_of(stretches.means, majority=True)
        path = _winner([stretches], majority, path, _UNOPPOSED)
    if _disputes(stretches, path) or (jumps and not path.any()):
        blinking = path_of(stretches.blinking, majority=False)
        path = _winner([stretches], path, blinking, _UNOPPOSED)
    if path.any():
        path = _winner([stretches], path, still, 1 if path is brightest else _UNOPPOSED)
    if np.median(likeness) < _ALIKE and (blinks := find_blinks(survey, stretches.region)):
        path = sharpest_path(blinks, path, _sides(np.arange(len(path)), jumps), moves)
        return path, False
    if _overruled(brightest, path):
        # Light that stays put misleads the mean images too, but is no part of the sample.
        return path, first_step(stretches.blinking, stretches.average(path)) > _APART
    # A large, bright part can win every ballot. It is no drift if both kinds of image deny it.
    if (
        majority is not still
        and _overruled(path, majority)
        and _overruled(path, path_of(stretches.blinking, majority=True))
    ):
        return majority, True
    return path, False


def _likeness(images: NDArray) -> NDArray:
    """Return the correlation of each image with the next but one, as a jump may lie between."""
    flat = images.reshape(len(images), -1)
    flat = flat - flat.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(flat, axis=1) + 1e-15
    return np.einsum("kp,kp->k", flat[2:], flat[:-2]) / (norms[2:] * norms[:-2])


def _sides(times: NDArray, jumps: Iterable[int]) -> NDArray:
    """Return times × jumps, with 1 after a jump and 0 before it."""
    return (times[:, None] >= np.array(list(jumps))).astype(float)


def _every_frame(shifts: NDArray, stretches: Stretches, jumps: Iterable[int]) -> NDArray:
    """Return a path through the stretches' shifts that is straight between them, but for jumps."""
    middles = stretches.middles
    sides = _sides(middles, jumps)
    # The jumps are what leaves the rest of the path straightest.
    spans = np.diff(middles)[:, None]
    kinks = np.diff(np.diff(sides, axis=0) / spans, axis=0)
    bends = np.diff(np.diff(shifts, axis=0) / spans, axis=0)
    moves = np.linalg.lstsq(kinks, bends, rcond=None)[0]
    frames = np.arange(len(stretches.survey.movie))
    path = interpolate.make_interp_spline(middles, shifts - sides @ moves, k=1)(frames)
    path += _sides(frames, jumps) @ moves
    return path - path.mean(axis=0)


def jump_frames(path: NDArray) -> NDArray:
    """Return the frames that lie much further from the one before than is usual."""
    steps = np.hypot(*np.diff(path, axis=0).T)
    return np.flatnonzero(steps > max(0.5, 6 * np.median(steps) if len(steps) else 0)) + 1


def _bead_path(beads: list[Bead], path: NDArray, times: NDArray) -> NDArray:
    """Return the path that the beads show. Where they are not seen, it runs as `path` does."""
    tracks = np.array([_filled(bead.track - path) for bead in beads])
    tracks -= np.median(tracks[:, times], axis=1, keepdims=True)
    common = np.median(tracks, axis=0)
    guided = path + (common if _shake_together(tracks[:, times]) else _without_jitter(common))
    return guided - guided.mean(axis=0)


def _filled(track: NDArray) -> NDArray:
    """Return a track with its gaps bridged by straight lines."""
    seen = np.flatnonzero(np.isfinite(track[:, 0]))
    return np.transpose([np.interp(np.arange(len(track)), seen, axis) for axis in track[seen].T])


def _shake_together(tracks: NDArray) -> bool:
    """Whether the beads share most of their jitter, which shows that the whole stage vibrates."""
    if len(tracks) < 2:
        return False
    steps = np.diff(tracks, axis=1)
    shared = np.median(steps[0::2].mean(axis=0) * steps[1::2].mean(axis=0))
    return bool(shared > 0.5 * np.median(steps**2))


def _without_jitter(track: NDArray) -> NDArray:
    """Return a track that is smoothed between its jumps."""
    steps = np.hypot(*np.diff(track, axis=0).T)
    # Where a bead shakes, more frames are averaged, for an error of about 0.01 pixels.
    window = int(np.clip((np.median(steps) / 0.017) ** 2, 15, 301))
    parts = []
    for part in np.split(track, jump_frames(track)):
        wiggles = signal.detrend(part, axis=0)  # without its slope, it can be mirrored at its ends
        parts.append(part - wiggles + ndimage.uniform_filter1d(wiggles, window | 1, axis=0))
    return np.concatenate(parts)
