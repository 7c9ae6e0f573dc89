"""`reconstruct`: the whole application as one function."""

import inspect
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from itertools import repeat
from typing import Any, Literal, overload

from sparcom import settings
from sparcom.errors import InputError, MovieWarning
from sparcom.execution import execute
from sparcom.follow import follow
from sparcom.io import spooled
from sparcom.methods.names import PAPER
from sparcom.methods.tile import Tile
from sparcom.options import EXTRAS, Options
from sparcom.outputs import Path, check_outputs, detached, for_each_position
from sparcom.pipeline import selection, stages
from sparcom.pipeline.engine import Job
from sparcom.pipeline.plan import make_plan
from sparcom.pipeline.stages import Pipeline
from sparcom.pipeline.workers import Progress, started
from sparcom.preparation.survey import FEWEST_FRAMES
from sparcom.result import Reconstruction


@overload
def reconstruct(  # type: ignore[overload-overlap]
    movie: Any, *, position: Literal["all"] | Sequence[int], **options: Any
) -> list[Reconstruction]: ...


@overload
def reconstruct(movie: Any, **options: Any) -> Reconstruction: ...


def reconstruct(
    movie: Any, *, output: Path | None = None, progress: Progress | None = None, **options: Any
) -> Reconstruction | list[Reconstruction]:
    """Turn a movie of blinking emitters into a super-resolved image.

    The options are those of ``sparcom reconstruct``. Lengths are in nanometres, and indices count
    from 0. `method` may also be a :class:`Method`, or a function that takes a :class:`Tile`.

    Parameters
    ----------
    movie : path or array_like
        A file, a folder or pattern of frames, or a NumPy, Zarr, h5py or Dask array of frames ×
        rows × columns.
    output : path, optional
        A TIFF to write. A time-lapse then streams into it, and the result maps the file, or on
        Windows a scratch copy, so that the file can still be replaced.
    progress : callable, optional
        Is told the name of each stage, how many of its jobs are done, and how many there are.
    {options}

    Returns
    -------
    Reconstruction
        Or a list of them, if `position` is "all" or a list.

    Raises
    ------
    InputError
        If the movie, an option or an output can't be used. Nothing is written then.

    Warns
    -----
    MovieWarning
        If something about the movie limits trust in the image.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF
    >>> from sparcom_ops.simulation import filaments, simulate
    >>> movie = simulate(filaments((24, 24)), (24, 24), GaussianPSF(1.1)).movie
    >>> result = reconstruct(movie, pixel_size=100, quality=False)
    >>> result.image.shape, result.pixel_size
    ((192, 192), 12.5)
    """
    checked = settings.resolve(options)
    results = []
    runs = for_each_position(movie, checked, output)
    for own, path in runs[1:]:  # before the first is written
        check_outputs(own, path, shape=(), inputs=())
    for own, path in runs:
        result = (follow if own.follow else execute)(movie, own, path, progress)
        where = f"Position {own.position}: " * checked.several_positions
        for text in result.warnings:
            warnings.warn(where + text, MovieWarning, stacklevel=2)
        results.append(detached(result))
    return results if checked.several_positions else results[0]


def tiles(movie: Any, **options: Any) -> Iterator[Any]:
    """Yield the prepared tiles that :func:`reconstruct` would solve, each with its data term.

    The movie stays open, and a tile's frames can be read, until the last tile has been passed.

    Parameters
    ----------
    movie : path or array_like
        As for `reconstruct`.
    **options
        Those of `reconstruct`, but for the ones that write files. Without a `method`, the data term
        is that of ``"l1"``.

    Yields
    ------
    Tile or list
        With `window` or several channels, a list for each region, with a tile for each. With both,
        a list of channels for each window. A region's tiles have the same size.

    See Also
    --------
    Method : To swap one part, and leave the loop to `reconstruct`.

    Examples
    --------
    >>> import numpy as np
    >>> from solvers import FISTA
    >>> from sparcom_ops import GaussianPSF, NonNegativeL1
    >>> from sparcom_ops.simulation import filaments, simulate
    >>> movie = simulate(filaments((24, 24)), (24, 24), GaussianPSF(1.1)).movie
    >>> image = np.zeros((192, 192), "float32")
    >>> for tile in tiles(movie):
    ...     solver = FISTA(tile.fit, NonNegativeL1(tile.weight), tile.iterations, tol=0)
    ...     tile.add_to(image, solver.solve().x)
    >>> bool(np.allclose(image, reconstruct(movie, method="l1", quality=False).image))
    True
    """
    checked = settings.resolve(options)
    checked = replace(checked, method=checked.method or PAPER)
    for name in (*EXTRAS, "follow"):
        if getattr(checked, name):
            raise InputError(f"tiles makes no image, so it takes no {name}. Use reconstruct.")
    if checked.several_positions:
        raise InputError("tiles takes one position at a time. Give one.")
    with ExitStack() as stack:
        movies = list(stack.enter_context(selection.selected(movie, checked)).values())
        plan = make_plan(movies, checked, in_memory=False, by_hand=True)
        copies = [stack.enter_context(spooled(own)) for own in movies]
        workers = stack.enter_context(started(checked, copies, None))
        surveys = stages.prepare(copies, plan, workers)
        calibrations = stages.calibrate(surveys, plan, workers)
        pipelines = stages.tile(surveys, calibrations, plan, workers)
        for jobs in zip(*(pipeline.jobs for pipeline in pipelines), strict=True):
            windows = [list(map(_tile, pipelines, jobs, repeat(start))) for start in plan.starts]
            parts: Any = windows if checked.composite else [tile for [tile] in windows]
            yield parts if checked.window else parts[0]


def _tile(pipeline: Pipeline, job: Job, start: int) -> Tile:
    """Return a job's tile in the image that begins at frame `start`."""
    prepared = pipeline.frames_of(start)
    if len(prepared.times) < FEWEST_FRAMES // 2:
        raise InputError(f"The window from frame {start} is blank. Leave it out with frames.")
    return pipeline.engine_of(start).tile(replace(job, prepared=prepared))


def _document_options() -> None:
    """Show each option in `reconstruct`'s signature and docstring."""
    signature = inspect.signature(reconstruct)
    *own, _ = signature.parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    own += [inspect.Parameter(o.name, keyword, default=o.default) for o in fields(Options)]
    reconstruct.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
    entries = (
        f"{o.name} : {o.metadata['type'].__name__}, optional\n"
        + textwrap.fill(settings.help_text(o), 92, initial_indent="    ", subsequent_indent="    ")
        for o in fields(Options)
    )
    reconstruct.__doc__ = inspect.cleandoc(reconstruct.__doc__ or "").replace(
        "{options}", "\n".join(entries)
    )


_document_options()
