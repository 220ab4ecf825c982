"""Fixtures that the whole suite shares."""

import gc
import io
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The suite runs in several processes, whose BLAS threads would only fight each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

TURNS = 16
"""The exhaustive tests are dealt into this many shares."""


def pytest_addoption(parser):
    parser.addoption("--turn", metavar="COMMIT", help="run only this commit's exhaustive tests")


def pytest_collection_modifyitems(config, items):
    commit = config.getoption("turn")
    if commit is None:
        return
    exhaustive = [item for item in items if item.get_closest_marker("exhaustive")]
    in_turn = exhaustive[int(commit, 16) % TURNS :: TURNS]
    left_out = set(exhaustive) - set(in_turn)
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


def pytest_collection_finish():
    # The imported libraries hold a million objects, which each full collection would walk again.
    gc.freeze()


@pytest.fixture(scope="session")
def outside():
    """The folder of outside data for checking, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the outside data in ../shared/data")
    return folder


@pytest.fixture
def no_pictures(monkeypatch):
    """A report's figures are made but not painted, for tests that never look at them."""
    from matplotlib.figure import Figure  # Only now, after the backend is set above.

    save = Figure.savefig

    def save_only_files(figure, target, **options):
        if not isinstance(target, io.BytesIO):
            save(figure, target, **options)

    monkeypatch.setattr(Figure, "savefig", save_only_files)
