"""``sparcom info``: how a file is understood, and how an image was made."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sparcom import settings
from sparcom.cli import terminal
from sparcom.errors import InputError
from sparcom.io import describe, read_record
from sparcom.options import Options


def run_info(source: str, picks: dict[str, Any]) -> None:
    """Print a file's axes and scale, and what an image stores about its run."""
    made = []
    with suppress(InputError):
        match record := read_record(source):
            case {"arguments": list(inputs), "options": dict(stored)}:
                made = [*_findings(record), ("Made by", settings.command(map(str, inputs), stored))]
                if stored.get("volume") and not stored.get("window") and not picks.get("axes"):
                    # A movie's reader takes ImageJ's slices for time.
                    picks["axes"] = "ZCYX" if "channels" in record.get("used", ()) else "ZYX"
    terminal.table([*describe(source, **Options.of(picks).picks).rows(), *made])


def _findings(record: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if "shows" in record:
        yield "Shows", f"the {record['shows']} of an image"
    if "verdict" in record:
        yield "Verdict", str(record["verdict"])
    yield from (("Warning", str(text)) for text in record.get("warnings") or ())
    if "methods" in record:
        yield "Methods", str(record["methods"])
    if "preparation" in record["options"]:
        yield "Prepared by", "steps from Python, which are not stored"
