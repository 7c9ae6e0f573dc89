"""A result for the eye: a preview, and one self-contained page on how far to trust it."""

from __future__ import annotations

import base64
import hashlib
import unicodedata
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup

from sparcom._report import charts, maps, pictures, views
from sparcom._report.panels import side_by_side
from sparcom._version import __version__
from sparcom.quality import summary
from sparcom.quality.summary import verdict

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

# Windows of a time-lapse, which with the mean image make two rows of three, and their pixels.
_WINDOWS = 5
_WINDOW_SIDE = 640


def report(result: Reconstruction) -> str:
    """Return the report's HTML."""
    tools = {"charts": charts, "maps": maps, "pictures": pictures, "views": views}
    return render("report.html", run=result, words=summary, verdict=verdict, **tools)


def preview(result: Reconstruction, kind: str = "png") -> bytes:
    """Return the diffraction-limited image beside the super-resolved one, as png, pdf or svg."""
    if views.is_time_lapse(result):
        panels, scale = views.windows(result, _WINDOWS, _WINDOW_SIDE)
    else:
        [sharp], scale = views.sharp(result, [result.image])
        panels = {"SPARCOM": sharp}
    grade, grounds = verdict(result)
    return side_by_side(
        {"Diffraction-limited": views.mean(result)} | panels,
        result.mean.shape[-2:],
        summary.camera_pixel(result),
        depths=scale,
        channels=tuple(result.channels),
        cautions=() if grade == "Good" else (f"{grade}: {grounds}.", *result.warnings),
        kind=kind,
    )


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
