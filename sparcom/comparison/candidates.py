"""The settings that a comparison tries, each under a name."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from sparcom import baselines
from sparcom.baselines.as_methods import PATHS
from sparcom.errors import InputError
from sparcom.methods.catalogue import choices, options_of
from sparcom.methods.names import METHOD_NAMES
from sparcom.options import Options, flag, names_in

Setting = dict[str, Any]

#: The options in which candidates may differ. The others choose the movie, or say how to run.
OWN = frozenset({*names_in("Method", "Optics", "Steps"), "tile"} - {"pixel_size"})
# A list given for one of these is a sweep. For the others, a list is one value.
_SWEPT = OWN & {"method", *(o.name for o in fields(Options) if o.metadata["type"] is not str)}
_TUNING = {"lam", "iterations", "weights"}


def is_sweep(name: str, value: Any) -> bool:
    """Whether an option's value lists several to try."""
    is_list = isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )
    return name in _SWEPT and is_list


def candidates(methods: Any, shared: Setting) -> dict[str, Setting]:
    """Return the options of each candidate by its name, with every sweep spelt out.

    `shared` holds the options of `OWN` that were given for all methods.
    """
    if methods is None:
        varies = any(is_sweep(name, value) for name, value in shared.items())
        methods = [None] if varies else METHOD_NAMES
    found: dict[str, Setting] = {}
    for title, entry in _entries(methods):
        own = dict(entry) if isinstance(entry, Mapping) else {"method": entry}
        for option in own.keys() - OWN:
            Options.of({option: None})  # which has a hint for a misspelt name
            raise InputError(
                f"{flag(option)} must be the same for all that are compared. Give it to compare "
                "itself, and not to one entry."
            )
        for swept, setting in _combinations(shared | own):
            setting["method"] = _method(setting)
            for option in _needless(setting["method"]) - own.keys():
                setting.pop(option, None)
            # An entry without a title is named after all that sets it apart.
            shown = swept if title else dict.fromkeys(["method", *own, *swept])
            words = [_spelt(option, setting[option]) for option in shown if option in setting]
            _add(found, ", ".join([title, *words] if title else words), setting)
    if not found:
        raise InputError("There is nothing to compare. Give at least one method, or leave it out.")
    for option, value in shared.items():
        if value is not None and not any(option in setting for setting in found.values()):
            raise InputError(
                f"None of these methods has a use for {flag(option)}. Leave it out, or add one "
                "that has."
            )
    return found


def _entries(methods: Any) -> list[tuple[str | None, Any]]:
    """Return each entry of a mapping or a list, or the one method, with its title if any."""
    if isinstance(methods, Mapping):
        return [(str(title), entry) for title, entry in methods.items()]
    is_list = isinstance(methods, Iterable) and not isinstance(methods, str)
    return [(None, entry) for entry in (methods if is_list else [methods])]


def _method(setting: Setting) -> Any:
    """Return a setting's method as `reconstruct` takes it, which may be a baseline or a default."""
    given = setting.get("method")
    if given is None:
        return choices(Options.of({name: setting.get(name) for name in (*_TUNING, "plain")}))[0]
    paths = (path for name, path in PATHS.items() if given in (name, getattr(baselines, name)))
    return next(paths, given)


def _needless(method: Any) -> set[str]:
    """Return the options that a method has no use for, so that those given for all pass it by."""
    try:
        return _TUNING - options_of(method)
    except Exception:  # its own run fails again, and is then listed with the error
        return set()


def _combinations(setting: Setting) -> Iterator[tuple[list[str], Setting]]:
    """Yield the names of the swept options, with the setting for each choice of their values."""
    sweeps = {name: list(value) for name, value in setting.items() if is_sweep(name, value)}
    for name, values in sweeps.items():
        if not values:
            raise InputError(f"The sweep of {name} is empty. List the values to try.")
    for choice in itertools.product(*sweeps.values()):
        yield list(sweeps), setting | dict(zip(sweeps, choice, strict=True))


def _add(found: dict[str, Setting], name: str, setting: Setting) -> None:
    """Add a candidate, unless it is there already. Namesakes, such as lambdas, get a number."""
    for free in itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2))):
        held = found.setdefault(free, setting)
        alike = (np.array_equal(held[option], setting[option]) for option in held)
        if held is setting or (held.keys() == setting.keys() and all(alike)):
            return


def _spelt(option: str, value: Any) -> str:
    if option == "method":
        return _title(value)
    if isinstance(value, bool):
        return option if value else f"no {option}"
    return f"{option} {value:g}" if isinstance(value, float) else f"{option} {_title(value)}"


def _title(value: Any) -> str:
    """Return a short name for a value, which may be a function or any other object."""
    if value is None:
        return "default"
    if np.isscalar(value):
        return next((name for name, path in PATHS.items() if path == value), str(value))
    return getattr(value, "__name__", type(value).__name__)
