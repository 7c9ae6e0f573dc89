"""The report's layout: the verdict first, then the evidence, then how to repeat the run."""

import base64
import hashlib
import re
from collections.abc import Iterator
from importlib import resources
from xml.etree.ElementTree import Element, tostring

import numpy as np

from sparcom._report import certainty, charts, images, misfit_map
from sparcom._report.markup import Child, tag
from sparcom._version import __version__
from sparcom.calibration.optics import length
from sparcom.quality.findings import (
    Findings,
    about_separation,
    camera_pixel,
    misfit_share,
    verdict,
    with_unit,
)

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_UNMEASURED = ("not measured", "give --quality")


def render(result: Findings) -> str:
    """Return the page, which holds its own pictures, style and script."""
    name = re.split(r"[/\\]", result.source.rstrip("/\\"))[-1]
    style = _asset("style", "report.css")
    script = _asset("script", "report.js")
    digest = base64.b64encode(hashlib.sha256((script.text or "").encode()).digest()).decode()
    policy = f"{_POLICY}; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{name} · SPARCOM report"),
        tag("link", rel="icon", href="data:,"),
        style,
    )
    body = tag(
        "body",
        tag("header", tag("p.kicker", "SPARCOM report"), tag("h1", name)),
        tag("main", *_content(result)),
        tag("footer", f"Made by sparcom {__version__}. This page needs no network."),
        script,
    )
    return "<!DOCTYPE html>\n" + tostring(tag("html", head, body, lang="en"), "unicode", "html")


def _asset(name: str, file: str) -> Element:
    element = Element(name)
    element.text = resources.files(__package__).joinpath(file).read_text("utf-8")
    return element


def _content(result: Findings) -> Iterator[Element]:
    """Yield the page's parts. A composite shows its channels together, and then judges each."""
    yield _verdict(result)
    if not result.channels:
        yield from _evidence(result)
    else:
        yield _section("image", "The image", images.composite(result))
    for number, (name, channel) in enumerate(result.channels.items(), 1):
        part = tag("article", tag("h1", name), _verdict(channel), *_evidence(channel))
        for element in part.iterfind("*[@id]"):
            element.set("id", f"{element.get('id')}-{number}")
        yield part
    yield _section("run", "The run", _facts(result), _command(result))


def _verdict(result: Findings) -> Element:
    grade, grounds = verdict(result)
    items = [tag("li", text) for text in result.warnings]
    return tag(
        f"section.verdict.{grade.lower()}",
        tag("h2", f"Verdict: {grade.lower()}"),
        tag("p", f"{grounds[0].upper()}{grounds[1:]}."),
        tag("ul", *items) if items else None,
        id="warnings",
    )


def _headlines(result: Findings) -> Element:
    camera = camera_pixel(result)
    window = result.settings.get("window")
    used = np.isfinite(result.brightness).sum()
    facts = (
        ("Separation", *_separation(result)),
        ("Diffraction limit", length(result.calibration.psf.fwhm, camera), "the spot's FWHM"),
        ("Misfit", *_misfit(result)),
        ("Frames", f"{window or used:,}", "in each window" if window else "went into the image"),
    )
    cards = (
        tag("div.card", tag("dt", label), tag("dd.figure", value), tag("dd", remark))
        for label, value, remark in facts
    )
    return tag("dl.headlines", *cards)


def _separation(result: Findings) -> tuple[str, str]:
    if result.separation is None:
        reason = result.separation_reason
        return ("not measurable", reason) if reason else _UNMEASURED
    return with_unit(result, result.separation), about_separation(result)


def _misfit(result: Findings) -> tuple[str, str]:
    misfit = result.misfit
    if misfit is None:
        return _UNMEASURED
    if misfit.verdict == "not measurable":
        return misfit.verdict if np.isnan(misfit.value) else "undecided", misfit.reason or ""
    return misfit_share(misfit), f"of the blinking's power: {misfit.verdict}"


def _section(name: str, title: str, *content: Child) -> Element:
    return tag("section", tag("h2", title), *content, id=name)


def _evidence(result: Findings) -> Iterator[Element]:
    """Yield what is known of one channel."""

    def pair(*cards: Element) -> Element:
        return tag("div.pair", *cards)

    yield _headlines(result)
    yield _section("image", "The image", *images.comparisons(result), images.time_lapse(result))
    if result.windows:
        yield _section("windows", "Is every window sound?", pair(*charts.windows(result)))
    yield _section(
        "detail", "Which detail is real?", certainty.uncertainty(result), certainty.halves(result)
    )
    yield _section("misfit", "Does the model fit the movie?", misfit_map.card(result))
    yield _section("error", "Does the image give back the variance?", images.error_map(result))
    yield _section(
        "repeatability",
        "Is it repeatable, and did the solver settle?",
        pair(charts.ring_correlation(result), charts.convergence(result)),
    )
    yield _section(
        "optics", "Is the PSF right?", pair(charts.spectrum(result), charts.spot(result))
    )
    yield _section(
        "movie", "Was the sample steady?", pair(charts.bleaching(result), charts.drift(result))
    )


def _facts(result: Findings) -> Element:
    rows = [*result.summary().items(), *(("Note", text) for text in result.notes)]
    return tag("dl.card.facts", *(tag("div", tag("dt", k), tag("dd", v)) for k, v in rows))


def _command(result: Findings) -> Element:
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
