"""Which emitters shine in which frame."""

import numpy as np
from numpy.typing import NDArray

from sparcom_ops.validation import positive


def blinks(
    count: int,
    frames: int,
    on_fraction: float,
    on_time: float | None,
    bleaching: float,
    rng: np.random.Generator,
) -> list[NDArray]:
    """Return, for each frame, the indices of the emitters that are on.

    They switch on and off independently, and bleach for good at a constant rate.
    """
    for name, share in (("on_fraction", on_fraction), ("bleaching", bleaching)):
        if positive(name, share) > 1:
            raise ValueError(f"{name} is a share, at most 1, not {share!r}.")
    stay_on = switch_on = on_fraction
    if on_time is not None:
        if on_fraction == 1:
            raise ValueError("Emitters with on_fraction=1 never switch off. Leave out on_time.")
        odds = on_fraction / (1 - on_fraction)
        if positive("on_time", on_time) < max(1, odds):
            raise ValueError(
                f"on_time must be at least {max(1, odds):.3g} frames with an on_fraction of "
                f"{on_fraction}, not {on_time!r}."
            )
        stay_on = 1 - 1 / on_time
        switch_on = odds / on_time

    frailty = rng.random(count)
    chance: float | NDArray = on_fraction
    shining = []
    for alive in bleaching ** np.linspace(0, 1, frames):
        on = rng.random(count) < chance
        chance = np.where(on, stay_on, switch_on)
        shining.append(np.flatnonzero(on & (frailty < alive)).astype(np.int32))
    return shining
