"""The ``sparcom`` command. Anything heavy is imported only once a command runs."""

import inspect
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from sparcom._version import __version__
from sparcom.cli import terminal
from sparcom.errors import InputError
from sparcom.options import PICKS, Options, flag

app = typer.Typer(
    help="Super-resolved images from short movies of densely blinking emitters.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Command = Callable[..., None]


def _taking(*names: str) -> Callable[[Command], Command]:
    """Give a command a flag for each named option, or for all. A flag that isn't typed is None."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        *parameters, _ = signature.parameters.values()
        for option in (o for o in fields(Options) if not names or o.name in names):
            about, spelling = option.metadata, flag(option.name)
            kind = about["kind"].typed
            if kind is bool and option.name != "overwrite":
                spelling += "/" + flag(f"no_{option.name}")
            typed = typer.Option(
                spelling,
                help=about["help"] + (f" Default: {option.default}." if option.default else ""),
                metavar=about["metavar"] or " ",
                rich_help_panel=about["group"],
                show_default=False,
            )
            annotation: Any = Annotated[kind | None, typed]
            keyword = inspect.Parameter.KEYWORD_ONLY
            parameters.append(
                inspect.Parameter(option.name, keyword, default=None, annotation=annotation)
            )
            command.__annotations__[option.name] = annotation
        command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return command

    return decorate


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sparcom {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command()
@_taking()
def reconstruct(
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT", help="A movie: a file, or a folder or pattern of frames."),
    ],
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="A .tif or .ome.tif, or a folder for one image of each INPUT.",
        ),
    ],
    **given: Any,
) -> None:
    """Turn a movie into a super-resolved image. The PSF, noise and weights come from the movie."""
    from sparcom.cli.runs import reconstruct_all

    raise typer.Exit(
        reconstruct_all(inputs, output, {k: v for k, v in given.items() if v is not None})
    )


@app.command()
@_taking(*PICKS)
def info(
    source: Annotated[
        str, typer.Argument(metavar="FILE", help="A movie, or an image that sparcom made.")
    ],
    **picks: Any,
) -> None:
    """Show how a file is understood: its axes, its pixel size, and any stored settings."""
    from sparcom.io import describe, read_record
    from sparcom.settings import command

    rows = describe(source, **picks).rows()
    with suppress(InputError):
        match read_record(source):
            case {"arguments": list(inputs), "options": dict(settings)}:
                rows.append(("Made by", command([str(word) for word in inputs], settings)))
    terminal.table(rows)


@app.command()
def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where to write the files.")
    ] = Path("sparcom-demo"),
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that exist.")
    ] = False,
) -> None:
    """Simulate a movie, reconstruct it, and write the images, a picture and a report."""
    from sparcom.cli.demo import run_demo

    run_demo(output, overwrite)


def main() -> None:
    """Run the command. Bad input ends it with one line and status 2."""
    # Exiting, unlike dying, tidies the files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="sparcom")
    except SystemExit as ending:
        if isinstance(ending.code, int) and ending.code > 128:
            # The files are tidy by now, and a normal exit would wait for the running tiles.
            sys.stdout.flush()
            os._exit(ending.code)
        raise
    except InputError as error:
        terminal.say("Error", str(error))
        sys.exit(2)
    except MemoryError:
        terminal.say(
            "Error", "There is not enough memory. Lower --factor or --workers, or use --roi."
        )
        sys.exit(2)
