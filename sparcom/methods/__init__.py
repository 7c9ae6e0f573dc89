"""The named methods, and users' own. `METHODS` loads on first use, so that the names are quick."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"catalogue": ["METHODS"]}
)
