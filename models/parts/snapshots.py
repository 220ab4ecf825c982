"""Data that PyMC compiles in as numbers, and that `fit` reads at run time.

Each `pm.Data` in a graph adds to the time of its compilation, and hides its length from the
optimiser. `pm.sample` compiles for one data set, so it gains nothing for that. `fit` keeps its
machine code for every data set, so it puts the data back.
"""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.graph import Apply, Op
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.graph.traversal import ancestors, toposort

from ..specification import Tensor
from .loops import Loop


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


# This comes before PyTensor's own rewrites, which then know every length.
optdb.register("smallarea_snapshots", dfs_rewriter(_to_constant), "fast_run", position=0.01)


def data_of_snapshots(graphs: Sequence[Tensor], blockers: Sequence[Tensor]) -> list[Tensor]:
    """The `pm.Data` that these graphs read that way, short of the blockers."""
    ops = [variable.owner.op for variable in ancestors(graphs, blockers) if variable.owner]
    return list(dict.fromkeys(op.data for op in ops if isinstance(op, Snapshot)))


def live(graphs: Sequence[Tensor]) -> list[Tensor]:
    """What `fit` compiles: graphs with each snapshot's `pm.Data`, and each loop's expression."""
    swaps: dict[Tensor, Tensor] = {}
    for node in toposort(graphs):
        inputs = [swaps.get(variable, variable) for variable in node.inputs]
        if isinstance(node.op, Snapshot):
            outputs = [node.op.data]
        elif isinstance(node.op, Loop):
            outputs = node.op.expression(*inputs)
        elif inputs != node.inputs:
            outputs = node.clone_with_new_inputs(inputs).outputs
        else:
            continue
        swaps.update(zip(node.outputs, outputs, strict=True))
    return [swaps.get(graph, graph) for graph in graphs]
