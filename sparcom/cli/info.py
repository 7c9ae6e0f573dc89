"""``sparcom info``: how a file is understood, and how an image was made."""

from contextlib import suppress
from typing import Any

from sparcom import settings
from sparcom.cli import terminal
from sparcom.errors import InputError
from sparcom.io import describe, read_record
from sparcom.options import Options


def run_info(source: str, picks: dict[str, Any]) -> None:
    """Print a file's axes and scale, and what an image stores about its run."""
    made: list[tuple[str, Any]] = []
    with suppress(InputError):
        match record := read_record(source):
            case {"arguments": list(inputs), "options": dict(stored)}:
                steps = "steps from Python, which are not stored"
                made = [
                    ("Shows", "shows" in record and f"the {record['shows']} of an image"),
                    ("Verdict", record.get("verdict")),
                    *(("Warning", text) for text in record.get("warnings") or ()),
                    ("Methods", record.get("methods")),
                    ("Prepared by", "preparation" in stored and steps),
                    ("Made by", settings.command(map(str, inputs), stored)),
                ]
                if stored.get("volume") and not stored.get("window") and not picks.get("axes"):
                    # A movie's reader takes ImageJ's slices for time.
                    picks["axes"] = "ZCYX" if "channels" in record.get("used", ()) else "ZYX"
    rows = describe(source, **Options.of(picks).picks).rows()
    terminal.table([*rows, *((label, str(text)) for label, text in made if text)])
