"""``sparcom compare``: rank methods and settings on one movie."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from sparcom import settings
from sparcom.cli import terminal
from sparcom.cli.inputs import as_one_movie
from sparcom.cli.runs import is_folder, make_folder
from sparcom.comparison import compare
from sparcom.comparison.result import SUFFIXES, aligned, checked_suffix
from sparcom.io import check_output


def run_comparison(inputs: list[str], outputs: list[str], given: Mapping[str, Any]) -> None:
    """Compare, print the table, and write the outputs. A flag that may repeat comes as a list."""
    options = {name: value for name, value in given.items() if value is not None}
    options |= {name: one[0] for name, one in options.items() if type(one) is list and not one[1:]}
    overwrite = bool(options.pop("overwrite", False))
    outputs = [*outputs, *filter(None, (options.pop(n, None) for n in ("report", "preview")))]
    paths = list(dict.fromkeys(path for output in outputs for path in _files(output)))
    for path in paths:
        checked_suffix(path)
        check_output(path, overwrite=overwrite, inputs=inputs)

    with terminal.progress_bar() as progress:
        comparison = compare(as_one_movie(inputs), progress=progress, **options)
    for line in aligned(comparison.table()):
        typer.echo(terminal.printable(line))
    typer.echo()
    # The command runs the best setting on all that the user chose of the movie.
    best = comparison.results[comparison.best]
    stored = {name: one for name, one in best.settings.items() if name != "roi" or name in options}
    command = settings.command(best.provenance.arguments, stored)
    terminal.table([*comparison.summary().items(), ("To use it", command)])
    terminal.remarks(comparison.notes, comparison.warnings)
    for path in paths:
        comparison.save(path, overwrite=overwrite)
    if paths:
        terminal.table([("Wrote", ", ".join(map(str, paths)))])


def _files(output: str) -> list[Path]:
    """Return the file that an output names, or one of each kind if it names a folder."""
    path = Path(output).expanduser()
    if not is_folder(output):
        return [path]
    make_folder(path)
    return [path / f"comparison{suffix}" for suffix in SUFFIXES]
