"""Values from which no image can be made."""

import numpy as np

from sparcom.errors import InputError
from sparcom.preparation.fault import Fault, Survey

# The data terms square variances, which must neither overflow nor underflow float32.
_LARGEST_VALUE = 1e9
_SMALLEST_CHANGE = 1e-7


class UnusableValues(Fault):
    """Refuses values that are not finite, too large, or all but constant."""

    @classmethod
    def examine_together(cls, surveys: list[Survey]) -> list[Survey]:
        """Say which of several channels is refused."""
        for number, survey in enumerate(surveys):
            try:
                cls.examine(survey)
            except InputError as error:
                if len(surveys) == 1:
                    raise
                name = survey.movie.channel_name or f"{number} of those selected"
                raise InputError(
                    f"Channel {name}: {error} Or leave it out with --channel."
                ) from error
        return surveys

    @classmethod
    def examine(cls, survey: Survey) -> Survey:
        """Return the survey as it is, or raise an `InputError`."""
        name = survey.movie.name
        scan = survey.scan
        finite = np.isfinite(scan.curves).all(axis=1)
        if not finite.all():
            raise InputError(
                f"{name} holds NaN or infinite values, first in frame {finite.argmin()} of those "
                "selected. Replace them, or leave them out with --frames or --roi."
            )
        spread = np.sqrt(scan.variance.mean(dtype=float) / 6)
        if not (np.abs(scan.curves).max() < _LARGEST_VALUE and spread < _LARGEST_VALUE):
            raise InputError(
                f"{name} has values beyond {_LARGEST_VALUE:.0e}, too large for float32 to square "
                "twice. Divide the movie by a constant."
            )
        if scan.spike.max() >= _SMALLEST_CHANGE**2:
            return survey
        first, second = survey.prepared.corrected(survey.region, survey.times[:2]).frames
        if np.array_equal(first, second):
            raise InputError(
                f"{name} is constant in time. SPARCOM needs emitters that blink: give the "
                "raw movie."
            )
        raise InputError(
            f"{name} changes by less than {_SMALLEST_CHANGE:.0e}, too little for float32 to "
            "square twice. Multiply the movie by a constant."
        )
