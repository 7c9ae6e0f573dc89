"""Judging the method's model on a sample of patches."""

import math

import numpy as np
from numpy.typing import NDArray

from sparcom.assessment.misfit.causes import MOTION, likely_cause
from sparcom.assessment.misfit.model import emitter_columns, method_spots
from sparcom.assessment.misfit.patch import Patch, Residual, residual
from sparcom.assessment.misfit.sampling import Cells, cells_of, sample_patches
from sparcom.assessment.repeatability import why_no_halves
from sparcom.pipeline.run import Pipeline
from sparcom.quality import Misfit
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

    def untested(reason: str) -> tuple[Misfit, list[str]]:
        return Misfit(math.nan, "not measurable", values, reason), []

    if reason := why_no_halves(pipeline):
        return untested(reason)
    cells = cells_of(pipeline)
    patches = sample_patches(pipeline, first, cells)
    if not (patches and pipeline.jobs):
        return untested("no patch of sound pixels blinks")
    models = _models(pipeline, patches, cells)
    if not models:
        return untested("the method's sensing operator does not give one frame")
    total, each = _residuals(pipeline, patches, models)
    for patch, found in zip(patches, each, strict=True):
        values[patch.region.slices()] = found.share()

    share = total.share()
    error = share - total.share(errors=1)
    overall = total.share(_ERRORS) / _DOUBTFUL
    locally = [found.share(_ERRORS) / _DOUBTFUL_PATCH for found in each]
    severity = max(overall, *locally)
    if severity < 1:
        if max(share, 0) + error > _POOR * _DOUBTFUL:  # a poor fit can't be ruled out
            return Misfit(share, "not measurable", values, _UNDECIDED, error), []
        return Misfit(share, "good", values, None, error), []

    pipeline.run.progress("Assessing", 0, 1)
    worst = np.argsort(locally)[::-1][: _DIAGNOSED if overall >= 1 else 1]
    if sum(each[i].moved - each[i].unexplained for i in worst) > 0:
        cause = MOTION
    else:
        fits = [(patches[i], models[i]) for i in worst]
        cause = likely_cause(fits, cells, pipeline.engine.calibration)
    # Counted in the whole field, as --roi counts.
    row, column = np.add(origin, _middle(patches[worst[0]]))
    because = f", probably because {cause.reason}" if cause.reason else ""
    warning = (
        f"The model does not explain the movie{because}. The image may be wrong, most of all "
        f"around row {row} and column {column}. {cause.remedy}"
    )
    grade = "poor" if severity > _POOR else "doubtful"
    return Misfit(share, grade, values, cause.reason, error), [warning]


def _residuals(
    pipeline: Pipeline, patches: list[Patch], models: list[NDArray]
) -> tuple[Residual, list[Residual]]:
    """Return what the models leave over in all patches together, and in each."""
    each = list(pipeline.run.local(lambda i: residual(patches[i], models[i]), range(len(patches))))
    unexplained, errors, signal, moved, grown = np.transpose(each)
    # Emitters that stay dark for long, as quantum dots do, come and go by themselves. That passes
    # for motion where one comes as its neighbour goes, about as much as patches grow unevenly.
    chance = grown.std()
    moved_in_all = moved.sum() - chance * math.sqrt(len(each))
    total = Residual(unexplained.sum(), math.hypot(*errors), signal.sum(), moved_in_all)
    return total, [found._replace(moved=found.moved - chance) for found in each]


def _middle(patch: Patch) -> NDArray:
    return np.reshape(patch.region, (2, 2)).sum(axis=1) // 2


def _models(pipeline: Pipeline, patches: list[Patch], cells: Cells) -> list[NDArray]:
    """Return each patch's columns, from the sensing operator of the tile that is nearest."""
    cores = np.reshape([job.cut.core for job in pipeline.jobs], (-1, 2, 2))
    by_tile: dict[int, NDArray] = {}
    models = []
    for middle in map(_middle, patches):
        # The cores need not fill the field, as empty parts are left unsolved.
        gaps = middle - middle.clip(cores[..., 0], cores[..., 1])
        tile = int(np.linalg.norm(gaps, axis=1).argmin())
        if tile not in by_tile:
            spots = method_spots(pipeline.engine, pipeline.jobs[tile])
            if not spots:
                return []
            by_tile[tile] = emitter_columns(spots, cells.shape, cells.binning)
        models.append(by_tile[tile])
    return models
