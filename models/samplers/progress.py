"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(label: str, total: int, shown: bool, done: int = 0) -> Iterator[Callable[..., None]]:
    """Yields the function to call after each step, or with a number of them."""
    if not shown:
        yield lambda steps=1: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(label), total=total, completed=done)
        yield lambda steps=1: bar.advance(task, steps)
