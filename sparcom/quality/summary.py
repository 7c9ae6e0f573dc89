"""A result in words: how far to trust it, its main facts, and a paragraph for a paper."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparcom._version import __version__
from sparcom.calibration import Calibration, blinks, elongation
from sparcom.calibration.optics import length
from sparcom.quality.frc import BY_CHANCE, RingCorrelation
from sparcom.quality.misfit import Misfit
from sparcom.quality.repeatability import TOO_SHORT
from sparcom_ops import BeadPSF

if TYPE_CHECKING:
    from sparcom.result import Reconstruction

_CITATION = (
    'O. Solomon, Y. C. Eldar, M. Mutzafi and M. Segev, "SPARCOM: Sparsity Based Super-Resolution '
    'Correlation Microscopy", arXiv:1707.09255'
)
# Below this signal over the noise, more light adds about as much as more frames do.
_FAINT_SNR = 20


class Verdict(NamedTuple):
    """How far to trust an image: "Good", "Doubtful", "Poor" or "Unchecked", and why."""

    grade: str
    grounds: str


def verdict(result: Reconstruction) -> Verdict:
    """Grade an image. "Good" needs model and image to fit, detail that repeats, and no warning."""
    if result.channels:  # A composite has the grade of its worst channel.
        grades = {name: verdict(channel).grade for name, channel in result.channels.items()}
        least = "Doubtful" if result.warnings else "Good"
        worst = max(least, *grades.values(), key=("Good", "Unchecked", "Doubtful", "Poor").index)
        return Verdict(worst, ", ".join(f"{name} is {own.lower()}" for name, own in grades.items()))

    misfit = result.misfit
    count = len(result.warnings)
    warned = f"see the {count} warnings" if count > 1 else "see the warning"
    if not blinks(result.calibration.fluctuations):
        return Verdict("Poor", f"the movie shows no blinking; {warned}")
    if result.contradicted:
        return Verdict("Poor", f"the image is not what the movie shows; {warned}")
    if failed := sum(window.fault is not None for window in result.windows):
        grounds = f"the checks fail in {failed} of {len(result.windows)} windows; {warned}"
        return Verdict("Poor" if misfit and misfit.verdict == "poor" else "Doubtful", grounds)
    if misfit and misfit.verdict in ("doubtful", "poor"):
        grounds = f"the model does not explain the movie; {warned}"
        return Verdict(misfit.verdict.capitalize(), grounds)
    if gap := _what_is_unchecked(result):
        return Verdict("Doubtful", f"{gap}; {warned}") if count else Verdict("Unchecked", gap)
    if count:
        return Verdict("Doubtful", f"the model explains the movie, but {warned}")
    return Verdict("Good", "the model explains the movie, and no check raised a warning")


def _what_is_unchecked(result: Reconstruction) -> str | None:
    misfit = result.misfit
    if misfit is None:
        return "the model was not tested, as --quality is off"
    if math.isnan(misfit.value):
        return f"the model was not tested, as {misfit.reason}"
    if misfit.verdict == "not measurable":
        return f"the model may or may not fit: {misfit.reason}"
    if result.frc and result.frc.reason == BY_CHANCE:
        return "the model explains the movie, but the test of its fine detail could not decide"
    return None


def summarise(result: Reconstruction) -> dict[str, str]:
    """Return the main facts of a run as text, each under a label."""
    if result.channels:
        return _summarise_channels(result)
    camera = camera_pixel(result)
    calibration = result.calibration
    snr = calibration.fluctuations.snr
    name = f"{result.source}: " if result.provenance.paths else ""
    pixels = f"pixels of {result.pixel_size:.4g} nm" if camera else "uncalibrated"
    lines = {
        "Verdict": ": ".join(verdict(result)),
        "Separation": (" " if result.separation else ": ").join(separation(result)),
        "Frames": _frames(result),
        "Movie": f"{name}{len(result.brightness)} frames of {_sides(result.mean.shape)}",
        "Image": f"{_sides(result.image.shape)}, {pixels}",
        **_depth(result.depths),
        "Shows": shows(result),
        "PSF": ", ".join(_psf(calibration, camera)),
        "Signal": f"blinking {snr:,.{int(snr < 10)}f} times the noise's power at low frequencies",
        "Preparation": ", ".join(result.steps) or "none",
        "Method": ", ".join(_method(result)),
    }
    if smooth := result.settings.get("smooth"):
        size = with_unit(result, smooth)
        lines["Smoothing"] = f"{size}, which of the checks only the separation includes"
    if (misfit := result.misfit) and misfit.verdict != "not measurable":
        lines["Misfit"] = f"{_misfit_share(misfit)} of the blinking's power: {misfit.verdict}"
    elif misfit and math.isfinite(misfit.value):
        lines["Misfit"] = f"{_misfit_share(misfit)}: {misfit.reason}"
    if result.frc:
        lines["Repeatability"] = _repeatability(result, result.frc)
    if result.error_map:
        lines["Model error"] = (
            f"{result.error_map.relative:.0%} of the variance image, taking all as in focus"
        )
    return lines


def _frames(result: Reconstruction) -> str:
    """Return whether more frames would help, and how much."""
    if (forecast := result.forecast) is None:
        reason = result.frc.reason if result.frc else "give --quality"
        return f"{'Record more' if reason == TOO_SHORT else 'Not known'}: {reason}"
    where = " in each window" * bool(result.settings.get("window"))
    gain = f"about {forecast.gain():.2f}" if forecast.gain() > 0.01 else "under 0.01"
    figure = f"four times these {forecast.frames:,}{where} would add {gain} to the fidelity"
    faint = result.calibration.snr < _FAINT_SNR
    if forecast.enough:
        limit = "the light is" if faint else "the optics and the method are"
        return f"Enough: {figure}, so {limit} the limit"
    return f"Record more: {figure}, if the dyes last" + "; more light would help too" * faint


def methods_paragraph(result: Reconstruction) -> str:
    """Return how the image was made, in sentences for a paper."""
    camera = camera_pixel(result)
    settings = result.settings
    frames = f"{np.isfinite(result.brightness).sum():,} frames"
    if summed := settings.get("sum_frames"):
        frames += f" (sums of {summed})"
    if window := settings.get("window"):
        frames += f", in windows of {window},"
    pixels = f"{result.factor} times finer than the camera's"
    if camera:
        pixels += f" {camera:.4g} nm pixels"
    sentences = [
        f"The image was reconstructed from {frames} with sparcom-ops {__version__}, which builds "
        f"on SPARCOM ({_CITATION}), on a grid {pixels}."
    ]
    sentences += [f"The volume has {planes}." for planes in _depth(result.depths).values()]
    for name, channel in (result.channels or {"": result}).items():
        method, *tuning = _method(channel)
        tuning += [f"network weights {channel.weights}"] * bool(channel.weights)
        details = f" ({', '.join(tuning)})" * bool(tuning)
        psf = ", ".join(_psf(channel.calibration, camera))
        sentences += [
            f'{f"For {name}, the" if name else "The"} method was "{method}"{details}.',
            f"The PSF had a {psf.replace('FWHM', 'FWHM of')}.",
            f"The corrections were: {', '.join(channel.steps) or 'none'}.",
        ]
    if smooth := settings.get("smooth"):
        sentences.append(f"The image was blurred by a Gaussian of σ = {with_unit(result, smooth)}.")
    return " ".join([*sentences, f"Its values are {shows(result)}."])


def _repeatability(result: Reconstruction, rings: RingCorrelation) -> str:
    agreement = f"; the halves correlate at {result.halves.agreement:.2f}" if result.halves else ""
    if rings.resolution:
        size = with_unit(result, rings.resolution)
        return f"{size} by FRC, which is no measure of what the image resolves{agreement}"
    caveat = ", which does not tell what the image resolves" if agreement else ""
    return f"not measurable: {rings.reason}{agreement}{caveat}"


def _summarise_channels(result: Reconstruction) -> dict[str, str]:
    """Return a composite's lines: once where all channels agree, and else for each by its name."""
    summaries = {name: summarise(channel) for name, channel in result.channels.items()}
    lines = {"Verdict": ": ".join(verdict(result))}
    for label in dict.fromkeys(label for summary in summaries.values() for label in summary):
        texts = {name: summary.get(label) for name, summary in summaries.items()}
        if label != "Verdict" and len(set(texts.values())) == 1:
            lines[label] = texts.popitem()[1] or ""
        else:
            lines |= {f"{label}, {name}": text for name, text in texts.items() if text}
    return lines | {"Channels": ", ".join(result.channels)}


