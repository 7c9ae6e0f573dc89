"""What the command prints. Names from files are shown as text, never read as markup."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

import typer

_COLOURS = {"Error": "red", "Warning": "yellow", "Note": "cyan"}


def say(kind: str, text: str) -> None:
    """Print an error, a warning or a note as one line on standard error."""
    label = typer.style(f"{kind}:", fg=_COLOURS[kind], bold=True)
    typer.echo(f"{label} {_printable(text, sys.stderr)}", err=True)


def table(rows: Sequence[tuple[str, str]]) -> None:
    """Print labelled lines."""
    width = max(len(label) for label, _ in rows)
    for label, text in rows:
        typer.echo(f"{typer.style(label.ljust(width), bold=True)}  {_printable(text, sys.stdout)}")


def _printable(text: str, stream: TextIO) -> str:
    text = "".join(c if c.isprintable() else " " for c in text)
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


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
            if not done:  # one job has no share to show, so its bar pulses
                bar.remove_task(task)
                task = bar.add_task(stage, total=total if total > 1 else None)
            bar.update(task, completed=done)

        yield show
