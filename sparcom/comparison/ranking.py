"""`compare`: run each candidate on the movie, and score it on the movie's twin."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sparcom import settings
from sparcom.comparison.candidates import OWN, Setting, candidates, is_sweep
from sparcom.comparison.region import busiest_region
from sparcom.comparison.result import Comparison
from sparcom.comparison.twin import MOST_FRAMES, make_twin
from sparcom.errors import InputError
from sparcom.execution import execute
from sparcom.methods.names import BEST
from sparcom.options import Options, flag, names_in
from sparcom.pipeline import selection
from sparcom.pipeline.plan import make_plan
from sparcom.quality import fidelity
from sparcom.quality.summary import camera_pixel
from sparcom.result import Reconstruction

Progress = Callable[[str, int, int], None]

#: The options that `compare` does not take: a twin is one flat image, and `save` writes the files.
REFUSED = (
    *names_in("Depth"),
    *("window", "step"),
    *(name for name in names_in("Output") if name != "quality"),
)
# These hold for the twin too. It imitates the frames as they are after the other options.
_FOR_THE_TWIN = OWN | {"workers", "scheduler"}


def compare(
    movie: Any, methods: Any = None, *, progress: Progress | None = None, **options: Any
) -> Comparison:
    """Rank methods and settings on a movie whose truth is unknown.

    Each one runs on the movie, and on a simulated twin with the movie's spot, noise, blinking and
    kind of structure. The twin's truth is known, and the fidelity to it gives the ranking. Of a
    large field, only the 64×64 pixels that blink most are used, unless `roi` is given.

    Parameters
    ----------
    movie : path or array_like
        As for :func:`reconstruct`.
    methods : mapping or sequence, optional
        What to compare, under names of your own if it is a mapping. Each entry is a method's name,
        a :class:`Method`, a function of a :class:`Tile`, or a dict of options such as
        ``{"method": "tv", "lam": 0.1}``. By default every named method, or ``"l1"`` for a sweep.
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
    common, notes = _common_options(movie, {"quality": True} | fixed)

    runs = _Runs(progress, total=1 + len(entries))
    model = runs.reconstruct("Making the twin", movie, _for_the_model(common))
    twin = make_twin(model)
    if model.calibration.frames > MOST_FRAMES:
        notes.append(f"The twin has only {MOST_FRAMES:,} frames, so sharp methods may rank low.")
    on_twin = {"pixel_size": camera_pixel(model), "quality": False}
    common = {name: value for name, value in common.items() if name not in OWN}

    results, scores, seconds, errors = {}, {}, {}, {}
    for name, setting in entries.items():
        runs.done += 1
        given = common | setting
        alike = {option: given[option] for option in given if option in _FOR_THE_TWIN}
        try:
            result = runs.reconstruct(name, movie, given)
            start = time.perf_counter()  # only now, as the first run may have had to compile
            trial = runs.reconstruct(name, twin.movie, alike | on_twin)
        except Exception as error:  # a user's method may fail in any way
            if error is runs.interruption:
                raise
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            errors[name] = f"{kind}{error}"
            continue
        seconds[name] = time.perf_counter() - start
        scores[name] = fidelity(trial.image, twin.truth(trial.factor), trial.factor)
        results[name] = result
    if not results:
        reasons = " ".join(f"[{name}] {text}" for name, text in errors.items())
        raise InputError(f"Every method failed, so there is nothing to rank. {reasons}")
    runs.done += 1
    runs.report("Compared")

    chosen = {name: options[name] for name in options.keys() - OWN - {"quality"}}
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    return Comparison(
        fidelity={name: scores[name] for name in ranked},
        seconds=seconds,
        results=results,
        errors=errors,
        options={name: chosen | setting for name, setting in entries.items()},
        roi=model.settings.get("roi"),
        twin=twin,
        notes=(*notes, *model.notes),
        warnings=_warnings(results[ranked[0]], model),
    )


def _warnings(best: Reconstruction, model: Reconstruction) -> tuple[str, ...]:
    """Return those of the best image, and any more of the image from which the twin is drawn."""
    more = [text for text in model.warnings if text not in best.warnings]
    return (*best.warnings, *(f"In the image behind the twin: {text}" for text in more))


@dataclass
class _Runs:
    """Reconstructions that report their progress as parts of one job."""

    progress: Progress | None
    total: int
    done: int = 0
    #: What `progress` raised, as it does to cancel. That is no failure of a method.
    interruption: Exception | None = field(default=None, init=False)

    def reconstruct(self, stage: str, movie: Any, options: Setting) -> Reconstruction:
        self.report(stage)
        return execute(movie, settings.resolve(options), None, lambda *_: self.report(stage))

    def report(self, stage: str) -> None:
        try:
            if self.progress:
                self.progress(stage, self.done, self.total)
        except Exception as error:
            self.interruption = error
            raise


def _common_options(source: Any, given: Setting) -> tuple[Setting, list[str]]:
    """Return the checked options with the region to work on, and a note if that was chosen here."""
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
        region = None if options.roi else busiest_region(movie)
    if region is None or region.shape == movie.shape[1:]:
        return given, []
    roi = f"{region.top}:{region.bottom},{region.left}:{region.right}"
    note = f"The field is large, so only the part that blinks most was compared: --roi {roi}."
    return given | {"roi": roi}, [note]


def _for_the_model(common: Setting) -> Setting:
    """Return the options of the image that the twin is drawn from: the best method's defaults."""
    tuning = names_in("Method", "Steps")
    kept = {name: value for name, value in common.items() if name not in tuning}
    return kept | {"method": BEST, "quality": False}
