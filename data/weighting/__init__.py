"""Strata, neighbours and weights for a sample that came without them."""

from .methods import MATCHINGS, WEIGHTINGS, Pair, derive_weights
from .propensity import LINKS

__all__ = ["LINKS", "MATCHINGS", "WEIGHTINGS", "Pair", "derive_weights"]
