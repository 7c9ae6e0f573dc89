"""Pages of TIFF files, arranged as one array."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from sparcom.errors import InputError
from sparcom.io.messages import kind_of
from sparcom.io.readers.tiff.pages import Page, page_store
from sparcom.io.readers.tiff.promises import missing_images
from sparcom.io.stacks.coverage import Coverage, Index, places_in
from sparcom.io.stacks.scale import Scale
from sparcom.io.stacks.stack import Stack, translate


@dataclass(frozen=True)
class Series:
    """Pages that form one array."""

    format: str
    pages: list[Page | None]
    """One for each plane, None if it is missing."""
    grid: tuple[int, ...]
    axes: str
    scale: Scale
    notes: tuple[str, ...] = ()
    sidecars: tuple[Path, ...] = ()
    coverage: Coverage | None = None
    """The planes that exist, in a format whose movies may end before the grid does."""
    planned: int = 0

    @classmethod
    def indexed(
        cls,
        format: str,
        path: Path,
        pages: Mapping[Index, Page],
        axes: str,
        scale: Scale,
        planned: int,
    ) -> "Series":
        """Return the series of pages that an index places along these axes, counting from 0."""
        lengths = [max(indices) + 1 for indices in zip(*pages, strict=True)]
        kept = [axis for axis, length in enumerate(lengths) if length > 1]
        grid = tuple(lengths[axis] for axis in kept)
        placed = {tuple(place[axis] for axis in kept): page for place, page in pages.items()}
        first = next(iter(pages.values()))
        labels = "".join(axes[axis] for axis in kept)
        return cls(
            format,
            [placed.get(place) for place in places_in(grid, len(placed), path)],
            grid,
            labels + translate(first.axes, {}),
            scale.along(labels),
            coverage=Coverage.of_planes(path, grid, first.shape, set(placed)),
            planned=planned if "T" in labels else 0,
        )

    @property
    def label(self) -> str:
        """Its axes, size and type."""
        page = next(page for page in self.pages if page)
        return f"{self.axes} {kind_of(self.grid + page.shape, page.dtype)}"

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that hold its pages."""
        return tuple(dict.fromkeys(page.path for page in self.pages if page))

    def whole_pages(self, path: Path) -> list[Page]:
        """Return a page for each plane, or refuse a series with planes missing or unlike."""
        pages = [page for page in self.pages if page]
        count = math.prod(self.grid)
        if len(pages) != count:
            raise missing_images(path, len(pages), count)
        if problem := mismatch(pages):
            raise InputError(f"{path} {problem}. Export the movie again with frames of one kind.")
        return pages

    def stack(self, path: Path) -> Stack:
        """Return the series as a stack."""
        series = self
        if self.coverage:
            # Any page fills the empty places. They are never read, as the coverage lacks them.
            stand_in = next(page for page in self.pages if page)
            series = replace(self, pages=[page or stand_in for page in self.pages])
        store = page_store(series.whole_pages(path), self.grid)
        paths = tuple(dict.fromkeys([path, *self.sidecars, *self.files]))
        return Stack(store, self.axes, paths, self.scale, self.notes, self.coverage, self.planned)


def mismatch(pages: Iterable[Page]) -> str:
    """Return how the pages differ, or nothing if they are all alike."""
    first, *rest = pages
    for number, page in enumerate(rest, 1):
        if page.shape != first.shape or page.dtype.str[1:] != first.dtype.str[1:]:
            return (
                f"has frames of unequal size or type: page {number} is {page.kind} "
                f"where page 0 is {first.kind}"
            )
    return ""
