"""SPARCOM for microscopists: from a movie of blinking emitters to a super-resolved image.

Lengths are in nanometres. `reconstruct` does everything; the subpackages `io`, `preparation` and
`quality` offer its parts. Names load on first use, so that ``sparcom --help`` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sparcom._version import __version__
from sparcom.errors import InputError, MovieWarning

if TYPE_CHECKING:
    from sparcom.api import reconstruct, tiles
    from sparcom.calibration import Calibration
    from sparcom.comparison import Comparison, compare
    from sparcom.methods.estimate import Estimate
    from sparcom.methods.method import Method, takes
    from sparcom.methods.tile import Tile
    from sparcom.result import Reconstruction

__all__ = [
    "Calibration",
    "Comparison",
    "Estimate",
    "InputError",
    "Method",
    "MovieWarning",
    "Reconstruction",
    "Tile",
    "__version__",
    "compare",
    "reconstruct",
    "takes",
    "tiles",
]

_HOMES = {
    "Calibration": "calibration",
    "Comparison": "comparison",
    "Estimate": "methods.estimate",
    "Method": "methods.method",
    "Reconstruction": "result",
    "Tile": "methods.tile",
    "compare": "comparison",
    "reconstruct": "api",
    "takes": "methods.method",
    "tiles": "api",
}
_SUBPACKAGES = ("baselines", "io", "methods", "preparation", "quality")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"sparcom.{_HOMES[name]}"), name)
    if name in _SUBPACKAGES:
        return import_module(f"sparcom.{name}")
    raise AttributeError(f"module 'sparcom' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]
