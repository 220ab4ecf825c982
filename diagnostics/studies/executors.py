"""Independent tasks, in turn or on the user's executor."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, as_completed

from threadpoolctl import threadpool_limits


def completed[K, T](
    tasks: Mapping[K, Callable[[], T]], executor: Executor | None
) -> Iterator[tuple[K, T]]:
    """Each task's key and result, as it ends."""
    if executor is None:
        for key, task in tasks.items():
            yield key, task()
        return
    # The libraries set and restore these as they work, and in threads they can leave them wrong.
    with warnings.catch_warnings(), threadpool_limits(1):
        futures = {executor.submit(task): key for key, task in tasks.items()}
        try:
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            for future in futures:
                future.cancel()
