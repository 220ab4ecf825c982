"""Data that PyMC compiles in as numbers, and that `fit` reads at run time.

Each `pm.Data` in a graph adds to the time of its compilation, and hides its length from the
optimiser. `pm.sample` compiles for one data set, so it gains nothing for that. `fit` keeps its
machine code for every data set, so it puts the data back.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.graph import Apply, Op, graph_replace
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Dot
from pytensor.tensor.rewriting.blockwise import blockwise_of

from ..specification import Tensor


class Snapshot(Op):
    """The value that a `pm.Data` has when a function is compiled."""

    __props__ = ("data",)

    def __init__(self, data: Tensor) -> None:
        self.data = data

    def make_node(self) -> Apply:
        return Apply(self, [], [self.data.type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.data.get_value()

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        # PyMC folds constants as it derives a density, which `live` could not undo.
        return False


@node_rewriter([Snapshot])
def _to_constant(fgraph: Any, node: Apply) -> list[Tensor]:
    return [pt.constant(node.op.data.get_value())]


def _matrix_in(variable: Tensor) -> Tensor | None:
    """The constant for a snapshot of a matrix, or for its transpose."""
    node = variable.owner
    if node is None or variable.ndim != 2 or variable.dtype != "float64":
        return None
    if isinstance(node.op, Snapshot):
        return pt.constant(np.ascontiguousarray(node.op.data.get_value()))
    if isinstance(node.op, DimShuffle) and node.op.is_matrix_transpose:
        matrix = _matrix_in(node.inputs[0])
        return None if matrix is None else pt.constant(np.ascontiguousarray(matrix.data.T))
    return None


@node_rewriter([Dot, blockwise_of(Dot)])
def _to_product(fgraph: Any, node: Apply) -> list[Tensor] | None:
    left, right = node.inputs
    matrix = _matrix_in(left)
    if matrix is None or right.type.broadcastable != (False, True):
        return None
    from .products import Product  # It loads PyTensor's Numba backend, which a warm `fit` skips.

    return [Product()(matrix, right.squeeze(1))[:, None]]


# Both come before PyTensor's own rewrites, which then know every length.
optdb.register("smallarea_products", dfs_rewriter(_to_product), "numba", position=0.01)
optdb.register("smallarea_snapshots", dfs_rewriter(_to_constant), "fast_run", position=0.02)


def _snapshots(graphs: Sequence[Tensor], blockers: Sequence[Tensor] = ()) -> list[Tensor]:
    found = ancestors(graphs, blockers)
    return [v for v in found if v.owner is not None and isinstance(v.owner.op, Snapshot)]


def data_of_snapshots(graphs: Sequence[Tensor], blockers: Sequence[Tensor]) -> list[Tensor]:
    """The `pm.Data` that these graphs read that way, short of the blockers."""
    return list(dict.fromkeys(v.owner.op.data for v in _snapshots(graphs, blockers)))


def live(graphs: Sequence[Tensor]) -> list[Tensor]:
    """The same graphs, with each snapshot's `pm.Data` in its place."""
    swaps = {variable: variable.owner.op.data for variable in _snapshots(graphs)}
    return graph_replace(list(graphs), swaps) if swaps else list(graphs)
