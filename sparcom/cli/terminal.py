"""What the command prints. Names from files are shown as text, never read as markup."""

import codecs
import io
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import typer

from sparcom._system.shell import can_be_shown
from sparcom.errors import InputError
from sparcom.options import OUT_OF_MEMORY

_COLOURS = {"Error": "red", "Warning": "yellow", "Note": "cyan"}
# The symbols in our own texts. Any other is part of a name, and so is shown exactly, by its number.
_IN_ASCII = {"ℓ": "l", "×": "x", "²": "^2", "µ": "u", "±": "+/-", "−": "-", "…": "..."}


def say(kind: str, text: str) -> None:
    """Print an error, a warning or a note as one line on standard error."""
    label = typer.style(f"{kind}:", fg=_COLOURS[kind], bold=True)
    typer.echo(f"{label} {printable(text)}", err=True)


def remarks(notes: Sequence[str], warnings: Sequence[str]) -> None:
    """Print the notes on a run, and then its warnings."""
    for text in notes:
        say("Note", text)
    for text in warnings:
        say("Warning", text)


def cause_of(error: Exception) -> str:
    """Return what to tell the user about a failure."""
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    return str(error) if isinstance(error, InputError) else repr(error)


def table(rows: Sequence[tuple[str, str]]) -> None:
    """Print labelled lines."""
    width = max(len(label) for label, _ in rows)
    for label, text in rows:
        typer.echo(f"{typer.style(label.ljust(width), bold=True)}  {printable(text)}")


def printable(text: str) -> str:
    """Return text with a space for each character that could steer a terminal."""
    return "".join(c if can_be_shown(c) else " " for c in text)


def tolerate_any_encoding() -> None:
    """Spell out what the output can't encode, as when Windows redirects it in a code page."""
    codecs.register_error("sparcom", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="sparcom")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return _IN_ASCII.get(character) or ascii(character)[1:-1], error.start + 1


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None] | None]:
    """Yield a function that draws progress, or None if there is no terminal to draw on."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn

    columns = (SpinnerColumn(), *Progress.get_default_columns())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Reading", total=None)

        def show(stage: str, done: int, total: int) -> None:
            nonlocal task
            if not done or stage != bar.tasks[0].description:
                # One job has no share to show, so its bar pulses.
                bar.remove_task(task)
                task = bar.add_task(stage, total=total if total > 1 else None)
            bar.update(task, completed=done)

        yield show
