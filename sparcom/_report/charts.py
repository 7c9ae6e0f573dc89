"""The report's curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from sparcom._report.panels import exported
from sparcom.quality import RingCorrelation
from sparcom.quality.repeatability import ERROR, Forecast
from sparcom.quality.summary import camera_pixel, with_unit

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

_BLUE = "#2459b3"
_ORANGE = "#d9620f"
_INK = "#454c59"
_RULE = "#e3e6eb"
_FAULT_COLOURS = (_ORANGE, "#b8202a", "#7a3fb0", _INK)


def gain(forecast: Forecast) -> Axes:
    """Chart the fidelity that more frames would add."""
    times = np.linspace(1, 8, 57)
    frames = forecast.frames * times
    gains = forecast.gain(times)
    axes = _axes("Frames", "Fidelity gained")
    axes.plot(frames, gains, color=_BLUE)
    axes.fill_between(frames, gains / ERROR, gains * ERROR, color=_BLUE, alpha=0.15, lw=0)
    axes.plot(4 * forecast.frames, forecast.gain(), "o", color=_ORANGE, label="four times as many")
    axes.set(xlim=(0, None), ylim=(0, max(0.1, ERROR * gains[-1])))
    return axes


def ring_correlation(result: Reconstruction, rings: RingCorrelation) -> Axes:
    """Chart how well two halves of the movie agree."""
    per = 1000 if result.pixel_size else 1
    axes = _axes(_frequency_label(result), "Correlation")
    axes.plot(per * rings.frequencies, rings.correlation, color=_BLUE, label="two halves")
    axes.axhline(rings.threshold, color=_INK, ls="--", lw=1, label="threshold")
    axes.set(xlim=(0, None), ylim=(min(rings.correlation.min(), 0) - 0.03, 1.03))
    if rings.resolution:
        size = with_unit(result, rings.resolution)
        axes.plot(per / rings.resolution, rings.threshold, "o", color=_ORANGE, label=size)
    return axes


def convergence(history: NDArray) -> Axes | None:
    """Chart the solver's residual, if it recorded any."""
    shown = np.flatnonzero(np.isfinite(history) & (history > 0))
    if not len(shown):
        return None
    axes = _axes("Iteration", "Relative residual")
    axes.semilogy(shown + 1, history[shown], color=_BLUE, marker="." if len(shown) < 30 else "")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return axes


def spectrum(result: Reconstruction) -> Axes:
    """Chart the spectrum from which the PSF and the noise are estimated."""
    found = result.calibration.fluctuations
    camera = camera_pixel(result)
    shown = (found.frequencies > 0) & (found.measured > 0)
    frequencies = found.frequencies[shown] * (1000 / camera if camera else 1)
    axes = _axes(_frequency_label(result), "Power (counts²)")
    axes.semilogy(frequencies, found.measured[shown], ".", color=_BLUE, label="measured")
    axes.semilogy(frequencies, found.fitted[shown], color=_ORANGE, label="fitted")
    axes.set_xlim(left=0)
    return axes


def psf(result: Reconstruction) -> Axes:
    """Chart sections through the PSF that was used, and through the movie's own."""
    calibration = result.calibration
    used = calibration.psf
    own = calibration.fluctuations.psf
    offsets = np.linspace(-1.6, 1.6, 161) * max(used.fwhm, own.fwhm)
    distances = offsets * (camera_pixel(result) or 1)
    axes = _axes(f"Distance ({unit(result)})", "Relative intensity")
    shown = [(used, "-", "")] + ([] if calibration.estimated else [(own, ":", "movie, ")])
    for each, style, whose in shown:
        sections = {"x": (each(0, offsets), _BLUE, 3), "y": (each(offsets, 0), _ORANGE, 1.4)}
        for name, (values, colour, width) in sections.items():
            axes.plot(
                distances, values / values.max(), style, c=colour, lw=width, label=whose + name
            )
    return axes


def bleaching(result: Reconstruction) -> Axes:
    """Chart each frame's brightness, and mark the blank ones."""
    frames = _frame_numbers(result)
    axes = _axes("Frame", "Mean brightness (counts)")
    axes.plot(frames, result.brightness, ".-", color=_BLUE, lw=0.8, ms=1.5)
    axes.ticklabel_format(axis="y", useOffset=False)
    if len(blank := frames[np.isnan(result.brightness)]):
        label = f"blank, {len(blank)} left out"
        axes.vlines(
            blank, 0, 0.06, transform=axes.get_xaxis_transform(), color=_ORANGE, label=label
        )
    return axes


def drift(result: Reconstruction, path: NDArray) -> Axes:
    """Chart the drift that was corrected."""
    y, x = path.T * (camera_pixel(result) or 1)
    axes = _axes("Frame", f"Displacement ({unit(result)})")
    axes.plot(_frame_numbers(result), x, color=_BLUE, label="x")
    axes.plot(_frame_numbers(result), y, color=_ORANGE, label="y")
    return axes


def windows(result: Reconstruction, measure: str, label: str, scale: float = 1) -> Axes:
    """Chart one of the windows' measures over time, and mark the windows that fail."""
    values = scale * np.maximum([getattr(window, measure) for window in result.windows], 0)
    numbers = np.arange(1, len(values) + 1)
    faults = np.array([window.fault or "" for window in result.windows])
    top = 1.15 * np.nanmax([*values, 1])
    axes = _axes("Window", label)
    axes.plot(numbers, values, ".-", color=_BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(xlim=(0.5, len(numbers) + 0.5), ylim=(0, top))
    for fault, colour in zip(sorted(set(faults) - {""}), _FAULT_COLOURS, strict=False):
        axes.bar(numbers[faults == fault], top, width=1, color=colour, alpha=0.25, label=fault)
    return axes


def as_png(axes: Axes) -> bytes:
    """Return a chart with its legend."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=9, labelcolor=_INK, facecolor="white", edgecolor="none", loc="best")
    return exported(axes.figure.figure)


def unit(result: Reconstruction) -> str:
    """Return the unit of a result's lengths."""
    return "nm" if result.pixel_size else "camera pixels"


def _frame_numbers(result: Reconstruction) -> NDArray:
    """Return the frames' numbers in the file, as --frames counts them."""
    first, _, step, *_ = f"{result.settings.get('frames', '')}::".split(":")
    step_size = int(step or 1) * result.settings.get("sum_frames", 1)
    return int(first or 0) + step_size * np.arange(len(result.brightness))


def _frequency_label(result: Reconstruction) -> str:
    return f"Spatial frequency (cycles per {'µm' if result.pixel_size else 'camera pixel'})"


def _axes(x_label: str, y_label: str) -> Axes:
    figure = Figure((4.2, 2.7), 200, facecolor="white", layout="constrained")
    axes = figure.add_subplot(facecolor="white", axisbelow=True)
    axes.set_xlabel(x_label, color=_INK, size=9.5)
    axes.set_ylabel(y_label, color=_INK, size=9.5)
    axes.tick_params(which="both", colors=_INK, labelsize=9, length=0, pad=4)
    axes.grid(color=_RULE)
    axes.spines[:].set_visible(False)
    return axes
