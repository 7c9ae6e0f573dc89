"""How the command's process starts quickly."""

import gc
import sys
from importlib import import_module
from typing import Any

# PyLops imports each of these that is installed. PyTorch alone takes seconds, and 300 MB.
_FRAMEWORKS = {"torch", "jax", "cupy", "pytensor", "devito"}


def load_pipeline(*methods: str | None) -> None:
    """Import the pipeline, without the frameworks unless a method is a user's own.

    What is imported lasts as long as the process. Yet the garbage collector would go through all of
    it several times meanwhile, and again at exit, which takes a fifth of a small run's time.
    """
    has_own = any(":" in (method or "") for method in methods)
    hidden = set() if has_own else _FRAMEWORKS - sys.modules.keys()
    gc.disable()
    import_module("scipy.signal")  # as it loads, it would take the marks below for modules
    missing: dict[str, Any] = dict.fromkeys(hidden)  # None is Python's mark of a missing module
    sys.modules.update(missing)
    import_module("pylops")
    for name in hidden:
        del sys.modules[name]
    import_module("sparcom.api")
    gc.freeze()
    gc.enable()
