"""The report's curves. Each function returns a card: a chart and how to read it, or why not."""

from __future__ import annotations

from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from sparcom._report.markup import embedded, tag
from sparcom._report.panels import figure_png
from sparcom.calibration.optics import length
from sparcom.quality.summary import camera_pixel, with_unit

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

_BLUE = "#2459b3"
_ORANGE = "#d9620f"
_INK = "#454c59"
_RULE = "#e3e6eb"
_FAULT_COLOURS = (_ORANGE, "#b8202a", "#7a3fb0", _INK)


def ring_correlation(result: Reconstruction) -> Element:
    """Chart how well two halves of the movie agree."""
    title = "Repeatability"
    rings = result.frc
    camera = camera_pixel(result)
    if rings is None:
        return _card(title, None, "It was not measured. Give --quality to measure it.")
    caveat = (
        "Fourier ring correlation (FRC) measures repeatability, not resolution: a bias that both "
        "halves share, such as a wrong PSF or a prior that sharpens both alike, flatters it."
    )
    missing = f"The repeatability is not measurable: {rings.reason}."
    if not len(rings.frequencies):
        return _card(title, None, f"{missing} {caveat}")
    axes = _axes(_frequency_label(camera), "Correlation")
    per = 1000 if camera else 1
    axes.plot(per * rings.frequencies, rings.correlation, color=_BLUE, label="two halves")
    axes.axhline(rings.threshold, color=_INK, ls="--", lw=1, label="threshold")
    axes.set(xlim=(0, None), ylim=(min(rings.correlation.min(), 0) - 0.03, 1.03))
    if rings.resolution:
        size = with_unit(result, rings.resolution)
        axes.plot(per / rings.resolution, rings.threshold, "o", color=_ORANGE, label=size)
    reading = (
        "Images from two independent halves of the movie, in the region that blinks most, agree "
        "until the curve falls below the threshold."
    )
    return _card(title, axes, f"{reading if rings.resolution else missing} {caveat}")


def convergence(result: Reconstruction) -> Element:
    """Chart the solver's residual."""
    title = "Convergence"
    history = result.history
    shown = np.flatnonzero(np.isfinite(history) & (history > 0))
    if not len(shown):
        return _card(title, None, "The solver recorded no progress, so there is no curve.")
    axes = _axes("Iteration", "Relative residual")
    axes.semilogy(shown + 1, history[shown], color=_BLUE, marker="." if len(shown) < 30 else "")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return _card(
        title,
        axes,
        "The solver's residual, in the tile that blinks most. It should fall, but need not reach "
        "zero: stopping early keeps filaments whole, and more iterations give a sharper, grainier "
        "image.",
    )


def spectrum(result: Reconstruction) -> Element:
    """Chart the spectrum from which the PSF and the noise are estimated."""
    found = result.calibration.fluctuations
    camera = camera_pixel(result)
    shown = (found.frequencies > 0) & (found.measured > 0)
    frequencies = found.frequencies[shown] * (1000 / camera if camera else 1)
    axes = _axes(_frequency_label(camera), "Power (counts²)")
    axes.semilogy(frequencies, found.measured[shown], ".", color=_BLUE, label="measured")
    axes.semilogy(frequencies, found.fitted[shown], color=_ORANGE, label="fitted")
    axes.set_xlim(left=0)
    return _card(
        "PSF fit",
        axes,
        "The power spectrum of the fluctuations. Blinking makes a hill whose width gives the PSF, "
        "and noise a flat floor. The line should follow the dots; an excess at the far left is "
        "background or motion, and no hill means no blinking.",
    )


def spot(result: Reconstruction) -> Element:
    """Chart sections through the PSF that was used, and through the movie's own."""
    calibration = result.calibration
    camera = camera_pixel(result)
    used = calibration.psf
    own = calibration.fluctuations.psf
    offsets = np.linspace(-1.6, 1.6, 161) * max(used.fwhm, own.fwhm)
    axes = _axes(f"Distance ({'nm' if camera else 'camera pixels'})", "Relative intensity")
    spots = [(used, "-", "")] + ([] if calibration.estimated else [(own, ":", "movie, ")])
    for psf, style, whose in spots:
        sections = {"x": (psf(0, offsets), _BLUE, 3), "y": (psf(offsets, 0), _ORANGE, 1.4)}
        for name, (section, colour, weight) in sections.items():
            shape = section / section.max()
            axes.plot(
                offsets * (camera or 1), shape, style, c=colour, lw=weight, label=whose + name
            )
    width = length(used.fwhm, camera)
    reading = (
        f"Sections through the spot that the movie shows, {width} wide at half height. A spot much "
        "wider than the optics allow, or unequal along x and y, suggests defocus or motion."
        if calibration.estimated
        else f"Sections through the given spot, {width} wide at half height. They should match the "
        f"dotted ones, which the movie shows and which are {length(own.fwhm, camera)} wide."
    )
    return _card("The spot", axes, reading)


