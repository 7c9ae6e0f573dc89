"""The ``sparcom`` command. Anything heavy is imported only once a command runs."""

import inspect
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from sparcom import settings
from sparcom._system import windows
from sparcom._version import __version__
from sparcom.cli import terminal
from sparcom.cli.loading import load_pylops_for, quick_imports
from sparcom.cli.stopping import stoppable
from sparcom.errors import InputError
from sparcom.options import PICKS, SPOTS, Options, flag, names_in
from sparcom.options.kinds import INDICES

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
    """Give a command a flag for each named option, or for all. A flag that isn't typed is None.

    One that may be `repeated` gives a list.
    """

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        *parameters, _ = signature.parameters.values()
        for option in (o for o in fields(Options) if not names or o.name in names):
            about = option.metadata
            spelling = flag(option.name)
            kind = about["kind"].typed
            if kind is list:  # only Python can give functions
                continue
            if kind is bool and option.name != "overwrite":
                spelling += "/" + flag(f"no_{option.name}")
            if option.name in repeated:
                kind = list[kind]  # type: ignore[valid-type]
            typed = typer.Option(
                spelling,
                help=settings.help_text(option),
                metavar=about["metavar"] or _NO_VALUE,
                rich_help_panel=about["group"],
                show_default=False,
                parser=str if about["kind"] is INDICES else None,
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


def _output(text: str, metavar: str = "PATH") -> Any:
    return typer.Option("--output", "-o", metavar=metavar, help=text)


def _typed(flags: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def _last_values(given: dict[str, Any]) -> dict[str, Any]:
    """Keep the last value of a repeated flag, but a spot for each of several channels."""
    last = {name: value[-1] if isinstance(value, list) else value for name, value in given.items()}
    for name in ("channel", "position"):
        if len(values := dict.fromkeys(given.get(name, ()))) > 1:
            terminal.say(
                "Note",
                f"{flag(name)} is given more than once, and only {last[name]} is used. "
                f"For several, give {flag(name)} {','.join(values)} or {flag(name)} all.",
            )
    if Options(channel=last.get("channel"), views=last.get("views")).several_channels:
        last |= {name: given[name] for name in SPOTS if len(given.get(name, ())) > 1}
    return last


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sparcom {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            is_eager=True,
            metavar=_NO_VALUE,
            help="Show the version.",
        ),
    ] = False,
) -> None:
    if os.environ.pop("NUMBA_DISABLE_JIT", "0") not in ("", "0"):  # before Numba reads it
        terminal.say("Note", "NUMBA_DISABLE_JIT is ignored, as sparcom's loops must be compiled.")


@app.command(cls=_Command)
@_taking(repeated=("channel", "position", *SPOTS))
def reconstruct(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT", hidden=True)],
    output: Annotated[str, _output("A .tif or .ome.tif, or a folder for one image of each INPUT.")],
    **given: Any,
) -> None:
    """Turn a movie into a super-resolved image. The PSF, noise and weights come from the movie.

    INPUT is a movie: a file, or a folder or pattern of frames.
    """
    given = _last_values(_typed(given))
    with quick_imports():
        load_pylops_for(given.get("method"))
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
    with quick_imports():
        load_pylops_for(*given["method"] or ())
        from sparcom.cli.compare import run_comparison

    run_comparison(inputs, output or [], _typed(given))


@app.command(cls=_Command)
@_taking(*PICKS)
def info(
    source: Annotated[str, typer.Argument(metavar="FILE", hidden=True)],
    **picks: Any,
) -> None:
    """Show how a file is understood: its axes, its pixel size, and any stored settings.

    FILE is a movie, or an image that sparcom made.
    """
    from sparcom.io import describe, read_record

    made = []
    with suppress(InputError):
        match record := read_record(source):
            case {"arguments": list(inputs), "options": dict(stored)}:
                if "shows" in record:
                    made.append(("Shows", f"the {record['shows']} of an image"))
                if "preparation" in stored:
                    made.append(("Prepared by", "steps from Python, which are not stored"))
                made.append(("Made by", settings.command(list(map(str, inputs)), stored)))
                if stored.get("volume") and not stored.get("window") and not picks.get("axes"):
                    # A movie's reader takes ImageJ's slices for time.
                    picks["axes"] = "ZCYX" if "channels" in record.get("used", ()) else "ZYX"
    terminal.table([*describe(source, **Options(**picks).picks).rows(), *made])


@app.command(cls=_Command)
def demo(
    output: Annotated[Path, _output("Where to write the files.", "FOLDER")] = Path("sparcom-demo"),
    overwrite: Annotated[
        bool, typer.Option("--overwrite", metavar=_NO_VALUE, help="Replace files that exist.")
    ] = False,
) -> None:
    """Simulate a movie, reconstruct it, and write the images, a picture and a report."""
    with quick_imports():
        load_pylops_for()
        from sparcom.cli.demo import run_demo

    run_demo(output, overwrite)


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

    napari.view(source, **Options(**picks).picks)


def main() -> None:
    """Run the command. Bad input ends it with one line and status 2."""
    terminal.tolerate_any_encoding()
    words = sys.argv[1:]
    if windows.RUNNING:  # its shells leave the ~ to the program
        words = [os.path.expanduser(word) for word in words]
    try:
        with stoppable():
            # Given the words, Typer does not expand patterns, which may stand for one movie.
            app(words, prog_name="sparcom")
    except (InputError, MemoryError) as error:
        terminal.say("Error", terminal.cause_of(error))
        sys.exit(2)
