"""The modules of earlier releases under their old names, for programs and pickles."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_FOLDERS = {
    "checking": ("covariates", "inputs", "outcome"),
    "population": ("borrowed_means", "linking", "reference"),
    "prepared": ("areas", "households", "packing", "survey"),
    "weighting": ("assembly", "neighbors", "overlap", "propensity_scores", "reweighting", "strata"),
}
MOVED = {
    f"smallarea.data.{name}": f"smallarea.data.{folder}.{name}"
    for folder, names in _FOLDERS.items()
    for name in names
}
_MODELS = {
    "blueprint": "specification",
    "cautions": "prediction.cautions",
    "convergence": "samplers.convergence",
    "paper.resampling": "samplers.resampling",
    "predictive": "prediction.pointwise",
    "record": "saving.record",
    "storage": "saving.storage",
}
MOVED |= {f"smallarea.models.{old}": f"smallarea.models.{new}" for old, new in _MODELS.items()}
MOVED |= {
    f"smallarea.diagnostics.{name}": f"smallarea.models.estimates.{name}"
    for name in ("grouping", "statistics")
}
MOVED["smallarea.data.moved"] = __name__


class _OldNames(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def keep_old_names() -> None:
    """Let `import` find them. Nothing is loaded until it is asked for."""
    sys.meta_path.append(_OldNames())