def bleaching(result: Reconstruction) -> Element:
    """Chart each frame's brightness, and mark the blank ones."""
    brightness = result.brightness
    blank = np.flatnonzero(np.isnan(brightness))
    axes = _axes("Frame", "Mean brightness (counts)")
    axes.plot(_frame_numbers(result), brightness, ".-", color=_BLUE, lw=0.8, ms=1.5)
    axes.ticklabel_format(axis="y", useOffset=False)
    reading = (
        "Each frame's mean. A slow fall is bleaching, which correlates all emitters unless slow "
        "trends are removed. Steps suggest a change of light or focus: --frames can avoid them."
    )
    if len(blank):
        at = _frame_numbers(result)[blank]
        foot = axes.get_xaxis_transform()
        axes.vlines(at, 0, 0.06, transform=foot, color=_ORANGE, label="blank")
        reading += f" Ticks mark the blank frames that were left out: {len(blank)} in all."
    return _card("Bleaching", axes, reading)


def drift(result: Reconstruction) -> Element:
    """Chart the drift that was corrected."""
    if result.drift is None:
        sought = result.settings.get("drift", not result.settings.get("plain"))
        text = (
            "No drift was found, so the frames were not moved."
            if sought
            else "Drift correction was off. Any drift smears the image: --drift corrects it."
        )
        return _card("Drift", None, text)
    camera = camera_pixel(result)
    axes = _axes("Frame", f"Displacement ({'nm' if camera else 'camera pixels'})")
    for column, name, colour in ((1, "x", _BLUE), (0, "y", _ORANGE)):
        path = result.drift[:, column] * (camera or 1)
        axes.plot(_frame_numbers(result), path, color=colour, label=name)
    return _card(
        "Drift",
        axes,
        "How far the sample was from its mean position, rightwards (x) and downwards (y). Each "
        "frame was moved back by this much. True drift is smooth; a jagged path suggests that "
        "the sample itself changed.",
    )


def windows(result: Reconstruction) -> list[Element]:
    """Chart each window's measures over time, and mark the windows that fail."""
    unit = "nm" if camera_pixel(result) else "camera pixels"
    measures = {
        "Focus": (
            f"Spot's FWHM ({unit})",
            [window.fwhm for window in result.windows],
            "The width of each window's own spot. A rise means that the focus drifted.",
        ),
        "Signal": (
            "Blinking over noise",
            [window.snr for window in result.windows],
            "The strength of the blinking. Where it is low, the image is grainier and less sharp.",
        ),
        "Movement": (
            "Light that moves",
            [window.movement for window in result.windows],
            "How clearly light leaves some pixels for others nearby, within each window. Above 1 "
            "it is no chance, and structure is smeared: a shorter window freezes it.",
        ),
        "Fit": (
            "Misfit (%)",
            [100 * np.maximum(window.misfit, 0) for window in result.windows],
            "What the model can't explain, in a few patches. In short or dim windows, chance "
            "alone can raise it.",
        ),
    }
    numbers = np.arange(1, len(result.windows) + 1)
    faults = np.array([window.fault or "" for window in result.windows])
    cards = []
    for title, (label, values, reading) in measures.items():
        axes = _axes("Window", label)
        axes.plot(numbers, values, ".-", color=_BLUE)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set(xlim=(0.5, len(numbers) + 0.5), ylim=(0, 1.15 * np.nanmax([*values, 1])))
        for fault, colour in zip(sorted(set(faults) - {""}), _FAULT_COLOURS, strict=False):
            top = axes.get_ylim()[1]
            axes.bar(numbers[faults == fault], top, width=1, color=colour, alpha=0.25, label=fault)
        cards.append(_card(title, axes, reading))
    return cards


def _frame_numbers(result: Reconstruction) -> NDArray:
    """Return the frames' numbers in the file, as --frames counts them."""
    first, _, step, *_ = f"{result.settings.get('frames', '')}::".split(":")
    step_size = int(step or 1) * result.settings.get("sum_frames", 1)
    return int(first or 0) + step_size * np.arange(len(result.brightness))


def _frequency_label(pixel_size: float | None) -> str:
    return f"Spatial frequency (cycles per {'µm' if pixel_size else 'camera pixel'})"


def _axes(x_label: str, y_label: str) -> Axes:
    figure = Figure((4.2, 2.7), 200, facecolor="white", layout="constrained")
    axes = figure.add_subplot(facecolor="white", axisbelow=True)
    axes.set_xlabel(x_label, color=_INK, size=9.5)
    axes.set_ylabel(y_label, color=_INK, size=9.5)
    axes.tick_params(which="both", colors=_INK, labelsize=9, length=0, pad=4)
    axes.grid(color=_RULE)
    axes.spines[:].set_visible(False)
    return axes


def _card(title: str, axes: Axes | None, reading: str) -> Element:
    if axes is None:
        return tag("div.card", tag("h3", title), tag("p", reading))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=9, labelcolor=_INK, facecolor="white", edgecolor="none", loc="best")
    figure = axes.figure.figure
    description = f"{title}: {axes.get_ylabel()} against {axes.get_xlabel()}"
    chart = embedded(figure_png(figure), description, "img.chart")
    return tag("figure.card", tag("h3", title), chart, tag("figcaption", reading))
