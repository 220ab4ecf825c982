"""Names that a module once had. That module sets `__getattr__ = old_names(__name__)`."""

from collections.abc import Callable
from importlib import import_module

_ACCESSORS = "current", "predictor_of", "recorded", "scalar_parameters", "thinned", "total_error_of"

RENAMED = {
    "smallarea.models.parts": {"Evidence": "parts.likelihood.StratumLikelihood"},
    "smallarea.models.specification": {
        "Anatomy": "specification.Specification",
        "Blueprint": "specification.ModelRecord",
        "BLUEPRINTS": "specification.RECORDS",
    },
    "smallarea.models.saving.record": {
        "data_of": "result.data_of",
        **{name: f"compat.accessors.{name}" for name in _ACCESSORS},
    },
}
"""By module and old name, where it is now under `smallarea.models`."""


def old_names(module: str) -> Callable[[str], object]:
    """A module's `__getattr__`."""

    def find(name: str) -> object:
        if name not in RENAMED[module]:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, new_name = RENAMED[module][name].rpartition(".")
        return getattr(import_module(f"smallarea.models.{home}"), new_name)

    return find
