"""Let a run that is told to stop clean up, as one does after Ctrl-C."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Within this, SIGTERM and SIGHUP interrupt as Ctrl-C does. They then end the process.

    A signal that is handled already, or that is ignored as under nohup, is left alone.
    """
    process = os.getpid()
    received: list[int] = []

    def interrupt(number: int, _: FrameType | None) -> None:
        if os.getpid() != process:
            # A forked worker has nothing of ours to clean up.
            _end(number)
        received.append(number)
        # A second signal must not cut the cleaning short.
        if len(received) == 1:
            raise KeyboardInterrupt

    taken = []
    if threading.current_thread() is threading.main_thread():
        taken = [number for number in _SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, interrupt)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
        if received:
            _end(received[0])


@contextmanager
def uninterrupted() -> Iterator[Callable[[], None]]:
    """Ctrl-C and those signals wait until the end of this. It is for the main thread.

    Yields what gives them back their handlers, for a forked process that never gets to the end.
    """
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, *_SIGNALS)}
    handlers = {number: handler for number, handler in handlers.items() if callable(handler)}
    received: list[int] = []

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)

    try:
        for number in handlers:
            signal.signal(number, lambda number, _: received.append(number))
        yield restore
    finally:
        restore()
        for arrived in received:
            signal.raise_signal(arrived)


def _end(number: int) -> None:
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
