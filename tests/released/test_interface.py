"""A program that was written against a release keeps working. Additions are always allowed."""

import ast
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

import sparcom
from solvers import FISTA
from sparcom_ops import CovarianceFit, NonNegativeL1
from tests.released import listing

FOLDER = Path(__file__).parent / "1.0"
RELEASED = [
    line
    for release in ("1.0", "1.1")
    for line in (FOLDER.parent / release / "interface.txt").read_text("utf-8").splitlines()
    if line
]


def arguments(line):
    """Return a line's positional names in order, and each name's default as text or None."""
    parsed = ast.parse(f"def f{line[line.index('(') :]}: pass").body[0].args
    positional = [argument.arg for argument in parsed.posonlyargs + parsed.args]
    names = positional + [argument.arg for argument in parsed.kwonlyargs]
    required = [None] * (len(positional) - len(parsed.defaults))
    values = required + parsed.defaults + parsed.kw_defaults
    return positional, {n: v and ast.unparse(v) for n, v in zip(names, values, strict=True)}


def takes_the_same_calls(old, new):
    old_order, old_defaults = arguments(old)
    new_order, new_defaults = arguments(new)
    added = new_defaults.keys() - old_defaults.keys()
    return (
        new_order[: len(old_order)] == old_order
        and ", /" not in new
        and old_defaults.keys() <= new_defaults.keys()
        and all(value in (None, new_defaults[name]) for name, value in old_defaults.items())
        and all(new_defaults[name] is not None for name in added)
    )


@pytest.mark.parametrize(
    ("new", "allowed"),
    [
        ("f(a, b=1, *, c=2)", True),
        ("f(a=0, b=1, d=3, c=2, *, e=4)", True),
        ("f(a, d=3, b=1, *, c=2)", False),
        ("f(a, *, b=1, c=2)", False),
        ("f(a, /, b=1, *, c=2)", False),
        ("f(x, b=1, *, c=2)", False),
        ("f(a, b, *, c=2)", False),
        ("f(a, b=1, *, c=3)", False),
        ("f(a, b=1)", False),
        ("f(a, b=1, *, c=2, d)", False),
    ],
)
def test_the_comparison_tells_additions_from_breaks(new, allowed):
    assert takes_the_same_calls("f(a, b=1, *, c=2)", new) == allowed


def test_every_released_name_argument_and_attribute_remains():
    today = {line.partition("(")[0]: line for line in listing.name_lines()}
    broken = []
    for old in RELEASED:
        if old.startswith("sparcom ") or " in " in old or " is " in old:
            continue
        new = today.get(old.partition("(")[0], "gone")
        if new != old and not ("(" in old and "(" in new and takes_the_same_calls(old, new)):
            broken.append(f"{old} -> {new}")
    assert not broken, "\n".join(broken)


def test_every_released_name_can_be_imported_from_where_it_was_defined():
    homes = [line.split(" in ") for line in RELEASED if " in " in line]
    assert homes
    for name, home in homes:
        package, _, member = name.rpartition(".")
        assert getattr(import_module(home), member) is getattr(import_module(package), member)


def test_every_released_class_derives_from_its_released_bases():
    pairs = [line.split(" is ") for line in RELEASED if " is " in line]
    assert pairs
    for name, base in pairs:
        assert issubclass(resolve_name(name), resolve_name(base)), f"{name} is {base}"


def test_every_released_flag_remains_and_no_new_one_is_required():
    released = {line for line in RELEASED if line.startswith("sparcom ")}
    today = set(listing.flag_lines())
    assert released - today == set()
    commands = tuple({" ".join(line.split()[:2]) + " " for line in released})
    added = [line for line in today - released if line.startswith(commands)]
    assert [line for line in added if line.endswith("required")] == []


def test_a_method_that_uses_all_of_a_released_tile_still_runs():
    def rebuilt(tile):
        assert tile.factor == 3
        assert tile.calibration.psf.fwhm == pytest.approx(2.6, rel=0.1)
        assert tile.weight == pytest.approx(0.02 * tile.lambda_max)
        frames = np.concatenate(list(tile.frames()))
        fit = CovarianceFit(tile.fit.Op, frames, weighting=tile.fit.weighting)
        assert fit.dims == tile.fit.dims
        return FISTA(fit, NonNegativeL1(tile.weight), tile.iterations, tol=0)

    options = {"factor": 3, "lam": 0.02, "noise_subtraction": False}
    image = sparcom.reconstruct(FOLDER / "movie.tif", method=rebuilt, **options).image
    expected = sparcom.reconstruct(FOLDER / "movie.tif", **options).image
    assert np.corrcoef(image.ravel(), expected.ravel())[0, 1] > 0.99
