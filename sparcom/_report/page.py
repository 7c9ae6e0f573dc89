"""The report's layout: the verdict first, then the evidence, then how to repeat the run."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

import numpy as np

from sparcom._report import certainty, charts, images, misfit_map
from sparcom._report.markup import bullets, document, facts, section, tag
from sparcom.calibration.optics import length
from sparcom.quality.summary import about_separation, camera_pixel, misfit_share, with_unit
from sparcom.quality.verdict import verdict

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

_UNMEASURED = ("not measured", "give --quality")


def render(result: Reconstruction) -> str:
    """Return the report."""
    return document("report", result.source, *_content(result))


def _content(result: Reconstruction) -> Iterator[Element]:
    """Yield the page's parts. A composite shows its channels together, and then judges each."""
    yield _verdict(result)
    if not result.channels:
        yield from _evidence(result)
    else:
        yield section("image", "The image", images.composite(result))
    for number, (name, channel) in enumerate(result.channels.items(), 1):
        part = tag("article", tag("h1", name), _verdict(channel), *_evidence(channel))
        for element in part.iterfind("*[@id]"):
            element.set("id", f"{element.get('id')}-{number}")
        yield part
    rows = [*result.summary().items(), *(("Note", text) for text in result.notes)]
    yield section("run", "The run", facts(rows), _command(result))


def _verdict(result: Reconstruction) -> Element:
    grade, grounds = verdict(result)
    return tag(
        f"section.verdict.{grade.lower()}",
        tag("h2", f"Verdict: {grade.lower()}"),
        tag("p", f"{grounds[0].upper()}{grounds[1:]}."),
        bullets(result.warnings),
        id="warnings",
    )


def _headlines(result: Reconstruction) -> Element:
    camera = camera_pixel(result)
    window = result.settings.get("window")
    used = np.isfinite(result.brightness).sum()
    headlines = (
        ("Separation", *_separation(result)),
        ("Diffraction limit", length(result.calibration.psf.fwhm, camera), "the spot's FWHM"),
        ("Misfit", *_misfit(result)),
        ("Frames", f"{window or used:,}", "in each window" if window else "went into the image"),
    )
    cards = (
        tag("div.card", tag("dt", label), tag("dd.figure", value), tag("dd", remark))
        for label, value, remark in headlines
    )
    return tag("dl.headlines", *cards)


def _separation(result: Reconstruction) -> tuple[str, str]:
    if result.separation is None:
        reason = result.separation_reason
        return ("not measurable", reason) if reason else _UNMEASURED
    return with_unit(result, result.separation), about_separation(result)


def _misfit(result: Reconstruction) -> tuple[str, str]:
    misfit = result.misfit
    if misfit is None:
        return _UNMEASURED
    if misfit.verdict == "not measurable":
        return misfit.verdict if np.isnan(misfit.value) else "undecided", misfit.reason or ""
    return misfit_share(misfit), f"of the blinking's power: {misfit.verdict}"


def _evidence(result: Reconstruction) -> Iterator[Element]:
    """Yield what is known of one channel."""

    def pair(*cards: Element) -> Element:
        return tag("div.pair", *cards)

    yield _headlines(result)
    yield section("image", "The image", *images.comparisons(result), images.time_lapse(result))
    if result.windows:
        yield section("windows", "Is every window sound?", pair(*charts.windows(result)))
    yield section(
        "detail", "Which detail is real?", certainty.uncertainty(result), certainty.halves(result)
    )
    yield section("misfit", "Does the model fit the movie?", misfit_map.card(result))
    yield section("error", "Does the image give back the variance?", images.error_map(result))
    yield section(
        "repeatability",
        "Is it repeatable, and did the solver settle?",
        pair(charts.ring_correlation(result), charts.convergence(result)),
    )
    yield section("optics", "Is the PSF right?", pair(charts.spectrum(result), charts.spot(result)))
    yield section(
        "movie", "Was the sample steady?", pair(charts.bleaching(result), charts.drift(result))
    )


def _command(result: Reconstruction) -> Element:
    remark = (
        "Run it in the same folder as before."
        if result.provenance.paths
        else "The movie came from Python: save it as movie.tif first."
    )
    # A browser would break a line after any hyphen, unless each word is a box.
    words = (w if w == " " else tag("span", w) for w in re.split("( )", result.command))
    return tag(
        "div.card",
        tag("h3", "The command that repeats it"),
        tag("pre", tag("code", *words, id="command")),
        tag("p", remark),
    )
