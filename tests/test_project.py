import ast
from pathlib import Path

import numba
import numpy as np
import pytest

from sparcom_ops.compiling import compiled, watch_compiling

ROOT = Path(__file__).parent.parent


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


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
    sources = [*ROOT.glob("sparcom*/**/*.py"), *ROOT.glob("solvers/**/*.py")]
    assert [path.name for path in sources if "njit" in path.read_text("utf-8")] == ["compiling.py"]


def test_loops_refuse_clearly_where_compiling_is_switched_off(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    loop = compiled(lambda values: values.sum())
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT is set"):
        loop(np.arange(4.0))
