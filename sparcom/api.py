"""`reconstruct`: the whole application as one function."""

import inspect
import os
import pathlib
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial
from itertools import chain
from typing import Any

from scipy import ndimage

from sparcom import settings
from sparcom._system import windows
from sparcom.assessment.account import account
from sparcom.assessment.findings import Provenance
from sparcom.errors import InputError, MovieWarning
from sparcom.io import Movie, spooled
from sparcom.methods.names import DEFAULT
from sparcom.methods.tile import Tile
from sparcom.options import Options
from sparcom.pipeline import selection
from sparcom.pipeline.intensity import intensity_doubts, to_intensity
from sparcom.pipeline.outputs import Finished, Path, check_outputs, deliver, write_extras
from sparcom.pipeline.plan import make_plan
from sparcom.pipeline.run import Pipeline, Progress, running
from sparcom.result import Reconstruction
from sparcom.tiling.stitch import Stitched


def reconstruct(
    movie: Any, *, output: Path | None = None, progress: Progress | None = None, **options: Any
) -> Reconstruction:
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
    >>> result = reconstruct(movie, pixel_size=100)
    >>> result.image.shape, result.pixel_size
    ((192, 192), 12.5)
    """
    result = run(movie, settings.resolve(options), output, progress)
    for text in result.warnings:
        warnings.warn(text, MovieWarning, stacklevel=2)
    return replace(result, image=windows.detached(result.image))


def tiles(movie: Any, **options: Any) -> Iterator[Tile]:
    """Yield the prepared tiles that :func:`reconstruct` would solve, each with its data term.

    The movie stays open, and a tile's frames can be read, until the last tile has been passed.

    Parameters
    ----------
    movie : path or array_like
        As for `reconstruct`.
    **options
        Those of `reconstruct`, but for the ones that make a time-lapse or write files.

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
    >>> bool(np.allclose(image, reconstruct(movie).image))
    True
    """
    checked = settings.resolve(options)
    for name in ("window", "uncertainty", "preview", "report"):
        if getattr(checked, name):
            raise InputError(
                f"tiles makes no image, so it takes no {name}. Use reconstruct, or choose one "
                "window with frames."
            )
    with selection.open_source(movie, checked) as whole:
        chosen = selection.select(whole, checked)
        plan = make_plan(chosen, checked, in_memory=False)
        with spooled(chosen) as readable, running(readable, plan, None) as pipeline:
            yield from map(pipeline.engine.tile, pipeline.jobs)


def run(
    source: Any, options: Options, output: Path | None, progress: Progress | None
) -> Reconstruction:
    """Check everything that can be checked, then reconstruct, then write."""
    with selection.open_source(source, options) as whole:
        movie = selection.select(whole, options)
        plan = make_plan(movie, options, in_memory=output is None)
        named = [path for path in (options.psf, options.weights) if isinstance(path, str)]
        inputs = (*movie.paths, *map(pathlib.Path, named))
        check_outputs(options, output, plan.shape, inputs)
        with spooled(movie) as readable, running(readable, plan, progress) as pipeline:
            stitched = pipeline.images()
            first = next(stitched)
            origin = Provenance(inputs, _arguments(source, movie), selection.fingerprint(readable))
            result = _result(pipeline, movie, first, origin)
            images = map(partial(_finished, pipeline), plan.starts, chain([first], stitched))
            result = deliver(result, images, plan.shape, output, options)
    write_extras(result, options)
    return result


def _result(
    pipeline: Pipeline, movie: Movie, first: Stitched, origin: Provenance
) -> Reconstruction:
    """Return the findings about the first image, with what its method adds to them."""
    findings = account(pipeline, movie, first, origin)
    method = pipeline.plan.method
    calibration = pipeline.engine.calibration
    doubts = list(method.doubts(calibration, len(pipeline.frames_of(0).times)))
    if pipeline.plan.options.brightness == "intensity":
        doubts += intensity_doubts(first, calibration)
    result = Reconstruction(**vars(findings), weights=method.version)
    return replace(result, warnings=(*result.warnings, *doubts))


def _arguments(source: Any, movie: Movie) -> list[str]:
    """Return the words that name a source on the command line."""
    if not movie.paths:
        return ["movie.tif"]
    return (
        [os.fspath(path) for path in source] if isinstance(source, list | tuple) else [movie.name]
    )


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
    return Finished(stitched.image, stitched.uncertainty)


def _document_options() -> None:
    """Show each option in `reconstruct`'s signature and docstring."""
    signature = inspect.signature(reconstruct)
    *own, _ = signature.parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    defaults = vars(Options(method=DEFAULT))
    own += [inspect.Parameter(name, keyword, default=value) for name, value in defaults.items()]
    reconstruct.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
    entries = (
        f"{o.name} : {o.metadata['kind'].typed.__name__}, optional\n"
        + textwrap.fill(settings.help_text(o), 92, initial_indent="    ", subsequent_indent="    ")
        for o in fields(Options)
    )
    reconstruct.__doc__ = inspect.cleandoc(reconstruct.__doc__ or "").replace(
        "{options}", "\n".join(entries)
    )


_document_options()
