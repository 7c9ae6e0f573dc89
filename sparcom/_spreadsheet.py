"""Tables as CSV, in which a spreadsheet evaluates nothing."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

_FORMULA = re.compile(r"\s*[-+=@].*|[\t\r].*", re.DOTALL)
_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?%?", re.IGNORECASE)
_DATE = re.compile(r"\d[\d\s/:.-]*")


def csv_text(rows: Iterable[Sequence[str]]) -> str:
    """Return rows that each start with a name. An apostrophe marks what would not stay text."""
    text = io.StringIO()
    for name, *cells in rows:
        is_mistaken = any(kind.fullmatch(name) for kind in (_FORMULA, _NUMBER, _DATE))
        safe = (f"'{c}" if _FORMULA.fullmatch(c) and not _NUMBER.fullmatch(c) else c for c in cells)
        csv.writer(text).writerow([f"'{name}" if is_mistaken else name, *safe])
    return text.getvalue()
