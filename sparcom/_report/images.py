"""The report's pictures: the comparison, a time-lapse's windows, and the error map."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

import numpy as np
from matplotlib.colors import to_hex
from numpy.typing import NDArray
from scipy import ndimage

from sparcom._report import pictures
from sparcom._report.markup import embedded, tag
from sparcom._report.pictures import COLOURS, SIGNED_COLOURS, DepthScale, as_png, scaled, shrunk
from sparcom.quality.summary import camera_pixel, shows
from sparcom.tiling.regions import Region

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

_DETAIL_SIDE = 48  # camera pixels: at factor 8, each image pixel then fills two on the screen
_WINDOWS = 6  # two rows of panels
_SMALL_SIDE = 384  # pixels: a third of the page's width


def comparisons(result: Reconstruction) -> list[Element]:
    """Return the whole field under a slider and, if it is large, a detail under another."""
    image = pictures.first_window(result)
    [overview], scale = pictures.sharp_pictures([image], result.depths)
    caption = (
        "Drag the divider, or use the arrow keys. On its left is the mean of the frames, and on "
        f"its right {shows(result)}. Fine structure should lie within what the mean shows. For "
        f"display, the brightest {pictures.SATURATED:.0%} of the lit pixels saturate and a gamma "
        f"of {pictures.GAMMA} lifts the faint ones, so measure in the TIFF."
    )
    if scale is not None:
        caption += (
            " The planes are added up, each in the colour of its depth, so structures that lie "
            "over each other mix their colours."
        )
    if overview.shape[:2] != image.shape[-2:]:
        caption += f" This overview is averaged down to {len(overview)}×{overview.shape[1]} pixels."
    if pictures.is_time_lapse(result):
        caption = f"The first of {len(result.image)} windows. {caption}"
    if not overview.any():
        caption = f"The image is empty: no emitter was found. A lower --lam keeps more. {caption}"
    mean = pictures.mean_levels(result.mean)
    figures = [_slider(result, "whole field", result.mean.shape, mean, overview, scale, caption)]
    if max(result.mean.shape) > 2 * _DETAIL_SIDE:
        figures.append(_detail(result, image))
    return figures


def _detail(result: Reconstruction, image: NDArray) -> Element:
    region = detail_of(result)
    caption = (
        f"The brightest part, enlarged: {where(result, region)}. Judge fine structure here, where "
        "single image pixels show."
    )
    inside = image[..., *region.slices(factor=result.factor)]
    [sharp], scale = pictures.sharp_pictures([inside], result.depths)
    mean = pictures.mean_levels(result.mean[region.slices()])
    return _slider(result, "detail", region.shape, mean, sharp, scale, caption)


def detail_of(result: Reconstruction) -> Region:
    """Return the camera pixels around the brightest part of the first image."""
    small = pictures.overview(pictures.first_window(result))
    shape = result.mean.shape
    zoom = np.divide(small.shape, shape)
    sides = np.minimum(shape, _DETAIL_SIDE)
    density = ndimage.gaussian_filter(small, zoom * sides / 4, truncate=2)
    centre = np.add(np.unravel_index(density.argmax(), small.shape), 0.5) / zoom
    top, left = (centre - sides / 2).round().astype(int).clip(0, shape - sides).tolist()
    return Region(top, top + int(sides[0]), left, left + int(sides[1]))


def where(result: Reconstruction, region: Region) -> str:
    """Return a region in words, counted in the whole field as --roi counts."""
    if region.shape == result.mean.shape:
        return "the whole field"
    top, bottom, left, right = np.add(region, np.repeat(result.origin, 2) // result.factor)
    return f"camera rows {top}:{bottom} and columns {left}:{right}"


def composite(result: Reconstruction) -> Element:
    """Return the channels over each other under a slider."""
    caption = (
        "The channels over each other, each on its own scale, and white where green and magenta "
        "coincide. Drag the divider to see the mean of the frames. Each channel is judged below."
    )
    mean, sharp = pictures.composite(result)
    slider = _slider(result, "composite", result.mean.shape[-2:], mean, sharp, None, caption)
    colours = map(to_hex, pictures.tints(len(result.channels)))
    names = zip(result.channels, colours, strict=True)
    slider[0].append(tag("div.scale", *(tag("span", n, style=f"color:{c}") for n, c in names)))
    return slider


def time_lapse(result: Reconstruction) -> Element | None:
    """Return a few windows, spread over the time-lapse, on one colour scale. One image has none."""
    if not pictures.is_time_lapse(result):
        return None
    chosen = np.unique(np.linspace(0, len(result.image) - 1, _WINDOWS).round().astype(int))
    windows = [result.image[i] for i in chosen]
    levels, scale = pictures.sharp_pictures(windows, result.depths, _SMALL_SIDE)
    interval = result.frame_interval
    titles = [f"Window {i + 1}" + (f", {i * interval:.4g} s" if interval else "") for i in chosen]
    for place, index in enumerate(chosen):
        if fault := result.windows and result.windows[index].fault:
            titles[place] += f": {fault}"
    panels = list(map(panel, titles, levels))
    if scale is not None:
        panels[0].extend(_legend(as_png(scale.ramp()), scale.labels()))
    caption = (
        "Windows from the first to the last, on one colour scale. A change that lasts is more "
        "credible than one in a single window. Unless a chart runs over the windows, what "
        "follows is about the first."
    )
    return figure(panels, caption)


def error_map(result: Reconstruction) -> Element:
    """Return the measured variance, the predicted one, and their difference."""
    if result.error_map is None:
        return tag("p.card", "The model's error was not measured. Give --quality to measure it.")
    measured = shrunk(result.error_map.measured, _SMALL_SIDE)
    predicted = shrunk(result.error_map.predicted, _SMALL_SIDE)
    peak = max(measured.max(), 0) or max(predicted.max(), 0)
    difference = measured - predicted
    # A fixed least range keeps a good fit pale.
    reach = max(peak / 4, np.quantile(np.abs(difference), 0.995))
    ends = ("0", f"{_rounded(peak)} counts²")
    panels = (
        panel("Measured variance", scaled(measured, 0, peak), COLOURS, ends),
        panel("Predicted by the image", scaled(predicted, 0, peak), COLOURS, ends),
        panel(
            "Measured minus predicted",
            scaled(difference, -(reach or 1), reach or 1),
            SIGNED_COLOURS,
            (f"−{_rounded(reach)}", f"+{_rounded(reach)}"),
        ),
    )
    caption = (
        "The image, blurred again, should give back each camera pixel's variance; here it is off "
        f"by {result.error_map.relative:.0%}. Red marks blinking that the image lacks, and "
        "blue marks structure that the movie does not support. Red along the rim is usually light "
        "from outside the field. A pale map does not vouch for detail finer than the spot."
    )
    return figure(panels, caption)


def _slider(
    result: Reconstruction,
    name: str,
    shape: tuple[int, ...],
    mean: NDArray,
    sharp: NDArray,
    depths: DepthScale | None,
    caption: str,
) -> Element:
    """Return two pictures of `shape` camera pixels, one over the other, with a divider."""
    share, label = pictures.scale_bar(shape[1], camera_pixel(result))
    control = tag(
        "input",
        type="range",
        min="0",
        max="100",
        value="50",
        autocomplete="off",
        aria_label=f"Percentage of the {name} that is shown diffraction-limited",
    )
    frame = tag(
        "div.frame",
        embedded(as_png(sharp), f"Super-resolved {name}", "img.sharp"),
        embedded(as_png(mean), f"Diffraction-limited {name}", "img.mean"),
        control,
        tag("span.divider"),
    )
    viewer = tag(
        "div.viewer",
        tag("div.ends", tag("span", "Diffraction-limited"), tag("span", "Super-resolved")),
        frame,
        tag("div.scale", tag("span.bar", style=f"width:{100 * share:.4f}%"), label),
        style=f"--aspect:{shape[1] / shape[0]:.6f}",
    )
    if depths is not None:
        low, high = depths.labels()
        ramp = embedded(as_png(depths.ramp()), "Colours by depth")
        ramp.set("style", "flex:1;min-width:0;height:0.6rem")
        viewer.append(tag("div.scale", f"Depth {low}", ramp, high))
    return tag("figure.card.comparison", viewer, tag("figcaption", caption))


def _rounded(value: float) -> str:
    """Return three digits, with an exponent only from a million upwards."""
    return f"{float(f'{value:.3g}'):,g}"


def figure(panels: Iterable[Element], caption: str) -> Element:
    """Return panels in a row, over their caption."""
    return tag("figure.card", tag("div.panels", *panels), tag("figcaption", caption))


def panel(
    title: str, levels: NDArray, colours: str = COLOURS, ends: tuple[str, str] | None = None
) -> Element:
    """Return a picture under its title, with a colour scale if that has `ends`."""
    legend = _legend(as_png(np.linspace(0, 1, 256)[None], colours), ends) if ends else []
    return tag("div.panel", tag("h3", title), embedded(as_png(levels, colours), title), *legend)


def _legend(ramp: bytes, ends: tuple[str, str]) -> list[Element]:
    labels = (tag("span", end) for end in ends)
    return [embedded(ramp, "Colour scale", "img.ramp"), tag("div.ends", *labels)]
