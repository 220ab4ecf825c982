"""Work on several cores gives what one core gives, and fails as cleanly."""

import os
import signal
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

import smallarea as sa
from smallarea.data.errors import warn
from smallarea.models.cores import Cores
from smallarea.models.samplers import collapsed
from support import asked, polled, short_fit

PEOPLE, SAMPLE = asked()
forks = pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere the workers are threads.")


@pytest.fixture
def in_pairs(monkeypatch):
    """So small a model would keep its chains in one group."""
    monkeypatch.setattr(collapsed, "_WORK_IN_PAIRS", 0)


def fitted(data, cores):
    return short_fit(data, draws=260, tune=40, chains=4, cores=cores)


def assert_same_draws(first, second):
    for group in ("posterior", "sample_stats", "total_error"):
        assert first[group].dataset.identical(second[group].dataset)


@pytest.mark.parametrize(
    "given",
    [{}, {"outcome": "party"}, {"checks": {"a": 0.4, "b": 0.5}}],
    ids=["chains", "parts", "checks"],
)
def test_a_seed_gives_the_same_draws_on_any_number_of_cores(in_pairs, given):
    sample = SAMPLE.assign(a=SAMPLE["visits"] > 0, b=SAMPLE["spent"] > 0)
    data = polled(PEOPLE, sample, **given)
    assert_same_draws(fitted(data, 1), fitted(data, 3))


def test_threads_give_the_same_draws_as_processes(in_pairs):
    data = polled(PEOPLE, SAMPLE)
    with warnings.catch_warnings(), ThreadPoolExecutor(1) as pool:
        in_threads = pool.submit(fitted, data, 2).result()
    assert_same_draws(in_threads, fitted(data, 2))


def test_several_outcomes_side_by_side_are_those_in_turn_with_the_same_warnings():
    data = polled(PEOPLE, SAMPLE, outcome=["y", "visits"])
    found = []
    for cores in (1, 2):
        with pytest.warns(UserWarning, match=".") as told:
            fits = sa.fit(data, draws=30, tune=20, cores=cores, random_seed=1, progressbar=False)
        found.append((fits, [(str(each.message), each.category) for each in told]))
    (in_turn, told_in_turn), (side_by_side, told) = found
    assert told == told_in_turn
    assert any(text.startswith("Outcome 'visits'") for text, _ in told)
    for outcome in data:
        assert_same_draws(in_turn[outcome], side_by_side[outcome])


@forks
def test_items_run_in_other_processes_and_come_back_in_order():
    ticks = []

    def work(item, cores):
        cores.tick(item)
        warn(f"item {item}")
        return np.full(100_000, item), os.getpid(), cores.number

    with pytest.warns(sa.DataWarning) as told:
        found = Cores(2, ticks.append).map(work, [1, 3, 2], cost=lambda item: item)
    arrays, processes, shares = zip(*found, strict=True)
    assert [array.mean() for array in arrays] == [1, 3, 2]
    assert [str(each.message) for each in told] == ["item 1", "item 3", "item 2"]
    assert len({os.getpid(), *processes}) == 4
    assert shares == (2, 1, 1)
    assert sum(ticks) == 6


@forks
def test_an_error_in_one_worker_ends_the_others(tmp_path):
    def work(is_slow, _):
        if is_slow:
            (tmp_path / f"{os.getpid()}").touch()
            time.sleep(600)
        while not any(tmp_path.iterdir()):
            time.sleep(0.01)
        raise sa.DataError("No.")

    with pytest.raises(sa.DataError, match="No"):
        Cores(2).map(work, [True, False])
    with pytest.raises(ProcessLookupError):
        os.kill(int(next(tmp_path.iterdir()).name), 0)


@forks
def test_a_worker_that_is_killed_is_told_of():
    with pytest.raises(sa.DataError, match=r"memory ran out.*cores=1"):
        Cores(2).map(lambda *_: os.kill(os.getpid(), signal.SIGKILL), [1, 2])


@forks
def test_the_work_is_done_where_no_process_can_be_started(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert Cores(2).map(lambda item, _: 2 * item, [1, 2, 3]) == [2, 4, 6]


@forks
def test_an_interrupt_during_a_fork_is_not_lost(monkeypatch):
    fork, workers = os.fork, []

    def interrupted_fork():
        process = fork()
        if process:
            workers.append(process)
            # As Python's own does with whatever is raised while it warns of threads.
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
        return process

    monkeypatch.setattr(os, "fork", interrupted_fork)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Cores(2).map(lambda seconds, _: time.sleep(seconds), [2, 2])
    finally:
        signal.signal(signal.SIGINT, before)
    (worker,) = workers
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)
