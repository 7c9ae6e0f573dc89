"""Options as text: the settings that travel inside an image, the command line and its help."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import Field
from typing import Any

import oslex
from pydantic import TypeAdapter

from sparcom.errors import InputError
from sparcom.methods.names import CHOICES, METHOD_NAMES, PAPER
from sparcom.options import OPTICS, Options, flag, names_in
from sparcom.options.kinds import ALL, OBJECT

#: The options that shape the image. The others say how and where it is made.
STORED = (*names_in("Method", "Optics", "Depth", "Selection", "Preparation", "Steps"), "tile")
_MODEL = TypeAdapter(Options)


def stored(options: Options) -> dict[str, Any]:
    """Return the options that shape the image and were set, as values that JSON can hold."""
    values = _MODEL.dump_python(options, include=set(STORED))
    return {name: value for name, value in values.items() if value is not None}


def resolve(given: Mapping[str, Any]) -> Options:
    """Return the options, with those of an earlier image underneath if `settings` names one."""
    given = {
        name: value for name, value in given.items() if value is not None or name not in STORED
    }
    if given.get("settings") is None:
        return Options.of(given)
    from sparcom.io import read_record

    path = Options.of({"settings": given["settings"]}).settings or ""
    earlier = read_record(path).get("options")
    if not isinstance(earlier, dict) or not set(earlier) <= set(STORED):
        raise InputError(f"{path} holds settings that this version does not know. Update sparcom.")
    earlier.setdefault("method", PAPER)
    if "method" not in given and earlier["method"] not in METHOD_NAMES:
        raise InputError(
            f"{path} was made with the method {earlier['method']!r}, and stored settings never run "
            "code. If you trust it, name it yourself with --method."
        )
    for name in _void(earlier, given):
        earlier.pop(name, None)
    if "channel" in given and not any(name in given for name in OPTICS):
        earlier |= _optics_of_channels(earlier, given["channel"], path)
    merged = earlier | given
    if "psf" not in given and merged.get("psf") == OBJECT:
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
    from sparcom.methods.catalogue import options_of

    before = earlier["method"]
    after = given.get("method", before)
    void = {"lam", "iterations", "weights"} - options_of(after)
    # Methods that have a weight count it and the iterations alike. Each other has its own scale.
    had_weight = before not in METHOD_NAMES or "lam" in options_of(before)
    if after != before and ("lam" in void or not had_weight):
        void |= {"lam", "iterations", "tile"}
    if any(name in given and name not in earlier for name in OPTICS):
        void |= {*OPTICS, "na", "psf_pixel_size", "psf_step"}
    if given.get("volume") is False:
        void |= {"depth_step", "depth_range", "depth_scale"}
    return void


def _optics_of_channels(earlier: Mapping[str, Any], channel: Any, path: str) -> dict[str, Any]:
    """Return the optics that a composite stored one for each channel, for those in `channel`."""
    optics = {name: earlier[name] for name in OPTICS if isinstance(earlier.get(name), list)}
    had = Options.of({"channel": earlier.get("channel")}).channel
    wanted = Options.of({"channel": channel}).channel
    if not optics or had in (None, wanted):
        return {}
    ((name, values),) = optics.items()
    known = dict(zip(had if isinstance(had, tuple) else itertools.count(), values, strict=False))
    numbers: Any = range(len(known)) if wanted == ALL else wanted
    try:
        return {name: known[numbers] if isinstance(numbers, int) else [known[n] for n in numbers]}
    except KeyError as error:
        raise InputError(
            f"{path} holds no optics for channel {error}. Give {flag(name)}."
        ) from error


def notes(options: Options, weights: str | None) -> Iterator[str]:
    """Say what a run took from stored settings, and whether its `weights` are the same as then."""
    from sparcom.io import read_record

    if options.settings:
        words = " ".join(flags(stored(options)))
        yield f"With the settings of {options.settings}, this run used {words}."
        earlier = read_record(options.settings).get("used", {}).get("weights")
        if weights and earlier not in (None, weights):
            yield (
                f"{options.settings} was made with the network {earlier}, and this image with "
                f"{weights}, so the two differ."
            )


def help_text(option: Field) -> str:
    """Return what an option means, with its default."""
    text = option.metadata["help"]
    if option.name == "method":
        return f"{text} {CHOICES}"
    return f"{text} Default: {option.default}." if option.default else text


def command(inputs: Iterable[str], settings: Mapping[str, Any]) -> str:
    """Return the command line that repeats a run."""
    sources = (f"./{path}" if path.startswith("-") else path for path in inputs)  # not an option
    return oslex.join(["sparcom", "reconstruct", *sources, "-o", "image.tif", *flags(settings)])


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
