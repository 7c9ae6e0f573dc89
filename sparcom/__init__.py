"""SPARCOM for microscopists: from a movie of blinking emitters to a super-resolved image.

Lengths are in nanometres. `reconstruct` does everything; the subpackages `io`, `preparation` and
`quality` offer its parts. Names load on first use, so that ``sparcom --help`` is quick.
"""

import lazy_loader

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# The stub beside this file lists the names. A star import of `io` would hide Python's own.
__all__ = sorted(set(_names) - {"baselines", "io", "methods", "preparation", "quality"})
