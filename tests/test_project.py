import ast
from pathlib import Path

import numba
import numpy as np
import pytest

from sparcom_ops.compiling import compiled, watch_compiling
from tests import structure

ROOT = Path(__file__).parent.parent
FILES = {"tifffile", "h5py", "pathlib"}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [("sparcom_ops", {"solvers", "sparcom", *FILES}), ("solvers", {"sparcom", *FILES})],
)
def test_imports_go_one_way(package, forbidden):
    paths = list((ROOT / package).rglob("*.py"))
    assert paths
    assert [
        (p.name, name) for p in paths for name in imported(p) if name.split(".")[0] in forbidden
    ] == []


def test_tutorials_use_only_public_names():
    names = [name for path in (ROOT / "tutorials").glob("*.py") for name in imported(path)]
    assert names
    assert [name for name in names if "._" in name] == []


def test_loops_compile_where_no_cache_can_be_written(monkeypatch):
    def total(values):
        return values.sum()

    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(total)
    assert compiled(total)(np.arange(4.0)) == 6


def test_compiling_is_told_once_for_a_loop_and_all_that_it_calls():
    inner = numba.njit(lambda value: value + 1)
    outer = numba.njit(lambda value: 2 * inner(value))
    told = []
    with watch_compiling(told.append):
        assert outer(1) == outer(1) == 4
    outer(1.0)
    assert told == [True, False]


def test_numba_compiles_only_through_the_helper():
    sources = structure.read_sources()
    assert [path for path, text in sources.items() if "njit" in text] == [
        "sparcom_ops/compiling.py"
    ]


def test_loops_refuse_clearly_where_compiling_is_switched_off(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    loop = compiled(lambda values: values.sum())
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT is set"):
        loop(np.arange(4.0))


def test_no_module_uses_the_underscore_names_of_another():
    assert structure.private_uses(structure.read_sources()) == []


def test_no_modules_import_each_other_in_a_circle():
    assert structure.import_cycles(structure.read_sources()) == []


@pytest.mark.parametrize(
    ("path", "text", "count"),
    [
        ("p/q/user.py", "from p.q._inner import Base", 0),
        ("p/q/deep/user.py", "from p.q import _inner", 0),
        ("p/user.py", "from p.q._inner import Base", 1),
        ("p/user.py", "from .q import _inner", 1),
        ("p/q/user.py", "from p.q._inner import _LIMIT", 1),
        ("p/q/user.py", "def f(base): return base._hook(), getattr(base, '_state')", 2),
        ("p/q/user.py", "class Own(Base):\n def f(self): return self._state", 1),
        ("p/q/user.py", "class Own(Base):\n def _hook(self): pass", 1),
        ("p/q/user.py", "class Own(Base):\n def _matvec(self, x): return x._replace(a=1)", 0),
        ("p/q/user.py", "class Own:\n def _hook(self, other): return other._hook()", 0),
    ],
)
def test_the_check_of_underscore_names_sees_each_kind_of_use(path, text, count):
    inner = "_LIMIT = 1\nclass Base:\n def _hook(self): self._state = 1\n def _matvec(self): pass"
    assert len(structure.private_uses({"p/q/_inner.py": inner, path: text})) == count


@pytest.mark.parametrize(
    "text", ["import p.a", "if TYPE_CHECKING:\n from p.a import A", "def f():\n from . import a"]
)
def test_the_check_of_cycles_sees_each_kind_of_import(text):
    sources = {"p/a.py": "from p import b", "p/b.py": "from p.c import C", "p/c.py": ""}
    assert structure.import_cycles(sources) == []
    assert structure.import_cycles(sources | {"p/c.py": text}) == ["p.a -> p.b -> p.c -> p.a"]
