"""The plot of a result's Fourier ring correlation."""

from typing import TYPE_CHECKING

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from qtpy.QtGui import QImage, QPixmap

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

_INCHES = (2.8, 1.9)  # at 100 dots an inch, the width of the dock
_INK = "#8b929c"  # legible in napari's dark theme and in its light one


def frc_figure(result: "Reconstruction") -> Figure:
    """Return each channel's curve, with the threshold and the period at which it is crossed."""
    figure = Figure(_INCHES, layout="constrained", facecolor="none")
    axes = figure.add_subplot(facecolor="none")
    per, unit, across = (1000, "nm", "µm") if result.pixel_size else (1, "pixels", "pixel")
    for name, own in (result.channels or {"": result}).items():
        if (rings := own.frc) is None or not len(rings.frequencies):
            continue
        size = f"{rings.resolution:.3g} {unit}" if rings.resolution else "not measurable"
        axes.plot(per * rings.frequencies, rings.correlation, label=f"{name} {size}".strip())
        axes.axhline(rings.threshold, color=_INK, linestyle="--", linewidth=0.8)
    if axes.lines:
        axes.legend(frameon=False, labelcolor=_INK, fontsize=8)
    axes.set_xlim(left=0)
    axes.set_xlabel(f"Cycles per {across}", color=_INK, fontsize=8)
    axes.set_ylabel("Correlation", color=_INK, fontsize=8)
    axes.tick_params(colors=_INK, labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_color(_INK)
    return figure


def as_picture(figure: Figure, sharpness: float) -> QPixmap:
    """Draw a figure for a screen that has this many dots to each of Qt's pixels."""
    figure.set_dpi(100 * sharpness)
    pixels, (width, height) = FigureCanvasAgg(figure).print_to_buffer()
    image = QImage(pixels, width, height, QImage.Format.Format_RGBA8888)
    picture: QPixmap = QPixmap.fromImage(image.copy())
    picture.setDevicePixelRatio(sharpness)
    return picture
