"""A comparison for the eye: the real images side by side, and one self-contained page."""

import math
import textwrap
from collections.abc import Mapping
from importlib import resources
from pathlib import PurePath
from xml.etree.ElementTree import Element, tostring

from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from numpy.typing import NDArray
from scipy import ndimage

from sparcom._report import pictures
from sparcom._report.markup import embedded, tag
from sparcom._report.panels import figure_png
from sparcom._version import __version__
from sparcom.comparison.scores import Scores
from sparcom.quality.findings import camera_pixel
from sparcom.result import Reconstruction
from sparcom_ops.simulation import Simulation

_PANEL = 3.2  # inches
_ACROSS = 4  # panels
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
.ranking { overflow-x: auto; }
.ranking table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
.ranking th, .ranking td { padding: 0.4rem 0.6rem; text-align: left; overflow-wrap: normal; }
.ranking td { border-top: 1px solid var(--rule); }
.ranking tbody tr:first-child { font-weight: 650; }
"""
_COLUMNS = {
    "Fidelity": "The correlation with the truth on the twin, which gives the ranking. The real "
    "movie's figure may differ.",
    "Halves agree": "The same correlation between the images from two halves of the real movie. "
    "A low one means chance detail, but blur also gives a high one.",
    "Splits lines": "The closest two lines that are drawn as two, by simulation.",
    "Splits a band": "The narrowest solid band that is falsely drawn as two lines. From this width "
    "on, a pair of lines in the image may be one band.",
    "Seconds": "The time for the twin, without the checks.",
}


def figure(scores: Scores) -> bytes:
    """Return the real images as one PNG, in the order of their fidelity on the twin."""
    first = scores.results[scores.best]
    panels = {"Diffraction-limited": pictures.mean_levels(first.mean)}
    for name, score in scores.fidelity.items():
        title = f"{textwrap.fill(name, 36)}\n{score:.3f} on the twin"
        panels[title] = pictures.sharp_levels(scores.results[name].image)
    return _grid(panels, first)


def page(scores: Scores) -> str:
    """Return the page, which holds its own pictures and style."""
    best = scores.results[scores.best]
    name = PurePath(best.source).name
    style = Element("style")
    style.text = (
        resources.files("sparcom._report").joinpath("report.css").read_text("utf-8") + _STYLE
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{name} · SPARCOM comparison"),
        tag("link", rel="icon", href="data:,"),
        style,
    )
    images = figure(scores)
    main = tag(
        "main",
        _facts(scores.summary()),
        _remarks("doubtful", scores.warnings),
        _remarks("unchecked", scores.notes),
        tag("section", tag("h2", "Ranking"), _table(scores.table()), _facts(_COLUMNS)),
        tag("section", tag("h2", "The real movie"), embedded(images, "Each method's image")),
        _twin(scores.twin, best),
    )
    body = tag(
        "body",
        tag("header", tag("p.kicker", "SPARCOM comparison"), tag("h1", name)),
        main,
        tag("footer", f"Made by sparcom {__version__}. This page needs no network."),
    )
    return "<!DOCTYPE html>\n" + tostring(tag("html", head, body, lang="en"), "unicode", "html")


def _facts(facts: Mapping[str, str]) -> Element:
    lines = (tag("div", tag("dt", label), tag("dd", text)) for label, text in facts.items())
    return tag("dl.card.facts", *lines)


def _remarks(grade: str, texts: tuple[str, ...]) -> Element | None:
    items = [tag("li", text) for text in texts]
    return tag(f"section.verdict.{grade}", tag("ul", *items)) if items else None


def _table(table: list[tuple[str, ...]]) -> Element:
    header, *rows = table
    body = tag("tbody")
    for *cells, last in rows:
        wide = tag("td", last, colspan=str(len(header) - len(cells)))
        body.append(tag("tr", *(tag("td", cell) for cell in cells), wide))
    head = tag("thead", tag("tr", *(tag("th", title, scope="col") for title in header)))
    return tag("div.card.ranking", tag("table", head, body))


def _twin(twin: Simulation, best: Reconstruction) -> Element:
    panels = {
        "The real image": pictures.sharp_levels(best.image),
        # Emitters are points, which a blur of one image pixel joins into lines.
        "The twin's truth": pictures.sharp_levels(ndimage.gaussian_filter(twin.truth(), 1)),
    }
    caution = (
        "The twin's structure is drawn from an image of the movie, so it has no detail that the "
        "movie does not show. It has no depth, drift or faulty pixels, so it can't tell which "
        "method copes best with those."
    )
    picture = embedded(_grid(panels, best), "The twin beside the real image")
    return tag("section", tag("h2", "The twin"), tag("p", caution), picture)


def _grid(panels: Mapping[str, NDArray], result: Reconstruction) -> bytes:
    """Return levels under their titles, in rows, with a scale bar. All show the result's field."""
    down = math.ceil(len(panels) / _ACROSS)
    across = math.ceil(len(panels) / down)
    rows, columns = result.mean.shape
    height = _PANEL * min(rows / columns, 2) + 0.5  # and room for the title
    drawing = Figure((across * _PANEL, down * height), dpi=128, layout="constrained")
    for number, (title, levels) in enumerate(panels.items(), 1):
        axes = drawing.add_subplot(down, across, number)
        axes.imshow(levels, pictures.COLOURS, vmin=0, vmax=1, extent=(0, columns, rows, 0))
        axes.set_title(title, size=10, usetex=False, parse_math=False)
        axes.set_axis_off()
    share, label = pictures.scale_bar(columns, camera_pixel(result))
    first = drawing.axes[0]
    first.add_artist(
        AnchoredSizeBar(first.transData, share * columns, label, 4, color="w", frameon=False)
    )
    return figure_png(drawing)
