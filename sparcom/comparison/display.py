"""A comparison for the eye: the real images side by side, and one self-contained page."""

from __future__ import annotations

from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

from scipy import ndimage

from sparcom._report import pictures
from sparcom._report.markup import bullets, document, embedded, facts, section, tag
from sparcom._report.panels import side_by_side
from sparcom.quality.summary import camera_pixel
from sparcom.result import Reconstruction
from sparcom_ops.simulation import Simulation

if TYPE_CHECKING:
    from sparcom.comparison.result import Comparison

_COLUMNS = {
    "Fidelity": "The correlation with the truth, which gives the ranking. If that is a twin's, the "
    "real movie's figure may differ.",
    "Halves agree": "The same correlation between the images from two halves of the real movie. "
    "A low one means chance detail, but blur also gives a high one.",
    "Splits lines": "The closest two lines that are drawn as two, by simulation.",
    "Splits a band": "The narrowest solid band that is falsely drawn as two lines. From this width "
    "on, a pair of lines in the image may be one band.",
    "Seconds": "The time for the scored image, without the checks.",
}


def figure(comparison: Comparison) -> bytes:
    """Return the real images as one PNG, in the order of their fidelity."""
    first = comparison.results[comparison.best]
    panels = {"Diffraction-limited": pictures.mean_levels(first.mean)}
    for name, score in comparison.fidelity.items():
        title = f"{name}\nfidelity {score:.3f}"
        panels[title] = pictures.sharp_levels(comparison.results[name].image)
    return side_by_side(panels, first.mean.shape, camera_pixel(first))


def page(comparison: Comparison) -> str:
    """Return the page: the choice, its warnings, the ranking, and the images."""
    best = comparison.results[comparison.best]
    return document(
        "comparison",
        best.source,
        facts(comparison.summary().items()),
        _remarks("doubtful", comparison.warnings),
        _remarks("unchecked", comparison.notes),
        section("ranking", "Ranking", _table(comparison.table()), facts(_COLUMNS.items())),
        section("images", "The real movie", embedded(figure(comparison), "Each method's image")),
        _twin(comparison.twin, best) if comparison.twin else None,
    )


def _remarks(grade: str, texts: tuple[str, ...]) -> Element | None:
    return tag(f"section.verdict.{grade}", bullets(texts)) if texts else None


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
    png = side_by_side(panels, best.mean.shape, camera_pixel(best))
    picture = embedded(png, "The twin beside the real image")
    return section("twin", "The twin", tag("p", caution), picture)
