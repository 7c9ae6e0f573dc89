"""Typeset mathematics as inline SVG during the build, so that a page needs no script or font."""

import re
from typing import Any
from xml.etree.ElementTree import tostring

import ziamath
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.math import get_node_equation_number
from sphinx.writers.html5 import HTML5Translator

_SIZE = 24  # the units of one em while typesetting
_SCALE = 1.12  # matches the height of the formula's letters to the text's

logger = logging.getLogger(__name__)


def typeset(tex: str, inline: bool) -> str:
    """Return a formula as an ``svg`` element that follows the text's size and colour."""
    spaced = re.sub(
        r"(\\operatorname{\w+}|\\det) ?(?=[A-Za-z]|\\(?:operatorname|math))", r"\1\\,", tex
    )
    formula = ziamath.Latex(spaced, size=_SIZE, inline=inline)
    for word in formula.mathml.itertext():
        if word.startswith("\\") and len(word) > 1:
            raise ValueError(f"{word} is not a known command")
    svg = formula.svgxml()
    _, top, width, height = (_SCALE * float(n) / _SIZE for n in svg.attrib["viewBox"].split())
    for element in svg.iter():
        for paint in ("fill", "stroke"):
            if element.get(paint) == "black":
                element.set(paint, "currentColor")
    svg.attrib |= {
        "width": f"{width:.3f}em",
        "height": f"{height:.3f}em",
        "style": f"vertical-align: {-top - height:.3f}em",
        "fill": "currentColor",
        "role": "img",
        "aria-label": tex,
    }
    return tostring(svg, "unicode")


def _drawn(writer: HTML5Translator, node: nodes.Element, tex: str, inline: bool) -> str:
    try:
        return typeset(" ".join(tex.split()), inline)
    except Exception as error:  # the parser's errors share no base class
        logger.warning("Can't typeset %r: %r", tex, error, location=node)
        return writer.encode(tex)


def _visit_inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(f'<span class="math">{_drawn(writer, node, node.astext(), True)}</span>')
    raise nodes.SkipNode


def _visit_block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(writer.starttag(node, "div", CLASS="math"))
    if node.get("number"):
        writer.body.append(f'<span class="eqno">({get_node_equation_number(writer, node)})</span>')
    for tex in filter(str.strip, node.astext().split("\n\n")):
        if r"\\" in tex and r"\begin" not in tex:
            tex = rf"\begin{{aligned}}{tex}\end{{aligned}}"
        writer.body.append(f"<p>{_drawn(writer, node, tex, False)}</p>")
    writer.body.append("</div>\n")
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, Any]:
    """Offer the renderer under the name ``svg``."""
    ziamath.config.svg2 = False  # plain paths: shared glyphs would repeat their ids on a page
    ziamath.config.precision = 2
    app.add_html_math_renderer("svg", (_visit_inline, None), (_visit_block, None))
    return {"parallel_read_safe": True, "parallel_write_safe": True}
