"""What a comparison returns, and how it is saved."""

import csv
import io
import os
from pathlib import Path

from sparcom.comparison.scores import Scores, aligned
from sparcom.errors import InputError
from sparcom.io import atomic_write, check_output

#: The kinds of file that a comparison is saved as: the page, the figure and the table.
SUFFIXES = (".html", ".png", ".csv")


class Comparison(Scores):
    """Methods ranked on a movie's twin. Printed, it is a table, and Jupyter adds the figure.

    Attributes
    ----------
    fidelity : dict
        Each name's fidelity on the twin, with the best first. Those that failed are left out.
    seconds : dict
        The time that each took on the twin, without the checks.
    results : dict
        Each one's :class:`Reconstruction` of the real movie, with its `halves`, `separation` and
        `split_band`.
    errors : dict
        The error of each one that failed, as text.
    options : dict
        Each one's options, for ``reconstruct(movie, **comparison.options[comparison.best])``.
    roi : str or None
        The region that was compared, as the option `roi`. None stands for the whole field.
    twin : sparcom_ops.simulation.Simulation
        The simulated movie and its truth.
    notes, warnings : tuple of str
        What was assumed, and what limits trust in the twin or in the best image.
    """

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the page (.html), the figure (.png) or the table (.csv), by name."""
        from sparcom.comparison import display  # Matplotlib is slow to import

        suffix = checked_suffix(path)
        check_output(path, overwrite=overwrite, inputs=self.results[self.best].provenance.paths)
        if suffix == ".csv":
            text = io.StringIO()
            csv.writer(text).writerows(self.table())
            content = text.getvalue().encode()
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
