"""What the plugin calls each option, in its form and in messages that name flags."""

import re
from html import escape

from sparcom.options import OPTIONS

# Any other option is called by its own name.
_LABELS = {
    "weights": "Trained network",
    "lam": "Weight (lam)",
    "smooth": "Smoothing",
    "fwhm": "PSF width",
    "na": "Numerical aperture",
    "psf": "PSF file",
    "psf_pixel_size": "PSF pixel size",
    "psf_step": "PSF step",
    "roi": "Region",
    "z": "Plane",
    "step": "Window step",
    "settings": "Settings from",
    "quality": "Quality checks",
    "follow": "Follow the recording",
    "idle": "Idle seconds",
    "report": "Open report",
}
_FLAG = re.compile(r"(?<![^\s(])--(no-)?([a-z]+(?:-[a-z]+)*)\b")
#: An orange that can be read in napari's dark theme and in its light one.
ALERT = "#d9822b"


def label(name: str) -> str:
    """Return what an option's field is called."""
    return _LABELS.get(name) or name.replace("_", " ").capitalize()


def with_fields(text: str) -> str:
    """Return a message as HTML, with the names of fields in place of the command's flags."""

    def field(flag: re.Match[str]) -> str:
        name = flag[2].replace("-", "_")
        if name not in OPTIONS:
            return flag[0]
        return f"“{label(name)}”" + (" off" if flag[1] else "")

    return escape(_FLAG.sub(field, text))


def alert(text: str) -> str:
    """Return a message as a paragraph that catches the eye."""
    return f'<p style="color: {ALERT}">{with_fields(text)}</p>'


def paragraphs(rows: dict[str, str]) -> str:
    """Return texts as paragraphs, each after its label."""
    return "".join(f"<p><b>{escape(key)}:</b> {with_fields(rows[key])}</p>" for key in rows)
