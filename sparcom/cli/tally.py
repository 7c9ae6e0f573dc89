"""What became of each movie of a batch: the table ``summary.csv``."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sparcom._spreadsheet import csv_text
from sparcom.cli import terminal
from sparcom.errors import InputError
from sparcom.io import atomic_write

_HEADER = ["Movie", "Verdict", "Warnings", "PSF FWHM", "Separation", "Unit", "Output"]
# Excel reads UTF-8 only if it begins with its mark.
_ENCODING = "utf-8-sig"


def grade_of(record: Mapping[str, Any]) -> str:
    """Return the first word of an image's verdict."""
    return record.get("verdict", "Unknown").partition(":")[0]


def enter(table: Path, source: Any, target: Path, record: Mapping[str, Any]) -> None:
    """Enter a movie by its image's record, in which images of earlier releases lack facts.

    Its row takes the place of its image's earlier one. Other batches' rows stay.
    """
    used = record.get("used", {})
    channels = used.get("channels", {"": used}).values()
    pixel = used.get("camera_pixel")
    widths = [one.get("fwhm_pixels", 0) * (pixel or 1) for one in channels]
    separations = [one.get("separation") for one in channels]
    figures = ["; ".join(f"{n:.4g}" for n in own if n) for own in (widths, separations)]
    unit = "nm" if pixel else "camera pixels" * bool(used)
    warnings = " ".join(record.get("warnings", ()))
    row = [str(source), grade_of(record), warnings, *figures, unit, target.name]

    try:
        rows = [_HEADER]
        if table.exists():
            with table.open(encoding=_ENCODING, errors="replace", newline="") as file:
                rows = list(filter(None, csv.reader(file)))
        if rows[:1] != [_HEADER]:
            raise InputError("It is not a table of ours, or has been changed. Rename it.")
        by_image = {one[-1].removeprefix("'"): one for one in [*rows, row]}
        with atomic_write(table, overwrite=True) as temporary:
            temporary.write_bytes(csv_text(by_image.values()).encode(_ENCODING, "backslashreplace"))
    except (InputError, OSError, csv.Error) as error:  # as when it is open in Excel
        terminal.say("Warning", f"{table} has no row for {source}. {error}")
