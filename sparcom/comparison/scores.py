"""All that a comparison found, as data and in words. `Comparison` documents the fields."""

from dataclasses import dataclass
from typing import Any

from sparcom.methods.names import BEST
from sparcom.quality.summary import with_unit
from sparcom.quality.verdict import verdict
from sparcom.result import Reconstruction
from sparcom_ops.simulation import Simulation

# A twin flatters the method that it is drawn from by up to about this much fidelity.
_TIE = 0.015
_HEADER = ("Method", "Fidelity", "Halves agree", "Splits lines", "Splits a band", "Seconds")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scores:
    """Each candidate's fidelity on the twin, and its result on the real movie."""

    fidelity: dict[str, float]
    seconds: dict[str, float]
    results: dict[str, Reconstruction]
    errors: dict[str, str]
    options: dict[str, dict[str, Any]]
    roi: str | None
    twin: Simulation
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
        frames, rows, columns = self.twin.movie.shape
        return {
            "Best": self.best + (f"; too close to call: {'; '.join(close)}" if close else ""),
            "Its verdict": ": ".join(verdict(result)),
            "Region": f"--roi {self.roi}" if self.roi else "the whole field",
            "Twin": f"{frames:,} frames of {rows}×{columns}, with {len(self.twin.emitters):,} "
            f"emitters in focus, drawn from the image of {BEST}, which it may flatter",
        }


def aligned(table: list[tuple[str, ...]]) -> list[str]:
    """Return rows as lines, in columns. The last cell of a row may be of any length."""
    widths = [
        max((len(row[column]) for row in table if column < len(row) - 1), default=0)
        for column in range(len(table[0]))
    ]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _checks(result: Reconstruction) -> tuple[str, str, str]:
    """Return the agreement of the halves, the separation and its control, or dashes."""
    agreement = f"{result.halves.agreement:.2f}" if result.halves else "-"
    if result.separation is None:
        return agreement, "-", "-"
    band = "no" if result.split_band is None else f"from {with_unit(result, result.split_band)}"
    return agreement, f"from {with_unit(result, result.separation)}", band
