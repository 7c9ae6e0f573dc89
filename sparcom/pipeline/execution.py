"""One run from end to end: check, reconstruct each channel, assess, and write."""

import os
import pathlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sparcom import settings
from sparcom.io import Movie
from sparcom.options import Options
from sparcom.pipeline import selection
from sparcom.pipeline.intensity import intensity_doubts, to_intensity
from sparcom.pipeline.outputs import Finished, Path, check_outputs, deliver, write_extras
from sparcom.pipeline.plan import Plan, make_plan
from sparcom.pipeline.progress import Progress
from sparcom.pipeline.run import Pipeline, running
from sparcom.quality.assess import assess
from sparcom.quality.findings import Provenance
from sparcom.result import Reconstruction
from sparcom.tiling.stitch import Stitched


def execute(
    source: Any, options: Options, output: Path | None, progress: Progress | None
) -> Reconstruction:
    """Check everything that can be checked, then reconstruct, then write."""
    with selection.selected(source, options) as channels:
        movies = list(channels.values())
        plan = make_plan(movies, options, in_memory=output is None)
        inputs = _inputs(movies, plan)
        check_outputs(options, output, plan.shape, inputs)
        with selection.readable(movies) as copies, running(copies, plan, progress) as pipelines:
            checksum = selection.fingerprint(*copies)
            origin = Provenance(inputs, _arguments(source, movies[0]), checksum)
            begun = list(map(partial(_begin, origin), pipelines, movies))
            results, streams = zip(*begun, strict=True)
            if options.composite:
                result = _composite(dict(zip(channels, results, strict=True)), plan)
                windows = map(_side_by_side, *streams)
            else:
                [result], [windows] = results, streams
            if options.settings:
                words = " ".join(settings.flags(settings.stored(options)))
                note = f"With the settings of {options.settings}, this run used {words}."
                result = replace(result, notes=(*result.notes, note))
            result = deliver(result, windows, plan.shape, output, options)
    write_extras(result, options)
    return result


def _inputs(movies: Sequence[Movie], plan: Plan) -> tuple[pathlib.Path, ...]:
    """Return the files that the run reads, which no output may replace."""
    given = [options.psf for options in plan.options.for_each(len(movies))]
    named = [path for path in (*given, plan.options.weights) if isinstance(path, str)]
    paths = [path for movie in movies for path in movie.paths]
    return tuple(dict.fromkeys([*paths, *map(pathlib.Path, named)]))


def _arguments(source: Any, movie: Movie) -> list[str]:
    """Return the words that name a source on the command line."""
    if not movie.paths:
        return ["movie.tif"]
    return list(map(os.fspath, source)) if isinstance(source, list | tuple) else [movie.name]


def _begin(
    origin: Provenance, pipeline: Pipeline, movie: Movie
) -> tuple[Reconstruction, Iterator[Finished]]:
    """Solve and assess the first image. Return the findings, and all the images one by one."""
    plan = pipeline.plan
    engine = pipeline.engine
    stitched = pipeline.images()
    first = next(stitched)
    findings = assess(pipeline, movie, first, origin)
    lengths = [len(pipeline.frames_of(start).times) for start in plan.starts]
    doubts = list(plan.method.doubts(engine.calibration, min(filter(None, lengths), default=0)))
    doubts += [text for view in pipeline.surveys[1:] for text in view.warnings]
    if plan.options.brightness == "intensity" and first.image.any():
        doubts += intensity_doubts(first, engine.calibration)
    if plan.options.window and not (first.used or first.image.any()):
        # No tile of a dark first window was solved, but those of the later ones will be.
        used = {"iterations"} if engine.lam is None else {"iterations", "lam"}
        first = first._replace(used=frozenset(used))
    result = replace(
        Reconstruction(**vars(findings), weights=plan.method.version),
        depths=plan.scaled_depths,
        lam=engine.relative_weight if "lam" in first.used else None,
        iterations=engine.iterations if "iterations" in first.used else len(first.history),
        notes=(*findings.notes, *_notes(plan, first)),
        warnings=tuple(dict.fromkeys([*findings.warnings, *doubts])),
    )
    return result, map(partial(_finished, pipeline), plan.starts, chain([first], stitched))


def _notes(plan: Plan, first: Stitched) -> Iterator[str]:
    options = plan.options
    if options.views and plan.psfs[0] is None:
        yield "The views are taken to share one focus. If they don't, give a z-stack each as --psf."
    for name, member in (("lam", "weight"), ("iterations", "iterations")):
        if getattr(options, name) is not None and name not in first.used:
            yield f"--{name} changed nothing, as the method never read tile.{member}."


def _finished(pipeline: Pipeline, start: int, stitched: Stitched) -> Finished:
    """Give the image that begins at frame `start` its brightness and its smoothing, in place."""
    plan = pipeline.plan
    if plan.options.brightness == "intensity":
        to_intensity(stitched, pipeline.engine.calibration, pipeline.run.local)
        if window := plan.options.window:  # the mean image has bleached, unlike the variance
            for array in stitched.arrays:
                array /= pipeline.survey.fade[start : start + window].mean()
    if sigma := plan.blur * plan.options.factor:
        # A blurred uncertainty is the most that the blurred error can have.
        for array in stitched.arrays:
            ndimage.gaussian_filter(array, sigma, output=array, axes=(-2, -1))
    return Finished(*(array[plan.plane_order] for array in stitched.arrays))


def _composite(channels: dict[str, Reconstruction], plan: Plan) -> Reconstruction:
    """Return the findings of several channels as one result."""
    results = list(channels.values())
    return replace(
        results[0],
        channels=dict(channels),
        mean=np.stack([result.mean for result in results]),
        settings=settings.stored(plan.options),
        notes=_attributed({name: result.notes for name, result in channels.items()}),
        warnings=_attributed({name: result.warnings for name, result in channels.items()}),
    )


def _attributed(texts: dict[str, tuple[str, ...]]) -> tuple[str, ...]:
    """Return once what all channels say, and the rest after its channel's name."""
    shared = set.intersection(*map(set, texts.values()))
    lines = [t if t in shared else f"{name}: {t}" for name, own in texts.items() for t in own]
    return tuple(dict.fromkeys(lines))


def _side_by_side(*channels: Finished) -> Finished:
    images: list[NDArray] = [channel.image for channel in channels]
    uncertainties = [c.uncertainty for c in channels if c.uncertainty is not None]
    uncertain = len(uncertainties) == len(images)
    return Finished(np.stack(images, -3), np.stack(uncertainties, -3) if uncertain else None)
