"""The spatial half of BYM2 (Riebler and others, 2016), as independent modes of the map."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian

from ...data.arrays import Array
from ...data.errors import DataError
from ...data.weighting.neighbors import Graph
from ..multilevel.cells import AREA, Cells
from .base import Matrix, Scale, Term

MOST_MODES = 400
_LEAST_VARIANCE = 1e-12
"""Keeps the geometric mean off zero where all the kept modes vanish at one area."""


def map_modes(graph: Graph) -> Array:
    """B such that B z, for standard normal z, is a scaled intrinsic CAR field.

    In each connected component the field sums to zero and its variances have geometric mean 1.
    Where there are several, each also gets a level of its own, with variance 1.
    Islands get zero. A large map keeps its smoothest modes; the rest look like independent noise.
    """
    links = sparse.csr_array((np.ones(len(graph.edges)), graph.edges.T), (graph.size,) * 2)
    links = links + links.T
    count, component = connected_components(links, directed=False)
    columns = []
    for index in range(count):
        is_member = component == index
        members = np.flatnonzero(is_member)
        if len(members) < 2:
            continue
        values, vectors = np.linalg.eigh(laplacian(links[members][:, members]).toarray())
        kept = slice(1, 1 + max(MOST_MODES * len(members) // graph.size, 1))
        modes = vectors[:, kept] / np.sqrt(values[kept])
        variances = np.maximum((modes**2).sum(axis=1), _LEAST_VARIANCE)
        scaled = np.zeros((graph.size, modes.shape[1]))
        scaled[members] = modes / np.exp(np.log(variances).mean() / 2)
        columns.append(scaled)
        if count > 1:
            columns.append(is_member[:, None].astype(float))
    return np.hstack(columns) if columns else np.zeros((graph.size, 0))


class Icar(Term):
    """Area effects that are alike among neighbours. Beside independent ones, it makes BYM."""

    def __init__(self, graph: Graph, *, scale: Scale = Term.scale) -> None:
        if not isinstance(graph, Graph):
            raise DataError("Icar takes a prepared map. Give area_neighbors= to prepare instead.")
        self.name = "map_mode"
        self.columns = [AREA]
        self.scale = scale
        self.graph = graph

    def basis(self, cells: Cells) -> Matrix:
        return map_modes(self.graph)[cells[AREA]]
