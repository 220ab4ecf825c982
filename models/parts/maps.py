"""BYM2: area effects that are partly shared with neighbours on the map."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.weighting.neighbors import Graph
from ..specification import Tensor
from ..terms.icar import map_modes
from .context import constant, prior
from .variables import normal_effects


def spatial_part(
    graph: Graph | None, scale: Tensor, score: Tensor, data_precision: Tensor
) -> tuple[Tensor, Tensor]:
    """The map's share of the area effects, and the scale that is left for the independent share."""
    if graph is None or not len(graph.edges):
        return 0.0, scale
    modes = map_modes(graph).toarray()
    share = prior("spatial_share", pm.Beta.dist(1, 1))
    has_neighbour = constant("has_neighbour", (graph.degrees > 0) * 1.0, "area")
    independent = scale * pt.sqrt(1 - share * has_neighbour)
    pm.modelcontext(None).add_coord("mode", np.arange(modes.shape[1]))
    basis = constant("map_basis", modes)
    kept = 1 / (1 + data_precision * independent**2)
    mode_score = (kept * score) @ basis
    mode_precision = (kept * data_precision) @ constant("map_square", modes**2)
    mode_scale = pt.mean(scale) * pt.sqrt(share)
    effects = normal_effects("map_mode", 0.0, mode_scale, mode_score, mode_precision, "mode")
    return basis @ effects, independent
