"""How a sample is filmed: the microscope, the dyes' blinking and the camera."""

from dataclasses import dataclass
from typing import Literal, Self

from numpy.random import Generator

from sparcom.training.optics import Microscope, random_microscope
from sparcom.training.structures import log_uniform


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """Those of one movie. A `clear` one has a thin sample, no haze and short blinks.

    A dye is on for a share `duty` of the time and for `on_time` frames at once, and then gives
    `photons` a frame. `background` and `read_noise` are in photons too. `thickness` is the spread
    of the sample's depths in waves, and `unequal` the chance that its parts differ up to 30-fold in
    brightness. With `glare`, every fourth part is 10 to 30 times as bright as the rest.
    """

    microscope: Microscope
    clear: bool
    thickness: float = 0.0
    unequal: float = 0.17
    glare: bool = False
    frames: int
    photons: float
    duty: float
    on_time: float
    background: float
    read_noise: float
    camera: Literal["plain", "EMCCD", "sCMOS", "corrected sCMOS"]

    @classmethod
    def random(cls, rng: Generator) -> Self:
        """Return any conditions under which the method is used."""
        microscope = random_microscope(rng)
        # Fine detail can be learnt only from movies that show it, so over half are clear.
        clear = rng.random() < 0.55
        odds = [0.15, 0.2, 0.62, 0.03] if clear else [0.42, 0.32, 0.25, 0.01]
        lengths = rng.choice([(18, 100), (100, 300), (300, 700), (700, 2500)], p=odds)
        photons = log_uniform(rng, *((150, 2000) if clear else (50, 3000))) * microscope.fwhm / 2.5
        seldom = rng.random() < (0.08 if clear else 0.3)
        odds = [0.75, 0.25, 0] if clear else [0.35, 0.25, 0.4]
        if microscope.shows_depth:
            odds = [0.05, 0.2, 0.75]
        thickness = rng.choice([0, rng.uniform(0, 0.25), rng.uniform(0.2, 0.5)], p=odds)
        odds = [0.4, 0.6, 0] if clear else [0.35, 0.45, 0.2]
        cameras = ["plain", "EMCCD", "sCMOS", "corrected sCMOS"]
        return cls(
            microscope=microscope,
            clear=clear,
            thickness=thickness,
            frames=round(log_uniform(rng, *lengths)),
            photons=photons * (1e-3 if rng.random() < 0.025 else 1),  # some show nothing but noise
            duty=log_uniform(rng, *((0.004, 0.04) if seldom else (0.04, 0.33))),
            on_time=rng.choice([1, log_uniform(rng, 1, 3), log_uniform(rng, 3, 15)], p=odds),
            background=log_uniform(rng, 3, 300),
            read_noise=rng.uniform(1, 4),
            camera=rng.choice(cameras, p=[0.6, 0.2, 0.1, 0.1]),
        )
