"""``sparcom reconstruct``: a run for each movie."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from sparcom import settings
from sparcom.cli import tally, terminal
from sparcom.cli.inputs import as_many_movies, as_one_movie, without_repeats
from sparcom.errors import InputError, cause_of
from sparcom.execution import execute
from sparcom.follow import follow
from sparcom.io import read_record
from sparcom.methods.catalogue import choices, find_method
from sparcom.options import EXTRAS, Options
from sparcom.outputs import for_each_position
from sparcom.pipeline import selection
from sparcom.result import Reconstruction


def reconstruct_all(inputs: list[str], output: str, given: Mapping[str, Any]) -> int:
    """Reconstruct into a file or a folder, and return the exit status."""
    options = settings.resolve(given)
    is_image = output.lower().endswith((".tif", ".tiff"))
    if options.follow and not is_image:
        raise InputError("--follow makes one .tif of one movie. Give that as the output.")
    if is_folder(output) or (len(inputs) > 1 and not is_image):
        folder = Path(output).expanduser()
        runs = _in_folder(as_many_movies(inputs, options), folder, options)
        return _batch(runs, folder / "summary.csv")
    if not is_image:
        raise InputError(
            f"The output {output} must end in .tif or .ome.tif for an image, or in / for a folder."
        )
    source = as_one_movie(inputs)
    if options.several_positions:
        return _batch([(source, Path(output), options)], None)
    reconstruct_one(source, output, options)
    return 0


def reconstruct_one(
    source: Any, output: str | Path, options: Options, name: str = ""
) -> Reconstruction:
    """Reconstruct one movie, and print what was found. Notes and warnings start with `name`."""
    with terminal.progress_bar() as progress:
        if options.follow:
            result = follow(source, options, output, progress, lambda line, _: terminal.tell(line))
        else:
            result = execute(source, options, output, progress)
    paths = (output, options.uncertainty, options.preview, options.report)
    written = ", ".join(str(path) for path in paths if path)
    terminal.table([*result.summary().items(), ("Wrote", written)])
    terminal.remarks(result.notes, result.warnings, name)
    return result


def is_folder(output: str) -> bool:
    """Tell whether an output names a folder, which need not exist yet."""
    return output.endswith(("/", os.sep)) or os.path.isdir(os.path.expanduser(output))


def make_folder(folder: Path) -> None:
    """Create an output folder if it is missing."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Can't make the folder {folder}: {error.strerror}. Choose another."
        ) from error


def _in_folder(
    inputs: list[str], folder: Path, options: Options
) -> list[tuple[Any, Path, Options]]:
    """Return each movie with its image, and with the options that name its other files.

    Each image is named after its movie, and names that collide are refused.
    """
    endings = {name: ending for name, ending in EXTRAS.items() if getattr(options, name)}
    if options.preview and options.preview.lower().endswith((".pdf", ".svg")):
        endings["preview"] = Path(options.preview).suffix
    taken = {os.path.realpath(source): source for source in inputs}
    owners: dict[str, str] = {}
    runs = []
    for source in without_repeats(inputs):
        path = Path(os.path.abspath(source))
        if not path.exists() and re.search(r"[*?[]", path.name):
            path = path.parent
        is_plain_folder = path.is_dir() and path.suffix.lower() != ".zarr"
        stem = path.name if is_plain_folder else re.sub(r"(?i)\.ome$", "", path.stem)
        target = folder / f"{stem}.tif"
        if (other := owners.setdefault(target.name.casefold(), source)) != source:
            raise InputError(f"{other} and {source} would both be written to {target}. Rename one.")
        if lost := taken.get(os.path.realpath(target)) or taken.get(os.path.realpath(folder)):
            raise InputError(
                f"The images would be written over or into {lost}. Choose another folder."
            )
        extras: Any = {name: str(folder / (stem + end)) for name, end in endings.items()}
        runs.append((source, target, replace(options, **extras)))
    make_folder(folder)
    return runs


def _batch(runs: list[tuple[Any, Path, Options]], table: Path | None) -> int:
    """Make an image of each movie and position. Whatever one does, the others get their turn."""
    outcomes = Counter(done=0, skipped=0, failed=0)
    grades: Counter[str] = Counter()

    @contextmanager
    def isolated(source: Any, target: Path) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = cause_of(error)
            terminal.say("Error", f"{source} failed. {cause}")
            outcomes["failed"] += 1
            if table:
                tally.enter(table, source, target, {"verdict": "Failed", "warnings": [cause]})

    for source, target, options in runs:
        with isolated(source, target):
            for own, path in for_each_position(source, options, target):
                name = str(source) + f", position {own.position}" * options.several_positions
                with isolated(name, image := Path(path or target)):
                    outcome = _resume(source, image, own, name)
                    record = read_record(image)
                    outcomes[outcome] += 1
                    grades[tally.grade_of(record)] += 1
                    if table:
                        tally.enter(table, name, image, record)
    groups = filter(None, (outcomes.items(), grades.most_common()))
    counts = "; ".join(", ".join(f"{n} {word}" for word, n in one) for one in groups)
    terminal.table([("Batch", counts)])
    return 2 if outcomes["failed"] else 0


def _resume(source: Any, target: Path, options: Options, name: str) -> str:
    """Make an image unless it is finished, and return "done" or "skipped"."""
    if target.exists() and not options.overwrite:
        _require_same_run(source, target, options)
        extras = filter(None, (getattr(options, extra) for extra in EXTRAS))
        if all(map(os.path.exists, extras)):
            terminal.table([("Skipped", f"{name}: {target} is finished")])
            return "skipped"
        options = replace(options, overwrite=True)
    reconstruct_one(source, target, options, f"{name}: ")
    return "done"


def _require_same_run(source: Any, target: Path, options: Options) -> None:
    """Refuse a `target` that is not the finished image of this movie with these settings."""
    try:
        record = read_record(target)
    except InputError:
        record = {}
    with selection.selected(source, options) as channels:
        fingerprint = selection.fingerprint(*channels.values())
    # A pattern or a list has no time at which it last changed.
    changed = os.path.getmtime(source) if isinstance(source, str) and os.path.exists(source) else 0
    possible = (replace(options, method=method) for method in choices(options))
    same = next((one for one in possible if settings.stored(one) == record.get("options")), None)
    if same is None:
        cause = "was not made with these settings"
    elif record.get("used", {}).get("weights") != find_method(same).version:
        cause = "was not made with these settings, as the network's weights have changed"
    elif record.get("fingerprint") != fingerprint:
        cause = "was made from another movie"
    elif changed > target.stat().st_mtime:
        cause = "is older than its movie"
    else:
        return
    raise InputError(f"{target} exists, but {cause}. Choose another folder, or give --overwrite.")
