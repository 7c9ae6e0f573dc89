"""The sample's path: what most of the field agrees on.

Each kind of evidence proposes a path: the mean images of a region, its images of the blinking, the
places of its single blinks, and beads. One ballot decides between any two paths. In it each cell of
the field votes for the path under which its blinking lines up better, in all regions and channels.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, ndimage

from sparcom._workers.threads import Mapper
from sparcom.preparation.fault import Survey
from sparcom.preparation.motion.beads import Bead, find_beads, near_beads
from sparcom.preparation.motion.blinks import find_blinks, sharpest_path
from sparcom.preparation.motion.registration import (
    NEGLIGIBLE,
    first_step,
    leftover,
    register,
    votes,
)
from sparcom.preparation.motion.stretches import Jump, Stretches, find_jumps, measure_stretches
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


class Motion(NamedTuple):
    """The displacement in each raw frame, 0 without drift; each movie's beads; and any notes."""

    path: NDArray
    beads: Sequence[list[Bead] | None]
    notes: tuple[str, ...]


def measure_motion(surveys: list[Survey]) -> Motion:
    """Return the motion of movies that were recorded at the same time."""
    first = surveys[0]
    still = np.zeros((len(first.movie), 2))
    if min(first.region.shape) < _SMALLEST_SIDE:
        return Motion(still, [None] * len(surveys), ())
    path, disputed, voters = _field_path(surveys)
    notes: tuple[str, ...] = (_DISPUTED,) if disputed else ()

    beads = [
        find_beads(s.prepared, s.scan, path, s.mapper) if "fiducials" in s.wanted else []
        for s in surveys
    ]
    guides = [bead for own in beads for bead in own if bead.precise]
    if guides:
        guided = _bead_path(guides, path, first.times)
        # A bead can come loose, and a speck of dust can lie on the optics. Neither may vote.
        away = ~near_beads(guides, first.region.shape, 4)
        voters = [replace(v, blinking=v.blinking * away[v.region.slices()]) for v in voters]
        path = _winner(voters, guided, path)
    if np.ptp(path[first.times], axis=0).max() < NEGLIGIBLE:
        return Motion(still, beads, notes)
    if guides and path is guided:
        notes += (f"The drift was measured on {len(guides)} fiducial{'s' * (len(guides) > 1)}.",)
    return Motion(path, beads, notes)


def _field_path(surveys: list[Survey]) -> tuple[NDArray, bool, list[Stretches]]:
    """Return the path of the majority, whether any part disputes it, and the regions that vote."""
    mapper = surveys[0].mapper
    places = [(s.prepared, strongest(s.signal, _SIDE, _REGIONS)) for s in surveys]
    voters = [measure_stretches(source, regions[0], mapper) for source, regions in places]
    proposals = [_propose(voter, mapper) for voter in voters]
    # Drift moves every part, so the others need no look if the busiest keeps still.
    if any(proposal.path.any() for proposal in proposals):
        others = [measure_stretches(s, r, mapper) for s, regions in places for r in regions[1:]]
        doubters = [other for other in others if _disputes(other, proposals[0].path)]
        proposals += [_propose(doubter, mapper) for doubter in doubters]
        voters += others

    path = proposals[0].path
    disputed = any(proposal.disputed for proposal in proposals)
    for rival, _ in proposals[1:]:
        lead = _ballot(voters, rival, path).lead
        # A region that shows too little proposes to keep still, which therefore loses a tie.
        if lead > (_MAJORITY if path.any() else -_MAJORITY):
            path, rival = rival, path
        disputed |= abs(lead) > _MAJORITY and _overruled(rival, path)
    return path, disputed, voters


class _Ballot(NamedTuple):
    lead: float  # in standard errors
    against: float  # as a share of the votes' squares


def _ballot(voters: list[Stretches], path: NDArray, other: NDArray) -> _Ballot:
    """Return how clearly the cells prefer `path` to `other`."""
    cast = np.concatenate([votes(v.blinking, v.average(path), v.average(other)) for v in voters])
    cast /= np.linalg.norm(cast) + 1e-30
    return _Ballot(float(cast.sum()), float(np.sum(cast.clip(max=0) ** 2)))


def _winner(voters: list[Stretches], path: NDArray, rival: NDArray, against: float = 1) -> NDArray:
    """Return `path`, unless a clear majority prefers `rival`, with at most so many `against`."""
    ballot = _ballot(voters, rival, path)
    return rival if ballot.lead > _MAJORITY and ballot.against <= against else path


def _disputes(stretches: Stretches, path: NDArray) -> bool:
    """Whether a region's blinking still drifts once `path` is undone."""
    return leftover(stretches.blinking, stretches.middles, stretches.average(path)) > _SUSPECT


