"""Keep a compiled density's machine code on disk, under its model's form.

Numba's own cache is keyed by the optimised graph, and optimising that takes longer than sampling.
The files lie in PyTensor's cache folder, and can be deleted at any time.
"""

import hashlib
import pickle
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pytensor
from numba import types
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from ...data.files import atomic

_LIBRARIES = ("pymc", "pytensor", "numba", "llvmlite", "numpy", "scipy")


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


def _path(form: object) -> Path:
    digest = hashlib.sha256(_origin() + repr(form).encode()).hexdigest()
    return Path(pytensor.config.base_compiledir) / "smallarea" / digest


def compiled(function: Any, arguments: tuple[types.Type, ...]) -> CompileResult:
    """A Numba function compiled for these types, or loaded from Numba's cache."""
    function.get_call_template(arguments, {})
    (result,) = function.overloads.values()
    return result


def store(form: object, function: Any, notes: Any) -> None:
    """Copy a compiled function out of Numba's cache, with anything to keep beside it."""
    # These are Numba's internals, and the folder may be read-only; a failure costs only time.
    with suppress(Exception):
        (signature,) = function.overloads
        key = function._cache._index_key(signature, function.targetctx.codegen())
        if (code := function._cache._cache_file.load(key)) is not None:
            with atomic([_path(form)], force=True) as (path,):
                path.write_bytes(dumps((code, notes)))


def restore(form: object) -> tuple[CompileResult, Any] | None:
    """What `store` kept for this form, if anything."""
    try:
        code, notes = pickle.loads(_path(form).read_bytes())
        cpu_target.target_context.refresh()
        return CompileResult._rebuild(cpu_target.target_context, *code), notes
    except Exception:
        return None
