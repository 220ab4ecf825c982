"""Model builders, their shared parts, and `fit`."""

import lazy_loader

# The names are listed in __init__.pyi and imported on first use, so that start-up stays quick.
_find, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name not in __all__:
        return _find(name)
    from .catalogue import MODELS

    # The catalogue loads a builder with a clear error if PyMC has no cache folder.
    return MODELS[name].builder if name in MODELS else _find(name)
