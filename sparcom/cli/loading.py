"""Importing the numerical libraries in less time."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, util
from importlib.machinery import ModuleSpec

# PyLops imports each of these that is installed. PyTorch alone takes seconds, and 300 MB.
_FRAMEWORKS = ("torch", "jax", "cupy", "pytensor", "devito")


def load_pylops_for(*methods: str | None) -> None:
    """Import PyLops without the frameworks, unless a method is a user's own and may need them."""
    if any(":" in (method or "") for method in methods):
        return
    find_spec = util.find_spec

    def find_others(name: str, package: str | None = None) -> ModuleSpec | None:
        return None if name in _FRAMEWORKS else find_spec(name, package)

    util.find_spec = find_others  # PyLops has no switch for these, and asks this what is installed
    try:
        import_module("pylops")
    finally:
        util.find_spec = find_spec


@contextmanager
def quick_imports() -> Iterator[None]:
    """Keep the garbage collector off the objects that the block's imports make.

    They last as long as the process. Yet the collector would go through all of them several times
    while they load, and again at exit, which takes a fifth of a small run's time.
    """
    loaded = len(sys.modules)
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > loaded:
            gc.freeze()
        if was_enabled:
            gc.enable()
