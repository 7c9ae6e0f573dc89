"""``python -m sparcom.training FOLDER``: simulate, train and export."""

import pkgutil
from pathlib import Path
from typing import Annotated

import typer
from threadpoolctl import threadpool_limits

from sparcom.errors import InputError
from sparcom.training.structures import Structures


def train(
    folder: Annotated[Path, typer.Argument(help="For weights.onnx, and 3 MB for each scene.")],
    scenes: Annotated[int, typer.Option(min=1, help="Movies to simulate.")] = 3600,
    steps: Annotated[int, typer.Option(min=1, help="Steps of the optimiser.")] = 30000,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the scenes and the first weights.")] = 0,
    structures: Annotated[
        str,
        typer.Option(
            help="module:function. It takes a NumPy Generator, and returns a list of (n, 2) "
            "arrays of emitters in a field of 16×16 widths of the spot."
        ),
    ] = "sparcom.training.structures:assorted",
    start: Annotated[
        Path | None, typer.Option(help="Weights to go on from, in place of random ones.")
    ] = None,
) -> None:
    """Train the network of the method `learned`. Run it again to go on after a stop."""
    try:
        from sparcom.training.course import Course
    except ImportError as error:
        raise SystemExit(f"Training needs {error.name}. Install the extra `train`.") from error

    try:
        course = Course(
            folder=folder,
            structures=_function(structures),
            scenes=scenes,
            steps=steps,
            seed=seed,
            start=start,
        )
        with threadpool_limits(1, "blas"):  # a tile's matrices are too small to share out
            course.run(typer.echo)
    except InputError as error:
        raise SystemExit(str(error)) from error
    typer.echo(f"Use it with: --method learned --weights {course.weights}")


def _function(name: str) -> Structures:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"--structures {name} can't be imported ({error}). Give module:function, with the "
            "module in the current folder."
        ) from error


if __name__ == "__main__":
    typer.run(train)
