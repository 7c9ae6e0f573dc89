"""Self-contained pages from the templates, in which a user's text is always text."""

import base64
import hashlib
import unicodedata
from typing import Any

import jinja2
from markupsafe import Markup

from sparcom._version import __version__


def render(template: str, **values: Any) -> str:
    """Return the page that a file in ``templates`` makes of these values."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sparcom._report"),
        autoescape=True,
        finalize=_legible,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["sha256"] = lambda text: hashlib.sha256(text.encode()).digest()
    return environment.get_template(template).render(values, version=__version__)


def _legible(text: object) -> object:
    """Spell out control characters, and the bytes of a file name that are not UTF-8."""
    if not isinstance(text, str) or isinstance(text, Markup) or text.isprintable():
        return text

    def spelt(character: str) -> str:
        if "\udc80" <= character <= "\udcff":
            return f"\\x{ord(character) - 0xDC00:02x}"
        hidden = unicodedata.category(character) in ("Cc", "Cf", "Cs")
        return ascii(character)[1:-1] if hidden else character

    return "".join(map(spelt, text))
