"""Whether a method's model explains its movie."""

from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Misfit:
    """How much of a movie's covariance the method's model can't explain, whatever the image.

    The model is fitted to small patches on half of the frames. What it leaves over counts only as
    far as the other half repeats it, so chance and noise average to nothing.

    Attributes
    ----------
    value : float
        The unexplained power, as a share of the blinking's: near 0, of either sign, if the model
        fits. NaN if no test was made.
    verdict : str
        "good", "doubtful", "poor" or "not measurable". One bad patch can lower it, even though
        `value` is small. A test that is too weak to decide is "not measurable".
    map : numpy.ndarray
        Each patch's own value on the camera's grid, and NaN where there was no patch.
    reason : str or None
        The likely cause of a misfit, or why none was measured, as a clause in lower case.
    error : float
        The standard error of `value`.

    See Also
    --------
    ErrorMap : Compares only the variances, with those that the image predicts.
    """

    value: float
    verdict: Literal["good", "doubtful", "poor", "not measurable"]
    map: NDArray = field(repr=False)
    reason: str | None = None
    error: float = 0.0
