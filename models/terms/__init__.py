"""The additive pieces of a multilevel model's predictor, for `terms=`."""

from ..multilevel.cells import Cells
from .base import Scale, Term
from .icar import Icar
from .iid import Iid
from .interaction import Interaction
from .linear import Linear
from .random_walk import RandomWalk
from .spline import Spline

__all__ = ["Cells", "Icar", "Iid", "Interaction", "Linear", "RandomWalk", "Scale", "Spline", "Term"]
