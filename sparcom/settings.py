"""Options as text: the settings that travel inside an image, the command line and its help."""

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import Field
from typing import Any

from sparcom._system import shell
from sparcom.errors import InputError
from sparcom.methods.names import CHOICES, DEFAULT, METHOD_NAMES, tuned_alike
from sparcom.options import SPOTS, Options, flag, names_in

#: The options that shape the image. The others say how and where it is made.
STORED = (*names_in("Method", "Optics", "Depth", "Selection", "Preparation", "Steps"), "tile")
_OBJECT = "<python>"  # stands for a PSF, a method or steps that were given as arrays or objects


def stored(options: Options) -> dict[str, Any]:
    """Return the options that shape the image and were set, as values that JSON can hold."""
    values = {name: getattr(options, name) for name in STORED}
    values["method"] = method = DEFAULT if options.method is None else options.method
    if not isinstance(method, str):
        name = getattr(method, "__qualname__", type(method).__name__)
        values["method"] = f"{method.__module__}:{name}" if callable(method) else _OBJECT
    if options.depth_range:
        values["depth_range"] = ":".join(f"{end:g}" for end in options.depth_range)
    for name in ("fwhm", "wavelength"):
        if isinstance(values[name], tuple):
            values[name] = list(values[name])
    if options.psf is not None:
        values["psf"] = _files(options.psf)
    values["preparation"] = _OBJECT if options.preparation else None
    for name in ("channel", "position"):
        if isinstance(indices := values[name], tuple):
            values[name] = ",".join(map(str, indices)) + "," * (len(indices) == 1)
    if options.weights:
        values["weights"] = os.path.abspath(options.weights)
    if options.frames:
        values["frames"] = _span(options.frames)
    if options.roi:
        values["roi"] = ",".join(map(_span, options.roi))
    return {name: value for name, value in values.items() if value is not None}


def _files(psf: Any) -> str | list[str]:
    if isinstance(psf, str):
        return os.path.abspath(psf)
    if isinstance(psf, list | tuple) and all(isinstance(one, str | os.PathLike) for one in psf):
        return [os.path.abspath(path) for path in psf]
    return _OBJECT


def _span(span: tuple[int | None, ...]) -> str:
    return ":".join("" if end is None else str(end) for end in span)


def resolve(given: Mapping[str, Any]) -> Options:
    """Return the options, with those of an earlier image underneath if `settings` names one."""
    given = {
        name: value for name, value in given.items() if value is not None or name not in STORED
    }
    if given.get("settings") is None:
        return Options.of(given)
    from sparcom.io import read_record

    path = Options(settings=given["settings"]).settings or ""
    earlier = read_record(path).get("options")
    if not isinstance(earlier, dict) or not set(earlier) <= set(STORED):
        raise InputError(f"{path} holds settings that this version does not know. Update sparcom.")
    for name in _void(earlier, given):
        earlier.pop(name, None)
    if "channel" in given and not any(name in given for name in SPOTS):
        earlier |= _spots_of_channels(earlier, Options(channel=given["channel"]).channel, path)
    merged = earlier | given
    if "method" not in given and merged.get("method", DEFAULT) not in METHOD_NAMES:
        raise InputError(
            f"{path} was made with the method {merged['method']!r}, and stored settings never run "
            "code. If you trust it, name it yourself with --method."
        )
    if "psf" not in given and merged.get("psf") == _OBJECT:
        raise InputError(
            f"{path} was made with a PSF from Python, which is not stored. Give --psf."
        )
    if "preparation" not in given and "preparation" in merged:
        raise InputError(
            f"{path} was prepared with steps from Python, which are not stored. Give them to "
            "sparcom.reconstruct as preparation, or an empty list for none."
        )
    return Options.of(merged)


def _void(earlier: Mapping[str, Any], given: Mapping[str, Any]) -> set[str]:
    """Return the earlier options that lose their meaning beside the given ones."""
    void = set()
    if any(name in given and name not in earlier for name in SPOTS):
        void |= {*SPOTS, "na", "psf_pixel_size", "psf_step"}
    method = earlier.get("method")
    if given.get("method", method) != method:
        void.add("weights")
        if not tuned_alike(given["method"], method):
            void |= {"lam", "iterations", "tile"}
    if given.get("volume") is False:
        void |= {"depth_step", "depth_range", "depth_scale"}
    return void


def _spots_of_channels(earlier: Mapping[str, Any], wanted: Any, path: str) -> dict[str, Any]:
    """Return the optics that a composite stored one for each channel, for the `wanted` ones."""
    spots = {name: earlier[name] for name in SPOTS if isinstance(earlier.get(name), list)}
    had = Options(channel=earlier.get("channel")).channel
    if not spots or had in (None, wanted):
        return {}
    ((name, values),) = spots.items()
    known = dict(zip(had if isinstance(had, tuple) else itertools.count(), values, strict=False))
    numbers = range(len(known)) if wanted == "all" else wanted
    try:
        return {name: known[numbers] if isinstance(numbers, int) else [known[n] for n in numbers]}
    except KeyError as error:
        raise InputError(
            f"{path} holds no optics for channel {error}. Give {flag(name)}."
        ) from error


def help_text(option: Field) -> str:
    """Return what an option means, with its default."""
    text = option.metadata["help"]
    if option.name == "method":
        return f"{text} {CHOICES}"
    return f"{text} Default: {option.default}." if option.default else text


def command(inputs: Sequence[str], settings: Mapping[str, Any]) -> str:
    """Return the command line that repeats a run."""
    sources = map(shell.as_input, inputs)
    return shell.join(["sparcom", "reconstruct", *sources, "-o", "image.tif", *flags(settings)])


def flags(settings: Mapping[str, Any]) -> list[str]:
    """Return stored settings as words of a command line."""
    words = []
    for name, value in settings.items():
        if name == "preparation":  # it has no flag
            continue
        if not isinstance(value, bool):
            for one in value if isinstance(value, list) else [value]:
                text = str(one).removesuffix(".0") if isinstance(one, float) else str(one)
                words += [flag(name), text]
        elif value or name != "plain":
            words.append(flag(name if value else f"no_{name}"))
    return words
