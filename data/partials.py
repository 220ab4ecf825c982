"""The hidden files in which results wait until all are whole. They may hold respondents' data."""

import os
import re
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import count, some, warn

_NAME = re.compile(r"\.partial-[0-9a-f]{8}-.*", re.DOTALL)
_PRIVATE = 0o600
_SECONDS_TO_LOCK = 60


def partial_path(path: Path) -> Path:
    """A new hidden name beside a file. It keeps the suffix."""
    # A name may take 255 bytes, and a letter up to four.
    return path.with_name(f".partial-{secrets.token_hex(4)}-{path.name[-50:]}")


def _lock(descriptor: int) -> bool | None:
    """True if it is ours now, False if another has it, and None where there are no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


@contextmanager
def partial_file(beside: Path, linked_to: Path | None = None) -> Iterator[Path]:
    """A private file that is gone afterwards. While it is locked, no other run removes it.

    Args:
        linked_to: A file of which it is to be a second name, where the file system allows that.
    """
    path = partial_path(beside)
    descriptor = None
    try:
        if linked_to is not None:
            with suppress(OSError):
                path.hardlink_to(linked_to)
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, _PRIVATE)
        if not _lock(descriptor):
            # Windows cannot rename a file that is open.
            os.close(descriptor)
            descriptor = None
        yield path
    finally:
        with suppress(OSError):
            path.unlink()
        if descriptor is not None:
            os.close(descriptor)


def remove_stale(folder: Path) -> None:
    """Remove those that a killed run left. Any that may be a live run's are only named."""
    removed = []
    unsure = []
    for path in sorted(folder.glob(".partial-*")):
        if not _NAME.fullmatch(path.name) or path.is_symlink() or not path.is_file():
            continue
        try:
            status = path.stat()
            # An empty one may be about to be locked.
            if not status.st_size and time.time() - status.st_mtime < _SECONDS_TO_LOCK:
                continue
            with path.open("rb") as file:
                is_free = _lock(file.fileno())
                if is_free:
                    path.unlink()
                    removed.append(path.name)
        except FileNotFoundError:
            continue
        except OSError:
            is_free = None
        if is_free is None:
            unsure.append(path.name)
    if removed:
        warn(
            f"Removed {count(len(removed), 'unfinished file')} that a stopped run left in "
            f"{str(folder)!r}: {some(removed)}."
        )
    if unsure:
        warn(
            f"{str(folder)!r} has hidden, unfinished files, which may hold respondents' data: "
            f"{some(unsure)}. Delete them, unless another run is writing there."
        )
