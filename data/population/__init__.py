"""What stands for the population: known counts, a reference sample, or a census."""

from .known import Population

__all__ = ["Population"]
