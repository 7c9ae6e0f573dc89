"""Pictures of one field side by side, with titles and a scale bar, as one PNG."""

import io
import math
from collections.abc import Mapping

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import IdentityTransform
from numpy.typing import NDArray

from sparcom._report.pictures import COLOURS, scale_bar

_PAPER, _INK = "#14161c", "#f2f3f5"
_DPI = 128  # a power of two, so that sizes in inches give whole pixels
_LEAST_SIDE, _LEAST_ROOM, _GAP, _LINE = 480, 280, 12, 44  # pixels


def side_by_side(
    panels: Mapping[str, NDArray], shape: tuple[int, ...], pixel_size: float | None
) -> bytes:
    """Return levels under their titles. All show one field, of `shape` camera pixels."""
    finest = max((levels.shape for levels in panels.values()), key=math.prod)
    zoom = math.ceil(_LEAST_SIDE / max(finest))
    height, width = zoom * finest[0], zoom * finest[1]
    stacked = width > 2 * height
    down, across = (len(panels), 1) if stacked else (1, len(panels))
    step = max(width, _LEAST_ROOM) + _GAP
    size = (across * step + _GAP, down * (height + _LINE) + _LINE)
    figure = Figure((size[0] / _DPI, size[1] / _DPI), _DPI, facecolor=_PAPER)
    figure.set_layout_engine("none")
    pixels = IdentityTransform()

    def write(x: float, y: float, text: str) -> None:
        figure.text(x, y, text, transform=pixels, color=_INK, size=11, va="center", usetex=False)

    for index, (title, levels) in enumerate(panels.items()):
        row, column = divmod(index, across)
        left, bottom = _GAP + column * step, size[1] - (row + 1) * (height + _LINE)
        axes = figure.add_axes(
            (left / size[0], bottom / size[1], width / size[0], height / size[1])
        )
        axes.imshow(
            levels, COLOURS, vmin=0, vmax=1, aspect="auto", interpolation="nearest", origin="upper"
        )
        axes.set_axis_off()
        write(left, bottom + height + _LINE / 2 - 2, title)

    share, label = scale_bar(shape[1], pixel_size)
    bar = Rectangle((_GAP, _LINE / 2 - 2), share * width, 5, transform=pixels, fc=_INK, lw=0)
    figure.add_artist(bar)
    write(2 * _GAP + share * width, _LINE / 2 - 1, label)
    return figure_png(figure)


def figure_png(figure: Figure) -> bytes:
    """Draw a figure at its own size, whatever Matplotlib's backend and saving defaults are."""
    file = io.BytesIO()
    FigureCanvasAgg(figure).print_png(file, metadata={"Software": "sparcom"})
    return file.getvalue()
