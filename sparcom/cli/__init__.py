"""The ``sparcom`` command. Anything heavy is imported only once a command runs."""

import inspect
import io
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from sparcom import settings
from sparcom._version import __version__
from sparcom.cli import terminal
from sparcom.cli.process import load_pipeline
from sparcom.errors import InputError, cause_of
from sparcom.options import OPTICS, OPTIONS, PICKS, Options, flag, names_in

# Typer's help shows a Python type, such as <bool>, unless a switch has this blank for its value.
# It always shows an argument's type, so arguments are hidden and each command's text explains them.
_NO_VALUE = " "


class _PlainHelpFlag:
    def get_help_option(self, ctx: Any) -> Any:
        option = super().get_help_option(ctx)  # type: ignore[misc]
        option.metavar = _NO_VALUE
        return option


class _Command(_PlainHelpFlag, TyperCommand):
    pass


class _Group(_PlainHelpFlag, TyperGroup):
    pass


app = typer.Typer(
    cls=_Group,
    help="Super-resolved images from short movies of densely blinking emitters.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Command = Callable[..., None]


def _taking(*names: str, repeated: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Give a command a flag for each named option. A flag that isn't typed is None.

    One that may be `repeated` gives a list.
    """

    def decorate(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        # Only Python can give the functions of a preparation.
        flags = [_flag(name, name in repeated) for name in names if name != "preparation"]
        command.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
        return command

    return decorate


def _flag(name: str, repeated: bool) -> inspect.Parameter:
    about = OPTIONS[name].metadata
    has_opposite = about["type"] is bool and name != "overwrite"
    option = typer.Option(
        flag(name) + f"/{flag('no_' + name)}" * has_opposite,
        help=settings.help_text(OPTIONS[name]),
        metavar=about["metavar"] or _NO_VALUE,
        rich_help_panel=about["group"],
        show_default=False,
    )
    kind: Any = list[about["type"]] if repeated else about["type"]  # type: ignore[valid-type]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=None, annotation=Annotated[kind | None, option])


def _output(text: str, metavar: str = "PATH") -> Any:
    return typer.Option("--output", "-o", metavar=metavar, help=text)


def _last_values(given: dict[str, Any]) -> dict[str, Any]:
    """Keep the last value of a repeated flag, but a PSF for each of several channels."""
    last = {name: value[-1] if isinstance(value, list) else value for name, value in given.items()}
    for name in ("channel", "position"):
        if len(values := dict.fromkeys(given[name] or ())) > 1:
            terminal.say(
                "Note",
                f"{flag(name)} is given more than once, and only {last[name]} is used. "
                f"For several, give {flag(name)} {','.join(values)} or {flag(name)} all.",
            )
    if Options.of({name: last[name] for name in ("channel", "views")}).several_channels:
        last |= {name: given[name] for name in OPTICS if len(given[name] or ()) > 1}
    return last


@app.callback(invoke_without_command=True)
def _root(
    version: bool = typer.Option(False, "--version", metavar=_NO_VALUE, help="Show the version."),
) -> None:
    if version:
        print(f"sparcom {__version__}")
        raise typer.Exit
    if os.environ.pop("NUMBA_DISABLE_JIT", "0") not in ("", "0"):  # before Numba reads it
        terminal.say("Note", "NUMBA_DISABLE_JIT is ignored, as sparcom's loops must be compiled.")


@app.command(cls=_Command)
@_taking(*OPTIONS, repeated=("channel", "position", *OPTICS))
def reconstruct(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT", hidden=True)],
    output: Annotated[str, _output("A .tif or .ome.tif, or a folder for one image of each INPUT.")],
    **given: Any,
) -> None:
    """Turn a movie into a super-resolved image. The PSF, noise and weights come from the movie.

    INPUT is a movie: a file, or a folder or pattern of frames.
    """
    given = _last_values(given)
    load_pipeline(given["method"])
    from sparcom.cli.runs import reconstruct_all

    raise typer.Exit(reconstruct_all(inputs, output, given))


@app.command(cls=_Command)
@_taking(
    *names_in("Method", "Optics", "Preparation", "Steps", "Running"),
    *(*PICKS, "frames", "roi", "sum_frames"),
    *("preview", "report", "quality", "overwrite"),
    repeated=("method", "lam", "iterations", "smooth", "fwhm"),
)
def compare(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT", hidden=True)],
    output: Annotated[
        list[str] | None,
        _output("A page (.html), a figure (.png), a table (.csv), or a folder for all three."),
    ] = None,
    **given: Any,
) -> None:
    """Rank methods and settings on a simulated twin of a movie, whose truth is known.

    INPUT is a movie. Repeat --method, --lam, --iterations, --smooth or --fwhm to try each value.
    If nothing is repeated and no --method is given, every method is tried.
    """
    load_pipeline(*given["method"] or ())
    from sparcom.cli.compare import run_comparison

    run_comparison(inputs, output or [], given)


@app.command(cls=_Command)
@_taking(*PICKS)
def info(
    source: Annotated[str, typer.Argument(metavar="FILE", hidden=True)],
    **picks: Any,
) -> None:
    """Show how a file is understood: its axes, its pixel size, and an image's verdict and methods.

    FILE is a movie, or an image that sparcom made.
    """
    from sparcom.cli.info import run_info

    run_info(source, picks)


@app.command(cls=_Command)
@_taking("overwrite")
def demo(
    output: Annotated[Path, _output("Where to write the files.", "FOLDER")] = Path("sparcom-demo"),
    **given: Any,
) -> None:
    """Simulate a movie, reconstruct it, and write the images, a picture and a report."""
    load_pipeline()
    from sparcom.cli.demo import run_demo

    run_demo(output, bool(given["overwrite"]))


@app.command(cls=_Command)
@_taking(*PICKS)
def view(
    source: Annotated[str | None, typer.Argument(metavar="INPUT", hidden=True)] = None,
    **picks: Any,
) -> None:
    """Open a movie in napari, beside the controls that reconstruct it. Needs the extra napari.

    INPUT is a movie, or an image that sparcom made. Default: the demo's movie.
    """
    from sparcom import napari

    napari.view(source, **Options.of(picks).picks)


def main() -> None:
    """Run the command. Bad input ends it with one line and status 2.

    An interrupt ends it with status 128 plus the signal's number.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # as Python does for standard error
        sys.stdout.reconfigure(errors="backslashreplace")
    # Exiting, unlike dying, tidies the files. Typer does the same for Ctrl-C.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    words = [os.path.expanduser(word) for word in sys.argv[1:]]  # Windows' shells leave the ~
    try:
        # Given the words, Typer does not expand patterns, which may stand for one movie.
        app(words, prog_name="sparcom")
    except SystemExit as ending:
        if isinstance(ending.code, int) and ending.code > 128:
            sys.stdout.flush()
            os._exit(ending.code)  # a normal exit would wait for the running tiles
        raise
    except (InputError, MemoryError) as error:
        terminal.say("Error", cause_of(error))
        sys.exit(2)
