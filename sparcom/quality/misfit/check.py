"""Judging the method's model on a sample of patches."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from sparcom.pipeline.stages import Pipeline
from sparcom.quality.misfit import Misfit
from sparcom.quality.misfit.causes import MOTION, VIEWS, Cause, likely_cause
from sparcom.quality.misfit.patch import (
    Patch,
    PatchFit,
    emitter_columns,
    method_layers,
    residual,
    sharpest,
)
from sparcom.quality.repeatability import why_no_halves

# The misfit that raises a warning, once chance is taken off. Faultless movies reach 0.04, and depth
# that costs 0.09 of fidelity gives 0.1.
_DOUBTFUL = 0.05
# The same for one patch, whose fault the others would dilute. Faultless patches reach 0.2.
_DOUBTFUL_PATCH = 0.5
# From this many times those shares, faults mostly cost 0.1 of fidelity or more.
_POOR = 4
# With a larger standard error, a poor fit can't be ruled out.
_UNDECIDABLE = _POOR * _DOUBTFUL
# Standard errors that are put down to chance. The fit's own errors add about one.
_ERRORS = 3.5
# The most motion in a patch that is put down to slow blinking: the power of two emitters that light
# up halfway through the movie. Without a limit, a change of the whole scene would be excused too.
_TWO_EMITTERS = 4
# Causes are tried on so many of the worst patches. One alone often suggests a wrong cause.
_DIAGNOSED = 2
# The tiles whose models are remembered, at a megabyte or two each.
_KEPT_MODELS = 32

_UNDECIDED = "the test could not decide, with so few or such faint blinks"


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of testing some frames. The model fails from a `severity` of 1.

    `worst` has the worst patches, each with its model's columns, and `moves` says whether their
    misfit is mostly a change between the early frames and the late ones.
    """

    misfit: Misfit
    severity: float = -math.inf
    worst: Sequence[tuple[Patch, NDArray]] = ()
    moves: bool = False

    @property
    def fails(self) -> bool:
        """Whether the misfit is beyond its limit."""
        return self.severity >= 1

    @property
    def place(self) -> tuple[int, int]:
        """The row and the column at which the misfit is worst."""
        return _middle(self.worst[0][0])


def around(place: tuple[int, int], origin: tuple[int, int]) -> str:
    """Return a place in words, counted in the whole field as --roi counts."""
    return f"around row {origin[0] + place[0]} and column {origin[1] + place[1]}"


class ModelCheck:
    """Tests a pipeline's model on any of its images' frames."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self.psf = pipeline.engine.calibration.psf
        self._cores = np.reshape([job.cut.core for job in pipeline.jobs], (-1, 2, 2))
        self._layers = cache(lambda tile: method_layers(pipeline.engine, pipeline.jobs[tile]))
        self._tile_columns = lru_cache(_KEPT_MODELS)(self._make_columns)
        #: Gives the likely cause of a failure. Unless that is plain motion, it takes a second.
        self.cause = lru_cache(1)(self._find_cause)

    def test(self, sample: Iterable[Patch], frames: int) -> Outcome:
        """Fit the model to the patches of so many frames, and judge what it leaves over."""
        if reason := why_no_halves(self._pipeline, frames):
            return self._untested(reason)
        patches = list(sample)  # only now are they chosen and read
        if not (patches and len(self._cores)):
            return self._untested("no patch of valid pixels blinks")
        if not (layers := self._layers(self._nearest_tile(patches[0]))):
            return self._untested("the method's sensing operator does not give the movie's frames")
        # What the sharpest layer explains alone, all layers do. It is several times quicker to fit.
        outcome = self._judge(patches, in_focus=True)
        misfit = outcome.misfit
        settled = misfit.verdict == "good" or (not outcome.fails and misfit.error > _UNDECIDABLE)
        return outcome if settled or len(layers) == 1 else self._judge(patches, in_focus=False)

    def _untested(self, reason: str) -> Outcome:
        values = np.full(self._pipeline.survey.valid.shape, np.nan, np.float32)
        return Outcome(Misfit(math.nan, "not measurable", values, reason))

    def _judge(self, patches: list[Patch], in_focus: bool) -> Outcome:
        values = np.full(self._pipeline.survey.valid.shape, np.nan, np.float32)
        fits = [
            (p, self._tile_columns(self._nearest_tile(p), p.shape, p.binning, in_focus))
            for p in patches
        ]
        total, each = _pooled(list(self._pipeline.run.local(lambda fit: residual(*fit), fits)))
        for patch, found in zip(patches, each, strict=True):
            values[patch.region.slices()] = found.share()

        overall = total.share(_ERRORS) / _DOUBTFUL
        locally = [found.share(_ERRORS) / _DOUBTFUL_PATCH for found in each]
        severity = max(overall, *locally)
        worst = np.argsort(locally)[::-1][: _DIAGNOSED if overall >= 1 else 1]
        moves = sum(each[i].moved - each[i].unexplained for i in worst) > 0

        share = total.share()
        misfit = Misfit(share, "good", values, error=share - total.share(errors=1))
        if severity >= 1:
            misfit = replace(misfit, verdict="poor" if severity > _POOR else "doubtful")
        elif max(share, 0) + misfit.error > _UNDECIDABLE:
            misfit = replace(misfit, verdict="not measurable", reason=_UNDECIDED)
        return Outcome(misfit, severity, [fits[i] for i in worst], bool(moves))

    def _find_cause(self, outcome: Outcome) -> Cause:
        engine = self._pipeline.engine
        self._pipeline.run.progress("Assessing", 0, 1)
        if outcome.moves:
            return MOTION
        if engine.other_views:
            return VIEWS
        return likely_cause(outcome.worst, engine.calibration)

    def _nearest_tile(self, patch: Patch) -> int:
        # The cores need not fill the field, as empty parts are left unsolved.
        middle = np.array(_middle(patch))
        gaps = middle - middle.clip(self._cores[..., 0], self._cores[..., 1])
        return int(np.linalg.norm(gaps, axis=1).argmin())

    def _make_columns(self, tile: int, shape: tuple[int, int], bins: int, sharp: bool) -> NDArray:
        layers = self._layers(tile)
        return emitter_columns([sharpest(layers)] if sharp else layers, shape, bins)


def _pooled(each: list[PatchFit]) -> tuple[PatchFit, list[PatchFit]]:
    """Return the residual of all patches together and of each, with no motion that is chance."""
    unexplained, errors, signal, moved, grown = np.transpose(each)
    # Emitters that stay dark for long, as quantum dots do, come and go by themselves. Where one
    # comes as its neighbour goes, that looks like motion. They also make whole patches gain or lose
    # power, which motion does not, so the scatter of those gains tells how much is chance.
    chance = min(grown.std(), _TWO_EMITTERS)
    moved_in_all = moved.sum() - chance * math.sqrt(len(each))
    total = PatchFit(unexplained.sum(), math.hypot(*errors), signal.sum(), moved_in_all)
    return total, [found._replace(moved=found.moved - chance) for found in each]


def _middle(patch: Patch) -> tuple[int, int]:
    top, bottom, left, right = patch.region
    return (top + bottom) // 2, (left + right) // 2
