"""The docs' reference pages keep up with the code."""

import importlib
import re
import runpy
from dataclasses import fields
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from sparcom.options import Options, flag
from sparcom.quality import fidelity
from sparcom_ops import GaussianPSF
from sparcom_ops.simulation import filaments, simulate
from tests.quick import reconstruct

DOCS = Path(__file__).parents[2] / "docs"
PACKAGES = [
    "sparcom",
    "sparcom.baselines",
    "sparcom.io",
    "sparcom.preparation",
    "sparcom.quality",
    "sparcom_ops",
    "sparcom_ops.simulation",
    "solvers",
]


def public_names(package):
    return set(importlib.import_module(package).__all__) - {"__version__"}


@pytest.mark.parametrize("package", PACKAGES)
def test_the_api_page_lists_exactly_the_public_names(package):
    page = (DOCS / "api.md").read_text("utf-8")
    blocks = re.findall(rf"currentmodule:: {re.escape(package)}\n(.*?)```", page, re.DOTALL)
    listed = re.findall(r"^   (\w+)$", "".join(blocks), re.MULTILINE)
    assert sorted(listed) == sorted(public_names(package))


def test_the_manual_shows_every_option_and_names_no_other():
    manual = (DOCS / "cli.md").read_text("utf-8")
    table = manual.partition("## Options")[2]
    cells = " ".join(re.findall(r"^\| (.*?) \|", table, re.MULTILINE))
    shown = re.findall(r"`(--.*?)`", cells)
    typed = [option for option in fields(Options) if option.name != "preparation"]
    spelt = [f"{flag(o.name)} {o.metadata['metavar'] or ''}".strip() for o in typed]
    assert sorted(shown) == sorted(spelt)
    named = set(re.findall(r"--[a-z][a-z-]*", manual.replace("--no-", "--")))
    assert named <= {flag(o.name) for o in typed} | {"--help", "--version", "--host"}


def test_formulas_are_drawn_in_place_and_unknown_commands_are_refused():
    pytest.importorskip("ziamath", reason="install the docs extra")
    typeset = runpy.run_path(str(DOCS / "_ext/svg_math.py"))["typeset"]
    letter, fraction = (ElementTree.fromstring(typeset(t, False)) for t in ("x", r"\frac{x}{y<1}"))
    assert fraction.get("aria-label") == r"\frac{x}{y<1}"
    assert float(fraction.get("height")[:-2]) > 2 * float(letter.get("height")[:-2])
    with pytest.raises(ValueError, match="lamda is not a known command"):
        typeset(r"\lamda x", True)


def run_example(page):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    exec("\n".join(blocks), names := {})
    return names


def test_the_readme_assembly_recovers_its_scene():
    names = run_example(DOCS.parent / "README.md")
    truth = simulate(filaments(names["shape"]), names["shape"], names["psf"]).truth()
    assert fidelity(names["image"], truth) > 0.8


@pytest.mark.parametrize(
    ("name", "least"), [("capped", 0.85), ("layered", 0.85), ("variances", 0.7)]
)
def test_the_methods_in_the_manual_run_through_the_pipeline(name, least):
    method = run_example(DOCS / "architecture.md")[name]
    scene = simulate(filaments((24, 24)), (24, 24), GaussianPSF(1.1))
    assert fidelity(reconstruct(scene.movie, method=method).image, scene.truth()) > least


def test_the_loop_in_the_manual_gives_the_image(blinking):
    image = run_example(DOCS / "architecture.md")["by_hand"](blinking, "likelihood")
    assert np.allclose(image, reconstruct(blinking, method="likelihood").image)
