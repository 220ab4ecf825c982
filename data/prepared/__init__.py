"""The frozen objects that models are built on, and their saved form."""

from .base import Prepared

__all__ = ["Prepared"]
