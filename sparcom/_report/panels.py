"""Pictures of one field side by side, with titles and a scale bar, as one figure."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from sparcom._report.pictures import COLOURS, HUES, DepthScale, scale_bar, tints

_PAPER = "#14161c"
_INK = "#f2f3f5"
_CAUTION = "#ffb454"
_MOST_ACROSS = 4  # panels in a row
_DPI = 128  # a power of two, so that sizes in inches give whole pixels

# Sizes in pixels.
_LEAST_SIDE = 480  # of a panel, so that a small field still fills part of a screen
_LEAST_ROOM = 280  # across a panel, for its title
_GAP = 12
_LINE = 44  # of text, with its space
_FURTHER_LINE = 24  # of a title or a caution
_LETTER = 11  # the mean width of one
_LABEL = 112  # a depth such as "−1200 nm"
_RAMP = 256
_SCREEN = 1300  # a wider picture is shrunk to be seen, so its titles are made larger


def side_by_side(
    panels: Mapping[str, NDArray],
    shape: tuple[int, ...],
    pixel_size: float | None,
    depths: DepthScale | None = None,
    channels: Sequence[str] = (),
    cautions: Sequence[str] = (),
    kind: str = "png",
) -> bytes:
    """Return levels or colours under their titles. All show one field, of `shape` camera pixels.

    The `cautions` stand above them, so that the picture does not travel without.
    """
    finest = max((levels.shape[:2] for levels in panels.values()), key=math.prod)
    zoom = math.ceil(_LEAST_SIDE / max(finest))
    height = zoom * finest[0]
    width = zoom * finest[1]
    down = len(panels) if width > 2 * height else math.ceil(len(panels) / _MOST_ACROSS)
    across = math.ceil(len(panels) / down)
    step = max(width, _LEAST_ROOM) + _GAP
    larger = max(1, across * step / _SCREEN)
    titles = [_wrapped(title, int(step / (larger * _LETTER))) for title in panels]
    header = round(larger * (_LINE + _FURTHER_LINE * max(title.count("\n") for title in titles)))
    # A legend goes beside the scale bar, under the second panel, or else on a line of its own.
    beside = across > 1 and width >= 2 * _LABEL + _RAMP
    footer = (_LINE if depths is None or beside else 2 * _LINE) + _LINE * len(channels)
    caution = _wrapped("\n".join(cautions), int(across * step / (larger * _LETTER)))
    banner = round(larger * (_GAP + _FURTHER_LINE * (caution.count("\n") + 1))) if caution else 0
    top = down * (height + header) + footer
    size = (across * step + _GAP, top + banner)
    figure = Figure((size[0] / _DPI, size[1] / _DPI), _DPI, facecolor=_PAPER)
    figure.set_layout_engine("none")
    pixels = Affine2D().scale(1 / _DPI) + figure.dpi_scale_trans  # a PDF has its own dpi

    def write(x: float, y: float, text: str, colour: Any = _INK, scale: float = 1) -> None:
        plain: dict[str, Any] = {"usetex": False, "parse_math": False, "va": "center"}
        figure.text(x, y, text, transform=pixels, color=colour, size=11 * scale, **plain)

    def draw(levels: NDArray, left: int, bottom: int, wide: int, high: int) -> None:
        axes = figure.add_axes((left / size[0], bottom / size[1], wide / size[0], high / size[1]))
        axes.imshow(
            levels, COLOURS, vmin=0, vmax=1, aspect="auto", interpolation="none", origin="upper"
        )
        axes.set_axis_off()

    write(_GAP, top + (banner - _GAP) / 2, caution, _CAUTION, larger)
    for index, (title, levels) in enumerate(zip(titles, panels.values(), strict=True)):
        row, column = divmod(index, across)
        left = _GAP + column * step
        bottom = top - (row + 1) * (height + header)
        draw(levels, left, bottom, width, height)
        write(left, bottom + height + header / 2 - 2, title, scale=larger)

    share, label = scale_bar(shape[1], pixel_size)
    middle = footer - _LINE / 2
    bar = Rectangle((_GAP, middle - 2), share * width, 5, transform=pixels, fc=_INK, lw=0)
    figure.add_artist(bar)
    write(2 * _GAP + share * width, middle - 1, label)

    for line, (name, tint) in enumerate(zip(channels, tints(len(channels)), strict=True), 1):
        write(_GAP, middle - line * _LINE, name, tint)

    if depths is not None:
        left = _GAP + step if beside else _GAP
        low, high = depths.labels()
        write(left, _LINE / 2 - 1, low)
        draw(HUES(np.arange(HUES.N))[None], left + _LABEL, _LINE // 2 - 5, _RAMP - _GAP, 10)
        write(left + _LABEL + _RAMP, _LINE / 2 - 1, high)
    return exported(figure, kind)


def _wrapped(text: str, letters: int) -> str:
    return "\n".join(textwrap.fill(line, letters) for line in text.split("\n"))


def exported(figure: Figure, kind: str = "png") -> bytes:
    """Draw a figure at its own size, whatever Matplotlib's backend and saving defaults are."""
    file = io.BytesIO()
    with matplotlib.rc_context({"savefig.bbox": None, "svg.image_inline": True}):
        figure.savefig(file, format=kind, dpi="figure", facecolor="auto", transparent=False)
    return file.getvalue()
