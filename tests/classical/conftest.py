"""Fixtures for the frequentist estimators' tests."""

import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    """On a busy machine, BLAS threads make these many small fits ten times slower."""
    with threadpool_limits(1):
        yield
