import ast
import shutil
import subprocess
import sys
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


OUTER = """
import numba
from _kernels.inner import gain
from compiling import compiled

@compiled
def ours(x):
    return gain() * x

@numba.njit(cache=True)
def plain(x):
    return gain() * x
"""


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A function that installs a loop with a gain, and returns what a new process prints."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    shutil.copy(ROOT / "sparcom_ops" / "compiling.py", tmp_path)
    (tmp_path / "_kernels").mkdir()
    (tmp_path / "outer.py").write_text(OUTER)

    def run(gain, code):
        inner = f"from compiling import compiled\n@compiled\ndef gain():\n    return {gain}\n"
        (tmp_path / "_kernels" / "inner.py").write_text(inner)
        command = [sys.executable, "-Bc", f"from outer import *\n{code}"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    return run


def test_a_loop_is_cached_until_one_that_it_calls_changes(installed):
    code = "print(ours(1), len(ours.stats.cache_hits), plain(1))"
    assert installed(5, code) == ["5", "0", "5"]
    assert installed(5, code) == ["5", "1", "5"]
    assert installed(1, code) == ["1", "0", "5"]  # Numba's own cache is stale


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_loops_run_with_a_cache_that_is_full_or_damaged(installed, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert installed(3, f"{full}; print(ours(2))") == ["6"]
    indexes = list(tmp_path.rglob("*.nbi"))
    assert indexes
    assert not list(tmp_path.rglob("*.nbc"))
    for index in indexes:
        index.write_bytes(index.read_bytes()[:40])
    assert installed(3, "print(ours(2))") == ["6"]


def test_compiling_is_told_before_each_loop_that_is_compiled():
    inner = numba.njit(lambda value: value + 1)
    outer = numba.njit(lambda value: 2 * inner(value))
    told = []
    with watch_compiling(lambda: told.append(len(outer.signatures))):
        assert outer(1) == outer(1) == 4
    outer(1.0)
    assert told == [0, 0]


def test_numba_compiles_only_through_the_helper():
    sources = [*ROOT.glob("sparcom*/**/*.py"), *ROOT.glob("solvers/**/*.py")]
    assert [path.name for path in sources if "njit" in path.read_text("utf-8")] == ["compiling.py"]


def test_loops_refuse_clearly_where_compiling_is_switched_off(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    loop = compiled(lambda values: values.sum())
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT is set"):
        loop(np.arange(4.0))
