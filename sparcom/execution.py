"""One run from end to end, stage by stage."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import count, repeat
from typing import Any

import numpy as np

from sparcom import outputs, settings
from sparcom.io import Movie, spooled
from sparcom.options import Options
from sparcom.pipeline import remarks, selection, stages
from sparcom.pipeline.plan import Plan, make_plan
from sparcom.pipeline.stages import Finished, Pipeline
from sparcom.pipeline.workers import Progress, started
from sparcom.quality.assess import Assessment, assess
from sparcom.result import Reconstruction
from sparcom.tiling.stitch import Stitched


def execute(
    source: Any, options: Options, output: outputs.Path | None, progress: Progress | None
) -> Reconstruction:
    """Refuse what can't be done, and then take a movie through every stage.

    A composite has a pipeline for each channel. Any other run has one, also for several views.
    """
    with ExitStack() as stack:
        # Read
        channels = stack.enter_context(selection.selected(source, options))
        movies = list(channels.values())
        plan = make_plan(movies, options, in_memory=output is None)
        outputs.check_outputs(options, output, plan.shape, plan.inputs)
        copies = [stack.enter_context(spooled(movie)) for movie in movies]
        words = selection.arguments(source, movies[0])
        provenance = selection.Provenance(plan.inputs, words, selection.fingerprint(*copies))
        workers = stack.enter_context(started(options, copies, progress))

        # Prepare, calibrate and tile
        surveys = stages.prepare(copies, plan, workers)
        calibrations = stages.calibrate(surveys, plan, workers)
        plan = plan.suited_to(calibrations)
        pipelines = stages.tile(surveys, calibrations, plan, workers)

        # Solve, stitch and assess. A time-lapse's later windows are solved as they are stored.
        firsts = [pipeline.solve(start=0) for pipeline in pipelines]
        assessments = list(map(assess, pipelines, movies, firsts))
        streams = list(map(Pipeline.finished, pipelines, firsts))
        windows = map(outputs.side_by_side, *streams) if options.composite else streams[0]
        images = outputs.gathered(windows, plan, output)

        # Write
        parts = map(outputs.channel_of, repeat(images), count()) if options.composite else [images]
        notes = tuple(settings.notes(plan.options, plan.method.version))
        result_of = partial(_result, provenance, notes)
        results = list(map(result_of, pipelines, movies, firsts, assessments, parts))
        result = results[0]
        if options.composite:
            result = _composite(dict(zip(channels, results, strict=True)), images, plan)
        if output is not None:
            result = outputs.written(result, windows, output, options)
    if options.uncertainty:
        result.save_uncertainty(options.uncertainty, overwrite=options.overwrite)
    for path in filter(None, (options.preview, options.report)):
        result.save(path, overwrite=options.overwrite)
    return result


def _result(
    provenance: selection.Provenance,
    notes: tuple[str, ...],
    pipeline: Pipeline,
    movie: Movie,
    first: Stitched,
    assessment: Assessment,
    images: Finished,
) -> Reconstruction:
    """Return the result of one channel."""
    plan = pipeline.plan
    engine = pipeline.engine
    interval = movie.frame_interval if plan.options.window else None
    scale = plan.options.depth_scale or 1
    filtered = ["frames filtered in time"] if engine.calibration.memory else []
    return Reconstruction(
        **images,
        # Adding 0 turns a depth of -0 into 0.
        depths=None if plan.depths is None else plan.depths[plan.plane_order] * scale + 0.0,
        mean=first.mean,
        factor=engine.factor,
        pixel_size=plan.pixel_size and plan.pixel_size / engine.factor,
        origin=(movie.origin[0] * engine.factor, movie.origin[1] * engine.factor),
        frame_interval=interval * plan.starts.step if interval else None,
        calibration=engine.calibration,
        lam=engine.lam,
        iterations=engine.iterations if "iterations" in plan.method.options else len(first.history),
        weights=plan.method.version,
        method_reason=plan.method_reason,
        history=first.history,
        brightness=pipeline.survey.brightness,
        drift=pipeline.survey.drift,
        source=movie.name,
        settings=settings.stored(plan.options),
        steps=(*pipeline.survey.steps, *filtered),
        notes=(*remarks.notes(pipeline, movie), *notes),
        warnings=assessment.warnings,
        provenance=provenance,
        **assessment.measures,
    )


def _composite(channels: dict[str, Reconstruction], images: Finished, plan: Plan) -> Reconstruction:
    """Return the results of several channels as one."""
    results = list(channels.values())
    return replace(
        results[0],
        **images,
        channels=channels,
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
