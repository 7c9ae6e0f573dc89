"""A camera that was saturated."""

import numpy as np

from sparcom.preparation.fault import Survey, Symptom


class Saturation(Symptom):
    """Pixels pile up at the highest value, side by side, rather than thin out there."""

    yields = False

    @staticmethod
    def warning(survey: Survey) -> str | None:
        """Return the warning, if there is cause."""
        judged = survey.sample & ~survey.replaced & (survey.scan.spike > 0)
        brightest = np.where(judged, survey.scan.brightest, -np.inf)
        top = float(brightest.max())
        full = brightest == top
        touching = np.sum(full[1:] & full[:-1]) + np.sum(full[:, 1:] & full[:, :-1])
        runner_up = np.sum(brightest == brightest[~full].max(initial=-np.inf))
        if top == -np.inf or touching < 2 or (full.sum() < 2 * runner_up and not full.all()):
            return None
        return (
            f"{full.sum()} pixels reach the same highest value, {top:g}, so the camera was "
            "probably saturated and the brightest structures are distorted. Record with less "
            "light or gain."
        )
