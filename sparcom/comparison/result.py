"""What a comparison returns, and how it is saved."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparcom._spreadsheet import csv_text
from sparcom.errors import InputError
from sparcom.io import atomic_write, check_output
from sparcom.quality.summary import verdict, with_unit
from sparcom.result import Reconstruction
from sparcom_ops.simulation import Simulation

#: The kinds of file that a comparison is saved as: the page, the figure and the table.
SUFFIXES = (".html", ".png", ".csv")
# A twin flatters the method that it is drawn from by up to about this much fidelity.
_TIE = 0.015
_NONE = "–"  # a spreadsheet would take a hyphen for the start of a formula
_HEADER = ("Method", "Fidelity", "Halves agree", "Splits lines", "Splits a band", "Seconds")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """Methods in the order of their fidelity. Printed, it is a table, and Jupyter adds the figure.

    Attributes
    ----------
    fidelity : dict
        Each name's fidelity to the twin's truth or the given one, with the best first. Those that
        failed are left out.
    seconds : dict
        The time that each took for the image that was scored, without the checks.
    results : dict
        Each one's :class:`Reconstruction` of the real movie, with its `halves`, `separation` and
        `split_band`.
    errors : dict
        The error of each one that failed, as text.
    options : dict
        Each one's options, for ``reconstruct(movie, **comparison.options[comparison.best])``.
    roi : str or None
        The region that was compared, as the option `roi`. None stands for the whole field.
    twin : sparcom_ops.simulation.Simulation or None
        The simulated movie and its truth, unless a truth was given.
    notes, warnings : tuple of str
        What was assumed, and what limits trust in the twin or in the best image.
    """

    fidelity: dict[str, float]
    seconds: dict[str, float]
    results: dict[str, Reconstruction]
    errors: dict[str, str]
    options: dict[str, dict[str, Any]]
    roi: str | None
    twin: Simulation | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def best(self) -> str:
        """The name with the highest fidelity."""
        return next(iter(self.fidelity))

    def table(self) -> list[tuple[str, ...]]:
        """Return a header and each name's row, as text. A failure has only its name and error."""
        rows = [
            (name, f"{score:.3f}", *_checks(self.results[name]), f"{self.seconds[name]:.1f}")
            for name, score in self.fidelity.items()
        ]
        failures = [(name, f"failed: {error}") for name, error in self.errors.items()]
        return [_HEADER, *rows, *failures]

    def summary(self) -> dict[str, str]:
        """Return the choice, and what it rests on, as text under labels."""
        result = self.results[self.best]
        top = self.fidelity[self.best]
        close = [name for name, score in self.fidelity.items() if top - score < _TIE][1:]
        lines = {
            "Best": self.best + (f"; too close to call: {'; '.join(close)}" if close else ""),
            "Its verdict": ": ".join(verdict(result)),
            "Region": f"--roi {self.roi}" if self.roi else "the whole field",
        }
        if self.twin is None:
            return lines | {"Truth": "as given"}
        frames, rows, columns = self.twin.movie.shape
        return lines | {
            "Twin": f"{frames:,} frames of {rows}×{columns}, with {len(self.twin.emitters):,} "
            "emitters in focus, drawn from the default method's image, which it may flatter"
        }

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the page (.html), the figure (.png) or the table (.csv), by name."""
        from sparcom.comparison import display  # Matplotlib is slow to import

        suffix = checked_suffix(path)
        check_output(path, overwrite=overwrite, inputs=self.results[self.best].provenance.paths)
        if suffix == ".csv":
            content = csv_text(self.table()).encode("utf-8-sig")
        elif suffix == ".png":
            content = display.figure(self)
        else:
            content = display.page(self).encode()
        with atomic_write(path, overwrite=overwrite) as temporary:
            temporary.write_bytes(content)

    def __repr__(self) -> str:
        facts = [f"{label}: {text}" for label, text in self.summary().items()]
        return "\n".join([*aligned(self.table()), "", *facts])

    def _repr_png_(self) -> bytes:
        from sparcom.comparison import display

        return display.figure(self)


def checked_suffix(path: str | os.PathLike[str]) -> str:
    """Return the kind of file that a path names, if a comparison can be saved as that."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(
            f"A comparison is saved as a page (.html), a figure (.png) or a table (.csv), unlike "
            f"{os.fspath(path)}."
        )
    return suffix


def aligned(table: list[tuple[str, ...]]) -> list[str]:
    """Return rows as lines, in columns. The last cell of a row may be of any length."""
    widths = [
        max((len(row[column]) for row in table if column < len(row) - 1), default=0)
        for column in range(len(table[0]))
    ]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _checks(result: Reconstruction) -> tuple[str, str, str]:
    """Return the agreement of the halves, the separation and its control, or dashes."""
    agreement = f"{result.halves.agreement:.2f}" if result.halves else _NONE
    if result.separation is None:
        return agreement, _NONE, _NONE
    band = "no" if result.split_band is None else f"from {with_unit(result, result.split_band)}"
    return agreement, f"from {with_unit(result, result.separation)}", band
