"""Keep Sphinx from misreading docstrings that are written to be read in a terminal."""

import re
from typing import Any

from sphinx.application import Sphinx

_FLAG = re.compile(r"(?<![^ (])--[a-z][a-z-]*(?![^ ,.;)])")


def flags_as_code(text: str) -> str:
    """Mark bare options as code, or their two hyphens would be typeset as a dash."""
    parts = re.split("(``.*?``)", text)
    return "".join(p if p.startswith("``") else _FLAG.sub(r"``\g<0>``", p) for p in parts)


def _tidy(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    lines[:] = map(flags_as_code, lines)
    if what in ("attribute", "property") and lines and ":" in lines[0]:
        lines[:0] = ["..", ""]  # Napoleon takes what precedes a colon on the first line for a type


def setup(app: Sphinx) -> dict[str, Any]:
    """Tidy each docstring before Napoleon reads it."""
    app.connect("autodoc-process-docstring", _tidy, priority=400)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
