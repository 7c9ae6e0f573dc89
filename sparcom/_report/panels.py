"""Pictures of one field side by side, with titles and a scale bar, as one figure."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence

from matplotlib import style
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from numpy.typing import NDArray

from sparcom._report.pictures import COLOURS, HUES, DepthScale, scale_bar, tints

_STYLE = {"figure.facecolor": "#14161c", "text.parse_math": False}
_CAUTION = "#ffb454"
_MOST_ACROSS = 4  # panels in a row

# Sizes in inches.
_SIDE = 4.0  # a panel's longer one, or half of it if panels are stacked
_LEAST_ROOM = 2.2  # across a panel, for its title
_LINE = 0.18  # of text
_LETTER = 0.085  # the mean width of one


@style.context(["default", "dark_background", _STYLE])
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
    stacked = shape[1] > 2 * shape[0]
    down = len(panels) if stacked else math.ceil(len(panels) / _MOST_ACROSS)
    across = math.ceil(len(panels) / down)
    longer = _SIDE * (1 + stacked)
    width = max(longer * shape[1] / max(shape), _LEAST_ROOM)
    height = longer * shape[0] / max(shape)
    titles = [_wrapped(title, width) for title in panels]
    caution = _wrapped("\n".join(cautions), across * width)
    lines = down * (2 + max(title.count("\n") for title in titles)) + len(caution.splitlines())
    lines += 2 + 2 * bool(channels) + 4 * bool(depths)  # the legends
    size = (across * width, down * height + lines * _LINE)
    # Every pixel of the finest picture shows.
    dpi = max(160, 1.1 * max(max(levels.shape[:2]) for levels in panels.values()) / longer)
    figure = Figure(size, dpi, layout="constrained")

    grid = figure.subplots(down, across, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    extent = (0, shape[1], shape[0], 0)
    for axes, title, levels in zip(grid.flat, titles, panels.values(), strict=False):
        axes.imshow(levels, COLOURS, vmin=0, vmax=1, extent=extent, interpolation="none")
        axes.set_title(title, size=10, loc="left")

    corner = grid[-1, 0]
    share, label = scale_bar(shape[1], pixel_size)
    below = {"bbox_to_anchor": (0, 0), "bbox_transform": corner.transAxes, "frameon": False}
    bar = {"color": "white", "size_vertical": _LINE / 6 / height, "sep": 4, **below}
    corner.add_artist(AnchoredSizeBar(corner.transAxes, share, label, "upper left", **bar))
    if caution:
        figure.suptitle(caution, x=0.005, ha="left", size=10, color=_CAUTION)
    if channels:
        swatches = [Patch(color=tint) for tint in tints(len(channels))]
        figure.legend(swatches, channels, loc="outside lower right", ncols=3, frameon=False)
    if depths:
        colours = ScalarMappable(Normalize(*depths), HUES)
        figure.colorbar(colours, ax=grid, location="bottom", shrink=0.5, pad=0, label="Depth (nm)")
    return exported(figure, kind)


def _wrapped(text: str, inches: float) -> str:
    return "\n".join(textwrap.fill(line, int(inches / _LETTER)) for line in text.split("\n"))


@style.context("default")
def exported(figure: Figure, kind: str = "png") -> bytes:
    """Draw a figure at its own size, whatever Matplotlib's backend and saving defaults are."""
    file = io.BytesIO()
    figure.savefig(file, format=kind)
    return file.getvalue()
