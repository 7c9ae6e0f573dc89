"""HTML as a tree, in which a string is always text and never markup."""

import base64
import unicodedata
from xml.etree.ElementTree import Element

Child = Element | str | None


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