def _method(result: Reconstruction) -> Iterator[str]:
    """Yield the method's name, and those of the settings that it takes."""
    yield result.settings["method"]
    if result.iterations:
        yield f"{result.iterations} iterations"
    if result.lam is not None:
        yield f"lam {result.lam:g}"
    if result.method_reason:
        yield f"chosen as {result.method_reason}"


def _misfit_share(misfit: Misfit) -> str:
    """Return the misfit as a percentage, with its standard error where that shows."""
    share = f"{max(misfit.value, 0):.0%}"
    if misfit.error >= 1:
        return "lost in chance" if misfit.verdict == "not measurable" else share
    return f"{share} ± {misfit.error:.0%}" if misfit.error >= 0.02 else share


def camera_pixel(result: Reconstruction) -> float | None:
    """Return the size of a camera pixel in nanometres, if it is known."""
    return result.pixel_size and result.pixel_size * result.factor


def with_unit(result: Reconstruction, distance: float) -> str:
    """Return a distance as text. It is in nanometres, or in camera pixels if those are unknown."""
    camera = camera_pixel(result)
    return length(distance / (camera or 1), camera)


def shows(result: Reconstruction) -> str:
    """Return what the image's values are."""
    if result.settings.get("brightness") == "intensity":
        return "the emitters' intensity, in counts a frame"
    return "the variance of the emitters' blinking, in counts²"


