"""Markdown tables of figures that may have targets."""

import sys
import warnings

from sparcom import MovieWarning


class Table:
    def __init__(self, title, *header):
        self.title, self.rows, self.missed = title, [header, ["---"] * len(header)], False

    def add(self, *cells):
        self.rows.append(cells)

    def at_least(self, value, target, form=".2f"):
        return self.judged(value, target is None or value >= target, f"≥ {target}", form)

    def at_most(self, value, target, form=".3f"):
        return self.judged(value, value <= target, f"≤ {target}", form)

    def judged(self, value, met, target, form):
        self.missed |= not met
        return f"{value:{form}}" + ("" if met else f" MISSED (target {target})")

    def show(self):
        """Print the table, and return whether a target was missed."""
        lines = ("| " + " | ".join(row) + " |" for row in self.rows)
        print(self.title, "", *lines, "", sep="\n", flush=True)
        return self.missed


def show_all(tables):
    """Print every table, and return whether a target was missed in any."""
    return sum(table.show() for table in tables) > 0


def run(*makers):
    """Print the tables that the command line names, or all. Exit with 1 if a target is missed."""
    parts = {make.__name__.removesuffix("_table"): make for make in makers}
    names = sys.argv[1:] or parts
    if unknown := set(names) - set(parts):
        sys.exit(f"There is no table called {unknown.pop()}. Choose from {', '.join(parts)}.")
    warnings.simplefilter("ignore", MovieWarning)
    sys.exit(show_all(parts[name]() for name in names))
