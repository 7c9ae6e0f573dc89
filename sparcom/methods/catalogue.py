"""The named methods, and users' own."""

import importlib
import os
import sys
from dataclasses import replace
from typing import Any

from pyproximal import ProxOperator

from sparcom.errors import InputError
from sparcom.methods import likelihood
from sparcom.methods.filaments import draw_filaments, filaments_defaults
from sparcom.methods.learned import learned_method
from sparcom.methods.method import ABILITIES, TUNING, Method, takes
from sparcom.methods.names import BEST, GENERAL, METHOD_NAMES, PAPER
from sparcom.methods.paper import dct, reweighted, smooth_defaults, tv, wavelet
from sparcom.options import Options, flag

_LIKELIHOOD = Method(
    sensing=likelihood.layered_sensing,
    data_term=likelihood.patch_likelihood,
    solver=takes("iterations")(likelihood.sparse_bayes),
    defaults=likelihood.likelihood_defaults,
    image=likelihood.sharp_layers,
    volume=True,
)

#: Each named method.
METHODS = {
    "l1": Method(),
    "reweighted": Method(solver=reweighted),
    "tv": Method(solver=tv, defaults=smooth_defaults),
    "wavelet": Method(solver=wavelet, defaults=smooth_defaults),
    "dct": Method(solver=dct, defaults=smooth_defaults),
    "likelihood": _LIKELIHOOD,
    "filaments": replace(
        _LIKELIHOOD,
        solver=draw_filaments,
        defaults=filaments_defaults,
        volume=False,
        tile=64,  # the coefficients take over 100 MB at this side
    ),
    "learned": learned_method(),
}

# The options that a method must declare, and what is said of one that does not.
_LACKS = {
    "weights": "has no network",
    "lam": "has no weight",
    "iterations": "runs a fixed number of iterations",
    "volume": "can't make a volume",
    "uncertainty": "gives no uncertainty",
    "views": "takes one view",
}


def choices(options: Options) -> list[Any]:
    """Return the given method, or else the names of those that can do what is asked, best first."""
    if options.method is not None:
        return [_by_name(options.method)]
    asked = _asked(options)
    # In depth, the network is less sharp than the likelihood on long, bright movies.
    ranked = (GENERAL, BEST) if asked & {"volume", "views"} else (BEST, GENERAL)
    able = [name for name in (*ranked, PAPER) if asked <= METHODS[name].options]
    if not able:
        flags = " and ".join(map(flag, sorted(asked)))
        raise InputError(f"No method takes {flags} together. Leave out one of them.")
    if PAPER in able and (options.plain or asked & TUNING):
        return [PAPER]
    return [name for name in able if name != PAPER]


def options_of(given: Any) -> frozenset[str]:
    """Return the options that a method takes, in any of the forms in which it can be given."""
    given = _by_name(given)
    taken = _as_method(given).options
    return taken if given in METHOD_NAMES else taken - {"weights"}  # it holds its own


def find_method(options: Options, by_hand: bool = False) -> Method:
    """Return the method that the options name or hold, if it can do what they ask.

    A loop `by_hand` brings its own solver, which may take a weight and iterations.
    """
    given = options.method
    taken = options_of(given).union(TUNING if by_hand else ())
    for option in sorted(_asked(options) - taken):
        name = f"The method {given}" if isinstance(given, str) else "This method"
        able = " or ".join(known for known, method in METHODS.items() if option in method.options)
        declarable = option in ABILITIES and given not in METHOD_NAMES
        own = f", or declare Method({option}=True)" * declarable
        raise InputError(
            f"{name} {_LACKS[option]}. Leave out {flag(option)}, or give --method {able}{own}."
        )
    return learned_method(options.weights) if options.weights else _as_method(given)


def _asked(options: Options) -> set[str]:
    """Return those of the options that are given and that a method must declare."""
    values = {name: getattr(options, name) for name in _LACKS}
    return {name for name, value in values.items() if value is not None and value is not False}


def _by_name(given: Any) -> Any:
    """Return the name of a method that has one, so that both take the same path."""
    return next((name for name, method in METHODS.items() if method == given), given)


def _as_method(given: Any) -> Method:
    if not callable(given) and not isinstance(given, Method | ProxOperator):
        name = str(given)
        if name not in METHODS and ":" not in name:
            raise InputError(
                f"There is no method called {name!r}. Choose from {', '.join(METHOD_NAMES)}, or "
                "give your own as module:function."
            )
        given = METHODS.get(name) or imported(name)
    if isinstance(given, ProxOperator):
        raise InputError(
            "A method is a function that assembles a solver for a tile, not a regularizer. Try "
            "lambda tile: FISTA(tile.fit, YourRegularizer(tile.weight), tile.iterations, tol=0)."
        )
    return given if isinstance(given, Method) else Method(solver=given)


def imported(name: str) -> Any:
    """Return the user's own function or method, which is named as ``module:function``."""
    module, _, attribute = name.rpartition(":")
    here = os.getcwd()
    sys.path.append(here)
    try:
        function = getattr(importlib.import_module(module.removesuffix(".py")), attribute, None)
    except (ImportError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(
            f"{name} can't be imported ({error}). Give module:function, with the module in the "
            "current folder or on PYTHONPATH."
        ) from error
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(here)]
    if not callable(function) and not isinstance(function, Method):
        raise InputError(f"The module {module} has no function called {attribute}. Check the name.")
    return function
