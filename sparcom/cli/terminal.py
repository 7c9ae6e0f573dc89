"""What the command prints. Names from files are shown as text, never read as markup."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import typer
from rich.console import Console
from rich.progress import Progress, SpinnerColumn

_COLOURS = {"Error": "red", "Warning": "yellow", "Note": "cyan"}
# Control characters, and those that break a line or reverse its direction.
_STEERING = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def say(kind: str, text: str) -> None:
    """Print an error, a warning or a note as one line on standard error."""
    label = typer.style(f"{kind}:", fg=_COLOURS[kind], bold=True)
    typer.echo(f"{label} {printable(text)}", err=True)


def tell(line: str) -> None:
    """Print a line of progress on standard error, above the bar if there is one."""
    print(printable(line), file=sys.stderr, flush=True)


def remarks(notes: Sequence[str], warnings: Sequence[str], prefix: str = "") -> None:
    """Print the notes on a run, and then its warnings."""
    for text in notes:
        say("Note", prefix + text)
    for text in warnings:
        say("Warning", prefix + text)


def table(rows: Sequence[tuple[str, str]]) -> None:
    """Print labelled lines."""
    width = max(len(label) for label, _ in rows)
    for label, text in rows:
        typer.echo(f"{typer.style(label.ljust(width), bold=True)}  {printable(text)}")


def printable(text: str) -> str:
    """Return text with a space for each character that could steer a terminal."""
    return _STEERING.sub(" ", text)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function that draws progress, if there is a terminal to draw on."""
    console = Console(stderr=True)
    columns = (SpinnerColumn(), *Progress.get_default_columns())
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    bar.add_task("Reading", total=None)

    def show(stage: str, done: int, total: int) -> None:
        [task] = bar.tasks
        if not done or stage != task.description:
            bar.remove_task(task.id)
            bar.add_task(stage, total=total if total > 1 else None)  # one job's bar just pulses
        bar.update(bar.task_ids[0], completed=done)

    with bar:
        yield show
