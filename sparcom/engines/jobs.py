"""The unit of work that a thread or a remote worker is given, and what it returns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from sparcom._regions import Region
from sparcom.preparation import PreparedMovie
from sparcom.tiling import Cut, Tiling, bounds


@dataclass(frozen=True)
class Job:
    """Tiles that are read together, and what an earlier pass found for them."""

    prepared: PreparedMovie
    cuts: list[Cut]
    earlier: Any = None

    @property
    def seen(self) -> Region:
        """The region that holds all the tiles."""
        return bounds([cut.seen for cut in self.cuts])


class Piece(NamedTuple):
    """One tile's weighted share of the image, and its core's mean and blinking variance."""

    kept: Region
    image: NDArray
    core: Region
    mean: NDArray
    variance: NDArray
    history: NDArray


#: Runs a function on each job, in order, under a label for the progress bar.
Runner = Callable[[str, Callable[[Job], Any], Sequence[Job]], Iterator[Any]]


class Engine(Protocol):
    """Reconstructs tiles, with one weight and one count of iterations for all of them."""

    tiling: Tiling
    lam: float | None
    iterations: int

    def prime(self, jobs: Sequence[Job], run: Runner) -> Sequence[Job]:
        """Learn what must be known of the whole field, and return the jobs with their findings."""

    def solve(self, job: Job) -> list[Piece]:
        """Reconstruct a job's tiles."""
