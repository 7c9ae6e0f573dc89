"""All that a run found, as data and in words. `Reconstruction` documents the fields."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from sparcom import settings
from sparcom.calibration import Calibration, blinks, elongation
from sparcom.calibration.optics import length
from sparcom.quality.errormap import ErrorMap
from sparcom.quality.frc import BY_CHANCE, RingCorrelation
from sparcom.quality.misfit import Misfit
from sparcom.tiling.regions import Region
from sparcom_ops import BeadPSF


class Provenance(NamedTuple):
    """Where a movie came from: its files, how a command would name it, and a sample's checksum."""

    paths: tuple[os.PathLike[str], ...]
    arguments: list[str]
    fingerprint: int


class Halves(NamedTuple):
    """The images from two independent halves of a movie, of one `region` of camera pixels.

    `agreement` is the fidelity of one to the other.
    """

    first: NDArray
    second: NDArray
    region: Region
    agreement: float


@dataclass(frozen=True)
class Window:
    """The quick check of one window of a time-lapse. What could not be measured is NaN.

    Attributes
    ----------
    start : int
        Its first frame, counted in the selected movie.
    fwhm : float
        The width of its own spot, in nanometres, or in camera pixels if their size is unknown.
    snr : float
        Its blinking's power over the noise's.
    misfit : float
        The share of the blinking's power that the model leaves unexplained.
    movement : float
        How clearly light moves between its early frames and its late ones. It fails from 1.
    fault : str or None
        "no blinking", "out of focus", "movement" or "misfit", if it fails.
    """

    start: int
    fwhm: float = math.nan
    snr: float = math.nan
    misfit: float = math.nan
    movement: float = math.nan
    fault: str | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings:
    """An image and what was learnt in making it, which the report shows and a result saves."""

    image: NDArray
    mean: NDArray
    factor: int
    pixel_size: float | None
    origin: tuple[int, int]
    frame_interval: float | None
    calibration: Calibration
    lam: float | None
    iterations: int
    history: NDArray
    brightness: NDArray
    drift: NDArray | None
    source: str
    settings: dict[str, Any]
    steps: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    provenance: Provenance
    depths: NDArray | None = None
    uncertainty: NDArray | None = None
    misfit: Misfit | None = None
    frc: RingCorrelation | None = None
    error_map: ErrorMap | None = None
    separation: float | None = None
    separation_reason: str | None = None
    split_band: float | None = None
    halves: Halves | None = None
    windows: tuple[Window, ...] = ()
    channels: "dict[str, Findings]" = field(default_factory=dict)

    @property
    def resolution(self) -> float | None:
        """The figure of the Fourier ring correlation, if any: the image's repeatability.

        It can be far finer than what the image resolves, which `separation` gives.
        """
        return self.frc.resolution if self.frc else None

    @property
    def command(self) -> str:
        """The command line that repeats the run."""
        return settings.command(self.provenance.arguments, self.settings)

    def summary(self) -> dict[str, str]:
        """Return the main facts of the run as text, each under a label, with the verdict first."""
        return _Summary(_summarise_channels(self) if self.channels else _summarise(self))


class Verdict(NamedTuple):
    """How far to trust an image: "Good", "Doubtful", "Poor" or "Unchecked", and why."""

    grade: str
    grounds: str


class _Summary(dict[str, str]):
    """Lines by their labels. Released programs ask for "Repeatability" as "Resolution"."""

    def __missing__(self, label: str) -> str:
        if label == "Resolution" and "Repeatability" in self:
            return self["Repeatability"]
        raise KeyError(label)

    def get(self, label: str, default: Any = None) -> Any:
        """Return what indexing does, or else the default."""
        return self[label] if label in self else default  # noqa: SIM401

    def __contains__(self, label: object) -> bool:
        return super().__contains__("Repeatability" if label == "Resolution" else label)


def verdict(result: Findings) -> Verdict:
    """Grade an image. "Good" needs a model that fits, detail that repeats, and no warning."""
    if result.channels:
        return _verdict_of_channels(result)
    misfit = result.misfit
    count = len(result.warnings)
    warned = f"see the {count} warnings" if count > 1 else "see the warning"
    if not blinks(result.calibration.fluctuations):
        return Verdict("Poor", f"the movie shows no blinking; {warned}")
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


def _what_is_unchecked(result: Findings) -> str | None:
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


