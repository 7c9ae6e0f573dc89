"""The options' compound values: how each is read from text, and how it is stored as text."""

import os
from collections.abc import Callable
from typing import Annotated, Any, Literal

from annotated_types import Predicate
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    GetPydanticSchema,
    NonNegativeInt,
    PlainSerializer,
)
from pydantic_core.core_schema import custom_error_schema

#: Stands for every channel or position.
ALL = "all"
#: Is stored for a PSF, a method or steps that were given as arrays or objects.
OBJECT = "<python>"

#: A start and a stop, and the step unless it is 1.
Span = tuple[NonNegativeInt | None, ...]


def _expecting(words: str) -> GetPydanticSchema:
    """Put these words in place of any refusal by the annotations that come before."""
    return GetPydanticSchema(
        lambda kind, build: custom_error_schema(build(kind), "kind", custom_error_message=words)
    )


def _split(value: Any, separator: str) -> Any:
    if isinstance(value, slice | range):
        return value.start, value.stop, value.step
    return [p.strip() or None for p in value.split(separator)] if isinstance(value, str) else value


def _forward(span: Span) -> Span:
    start, stop, step = (*span, None) if len(span) == 2 else span
    if step == 0 or (stop is not None and stop <= (start or 0)):
        raise ValueError
    return (start, stop) if step in (None, 1) else span


def _span_text(span: Span) -> str:
    return ":".join("" if end is None else str(end) for end in span)


def _listed(value: Any) -> Any:
    return value.removesuffix(",").split(",") if isinstance(value, str) and "," in value else value


def _listed_text(value: Any) -> Any:
    """Keep a list of one apart from a number, as only the former makes a composite or a batch."""
    if not isinstance(value, tuple):
        return value
    return ",".join(map(str, value)) + "," * (len(value) == 1)


def _method_text(method: Any) -> str | None:
    if callable(method):
        return f"{method.__module__}:{getattr(method, '__qualname__', type(method).__name__)}"
    return method if isinstance(method, str | None) else OBJECT


def _psf_text(psf: Any) -> str | list[str] | None:
    if isinstance(psf, list | tuple) and all(isinstance(one, str | os.PathLike) for one in psf):
        return [os.path.abspath(path) for path in psf]
    return os.path.abspath(psf) if isinstance(psf, str) else None if psf is None else OBJECT


_BY_COLON = BeforeValidator(lambda value: _split(value, ":"))
_AS_LIST = PlainSerializer(lambda value: list(value) if isinstance(value, tuple) else value)
_Span = Annotated[Span, _BY_COLON, AfterValidator(_forward)]
_Width = Annotated[float, Field(ge=0.1, le=1e6)]
_Wavelength = Annotated[float, Field(ge=100, le=3000)]

NameOrCode = Annotated[Any, PlainSerializer(_method_text)]
File = Annotated[str, PlainSerializer(lambda path: os.path.abspath(path))]
FilesOrArrays = Annotated[Any, PlainSerializer(_psf_text)]
Widths = Annotated[_Width | tuple[_Width, ...], _expecting("a number from 0.1 to 1e6"), _AS_LIST]
Wavelengths = Annotated[
    _Wavelength | tuple[_Wavelength, ...], _expecting("a number from 100 to 3000 nm"), _AS_LIST
]
Scale = Annotated[
    float,
    Predicate(lambda scale: 0.1 <= abs(scale) <= 10),
    _expecting("a number from 0.1 to 10, or from -10 to -0.1"),
]
Depths = Annotated[
    tuple[float, float],
    _BY_COLON,
    Predicate(lambda ends: ends[0] < ends[1]),
    _expecting("LOW:HIGH in nanometres, such as -400:400"),
    PlainSerializer(lambda ends: f"{ends[0]:g}:{ends[1]:g}"),
]
Frames = Annotated[
    _Span,
    _expecting("START:STOP or START:STOP:STEP, from 0 and with STOP above START, such as 0:500"),
    PlainSerializer(_span_text),
]
Rectangle = Annotated[
    tuple[_Span, _Span],
    BeforeValidator(lambda value: _split(value, ",")),
    Predicate(lambda spans: len(spans[0]) == len(spans[1]) == 2),
    _expecting("rows and then columns as TOP:BOTTOM,LEFT:RIGHT, such as 0:64,32:96"),
    PlainSerializer(lambda spans: ",".join(map(_span_text, spans))),
]
Indices = Annotated[
    NonNegativeInt | Literal["all"] | tuple[NonNegativeInt, ...] | None,
    BeforeValidator(_listed),
    Predicate(lambda value: not isinstance(value, tuple) or len(set(value)) == len(value) > 0),
    _expecting("a whole number of at least 0, a list of them such as 0,1, or all"),
    PlainSerializer(_listed_text),
]
Functions = Annotated[
    tuple[Callable, ...],
    BeforeValidator(lambda value: [value] if callable(value) else value),
    _expecting("a list of functions, each of which changes a Block"),
    PlainSerializer(lambda functions: OBJECT if functions else None),
]
