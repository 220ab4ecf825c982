"""Weights for a sample that came without them."""

from .methods import WEIGHTINGS, Pair, derive_weights

__all__ = ["WEIGHTINGS", "Pair", "derive_weights"]
