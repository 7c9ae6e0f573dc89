"""The public interface as lines of text. To list a release, run this file with it installed.

name(arguments)      a function, a method or a class's constructor
name.attribute       anything else that a class or its objects have
name in module       the module that defines it, from which it can be imported and unpickled
name is base         a public class that it derives from
name unpacks a, b    the fields of a named tuple
sparcom command ...  a flag, with the type of its value
"""

import ast
import inspect
import re
import textwrap
import typing
from importlib import import_module

import typer

from sparcom.cli import app

OURS = ("sparcom", "sparcom_ops", "solvers")
MODULES = (
    "sparcom",
    "sparcom.io",
    "sparcom.methods",
    "sparcom.preparation",
    "sparcom.quality",
    "sparcom.baselines",
    "sparcom_ops",
    "sparcom_ops.simulation",
    "solvers",
)


def is_public(name):
    return not any(part.startswith("_") for part in name.split("."))


def is_ours(thing):
    return thing.__module__.split(".")[0] in OURS


def attributes(cls):
    """Return the names that our own classes give to `cls` and to its objects."""
    names = set()
    for base in filter(is_ours, cls.__mro__):
        names.update(vars(base), inspect.get_annotations(base))
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base)))):
            match node:
                case ast.Attribute(value=ast.Name("self"), ctx=ast.Store()):
                    names.add(node.attr)
    return names


def signature(function):
    """Return the public arguments, without `self` and annotations."""
    kept = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self" and is_public(name)
    ]
    return re.sub("<(factory|function [^>]*)>", "...", str(inspect.Signature(kept)))


def can_be_built(cls):
    """Whether a program can call the class with public arguments alone."""
    if issubclass(cls, Exception):
        return False
    parameters = inspect.signature(cls).parameters.values()
    return all(is_public(p.name) or p.default is not p.empty for p in parameters)


def class_lines(name, cls):
    if can_be_built(cls):
        yield f"{name}{signature(cls)}"
    for base in cls.__mro__[1:]:
        base_name = f"{base.__module__}.{base.__name__}"
        if is_public(base_name) and base.__module__ not in ("abc", "typing") and base is not object:
            yield f"{name} is {base_name}"
    if issubclass(cls, tuple):
        yield f"{name} unpacks {', '.join(cls._fields)}"
    protocols = {"__array__", "__call__", "__enter__", "__getitem__", "__iter__", "__len__"}
    for member in sorted(attributes(cls)):
        value = getattr(cls, member, None)
        if is_public(member) and inspect.isroutine(value) and callable(value):
            yield f"{name}.{member}{signature(value)}"
        elif is_public(member) or member in protocols:
            yield f"{name}.{member}"


def name_lines():
    for module in map(import_module, MODULES):
        for member in sorted(module.__all__):
            name = f"{module.__name__}.{member}"
            thing = getattr(module, member)
            yield ""
            if not callable(thing):
                yield name
                continue
            if is_public(thing.__module__) and thing.__module__ != module.__name__:
                yield f"{name} in {thing.__module__}"
            if inspect.isclass(thing):
                yield from class_lines(name, thing)
            else:
                yield f"{name}{signature(thing)}"


def flag_lines():
    root = typer.main.get_command(app)
    commands = {"sparcom": root} | {f"sparcom {n}": c for n, c in root.commands.items()}
    for name, command in commands.items():
        hints = typing.get_type_hints(command.callback)
        for parameter in command.params:
            hint = hints[parameter.name]
            optional = type(None) in typing.get_args(hint)
            hint = typing.get_args(hint)[0] if optional else hint
            if parameter.param_type_name == "option" and typing.get_origin(hint) is list:
                [hint] = typing.get_args(hint)  # a flag that may be repeated takes the same values
            kind = hint.__name__
            if parameter.param_type_name == "argument":
                yield f"{name} ARGUMENT {kind}"
            else:
                for flag in (*parameter.opts, *parameter.secondary_opts):
                    yield f"{name} {flag} {kind}" + ", required" * parameter.required


if __name__ == "__main__":
    print(*flag_lines(), *name_lines(), sep="\n")
