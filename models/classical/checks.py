"""Checks of the arguments that the estimators share."""

from numbers import Integral

from ...data.errors import DataError


def check_replicates(replicates: int) -> None:
    """Refuse a bootstrap too small to have a spread."""
    if not isinstance(replicates, Integral) or replicates < 2:
        raise DataError(f"replicates is {replicates!r}. Give a whole number of 2 or more.")
