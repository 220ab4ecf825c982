"""Compile a model's density once for every data set that gives the same graph.

nutpie's own compiler fixes each array's length, so a sample with one more stratum costs a new
compilation. Here lengths and data are read at run time from three flat buffers.
"""

import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import compile as compile_graph
from pytensor.compile import Mode
from pytensor.graph import clone_replace, graph_replace, rewrite_graph
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.tensor.sharedvar import TensorSharedVariable

from ...data.arrays import Array
from ...data.errors import DataError, silenced
from ..parts.reparameterisations import Affine
from ..parts.snapshots import live
from ..parts.variables import DefinedRV, reparameterised_term
from ..specification import Tensor
from . import machine_code
from .bridge import ARGUMENTS, address_table
from .machine_code import CacheKey, data_inputs

_DTYPES = ("float64", "int64", "int32")
_POINT = pt.dvector("point")
_BUFFERS = {dtype: pt.vector(dtype, dtype=dtype) for dtype in _DTYPES}
_UNCOMPILED = Mode("py", "fast_compile").including("ShapeOpt").excluding("fusion")
_CACHE: list[tuple[str, list[Tensor], Any]] = []
_LOCK = threading.Lock()


@dataclass(frozen=True)
class Density:
    """A compiled function with one model's data."""

    start: Array
    shapes: dict[str, tuple[int, ...]]
    """The shape of each kept variable, in the order of the function's result."""
    table: Array
    holds: Any
    """What the table points to, which must outlive it."""


class _Packer:
    """Lays arrays out in the flat buffers, and gives the graphs that read them back."""

    def __init__(self) -> None:
        self.parts: dict[str, list[Array]] = {d: [np.zeros(0, d)] for d in _DTYPES}
        self.layout: list[int] = []

    def _number(self, value: int) -> Tensor:
        # Counted from the end, so that its place does not depend on any array's length.
        self.layout.append(value)
        return _BUFFERS["int64"][-len(self.layout)]

    def view(self, flat: Tensor, start: int, shape: tuple[int, ...], like: Tensor) -> Tensor:
        if not shape:
            return like.type.filter_variable(flat[self._number(start)].astype(like.dtype))
        view = flat[self._number(start) : self._number(start + int(np.prod(shape)))]
        if len(shape) > 1:
            view = view.reshape([self._number(length) for length in shape])
        return like.type.filter_variable(view.astype(like.dtype))

    def add(self, variable: TensorSharedVariable) -> Tensor:
        value = np.asarray(variable.get_value(borrow=True))
        dtype = variable.dtype if variable.dtype in _DTYPES else "float64"
        start = sum(part.size for part in self.parts[dtype])
        self.parts[dtype].append(value.astype(dtype, copy=False).ravel())
        return self.view(_BUFFERS[dtype], start, value.shape, variable)

    def buffers(self) -> tuple[Array, ...]:
        self.parts["int64"].append(np.array(self.layout[::-1], dtype=np.int64))
        return tuple(np.concatenate(self.parts[dtype]) for dtype in _DTYPES)


def compile_density(
    model: pm.Model, sufficient: Mapping[str, Tensor], skip: Collection[str], key: CacheKey | None
) -> Density:
    """The model's density and gradient, with the values of its variables but those skipped."""
    if model.discrete_value_vars:
        raise DataError(
            "NUTS cannot sample the model's discrete parameters. Sum them out, or use pm.sample."
        )
    with _LOCK, silenced():
        kept = [v for v in (*model.free_RVs, *model.deterministics) if v.name not in skip]
        starts = _starts(model)
        packer = _Packer()
        swaps = {}
        offset = 0
        for variable, start in zip(model.value_vars, starts, strict=True):
            swaps[variable] = packer.view(_POINT, offset, start.shape, variable)
            offset += start.size
        inputs = data_inputs(model)
        known = machine_code.recall(key) if key else None
        if known:
            code, used = known
            for index in used:
                packer.add(inputs[index])
        else:
            logp, values = _graphs(model, kept, sufficient)
            shared = [
                v for v in graph_inputs([logp, *values]) if isinstance(v, TensorSharedVariable)
            ]
            swaps |= {variable: packer.add(variable) for variable in shared}
            function = _compile(logp, values, model.value_vars, swaps)
            code = machine_code.compiled(function, ARGUMENTS)
            if key and all(variable in inputs for variable in shared):
                machine_code.remember(key, function, [inputs.index(v) for v in shared])
        buffers = packer.buffers()
        table = address_table(code, buffers)
        shapes = _shapes(model, kept, starts)
    return Density(np.concatenate([s.ravel() for s in starts]), shapes, table, (code, buffers))


