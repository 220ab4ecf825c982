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
    modes, share = map_modes(graph), prior("spatial_share", pm.Beta.dist(1, 1))
    own = scale * pt.sqrt(1 - share * constant("has_neighbour", (graph.degrees > 0) * 1.0, "area"))
    pm.modelcontext(None).add_coord("mode", np.arange(modes.shape[1]))
    basis, kept = constant("map_basis", modes), 1 / (1 + data_precision * own**2)
    seen = (kept * score) @ basis, (kept * data_precision) @ constant("map_square", modes**2)
    return basis @ normal_effects(
        "map_mode", 0.0, pt.mean(scale) * pt.sqrt(share), *seen, "mode"
    ), own
