"""The small numbers that keep arithmetic finite, or tell a real difference from rounding."""

TINY = 1e-300
"""Keeps a divisor or a log's argument off zero, so that an empty group gives 0 and not NaN.

It is near the least float, so it changes no other value.
"""

TINY_FACTOR = 1e-100
"""The same for a value that is then squared or multiplied by another, where `TINY` would vanish."""

ROUNDING = 1e-12
"""A relative gap that the rounding of a short sum can leave. Anything less is taken as none."""

NEGLIGIBLE = 1e-9
"""A relative size that means nothing to an estimate, and that a long calculation can leave."""
