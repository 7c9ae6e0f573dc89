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
from sparcom.methods.method import Method
from sparcom.methods.names import DEFAULT, METHOD_NAMES
from sparcom.methods.regularized import dct, reweighted, smooth_defaults, tv, wavelet
from sparcom.options import Options

_LIKELIHOOD = Method(
    sensing=likelihood.layered_sensing,
    data_term=likelihood.patch_likelihood,
    solver=likelihood.sparse_bayes,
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

# Options that a method must declare under the same name, and what is said of one that does not.
_ABILITIES = {
    "volume": "can't make a volume",
    "uncertainty": "gives no uncertainty",
    "views": "takes one view",
}


def by_name(given: Any) -> Any:
    """Return the name of a method that has one, so that both take the same path."""
    if isinstance(given, Method):
        return next((name for name, method in METHODS.items() if method == given), given)
    return DEFAULT if given is None else given


def is_named(given: Any) -> bool:
    """Whether a method is one of ours. Those see nothing but blinking, and the tile alone."""
    return by_name(given) in METHOD_NAMES


def find_method(options: Options) -> Method:
    """Return the method that the options name or hold, if it can do what they ask."""
    given = by_name(options.method)
    method = _lookup(given) if isinstance(given, str) else given
    if isinstance(method, ProxOperator):
        raise InputError(
            "A method is a function that assembles a solver for a tile, not a regularizer. Try "
            "lambda tile: FISTA(tile.fit, YourRegularizer(tile.weight), tile.iterations, tol=0)."
        )
    if not isinstance(method, Method):
        method = Method(solver=method) if callable(method) else _lookup(str(method))
    name = f"The method {given}" if isinstance(given, str) else "This method"
    if options.weights:
        if given != "learned":
            raise InputError(
                f"{name} has no network. Leave out --weights, or give --method learned."
            )
        method = learned_method(options.weights)
    for ability, lack in _ABILITIES.items():
        if getattr(options, ability) and not getattr(method, ability):
            able = " or ".join(n for n, known in METHODS.items() if getattr(known, ability))
            own = "" if isinstance(given, str) else f", or declare Method({ability}=True)"
            raise InputError(f"{name} {lack}. Give --method {able}{own}.")
    return method


def _lookup(method: str) -> Any:
    if method in METHODS:
        return METHODS[method]
    module, _, name = method.rpartition(":")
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
    if not callable(function) and not isinstance(function, Method):
        raise InputError(f"The module {module} has no function called {name}. Check the name.")
    return function
