"""Judging the method's model on a sample of patches."""

import math

import numpy as np
from numpy.typing import NDArray

from sparcom.assessment.misfit.causes import MOTION, Cause, likely_cause
from sparcom.assessment.misfit.model import emitter_columns, line_columns, method_spots
from sparcom.assessment.misfit.patch import Patch, Residual, residual
from sparcom.assessment.misfit.sampling import Cells, always_seen, sample_patches
from sparcom.assessment.repeatability import why_no_halves
from sparcom.pipeline.run import Pipeline
from sparcom.preparation.stripes import Stripes
from sparcom.quality import Misfit
from sparcom.tiling.regions import Region
from sparcom.tiling.stitch import Stitched

# Beyond chance, sound movies reach shares of 0.03, and 0.2 in single patches. Depth that costs
# 0.09 of fidelity gives 0.11.
_DOUBTFUL = 0.05
_DOUBTFUL_PATCH = 0.5
# From this many times those shares, faults mostly cost 0.1 of fidelity or more.
_POOR = 4
# Standard errors that are put down to chance. The fit's own errors add about one.
_ERRORS = 3.5
# The worst patches, on which causes are tried.
_DIAGNOSED = 2

_UNDECIDED = "the test could not decide, with so few or such faint blinks"


def check_model(
    pipeline: Pipeline, first: Stitched, origin: tuple[int, int]
) -> tuple[Misfit, list[str]]:
    """Return the misfit of the frames that made the `first` image, and its warning if any."""
    values = np.full(first.mean.shape, np.nan, np.float32)
    if reason := why_no_halves(pipeline):
        return Misfit(math.nan, "not measurable", values, reason), []
    calibration = pipeline.engine.calibration
    area = always_seen(pipeline.survey, pipeline.frames_of(0).times)
    cells = Cells.over(area, calibration.psf.fwhm)
    patches = sample_patches(pipeline, first, cells)
    if not (patches and pipeline.jobs):
        return Misfit(math.nan, "not measurable", values, "no patch of sound pixels blinks"), []
    models = _models(pipeline, patches, cells)
    if not models:
        reason = "the method's sensing operator does not give one frame"
        return Misfit(math.nan, "not measurable", values, reason), []
    found = list(
        pipeline.run.local(lambda pair: residual(*pair), list(zip(patches, models, strict=True)))
    )
    unexplained, errors, signal, moved, grown = np.transpose(found)
    # Emitters that stay dark for long, as quantum dots do, come and go by themselves. That passes
    # for motion where one comes as its neighbour goes, about as much as patches grow unevenly.
    chance = grown.std()
    total = Residual(
        unexplained.sum(),
        math.hypot(*errors),
        signal.sum(),
        moved.sum() - chance * len(found) ** 0.5,
    )
    moved = moved - chance
    found = [each._replace(moved=each.moved - chance) for each in found]
    for patch, each in zip(patches, found, strict=True):
        values[patch.region.slices()] = _share(each)
    overall = _sure_share(total) / _DOUBTFUL
    locally = [_sure_share(each) / _DOUBTFUL_PATCH for each in found]
    severity = max(overall, *locally)
    share = _share(total)
    error = total.error / (total.signal + 1)
    if severity < 1:
        if max(share, 0) + error > _POOR * _DOUBTFUL:  # a poor fit can't be ruled out
            return Misfit(share, "not measurable", values, _UNDECIDED, error), []
        return Misfit(share, "good", values, None, error), []

    pipeline.run.progress("Assessing", 0, 1)
    worst = np.argsort(locally)[::-1][: _DIAGNOSED if overall >= 1 else 1]
    if moved[worst].sum() > unexplained[worst].sum():
        cause = MOTION
    else:
        cause = likely_cause(
            [patches[i] for i in worst], [models[i] for i in worst], cells, calibration
        )
    misfit = Misfit(share, "poor" if severity > _POOR else "doubtful", values, cause.reason, error)
    confined = overall < 1 or _is_confined(patches, unexplained + moved.clip(0), worst[0])
    return misfit, [_warning(cause, patches[worst[0]].region if confined else None, origin)]


def _is_confined(patches: list[Patch], misfits: NDArray, worst: int) -> bool:
    """Whether a few patches around the worst one hold most of the misfit."""
    gaps = np.abs(np.subtract([patch.region for patch in patches], patches[worst].region))
    steps = gaps.max(axis=1) / max(patches[worst].region.shape)
    # In a small field, two steps take in most of the patches.
    surroundings = (steps <= 1, steps <= 2)
    most = 0.75 * misfits.sum()
    return any(near.mean() < 0.4 and misfits[near].sum() > most for near in surroundings)


def _share(found: Residual) -> float:
    """Return the misfit as a share of the signal. One more mode steadies an empty patch's."""
    return float((found.unexplained + max(found.moved, 0)) / (found.signal + 1))


def _sure_share(found: Residual) -> float:
    """Return the share that is beyond chance."""
    return _share(found) - _ERRORS * found.error / (found.signal + 1)


def _warning(cause: Cause, place: Region | None, origin: tuple[int, int]) -> str:
    where = ""
    if place:
        # Counted in the whole field, as --roi counts.
        row, column = np.add(origin, np.reshape(place, (2, 2)).sum(axis=1) // 2)
        where = f" around row {row} and column {column}"
    because = f", probably because {cause.reason}" if cause.reason else ""
    return (
        f"The model does not explain the movie{where}{because}. The image may be wrong"
        f"{' there' if place else ''}. {cause.remedy}"
    )


def _models(pipeline: Pipeline, patches: list[Patch], cells: Cells) -> list[NDArray]:
    """Return each patch's columns, from the sensing operator of the tile that is nearest."""
    cores = np.reshape([job.cut.core for job in pipeline.jobs], (-1, 2, 2))
    # Removing stripes leaves a harmless trace of them.
    striped = any(isinstance(step, Stripes) for step in pipeline.survey.prepared.steps)
    traces = [line_columns(cells.shape)] if striped else []
    by_tile: dict[int, NDArray] = {}
    models = []
    for patch in patches:
        # The cores need not fill the field, as empty parts are left unsolved.
        middle = np.reshape(patch.region, (2, 2)).mean(axis=1)
        gaps = middle - middle.clip(cores[..., 0], cores[..., 1])
        tile = int(np.linalg.norm(gaps, axis=1).argmin())
        if tile not in by_tile:
            spots = method_spots(pipeline.engine, pipeline.jobs[tile])
            if not spots:
                return []
            by_tile[tile] = np.hstack([emitter_columns(spots, cells.shape, cells.binning), *traces])
        models.append(by_tile[tile])
    return models
