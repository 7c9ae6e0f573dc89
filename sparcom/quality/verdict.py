"""How far to trust an image, in one word and its grounds."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from sparcom.calibration import blinks
from sparcom.quality.frc import BY_CHANCE

if TYPE_CHECKING:
    from sparcom.result import Reconstruction


class Verdict(NamedTuple):
    """How far to trust an image: "Good", "Doubtful", "Poor" or "Unchecked", and why."""

    grade: str
    grounds: str


def verdict(result: Reconstruction) -> Verdict:
    """Grade an image. "Good" needs model and image to fit, detail that repeats, and no warning."""
    if result.channels:
        return _verdict_of_channels(result)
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


def _verdict_of_channels(result: Reconstruction) -> Verdict:
    """Give a composite the grade of its worst channel."""
    grades = {name: verdict(channel).grade for name, channel in result.channels.items()}
    least = "Doubtful" if result.warnings else "Good"
    worst = max(least, *grades.values(), key=("Good", "Unchecked", "Doubtful", "Poor").index)
    return Verdict(worst, ", ".join(f"{name} is {grade.lower()}" for name, grade in grades.items()))
