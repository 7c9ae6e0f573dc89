"""`compare`: run each candidate on the movie, and score it on the movie's twin."""

import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom import settings
from sparcom.baselines.as_methods import PATHS
from sparcom.comparison.candidates import OWN, Setting, candidates, is_sweep
from sparcom.comparison.region import busiest_region, cropped, ranked
from sparcom.comparison.result import Comparison
from sparcom.comparison.twin import MOST_FRAMES, make_twin
from sparcom.errors import InputError
from sparcom.execution import execute
from sparcom.options import Options, flag, names_in
from sparcom.pipeline import selection
from sparcom.pipeline.plan import make_plan
from sparcom.pipeline.workers import Progress
from sparcom.quality.summary import camera_pixel
from sparcom.regions import Region
from sparcom.result import Reconstruction

#: The options that `compare` does not take: a twin is one flat image, and `save` writes the files.
REFUSED = (
    *names_in("Depth"),
    *("window", "step"),
    *(name for name in names_in("Output") if name != "quality"),
)


def compare(
    movie: Any,
    methods: Any = None,
    *,
    truth: ArrayLike | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Comparison:
    """Rank methods and settings on a movie, whether its truth is known or not.

    Each one runs on the movie, and on a simulated twin with the movie's PSF, noise, blinking and
    kind of structure. The twin's truth is known, and the fidelity to it gives the ranking. Of a
    large field, only the 64×64 pixels that blink most are used, unless `roi` is given.

    Parameters
    ----------
    movie : path or array_like
        As for :func:`reconstruct`.
    methods : mapping or sequence, optional
        What to compare, under names of your own if it is a mapping. Each entry is a method's name,
        a :class:`Method`, a function of a :class:`Tile`, a baseline (``"sofi"``,
        ``"balanced_sofi"`` or ``"localize"``), or a dict of options such as
        ``{"method": "tv", "lam": 0.1}``. By default every named method, or for a sweep the one that
        `reconstruct` would choose.
    truth : array_like, optional
        An image to score against in place of the twin. It shows the whole field or the `roi`, on a
        grid that is a whole number of times finer than the camera's.
    progress : callable, optional
        Is told what is running, how many runs are done, and how many there are.
    **options
        Those of `reconstruct` for one flat image, which hold for all entries. A list of numbers or
        of switches, here or in an entry, is a sweep: each value is tried. ``quality=False`` leaves
        out the agreement of halves and the separation, and saves most of the time.

    Returns
    -------
    Comparison
        An entry that fails is listed in its `errors`, and the others go on.

    Raises
    ------
    InputError
        If the movie or an option for all entries can't be used, or if every entry fails.

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF
    >>> from sparcom_ops.simulation import filaments, simulate
    >>> movie = simulate(filaments((20, 20), 3), (20, 20), GaussianPSF(1.1), frames=200).movie
    >>> comparison = compare(movie, "l1", lam=[0.003, 0.5], quality=False)
    >>> list(comparison.fidelity), comparison.best
    (['l1, lam 0.003', 'l1, lam 0.5'], 'l1, lam 0.003')
    """
    options = {name: value for name, value in options.items() if value is not None}
    if "method" in options and methods is not None:
        raise InputError("Give the methods once: as methods, or as the option method.")
    methods = options.pop("method", methods)
    entries = candidates(methods, {name: options[name] for name in options if name in OWN})
    fixed = {name: value for name, value in options.items() if not is_sweep(name, value)}
    common, notes, known = _common_options(movie, {"quality": True} | fixed, truth)

    done = 0
    total = len(entries) + (known is None)
    # What `progress` raises, as it does to cancel, is no failure of a method.
    interruptions: list[Exception] = []

    def report(stage: str) -> None:
        try:
            if progress:
                progress(stage, done, total)
        except Exception as error:
            interruptions.append(error)
            raise

    def run(stage: str, source: Any, given: Setting) -> Reconstruction:
        """Reconstruct, and report the progress as a part of one job."""
        report(stage)
        return execute(source, settings.resolve(given), None, lambda *_: report(stage))

    twin = model = None
    if known is None:
        model = run("Making the twin", movie, _for_the_model(common))
        twin = make_twin(model)
        done += 1
        if model.calibration.frames > MOST_FRAMES:
            notes.append(
                f"The twin has only {MOST_FRAMES:,} frames, so sharp methods may rank low."
            )
    common = {name: value for name, value in common.items() if name not in OWN}

    results, trials, seconds, errors = {}, {}, {}, {}
    for name, setting in entries.items():
        given = common | setting
        if setting["method"] in PATHS.values():  # the checks simulate and test a covariance alone
            given["quality"] = False
        trial = (twin.movie, _for_the_twin(given, model)) if twin and model else (movie, given)
        try:
            result = run(name, movie, given)
            start = time.perf_counter()  # only now, as the first run may have had to compile
            trials[name] = run(name, trial[0], trial[1] | {"quality": False})
            seconds[name] = time.perf_counter() - start
            results[name] = result
        except Exception as error:  # a user's method may fail in any way
            if error in interruptions:
                raise
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            errors[name] = f"{kind}{error}"
        done += 1
    if not results:
        reasons = " ".join(f"[{name}] {text}" for name, text in errors.items())
        raise InputError(f"Every method failed, so there is nothing to rank. {reasons}")
    report("Compared")

    finest = max(result.factor for result in results.values())
    scores = ranked(trials, twin.truth(finest) if twin else np.asarray(known))
    best = results[next(iter(scores))]
    chosen = {name: options[name] for name in options.keys() - OWN - {"quality"}}
    return Comparison(
        fidelity=scores,
        seconds=seconds,
        results=results,
        errors=errors,
        options={name: chosen | setting for name, setting in entries.items()},
        roi=best.settings.get("roi"),
        twin=twin,
        notes=(*notes, *_joined(best.notes, (model or best).notes)),
        warnings=_joined(best.warnings, (model or best).warnings),
    )


def _joined(of_best: tuple[str, ...], of_model: tuple[str, ...]) -> tuple[str, ...]:
    """Return what is said of the best image, and any more of the image behind the twin."""
    more = [text for text in of_model if text not in of_best]
    return (*of_best, *(f"In the image behind the twin: {text}" for text in more))


def _common_options(
    source: Any, given: Setting, truth: ArrayLike | None
) -> tuple[Setting, list[str], NDArray | None]:
    """Return the options with the region, a note if that was chosen here, and its truth if any."""
    for name in REFUSED:
        if given.get(name):
            raise InputError(
                f"compare ranks methods on one flat image, and takes no {flag(name)}. Leave it "
                "out, and give it to reconstruct with the best method."
            )
    options = Options.of(given)
    if options.several_channels or not isinstance(options.position, int | None):
        raise InputError("compare takes one movie at a time. Give one --channel and --position.")
    with selection.open_source(source, options) as whole:
        movie = selection.select(whole, options)
        # The whole field's image is never made, so its size must not count.
        make_plan([movie], Options.of(_for_the_model(given) | {"factor": 1}), in_memory=False)
        top, left = np.subtract(movie.origin, whole.origin).tolist()
        roi = Region(top, top + movie.shape[1], left, left + movie.shape[2])
        part = roi if options.roi else busiest_region(movie)
        field = Region.whole(whole.shape)
    known = None if truth is None else cropped(truth, field, roi, part, options.factor)
    if part == roi:
        return given, [], known
    spans = f"{part.top}:{part.bottom},{part.left}:{part.right}"
    note = f"The field is large, so only the part that blinks most was compared: --roi {spans}."
    return given | {"roi": spans}, [note], known


def _for_the_twin(given: Setting, model: Reconstruction) -> Setting:
    """Return the options that hold for the twin too. It imitates the frames after the others."""
    alike = {name: given[name] for name in given if name in {*OWN, "workers", "scheduler"}}
    return alike | {"pixel_size": camera_pixel(model)}


def _for_the_model(common: Setting) -> Setting:
    """Return the options of the image that the twin is drawn from: the default method's."""
    tuning = names_in("Method", "Steps")
    kept = {name: value for name, value in common.items() if name not in tuning}
    return kept | {"quality": False}
