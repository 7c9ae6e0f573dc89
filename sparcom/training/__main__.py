"""``python -m sparcom.training FOLDER``: simulate, train and export."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from threadpoolctl import threadpool_limits

from solvers.learned.network import SHIPPED
from sparcom.errors import InputError
from sparcom.methods.catalogue import imported
from sparcom.training.conditions import Conditions
from sparcom.training.like import conditions_of, varied

# Scenes and steps: those of the shipped weights, and what tunes weights in ten minutes.
_AFRESH = (5500, 36000)
_TUNING = (250, 1500)


def train(
    folder: Annotated[Path, typer.Argument(help="For weights.onnx, and 2 MB for each scene.")],
    like: Annotated[
        Path | None,
        typer.Option(help="Tune the weights for this movie's PSF, noise, blinking and length."),
    ] = None,
    psf: Annotated[Path | None, typer.Option(help="With --like: beads, as a file.")] = None,
    psf_step: Annotated[float | None, typer.Option(help="Their slices' distance, in nm.")] = None,
    pixel_size: Annotated[float | None, typer.Option(help="The movie's pixel, in nm.")] = None,
    structures: Annotated[
        str,
        typer.Option(
            help="module:function. It takes a NumPy Generator, and returns a list of (n, 2) "
            "arrays of emitters in a field of 16×16 widths of the PSF."
        ),
    ] = "sparcom.training.structures:assorted",
    start: Annotated[
        str | None,
        typer.Option(help="Weights to tune: a file, or 'shipped', which is the default of --like."),
    ] = None,
    scenes: Annotated[
        int | None, typer.Option(min=1, help=f"Movies: {_AFRESH[0]}, or {_TUNING[0]} to tune.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(min=1, help=f"Steps: {_AFRESH[1]}, or {_TUNING[1]} to tune.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the scenes and the first weights.")] = 0,
) -> None:
    """Train the network of the method `learned`. Run it again to go on after a stop."""
    try:
        from sparcom.training.schedule import Schedule
    except ImportError as error:
        raise SystemExit(f"Training needs {error.name}. Install the extra `train`.") from error
    if not like and (psf or psf_step or pixel_size):
        raise SystemExit("--psf, --psf-step and --pixel-size describe a movie. Give it as --like.")
    first = SHIPPED if start == "shipped" or (like and not start) else start
    usual_scenes, usual_steps = _TUNING if first else _AFRESH

    try:
        with threadpool_limits(1, "blas"):  # a tile's matrices are too small to share out
            draw = imported(structures)
            optics = {"psf": psf, "psf_step": psf_step, "pixel_size": pixel_size}
            typical = conditions_of(like, draw, **optics) if like else None
            schedule = Schedule(
                folder=folder,
                structures=draw,
                conditions=partial(varied, typical) if typical else Conditions.random,
                fwhm=typical.microscope.fwhm if typical else None,
                source=f"--structures {structures}" + f" --like {like}" * bool(like),
                scenes=scenes or usual_scenes,
                steps=steps or usual_steps,
                seed=seed,
                start=Path(first) if first else None,
            )
            schedule.run(typer.echo)
    except InputError as error:
        raise SystemExit(str(error)) from error
    typer.echo(f"Use it with: --weights {schedule.weights}")


if __name__ == "__main__":
    typer.run(train)
