"""HTML as a tree, in which a string is always text and never markup."""

import base64
import hashlib
import re
import unicodedata
from collections.abc import Iterable
from importlib import resources
from xml.etree.ElementTree import Element, tostring

from sparcom._version import __version__

Child = Element | str | None

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def document(kind: str, source: str, *content: Child) -> str:
    """Return a page about a movie, which holds its own pictures, style and script."""
    name = re.split(r"[/\\]", source.rstrip("/\\"))[-1]
    script = _asset("script", "report.js")
    digest = base64.b64encode(hashlib.sha256((script.text or "").encode()).digest()).decode()
    policy = f"{_POLICY}; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{name} · SPARCOM {kind}"),
        tag("link", rel="icon", href="data:,"),
        _asset("style", "report.css"),
    )
    body = tag(
        "body",
        tag("header", tag("p.kicker", f"SPARCOM {kind}"), tag("h1", name)),
        tag("main", *content),
        tag("footer", f"Made by sparcom {__version__}. This page needs no network."),
        script,
    )
    return "<!DOCTYPE html>\n" + tostring(tag("html", head, body, lang="en"), "unicode", "html")


def _asset(name: str, file: str) -> Element:
    element = Element(name)
    element.text = resources.files(__package__).joinpath(file).read_text("utf-8")
    return element


def section(name: str, title: str, *content: Child) -> Element:
    """Return a part of a page under its heading. A link can lead to its `name`."""
    return tag("section", tag("h2", title), *content, id=name)


def facts(rows: Iterable[tuple[str, str]]) -> Element:
    """Return a card with a line for each label and text."""
    lines = [tag("div", tag("dt", label), tag("dd", text)) for label, text in rows]
    return tag("dl.card.facts", *lines)


def bullets(texts: Iterable[str]) -> Element | None:
    """Return a list of the texts, if there are any."""
    items = [tag("li", text) for text in texts]
    return tag("ul", *items) if items else None


def tag(name: str, /, *children: Child, **attributes: str) -> Element:
    """Return an element. ``"p.note"`` is a ``p`` of class ``note``, and None is no child.

    Examples
    --------
    >>> from xml.etree.ElementTree import tostring
    >>> tostring(tag("p.note", "<b>", tag("i", "!"), aria_label="x"), "unicode")
    '<p aria-label="x" class="note">&lt;b&gt;<i>!</i></p>'
    """
    name, *classes = name.split(".")
    element = Element(name, {k.replace("_", "-"): _legible(v) for k, v in attributes.items()})
    if classes:
        element.set("class", " ".join(classes))
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child and len(element):
            element[-1].tail = (element[-1].tail or "") + _legible(child)
        elif child:
            element.text = (element.text or "") + _legible(child)
    return element


def embedded(png: bytes, description: str, name: str = "img") -> Element:
    """Return a picture that is part of the page."""
    return tag(name, src="data:image/png;base64," + base64.b64encode(png).decode(), alt=description)


def _legible(text: str) -> str:
    """Spell out control characters, and the bytes of a file name that are not UTF-8."""

    def spelt(character: str) -> str:
        if "\udc80" <= character <= "\udcff":
            return f"\\x{ord(character) - 0xDC00:02x}"
        hidden = unicodedata.category(character) in ("Cc", "Cf", "Cs")
        return ascii(character)[1:-1] if hidden else character

    return text if text.isprintable() else "".join(map(spelt, text))