def separation(result: Reconstruction) -> tuple[str, str]:
    """Return the separation, and then what it is, what its control found, and when it holds."""
    if result.separation is None:
        reason = result.separation_reason
        return ("not measurable", reason) if reason else ("not measured", "give --quality")
    control = "a solid band of like width stays whole"
    if result.split_band:
        width = with_unit(result, result.split_band)
        control = f"but it also splits a solid band from {width} wide, so two lines may be one"
    proviso = "holds only where the model fits"
    if result.misfit and result.misfit.verdict in ("doubtful", "poor"):
        proviso += ", and here it does not"
    about = f"between two lines, by simulation; {control}; {proviso}"
    return with_unit(result, result.separation), about


def _sides(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))


def _depth(depths: NDArray | None) -> dict[str, str]:
    if depths is None:
        return {}
    span = f"from {depths[0]:+g} to {depths[-1]:+g} nm".replace("-", "−")
    return {"Depth": f"{len(depths)} planes {span}"}


def _psf(calibration: Calibration, camera: float | None) -> Iterator[str]:
    psf = calibration.psf
    yield f"FWHM {length(psf.fwhm, camera)}"
    yield "estimated from the movie" if calibration.estimated else "as given"
    if isinstance(psf, BeadPSF):
        yield f"from {psf.beads} bead{'s' * (psf.beads != 1)}"
    if (ratio := elongation(psf)) > 1.005:
        yield f"{ratio:.2f} times as long as wide"
    if calibration.variation:
        least, most = calibration.variation.fwhm_range
        yield f"from {length(least, camera)} to {length(most, camera)} across the field"
