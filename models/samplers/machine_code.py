"""Keep a compiled density's machine code, in memory and on disk, under its model's cache key.

Numba's own cache is keyed by the optimised graph, and optimising that takes longer than sampling.
The files lie in PyTensor's cache folder, and can be deleted at any time. Each use of Numba's
internals here is guarded: if one fails, the density is compiled afresh.
"""

import os
import pickle
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pymc as pm
import pytensor
from numba import types
from pytensor.configparser import ConfigParam

from ...data.files import atomic
from ..caches import cache_folder
from ..digests import digest, graph_outline, versions
from ..parts.snapshots import live
from ..specification import RECORDS, Tensor

type MachineCode = Any
"""Numba's `CompileResult`."""


@dataclass(frozen=True)
class CacheKey:
    """A key that is equal only for models whose graphs are."""

    outline: str
    priors: tuple[Any, ...]
    """The user's priors. They are known by identity, which means nothing in another process."""


_KNOWN: dict[CacheKey, tuple[MachineCode, list[int]]] = {}


def data_inputs(model: pm.Model) -> list[Tensor]:
    """All that can differ between models of one key."""
    return [*model.data_vars, *model.dim_lengths.values()]


def compiler_flags() -> str:
    """A digest of PyTensor's and Numba's settings as they stand now."""
    # Asking for the BLAS flags would start a C compiler, and nothing here is compiled by one.
    unused = ("blas__", "compiledir", "base_compiledir")
    flags = [k for k, v in vars(type(pytensor.config)).items() if isinstance(v, ConfigParam)]
    names = [name for name in flags if not name.startswith(unused)]
    numba = sorted((k, v) for k, v in os.environ.items() if k.startswith("NUMBA_"))
    return digest([{name: str(getattr(pytensor.config, name)) for name in names}, numba])


def cache_key(model: pm.Model) -> CacheKey | None:
    """The key of a stock builder's model. Any other model has none, and is known by its density."""
    record = RECORDS.get(model)
    if not record or record.variables != tuple(model.named_vars):
        return None
    if any(map(callable, record.priors.values())):
        return None
    kinds = [str(variable.type) for variable in data_inputs(model)]
    categories = len(model.coords.get("category", ()))
    names = record.name, record.variables, tuple(model.dim_lengths), kinds, categories
    graph = graph_outline(live([*model.named_vars.values(), *record.sufficient.values()]))
    transforms = [type(model.rvs_to_transforms[variable]) for variable in model.free_RVs]
    outline = digest([names, graph, transforms, versions(), compiler_flags()])
    return CacheKey(outline, tuple(record.priors.items()))


def _path(key: CacheKey) -> Path:
    from numba.core.registry import cpu_target

    processor = cpu_target.target_context.codegen().magic_tuple()
    return cache_folder() / digest([key.outline, sys.version, processor])


def _cached_code(function: Any) -> Any:
    """A compiled function as Numba's own cache holds it."""
    (signature,) = function.overloads
    key = function._cache._index_key(signature, function.targetctx.codegen())
    return function._cache._cache_file.load(key)


def _loaded(code: Any) -> MachineCode:
    """Machine code in an engine of its own.

    In Numba's shared engine it would call any copies of its inner functions that are already
    there. Those round differently, so a seed's draws would depend on what had run before.
    """
    from numba.core.codegen import JITCPUCodegen
    from numba.core.compiler import CompileResult
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()
    context = cpu_target.target_context.subtarget(_internal_codegen=JITCPUCodegen("smallarea"))
    return CompileResult._rebuild(context, *code)


@cache
def compiled(function: Any, arguments: tuple[types.Type, ...]) -> MachineCode:
    """A Numba function compiled for these types, or loaded from Numba's cache."""
    function.get_call_template(arguments, {})
    (result,) = function.overloads.values()
    # These are Numba's internals, and its cache may be off; the function works without them.
    with suppress(Exception):
        result = _loaded(_cached_code(function))
    return result


def remember(key: CacheKey, function: Any, used: list[int]) -> None:
    """Keep a compiled function, with the positions in `data_inputs` of the data that it reads."""
    _KNOWN[key] = compiled(function, *function.overloads), used
    if key.priors:
        return
    # The folder may be read-only; a failure costs only time.
    with suppress(Exception):
        from numba.core.serialize import dumps

        code = _cached_code(function)
        if code is not None:
            with atomic([_path(key)], force=True) as (path,):
                path.write_bytes(dumps((code, used)))


def recall(key: CacheKey) -> tuple[MachineCode, list[int]] | None:
    """What this process or an earlier one remembered for the key, if anything."""
    if key not in _KNOWN and not key.priors:
        with suppress(Exception):
            code, used = pickle.loads(_path(key).read_bytes())
            _KNOWN[key] = _loaded(code), used
    return _KNOWN.get(key)
