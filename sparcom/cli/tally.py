"""What became of each movie of a batch: the table ``summary.csv``, and the last line."""

import csv
from collections import Counter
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


class Tally:
    """Counts outcomes and verdicts, and keeps the table in `folder` up to date, if there is one."""

    def __init__(self, folder: Path | None) -> None:
        self.outcomes = Counter(done=0, skipped=0, failed=0)
        self._verdicts: Counter[str] = Counter()
        self._path = folder and folder / "summary.csv"

    def add(self, source: Any, target: Path, outcome: str, record: Mapping[str, Any]) -> None:
        """Enter a movie by its image's record, in which images of earlier releases lack facts."""
        grade = record.get("verdict", "Unknown").partition(":")[0]
        self.outcomes[outcome] += 1
        if outcome != "failed":
            self._verdicts[grade] += 1
        used = record.get("used", {})
        channels = used.get("channels", {"": used}).values()
        pixel = used.get("camera_pixel")
        widths = [one.get("fwhm_pixels", 0) * (pixel or 1) for one in channels]
        separations = [one.get("separation") for one in channels]
        figures = ["; ".join(f"{n:.4g}" for n in own if n) for own in (widths, separations)]
        unit = "nm" if pixel else "camera pixels" * bool(used)
        warnings = " ".join(record.get("warnings", ()))
        self._write([str(source), grade, warnings, *figures, unit, target.name])

    def line(self) -> str:
        """Return the counts in words."""
        groups = (self.outcomes.items(), self._verdicts.most_common())
        return "; ".join(", ".join(f"{n} {word}" for word, n in one) for one in groups if one)

    def _write(self, row: list[str]) -> None:
        """Put a row in place of its image's earlier one. Other batches' rows stay."""
        if self._path is None:
            return
        try:
            rows = [_HEADER]
            if self._path.exists():
                with self._path.open(encoding=_ENCODING, errors="replace", newline="") as file:
                    rows = list(filter(None, csv.reader(file)))
            if rows[:1] != [_HEADER]:
                raise InputError("It is not a table of ours, or has been changed. Rename it.")
            by_image = {one[-1].removeprefix("'"): one for one in [*rows, row]}
            with atomic_write(self._path, overwrite=True) as temporary:
                text = csv_text(by_image.values())
                temporary.write_bytes(text.encode(_ENCODING, "backslashreplace"))
        except (InputError, OSError, csv.Error) as error:  # as when it is open in Excel
            terminal.say("Warning", f"{self._path} has no row for {row[0]}. {error}")
