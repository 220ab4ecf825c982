"""`Cores`: independent pieces of work, side by side. The results never depend on how many run.

Much of a fit is many short NumPy calls, which threads cannot overlap. So on Linux each piece gets a
forked process, which starts at once and shares its parent's memory. Elsewhere it gets a thread.
"""

import gc
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NoReturn

from ..data.errors import DataError, Held, silenced, warn
from ..data.stopping import uninterrupted

type Tick = Callable[[int], None]
type _Task = Callable[[Tick], tuple[Any, list[Held]]]

_TICK_SECONDS = 0.1


def usable_cores() -> int:
    """The number of processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _no_tick(steps: int) -> None:
    pass


@dataclass(frozen=True)
class Cores:
    """Those that a piece of work may use."""

    number: int
    tick: Tick = _no_tick
    """Tells a progress bar that so many steps were done."""

    @property
    def processes(self) -> int:
        """How many pieces may run at once, if they must not share a process."""
        return self.number if _can_fork() else 1

    def map[I, T](
        self,
        work: Callable[[I, "Cores"], T],
        items: Sequence[I],
        cost: Callable[[I], float] | None = None,
    ) -> list[T]:
        """The work's result for each item, which also gets its own share of the cores.

        The work must leave what it is given unchanged, and return what can be pickled. Its
        warnings come in the items' order. With a `cost`, the longest pieces start first.
        """
        if self.number == 1 or len(items) < 2:
            return [work(item, self) for item in items]

        def task(item: I, share: int, tick: Tick) -> tuple[T, list[Held]]:
            with silenced(ours_only=True) as held:
                return work(item, Cores(share, tick)), held

        order = list(range(len(items)))
        if cost is not None:
            order.sort(key=lambda index: -cost(items[index]))
        shares = zip(order, self._shares(len(items)), strict=True)
        tasks = [partial(task, items[index], share) for index, share in shares]
        if _can_fork():
            done = _in_processes(tasks, self)
        else:
            done = list(self.in_threads(lambda task: task(self.tick), tasks))
        done = [done[order.index(index)] for index in range(len(items))]
        for _, held in done:
            for message in held:
                warn(message, message.category)
        return [result for result, _ in done]

    def in_threads[I, T](self, work: Callable[[I], T], items: Iterable[I]) -> Iterator[T]:
        """For work that is a few long NumPy calls. Only a few results wait at any time."""
        if self.number == 1:
            yield from map(work, items)
            return
        with ThreadPoolExecutor(self.number) as pool:
            waiting = []
            for item in items:
                waiting.append(pool.submit(work, item))
                if len(waiting) > 2 * self.number:
                    yield waiting.pop(0).result()
            while waiting:
                yield waiting.pop(0).result()

    def _shares(self, items: int) -> list[int]:
        """One core each, but the items of a last round that is not full divide them all."""
        last = items % self.number
        return [1] * (items - last) + [self.number // max(last, 1)] * last


ONE_CORE = Cores(1)


def _can_fork() -> bool:
    """It is unsafe with macOS's libraries, and where the caller runs fits in threads."""
    return sys.platform == "linux" and threading.current_thread() is threading.main_thread()


def _serve(task: _Task, pipe: Connection, restore_signals: Callable[[], None]) -> NoReturn:
    """A worker's whole life. It sends counts of steps, then None, and then its result or error."""
    # A collection would touch, and so copy, every object of the parent's.
    gc.freeze()
    steps = 0
    sent_at = time.monotonic()

    def tick(more: int) -> None:
        nonlocal steps, sent_at
        steps += more
        # Sending also ends a worker whose parent was killed.
        if time.monotonic() > sent_at + _TICK_SECONDS:
            pipe.send(steps)
            steps, sent_at = 0, time.monotonic()

    try:
        restore_signals()
        outcome: object
        try:
            outcome = task(tick)
        except Exception as error:
            error.add_note(f"In a worker process:\n{traceback.format_exc()}")
            outcome = error
        pipe.send(steps)
        pipe.send(None)
        # Unlike `send`, this makes no copy of large arrays.
        with open(pipe.fileno(), "wb", closefd=False) as stream:
            pickle.dump(outcome, stream, protocol=5)
    finally:
        # The parent's files, buffers and exit handlers are not this process's to close.
        os._exit(0)


def _forked(
    task: _Task, others: Iterable[Connection], restore_signals: Callable[[], None]
) -> tuple[Connection, int]:
    """Start a worker. Returns the pipe that it writes to, and its process's number."""
    reading, writing = Pipe(duplex=False)
    # Python warns of any thread, even BLAS's idle ones. A worker takes none of their locks.
    with silenced("This process .* is multi-threaded"):
        process = os.fork()
    if process == 0:
        for pipe in (reading, *others):
            pipe.close()
        _serve(task, writing, restore_signals)
    writing.close()
    return reading, process


def _received(pipe: Connection, tick: Tick) -> Any:
    """A worker's result, or None if it only told of its progress."""
    try:
        steps = pipe.recv()
        if steps is not None:
            tick(steps)
            return None
        with open(pipe.fileno(), "rb", closefd=False) as stream:
            outcome = pickle.load(stream)
    except (EOFError, pickle.UnpicklingError):
        raise DataError(
            "A worker process was stopped from outside, which most often means that memory ran "
            "out. Keep fewer draws with draws= (--draws), or give cores=1 (--cores 1)."
        ) from None
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _end(pipe: Connection, process: int) -> None:
    pipe.close()
    with suppress(ProcessLookupError, ChildProcessError):
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)


def _in_processes(tasks: Sequence[_Task], cores: Cores) -> list[Any]:
    """A process for each task. An error or an interrupt ends them all."""
    results: list[Any] = [None] * len(tasks)
    waiting = list(enumerate(tasks))
    running: dict[Any, tuple[int, int]] = {}
    try:
        while waiting or running:
            if waiting and len(running) < cores.number:
                index, task = waiting.pop(0)
                try:
                    # `os.fork` swallows an interrupt, and one just after it would lose the worker.
                    with uninterrupted() as restore_signals:
                        pipe, process = _forked(task, running, restore_signals)
                        running[pipe] = index, process
                except OSError:
                    # The system allows no more processes.
                    results[index] = task(cores.tick)
                continue
            for ready in wait(list(running)):
                assert isinstance(ready, Connection)
                index, process = running[ready]
                results[index] = _received(ready, cores.tick)
                if results[index] is not None:
                    del running[ready]
                    _end(ready, process)
    finally:
        for pipe, (_, process) in running.items():
            _end(pipe, process)
    return results