def _verdict_of_channels(result: Findings) -> Verdict:
    """Give a composite the grade of its worst channel."""
    grades = {name: verdict(channel).grade for name, channel in result.channels.items()}
    least = "Doubtful" if result.warnings else "Good"
    worst = max(least, *grades.values(), key=("Good", "Unchecked", "Doubtful", "Poor").index)
    return Verdict(worst, ", ".join(f"{name} is {grade.lower()}" for name, grade in grades.items()))


def _summarise(result: Findings) -> dict[str, str]:
    """Return the main facts of a run as text, each under a label."""
    camera = camera_pixel(result)
    calibration = result.calibration
    snr = calibration.fluctuations.snr
    name = f"{result.source}: " if result.provenance.paths else ""
    pixels = f"pixels of {result.pixel_size:.4g} nm" if camera else "uncalibrated"
    lines = {
        "Verdict": ": ".join(verdict(result)),
        "Separation": _separation(result),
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
        lines["Misfit"] = f"{misfit_share(misfit)} of the blinking's power: {misfit.verdict}"
    elif misfit and math.isfinite(misfit.value):
        lines["Misfit"] = f"{misfit_share(misfit)}: {misfit.reason}"
    if result.frc:
        lines["Repeatability"] = _repeatability(result, result.frc)
    if result.error_map:
        lines["Model error"] = (
            f"{result.error_map.relative:.0%} of the variance image, taking all as in focus"
        )
    return lines


def _repeatability(result: Findings, rings: RingCorrelation) -> str:
    agreement = f"; the halves correlate at {result.halves.agreement:.2f}" if result.halves else ""
    if rings.resolution:
        size = with_unit(result, rings.resolution)
        return f"{size} by FRC, which is no measure of what the image resolves{agreement}"
    caveat = ", which does not tell what the image resolves" if agreement else ""
    return f"not measurable: {rings.reason}{agreement}{caveat}"


def _summarise_channels(result: Findings) -> dict[str, str]:
    """Return a composite's lines: once where all channels agree, and else for each by its name."""
    summaries = {name: _summarise(channel) for name, channel in result.channels.items()}
    lines = {"Verdict": ": ".join(verdict(result))}
    for label in dict.fromkeys(label for summary in summaries.values() for label in summary):
        texts = {name: summary.get(label) for name, summary in summaries.items()}
        if label != "Verdict" and len(set(texts.values())) == 1:
            lines[label] = texts.popitem()[1] or ""
        else:
            lines |= {f"{label}, {name}": text for name, text in texts.items() if text}
    return lines | {"Channels": ", ".join(result.channels)}


def _method(result: Findings) -> Iterator[str]:
    """Yield the method's name, and those of the settings that its solver used."""
    yield result.settings["method"]
    if result.iterations:
        yield f"{result.iterations} iterations"
    if result.lam is not None:
        yield f"lam {result.lam:g}"


def misfit_share(misfit: Misfit) -> str:
    """Return the misfit as a percentage, with its standard error where that shows."""
    share = f"{max(misfit.value, 0):.0%}"
    if misfit.error >= 1:
        return "lost in chance" if misfit.verdict == "not measurable" else share
    return f"{share} ± {misfit.error:.0%}" if misfit.error >= 0.02 else share


def camera_pixel(result: Findings) -> float | None:
    """Return the size of a camera pixel in nanometres, if it is known."""
    return result.pixel_size and result.pixel_size * result.factor


def with_unit(result: Findings, distance: float) -> str:
    """Return a distance as text. It is in nanometres, or in camera pixels if those are unknown."""
    camera = camera_pixel(result)
    return length(distance / (camera or 1), camera)


def shows(result: Findings) -> str:
    """Return what the image's values are."""
    if result.settings.get("brightness") == "intensity":
        return "the emitters' intensity, in counts a frame"
    return "the variance of the emitters' blinking, in counts²"


def _separation(result: Findings) -> str:
    if result.separation is None:
        reason = result.separation_reason
        return f"not measurable: {reason}" if reason else "not measured: give --quality"
    return f"{with_unit(result, result.separation)} {about_separation(result)}"


def about_separation(result: Findings) -> str:
    """Return what the separation is, what its control found, and on what condition it holds."""
    control = "a solid band of like width stays whole"
    if result.split_band:
        width = with_unit(result, result.split_band)
        control = f"but it also splits a solid band from {width} wide, so two lines may be one"
    proviso = "holds only where the model fits"
    if result.misfit and result.misfit.verdict in ("doubtful", "poor"):
        proviso += ", and here it does not"
    return f"between two lines, by simulation; {control}; {proviso}"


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