def _overruled(rival: NDArray, path: NDArray) -> bool:
    """Whether a rival shows a motion that is clearly not that of `path`."""
    return bool(rival.any() and np.ptp(path - rival, axis=0).max() > _APART)


class _Proposal(NamedTuple):
    path: NDArray
    disputed: bool


def _propose(stretches: Stretches, mapper: Mapper) -> _Proposal:
    """Return one region's path, and whether parts of it take another."""
    source = stretches.source
    still = np.zeros((source.length, 2))
    likeness = _likeness(stretches.blinking)
    # The usual case, which needs no search: one picture throughout, and in one place.
    calm = first_step(stretches.means, stretches.average(still)) < NEGLIGIBLE / 2
    if calm and likeness.min() > _ALIKE and not _disputes(stretches, still):
        return _Proposal(still, False)

    jumps = find_jumps(stretches, stretches.blinking) or find_jumps(stretches, stretches.means)
    if jumps:
        stretches = measure_stretches(source, stretches.region, mapper, [j.frame for j in jumps])
    sides = _sides(stretches.middles, jumps)
    moves = np.array([jump.move for jump in jumps]).reshape(-1, 2)

    def path_of(images: NDArray, majority: bool) -> NDArray | None:
        # A small jump may be one bright part's own, and the majority can find it unaided.
        trusted = np.hypot(*moves.T) > (2 if majority else 0)
        start = (sides[:, trusted] @ moves[trusted]).astype(int)
        shifts = register(images, stretches.middles, sides, start, majority)
        return None if shifts is None else _every_frame(shifts, stretches, jumps)

    def or_still(path: NDArray | None) -> NDArray:
        return still if path is None else path

    # The mean images' path follows the brightest parts. The other paths challenge it in turn.
    path = brightest = or_still(path_of(stretches.means, majority=False))
    majority = None  # it stays so where the majority can't tell, as in a mostly empty field
    pull = first_step(stretches.means, stretches.average(path), majority=True) if path.any() else 0
    if pull > NEGLIGIBLE / 4:
        majority = path_of(stretches.means, majority=True)
        path = _winner([stretches], or_still(majority), path, _UNOPPOSED)
    if _disputes(stretches, path) or (jumps and not path.any()):
        blinking = or_still(path_of(stretches.blinking, majority=False))
        path = _winner([stretches], path, blinking, _UNOPPOSED)
    if path.any():
        path = _winner([stretches], path, still, 1 if path is brightest else _UNOPPOSED)
    if np.median(likeness) < _ALIKE and (blinks := find_blinks(source, stretches.region)):
        path = sharpest_path(blinks, path, _sides(np.arange(source.length), jumps), moves)
        return _Proposal(path, False)
    if _overruled(brightest, path):
        # Light that stays put misleads the mean images too, but is no part of the sample.
        return _Proposal(path, first_step(stretches.blinking, stretches.average(path)) > _APART)
    # A large, bright part can win every ballot. It is no drift if both kinds of image deny it.
    if (
        majority is not None
        and _overruled(path, majority)
        and _overruled(path, or_still(path_of(stretches.blinking, majority=True)))
    ):
        return _Proposal(majority, True)
    return _Proposal(path, False)


def _likeness(images: NDArray) -> NDArray:
    """Return the correlation of each image with the next but one, as a jump may lie between."""
    flat = images.reshape(len(images), -1)
    flat = flat - flat.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(flat, axis=1) + 1e-15
    return np.einsum("kp,kp->k", flat[2:], flat[:-2]) / (norms[2:] * norms[:-2])


def _sides(times: NDArray, jumps: list[Jump]) -> NDArray:
    """Return times × jumps, with 1 after a jump and 0 before it."""
    return (times[:, None] >= np.array([jump.frame for jump in jumps])).astype(float)


def _every_frame(shifts: NDArray, stretches: Stretches, jumps: list[Jump]) -> NDArray:
    """Return a path through the stretches' shifts that is straight between them, but for jumps."""
    middles = stretches.middles
    sides = _sides(middles, jumps)
    # The jumps are what leaves the rest of the path straightest.
    spans = np.diff(middles)[:, None]
    kinks = np.diff(np.diff(sides, axis=0) / spans, axis=0)
    bends = np.diff(np.diff(shifts, axis=0) / spans, axis=0)
    moves = np.linalg.lstsq(kinks, bends, rcond=None)[0]
    frames = np.arange(stretches.source.length)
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
        # Without its slope, a track can be mirrored at its ends.
        line = np.vander(np.arange(len(part), dtype=float), 2)
        wiggles = part - line @ np.linalg.lstsq(line, part, rcond=None)[0]
        parts.append(part - wiggles + ndimage.uniform_filter1d(wiggles, window | 1, axis=0))
    return np.concatenate(parts)
