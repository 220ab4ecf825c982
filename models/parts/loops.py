"""Steps of a density that `pm.sample` compiles as short loops.

In PyTensor's own operations, each of these steps takes Numba seconds to compile. They hold vectors
as matrices, so the steps on either side are computed twice and cannot be fused.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op, graph_replace, vectorize_graph
from pytensor.graph.replace import _vectorize_node
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter

from ...data.arrays import Array
from ..digests import digest
from ..specification import Tensor


class Loop(Op):
    """A step as an `expression`, and as a `loop` that gives the same numbers.

    Numba compiles the loop. Every other backend gets the expression, and so does `fit`.
    """

    __props__ = ("in_numba",)
    n_data = 0
    """How many of the first inputs are fixed data, which have no gradient."""

    def __init__(self, in_numba: bool = False) -> None:
        self.in_numba = in_numba

    def expression(self, *inputs: Tensor) -> list[Tensor]:
        raise NotImplementedError

    @staticmethod
    def loop(*arrays: Any) -> Any:
        raise NotImplementedError

    def make_node(self, *inputs: Tensor) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        return Apply(self, tensors, [output.type() for output in self.expression(*tensors)])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        results = self.loop(*inputs) if len(outputs) > 1 else [self.loop(*inputs)]
        for output, result in zip(outputs, results, strict=True):
            output[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[place >= self.n_data] * len(node.outputs) for place in range(len(node.inputs))]

    def gradients(self, inputs: Sequence[Tensor], cotangents: Sequence[Tensor]) -> list[Tensor]:
        """For each input but the data. These are the expression's, unless a step has its own."""
        stand_ins = [value.type() for value in inputs]
        known = dict(zip(self.expression(*stand_ins), cotangents, strict=True))
        found = pt.grad(None, stand_ins[self.n_data :], known_grads=known)
        return graph_replace(found, dict(zip(stand_ins, inputs, strict=True)), strict=False)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        given = [
            pt.zeros_like(output) if cotangent.type == disconnected_type else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        return [*(disconnected_type() for _ in range(self.n_data)), *self.gradients(inputs, given)]


class Product(Loop):
    """A matrix times a vector."""

    def expression(self, *inputs: Tensor) -> list[Tensor]:
        matrix, vector = inputs
        return [matrix @ vector]

    @staticmethod
    def loop(matrix: Array, vector: Array) -> Array:
        if matrix.shape[1] != len(vector):
            raise ValueError("The matrix does not fit the vector.")
        result = np.empty(matrix.shape[0])
        for row in range(matrix.shape[0]):
            total = 0.0
            for column in range(matrix.shape[1]):
                total += matrix[row, column] * vector[column]
            result[row] = total
        return result

    def gradients(self, inputs: Sequence[Tensor], cotangents: Sequence[Tensor]) -> list[Tensor]:
        matrix, vector = inputs
        return [pt.outer(cotangents[0], vector), product(matrix.T, cotangents[0])]

    def infer_shape(self, node: Apply, shapes: Any) -> list[tuple[Tensor, ...]]:
        return [(shapes[0][0],)]


class SparseProduct(Loop):
    """The same for a matrix given by its number of rows, and each entry's row, column and value."""

    n_data = 4

    def expression(self, *inputs: Tensor) -> list[Tensor]:
        n_rows, rows, columns, values, vector = inputs
        return [pt.zeros((n_rows,))[rows].inc(values * vector[columns])]

    @staticmethod
    def loop(n_rows: Array, rows: Array, columns: Array, values: Array, vector: Array) -> Array:
        result = np.zeros(n_rows.item())
        for entry in range(len(values)):
            if not (0 <= rows[entry] < len(result) and 0 <= columns[entry] < len(vector)):
                raise ValueError("The matrix does not fit the vector.")
            result[rows[entry]] += values[entry] * vector[columns[entry]]
        return result

    def gradients(self, inputs: Sequence[Tensor], cotangents: Sequence[Tensor]) -> list[Tensor]:
        _, rows, columns, values, vector = inputs
        return [sparse_product(vector.shape[0], columns, rows, values, cotangents[0])]

    def infer_shape(self, node: Apply, shapes: Any) -> list[tuple[Tensor, ...]]:
        return [(node.inputs[0],)]


product = Product()
sparse_product = SparseProduct()


@_vectorize_node.register(Loop)
def _for_many_points(op: Loop, node: Apply, *batches: Tensor) -> Sequence[Tensor]:
    """The expression serves many points at once. A loop would be called from Python for each."""
    stand_ins = [value.type() for value in node.inputs]
    return vectorize_graph(op.expression(*stand_ins), dict(zip(stand_ins, batches, strict=True)))


@cache
def _teach_numba() -> None:
    # PyTensor's Numba backend is slow to load, and a `fit` with its code on disk never needs it.
    from pytensor.link.numba.dispatch import basic

    @basic.register_funcify_default_op_cache_key(Loop)
    def compiled(op: Loop, **_: Any) -> tuple[Any, int]:
        return basic.numba_njit(op.loop), int(digest([op.loop.__code__]), 16)


@node_rewriter([Loop])
def _to_numba(fgraph: Any, node: Apply) -> list[Tensor] | None:
    if node.op.in_numba:
        return None
    _teach_numba()
    return type(node.op)(in_numba=True)(*node.inputs, return_list=True)


@node_rewriter([Loop])
def _to_expression(fgraph: Any, node: Apply) -> list[Tensor] | None:
    return None if node.op.in_numba else node.op.expression(*node.inputs)


# These come after the snapshots have become numbers, and before PyTensor's own rewrites.
optdb.register("smallarea_loops", dfs_rewriter(_to_numba), "numba", position=0.02)
optdb.register(
    "smallarea_expressions", dfs_rewriter(_to_expression), "fast_run", "fast_compile", position=0.03
)
