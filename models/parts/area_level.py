"""The linking model of the area-level builders."""

import numpy as np
import pymc as pm

from ...data.arrays import Array
from ...data.errors import DataError
from ...data.prepared.areas import AreaData
from ..paper.conjugate import NestedError
from ..specification import Tensor
from .context import constant
from .regression import nested_effects
from .variables import positive


def linking_model(
    data: AreaData, pilot: Array, precision: Array, spread: float, spatial: bool | None
) -> Tensor:
    """x_i' beta + nu_i for every area, with beta flat and a half-normal scale for nu.

    Args:
        pilot: Each estimate on the linear scale, and `precision` its precision there.
        spread: The SD of the scale's prior.
        spatial: Whether nu is BYM2; None for wherever the data has a map.
    """
    if spatial and data.area_neighbors is None:
        raise DataError("spatial=True needs a map. Give area_neighbors= to prepare_areas.")
    typical = constant("scale_guess", np.sqrt(np.median(1 / precision)))
    scale = positive(
        "area_scale", typical, 0.5, pm.HalfNormal.dist(constant("scale_spread", spread))
    )
    regression = NestedError.of(pilot, data.design(), precision, data.area, len(data.areas))
    graph = None if spatial is False else data.area_neighbors
    beta, nu, _ = nested_effects(regression, 1.0, scale, graph)
    return constant("x", data.design(data.area_x), ("area", "term")) @ beta + nu
