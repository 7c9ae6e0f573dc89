"""The named methods, and users' own."""

import importlib
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyproximal import ProxOperator

from sparcom.calibration import Calibration
from sparcom.errors import InputError
from sparcom.methods.regularized import dct, reweighted, smooth_defaults, tv, wavelet
from sparcom.methods.sparse import l1, l1_defaults
from sparcom.methods.tile import Tile
from sparcom.options import METHOD_NAMES


@dataclass(frozen=True)
class Method:
    """A function that assembles a tile's solver, and the rule for its weight and iterations."""

    assemble: Callable[[Tile], Any]
    defaults: Callable[[Calibration, bool], tuple[float, int]] = l1_defaults


#: Every named method but the likelihood, which has a data term of its own.
METHODS = {
    "l1": Method(l1),
    "reweighted": Method(reweighted),
    "tv": Method(tv, smooth_defaults),
    "wavelet": Method(wavelet, smooth_defaults),
    "dct": Method(dct, smooth_defaults),
}


def find_method(method: Any) -> Method:
    """Return the method with this name, at this ``module:function``, or made of this function."""
    if isinstance(method, ProxOperator):
        raise InputError(
            "A method is a function that assembles a solver for a tile, not a regularizer. Try "
            "lambda tile: FISTA(tile.fit, YourRegularizer(tile.weight), tile.iterations, tol=0)."
        )
    if callable(method):
        return Method(method)
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    module, _, name = str(method).rpartition(":")
    if not module or not name:
        raise InputError(
            f"There is no method called {method!r}. Choose from {', '.join(METHOD_NAMES)}, or give "
            "your own as module:function."
        )
    here = os.getcwd()
    sys.path.append(here)
    try:
        function = getattr(importlib.import_module(module.removesuffix(".py")), name, None)
    except (ImportError, SyntaxError, TypeError) as error:
        raise InputError(
            f"The module {module} can't be imported ({error}). Put it in the current folder or on "
            "PYTHONPATH."
        ) from error
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(here)]
    if not callable(function):
        raise InputError(f"The module {module} has no function called {name}. Check the name.")
    return Method(function)
