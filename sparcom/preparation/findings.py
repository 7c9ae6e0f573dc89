"""The survey that passes from the search for one fault to that for the next."""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sparcom._workers.threads import Mapper
from sparcom.io import Movie
from sparcom.preparation.block import Block, Step, middle_times, split_times
from sparcom.preparation.coverage import Coverage
from sparcom.preparation.prepared import PreparedMovie
from sparcom.preparation.scan import Scan, scan
from sparcom.regions import Region, strongest

if TYPE_CHECKING:
    from sparcom.preparation.motion.beads import Bead


@dataclass(frozen=True, kw_only=True)
class Survey:
    """What is known of a movie, and what is done to it, after some or all of the faults."""

    movie: Movie
    wanted: Container[str]  #: the switches that are on
    anchor: str  #: the position that the image shows: "first", "mean" or "last"
    preparation: tuple[Step, ...]  #: the user's own steps, with which `corrections` begins
    mapper: Mapper = field(repr=False)
    scan: Scan
    times: NDArray  #: the frames in use
    corrections: tuple[Step, ...]
    coverage: Coverage | None = None
    replaced: NDArray  #: a map of the pixels that hold a stand-in, which a fit may leave out
    bead_free: NDArray  #: a map of the pixels that no fiducial comes near
    drift: NDArray | None = None  #: the (row, column) displacement that is undone in each frame
    beads: "list[Bead] | None" = None  #: None until they have been sought
    warnings: tuple[str, ...] = ()  #: faults that can't be corrected, each with its remedy
    notes: tuple[str, ...] = ()

    @cached_property
    def prepared(self) -> PreparedMovie:
        """The movie with the steps that correct its faults."""
        return PreparedMovie(self.movie, self.corrections, self.times, coverage=self.coverage)

    @property
    def region(self) -> Region:
        """The whole field."""
        return Region.whole(self.movie.shape)

    @property
    def path(self) -> NDArray:
        """The `drift`, or zeros if there is none."""
        return np.zeros((len(self.movie), 2)) if self.drift is None else self.drift

    @cached_property
    def signal(self) -> NDArray:
        """A map of how strongly the sample blinks."""
        return self.scan.signal * self.bead_free

    @cached_property
    def valid(self) -> NDArray:
        """A map of the prepared pixels that hold a measurement of their own."""
        if self.coverage is None:
            return ~self.replaced
        return ~self.replaced & self.coverage.measured(self.region, self.times)

    @property
    def brightness(self) -> NDArray:
        """Each frame's mean, and NaN for a frame that is left out."""
        means = np.full(len(self.movie), np.nan)
        means[self.times] = self.scan.curves[self.times].mean(axis=1)
        return means

    @property
    def steps(self) -> tuple[str, ...]:
        """What is done to the movie, in words."""
        return tuple(map(_described, self.corrections))

    def busiest(self, side: int) -> Region:
        """Return the square that blinks most."""
        return strongest(self.signal, side)[0]

    def frames(self, region: Region, times: NDArray) -> NDArray:
        """Return any number of corrected frames of a region. The steps see a block at a time."""
        blocks = (self.prepared.corrected(region, part) for part in split_times(times))
        return np.concatenate([block.frames for block in blocks])

    def fluctuations(self, region: Region, times: NDArray) -> NDArray:
        """Return corrected frames of a region without their trends."""
        return np.concatenate([frames for frames, _ in self.prepared.during(times).blocks(region)])

    def excerpt(self, side: int, count: int) -> NDArray:
        """Return up to `count` corrected frames of that square, from the middle of the movie."""
        return self.frames(self.busiest(side), middle_times(self.times, count))

    def always_seen(self, times: NDArray) -> Region:
        """Return the rectangle that all these frames have measured."""
        if self.coverage is None:
            return self.region
        bounds = self.coverage.bounds[times]
        top, left = np.ceil(bounds[:, ::2].max(axis=0)).astype(int).tolist()
        bottom, right = np.floor(bounds[:, 1::2].min(axis=0)).astype(int).tolist()
        return Region(top, bottom, left, right).grown(0, self.region)

    def with_step(self, step: Step, **changes: Any) -> "Survey":
        """Return the survey with one more step, and other `changes`."""
        return replace(self, corrections=(*self.corrections, step), **changes)

    def warned(self, *warnings: str) -> "Survey":
        """Return the survey with more warnings."""
        return replace(self, warnings=self.warnings + warnings)

    def noted(self, *notes: str) -> "Survey":
        """Return the survey with more notes."""
        return replace(self, notes=self.notes + notes)

    def scanned_again(self) -> "Survey":
        """Return the survey with the statistics of the movie as it is corrected so far."""
        return replace(self, scan=scan(self.prepared, self.mapper))


@dataclass(frozen=True)
class Correction:
    """A step that does what `apply` does, and says so in `words`."""

    words: str
    apply: Step | None = field(default=None, repr=False)
    halo: int = 0  #: how many pixels around a region the step needs to see

    def __call__(self, block: Block) -> None:
        """Correct a block."""
        if self.apply:
            self.apply(block)

    def __str__(self) -> str:
        return self.words


def _described(step: Step) -> str:
    """Return a step's own words, or else its name."""
    if type(step).__str__ is not object.__str__:
        return str(step)
    return f"own step {getattr(step, '__name__', type(step).__name__)} applied"
