"""``sparcom reconstruct``: one movie, or a batch of them."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparcom import settings
from sparcom.cli import terminal
from sparcom.cli.inputs import as_many_movies, as_one_movie, without_repeats
from sparcom.cli.loading import quick_imports
from sparcom.errors import InputError
from sparcom.io import read_record
from sparcom.options import Options

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

# In a batch, the files that go with each image are named after it, with these endings.
_EXTRAS = {"uncertainty": ".uncertainty.tif", "preview": ".png", "report": ".html"}


def reconstruct_all(inputs: list[str], output: str, given: Mapping[str, Any]) -> int:
    """Reconstruct into a file or a folder, and return the exit status."""
    options = settings.resolve({"quality": True, **given})
    is_image = output.lower().endswith((".tif", ".tiff"))
    if (
        (len(inputs) > 1 and not is_image)
        or os.path.isdir(output)
        or output.endswith(("/", os.sep))
    ):
        return _batch(as_many_movies(inputs, options), Path(output), options)
    if not is_image:
        raise InputError(
            f"The output {output} must end in .tif or .ome.tif for an image, or in / for a folder."
        )
    reconstruct_one(as_one_movie(inputs), output, options)
    return 0


def reconstruct_one(source: Any, output: str | Path, options: Options) -> "Reconstruction":
    """Reconstruct one movie, and print what was found."""
    with terminal.progress_bar() as progress:
        with quick_imports():
            from sparcom.api import run

        result = run(source, options, output, progress)
    paths = (output, options.uncertainty, options.preview, options.report)
    written = ", ".join(str(path) for path in paths if path)
    terminal.table([*result.summary().items(), ("Wrote", written)])
    for kind, texts in (("Note", result.notes), ("Warning", result.warnings)):
        for text in texts:
            terminal.say(kind, text)
    return result


def make_folder(folder: Path) -> None:
    """Create an output folder if it is missing."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Can't make the folder {folder}: {error.strerror}. Choose another."
        ) from error


def _batch(inputs: list[str], folder: Path, options: Options) -> int:
    targets = _targets(inputs, folder)
    make_folder(folder)
    done = skipped = failed = 0
    for source, target in targets.items():
        extras: dict[str, Any] = {
            name: str(target.with_name(target.stem + ending))
            for name, ending in _EXTRAS.items()
            if getattr(options, name)
        }
        try:
            ours = (
                target.exists()
                and not options.overwrite
                and _require_same_run(source, target, options)
            )
            if ours and all(map(os.path.exists, extras.values())):
                skipped += 1
                terminal.table([("Skipped", f"{source}: {target} is finished")])
            else:
                reconstruct_one(
                    source, target, replace(options, overwrite=options.overwrite or ours, **extras)
                )
                done += 1
        except Exception as error:  # whatever one file does, the others get their turn
            failed += 1
            cause = str(error) if isinstance(error, InputError) else repr(error)
            terminal.say("Error", f"{source} failed. {cause}")
    terminal.table([("Batch", f"{done} done, {skipped} skipped, {failed} failed")])
    return 2 if failed else 0


def _targets(inputs: list[str], folder: Path) -> dict[str, Path]:
    """Name each image after its movie, refusing names that collide."""
    owners: dict[str, str] = {}
    targets = {}
    for source in without_repeats(inputs):
        path = Path(os.path.abspath(source))
        if not path.exists() and re.search(r"[*?[]", path.name):
            path = path.parent
        is_plain_folder = path.is_dir() and path.suffix.lower() != ".zarr"
        stem = path.name if is_plain_folder else re.sub(r"(?i)\.ome$", "", path.stem)
        targets[source] = target = folder / f"{stem}.tif"
        if (other := owners.setdefault(target.name.casefold(), source)) != source:
            raise InputError(f"{other} and {source} would both be written to {target}. Rename one.")
    taken = {os.path.realpath(source): source for source in inputs}
    for target in targets.values():
        if source := taken.get(os.path.realpath(target)) or taken.get(os.path.realpath(folder), ""):
            raise InputError(
                f"The images would be written over or into {source}. Choose another folder."
            )
    return targets


def _require_same_run(source: str, target: Path, options: Options) -> bool:
    """Return True if `target` is the finished image of this movie with these settings."""
    from sparcom.pipeline import selection

    try:
        record = read_record(target)
    except InputError:
        record = {}
    with selection.open_source(source, options) as movie:
        fingerprint = selection.fingerprint(selection.select(movie, options))
    if record.get("options") != settings.stored(options):
        cause = "was not made with these settings"
    elif record.get("fingerprint") != fingerprint:
        cause = "was made from another movie"
    elif os.path.exists(source) and os.path.getmtime(source) > target.stat().st_mtime:
        cause = "is older than its movie"
    else:
        return True
    raise InputError(f"{target} exists, but {cause}. Choose another folder, or give --overwrite.")
