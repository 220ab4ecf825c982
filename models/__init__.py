"""Model builders, their shared parts, and `fit`."""

import lazy_loader

# The names are listed in __init__.pyi and imported on first use, so that start-up stays quick.
_find, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    from .catalogue import MODELS, find_builder

    return find_builder(name) if name in MODELS else _find(name)
