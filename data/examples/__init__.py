"""Example data with the truth known. SOURCES.md credits the real data."""

from .bmi import bmi
from .example import Example
from .schools import schools

__all__ = ["Example", "bmi", "schools"]
