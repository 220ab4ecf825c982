"""Keep a compiled density's machine code, in memory and on disk, under its model's form.

Numba's own cache is keyed by the optimised graph, and optimising that takes longer than sampling.
The files lie in PyTensor's cache folder, and can be deleted at any time.
"""

import hashlib
import pickle
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pymc as pm
import pytensor
from numba import types
from numba.core.codegen import JITCPUCodegen
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from ...data.files import atomic
from ..blueprint import BLUEPRINTS, Tensor

_LIBRARIES = ("pymc", "pytensor", "numba", "llvmlite", "numpy", "scipy")


@dataclass(frozen=True)
class Form:
    """A key that is equal only for models whose graphs are."""

    outline: tuple[Any, ...]
    priors: tuple[Any, ...]
    """The user's priors. They are known by identity, which means nothing in another process."""


_KNOWN: dict[Form, tuple[CompileResult, list[int]]] = {}


def form_inputs(model: pm.Model) -> list[Tensor]:
    """All that can differ between models of one form."""
    return [*model.data_vars, *model.dim_lengths.values()]


def form_of(model: pm.Model) -> Form | None:
    """A builder's graph follows from the names of its variables, and the priors it was given."""
    blueprint = BLUEPRINTS.get(model)
    if not blueprint or blueprint.variables != tuple(model.named_vars):
        return None
    if any(map(callable, blueprint.priors.values())):
        return None
    kinds = tuple(str(variable.type) for variable in form_inputs(model))
    categories = len(model.coords.get("category", ()))
    outline = blueprint.name, blueprint.variables, tuple(model.dim_lengths), kinds, categories
    return Form(outline, tuple(blueprint.priors.items()))


@cache
def _origin() -> bytes:
    """Everything that decides the code, apart from the form."""
    here = Path(__file__).parent
    sources = [here / "compiled.py", here / "bridge.py"]
    sources += sorted(
        p for name in ("builders", "parts") for p in (here.parent / name).glob("*.py")
    )
    machine = sys.version, cpu_target.target_context.codegen().magic_tuple()
    return repr((machine, *map(version, _LIBRARIES))).encode() + b"".join(
        map(Path.read_bytes, sources)
    )


def _path(form: Form) -> Path:
    digest = hashlib.sha256(_origin() + repr(form).encode()).hexdigest()
    return Path(pytensor.config.base_compiledir) / "smallarea" / digest


def _cached_code(function: Any) -> Any:
    """A compiled function as Numba's own cache holds it."""
    (signature,) = function.overloads
    key = function._cache._index_key(signature, function.targetctx.codegen())
    return function._cache._cache_file.load(key)


def _loaded(code: Any) -> CompileResult:
    """Machine code in an engine of its own.

    In Numba's shared engine it would call any copies of its inner functions that are already
    there. Those round differently, so a seed's draws would depend on what had run before.
    """
    cpu_target.target_context.refresh()
    context = cpu_target.target_context.subtarget(_internal_codegen=JITCPUCodegen("smallarea"))
    return CompileResult._rebuild(context, *code)


@cache
def compiled(function: Any, arguments: tuple[types.Type, ...]) -> CompileResult:
    """A Numba function compiled for these types, or loaded from Numba's cache."""
    function.get_call_template(arguments, {})
    (result,) = function.overloads.values()
    # These are Numba's internals, and its cache may be off; the function works without them.
    with suppress(Exception):
        result = _loaded(_cached_code(function))
    return result


def remember(form: Form, function: Any, used: list[int]) -> None:
    """Keep a compiled function, with the positions in `form_inputs` of the data that it reads."""
    _KNOWN[form] = compiled(function, *function.overloads), used
    if form.priors:
        return
    # The folder may be read-only; a failure costs only time.
    with suppress(Exception):
        if (code := _cached_code(function)) is not None:
            with atomic([_path(form)], force=True) as (path,):
                path.write_bytes(dumps((code, used)))


def recall(form: Form) -> tuple[CompileResult, list[int]] | None:
    """What this process or an earlier one remembered for the form, if anything."""
    if form not in _KNOWN and not form.priors:
        with suppress(Exception):
            code, used = pickle.loads(_path(form).read_bytes())
            _KNOWN[form] = _loaded(code), used
    return _KNOWN.get(form)