def _graphs(
    model: pm.Model, kept: list[Tensor], sufficient: Mapping[str, Tensor]
) -> tuple[Tensor, list[Tensor]]:
    """The log-density, with sufficient statistics in place of units, and the kept variables."""
    # `model.logp` would rewrite its own copy of every transform, and each would be computed twice.
    reparameterised = {
        variable.name: reparameterised_term(variable, model.rvs_to_values[variable])
        for variable in model.free_RVs
        if isinstance(model.rvs_to_transforms[variable], Affine)
        and isinstance(variable.owner.op, DefinedRV)
    }
    written = reparameterised | dict(sufficient)
    terms = [v for v in (*model.basic_RVs, *model.potentials) if v.name not in written]
    graphs = model.replace_rvs_by_values([*kept, *written.values()])
    logp, *values = live([sum(graphs[len(kept) :], model.logp(terms)), *graphs[: len(kept)]])
    return logp, values


def _known_shape(model: pm.Model, variable: Tensor) -> tuple[int, ...] | None:
    dims = model.named_vars_to_dims.get(variable.name, ())
    if len(dims) < variable.ndim or any(model.coords.get(dim) is None for dim in dims):
        return None
    return tuple(len(model.coords[dim]) for dim in dims)


def _starts(model: pm.Model) -> list[Array]:
    """The starting point, without compiling anything. A reparameterised variable starts at zero."""
    starts = {}
    for variable in model.free_RVs:
        is_reparameterised = isinstance(model.rvs_to_transforms[variable], Affine)
        if is_reparameterised and model.rvs_to_initial_values[variable] is None:
            shape = _known_shape(model, variable)
            if shape is not None:
                starts[variable] = np.zeros(shape)
    others = [variable for variable in model.free_RVs if variable not in starts]
    if any(variable in starts for variable in ancestors(others)):
        others = model.free_RVs
    if others:
        point = make_initial_point_expression(
            free_rvs=others,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=True,
        )
        values = compile_graph([], point, random_seed=0, mode=_UNCOMPILED)()
        starts |= dict(zip(others, values, strict=True))
    return [starts[variable] for variable in model.free_RVs]


def _shapes(model: pm.Model, kept: list[Tensor], starts: list[Array]) -> dict[str, tuple[int, ...]]:
    shapes = {variable.name: _known_shape(model, variable) for variable in kept}
    if None not in shapes.values():
        return shapes  # type: ignore[return-value]
    values = model.replace_rvs_by_values(kept)
    evaluate = pytensor.function(
        model.value_vars, values, mode=Mode("py", None), on_unused_input="ignore"
    )
    return {name: value.shape for name, value in zip(shapes, evaluate(*starts), strict=True)}


def _compile(
    logp: Tensor, values: list[Tensor], variables: list[Tensor], swaps: dict[Tensor, Tensor]
) -> Any:
    key = graph_replace([logp, *values], swaps, strict=False)
    flags = machine_code.compiler_flags()
    for known_flags, known, function in _CACHE:
        if known_flags == flags and len(known) == len(key) and equal_computations(known, key):
            return function
    # Rewritten apart, equal parts of these graphs would no longer merge.
    logp, *values = rewrite_graph(
        clone_replace([logp, *values]), include=["merge", "canonicalize", "stabilize"]
    )
    gradients = pt.grad(logp, variables, disconnected_inputs="ignore")
    result = pt.concatenate(
        [part.ravel().astype("float64") for part in (logp, *gradients, *values)]
    )
    result = graph_replace(result, swaps, strict=False)
    inputs = [_POINT, *_BUFFERS.values()]
    function = compile_graph(inputs, result, mode="NUMBA", on_unused_input="ignore").vm.jit_fn
    _CACHE.append((flags, key, function))
    return function
