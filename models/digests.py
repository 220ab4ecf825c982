"""Digests that are equal only for equal values, in any process: the keys of what is kept."""

import hashlib
import pickle
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

_FOLDERS = [Path(__file__).parents[1] / name for name in ("data", "models", "diagnostics")]
_LIBRARIES = ("smallarea", "pymc", "pytensor", "nutpie", "numba", "llvmlite", "numpy", "scipy")


def versions() -> dict[str, str]:
    """Our version and source, and the versions of the libraries that shape a result."""
    return {name: metadata.version(name) for name in _LIBRARIES} | {"source": _source()}


@cache
def _source() -> str:
    """An editable install changes without a new version."""
    return digest([path.read_bytes() for top in _FOLDERS for path in sorted(top.rglob("*.py"))])


def digest(value: object) -> str:
    """A digest of all that a value holds. `repr` hides a prior's parameters and a table's rows."""
    total = hashlib.sha256()
    for piece in _pieces(value, ()):
        data = piece.encode(errors="backslashreplace") if isinstance(piece, str) else piece
        total.update(len(data).to_bytes(8) + data)
    return total.hexdigest()


def _pieces(value: Any, above: tuple[int, ...]) -> Iterator[str | bytes]:
    yield type(value).__name__
    if isinstance(value, str | bytes):
        yield value
    elif id(value) not in above:
        for part in _parts(value):
            yield from _pieces(part, (*above, id(value)))


def _parts(value: Any) -> Sequence[object]:
    """What a value is made of, down to text and bytes."""
    if value is None or isinstance(value, int | float | np.generic | Path | ModuleType | type):
        return [repr(value)]
    if isinstance(value, np.ndarray):
        content = value.tolist() if value.dtype == object else value.tobytes()
        return [str(value.dtype), value.shape, content]
    if isinstance(value, pd.DataFrame):
        return [value.index.names, value.index.to_numpy(), *value.items()]
    if isinstance(value, pd.Series):
        levels = value.cat.categories.to_numpy() if value.dtype == "category" else None
        cells = value.astype(str) if value.dtype == object else value
        return [str(value.dtype), levels, pd.util.hash_pandas_object(cells).to_numpy()]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, Set):
        return sorted(map(digest, value))
    if hasattr(value, "owner") and hasattr(value, "type"):
        return graph_outline([value], with_data=True)
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    return _code_parts(value) or [_pickled(value)]


def _code_parts(value: Any) -> list[object]:
    """A function is its code, and the values that the code reads."""
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if not isinstance(value, FunctionType):
        return []
    if "site-packages" in value.__code__.co_filename and not value.__closure__:
        return [value.__module__, value.__qualname__, value.__code__]
    read = {name: value.__globals__.get(name) for name in _names(value.__code__)}
    cells = [cell.cell_contents for cell in value.__closure__ or ()]
    return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, read]


def _names(code: CodeType) -> list[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def _pickled(value: object) -> bytes | str:
    try:
        return pickle.dumps(value)
    except Exception:  # An object may refuse in any way.
        return repr(value)


def graph_outline(outputs: Sequence[Any], with_data: bool = False) -> list[object]:
    """The operations and constants of PyTensor graphs, and if asked the data that they read."""
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import ancestors
    from pytensor.tensor.sharedvar import TensorSharedVariable

    places = {variable: place for place, variable in enumerate(ancestors(outputs))}
    outline: list[object] = []
    for variable in places:
        outline.append(str(variable.type))
        node = variable.owner
        if node:
            inputs = [places[argument] for argument in node.inputs]
            outline.append(f"{node.op} {variable.index} {inputs}")
            # A density written in Python is no part of the graph until it is compiled.
            outline.append(getattr(getattr(node.op, "density", None), "__code__", None))
        elif isinstance(variable, Constant):
            outline.append(variable.data)
        elif with_data and isinstance(variable, TensorSharedVariable):
            outline.append(variable.get_value(borrow=True))
    return outline
