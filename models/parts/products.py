"""A matrix times a vector, as a loop that Numba compiles in a moment.

PyTensor's own product compiles all the cases of BLAS, which takes seconds. It also holds the vector
as a matrix, so the elementwise steps on either side of it cannot be fused.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from ...data.arrays import Array
from ..specification import Tensor


class Product(Op):
    """It has no gradient, so it may enter only a graph that is being compiled."""

    __props__ = ()

    def make_node(self, matrix: Tensor, vector: Tensor) -> Apply:
        return Apply(self, [matrix, vector], [pt.dvector(shape=matrix.type.shape[:1])])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = inputs[0] @ inputs[1]

    def infer_shape(self, node: Apply, shapes: Any) -> list[tuple[Tensor]]:
        return [(shapes[0][0],)]


@register_funcify_default_op_cache_key(Product)
def _in_numba(op: Product, **_: Any) -> Callable[[Array, Array], Array]:
    @numba_njit
    def product(matrix: Array, vector: Array) -> Array:
        if matrix.shape[1] != len(vector):
            raise ValueError("The matrix does not fit the vector.")
        result = np.empty(matrix.shape[0])
        for row in range(matrix.shape[0]):
            total = 0.0
            for column in range(matrix.shape[1]):
                total += matrix[row, column] * vector[column]
            result[row] = total
        return result

    return product
