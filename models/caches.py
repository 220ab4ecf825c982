"""Where compiled code is kept: in PyTensor's cache folder, and never in the installed package."""

import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from ..data.errors import DataError, warn

_REMEDY = "Name a folder that can be written, with PYTENSOR_FLAGS=base_compiledir=FOLDER."
_LOCK = threading.Lock()


def _unusable(error: Exception) -> DataError:
    return DataError(f"Compiled code cannot be kept ({str(error).strip()}). {_REMEDY}")


@contextmanager
def keeping_code() -> Iterator[None]:
    """Around work whose only files are caches, where a full disk or an odd home would stop it."""
    try:
        yield
    except OSError as error:
        raise _unusable(error) from error


def _made(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


def import_pytensor() -> Any:
    """PyTensor, which makes its cache folders as it is imported and fails if it cannot."""
    try:
        with keeping_code():
            import pytensor
            import pytensor.link.numba.cache
    except ValueError as error:
        if isinstance(error, DataError) or "compiledir" not in str(error):
            raise
        raise _unusable(error) from error
    return pytensor


def cache_folder() -> Path:
    """Our part of PyTensor's cache folder. It can be deleted at any time."""
    return Path(import_pytensor().config.base_compiledir) / "smallarea"


@cache
def _kernel_folder() -> Path | None:
    try:
        return _made(Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder() / "numba"))
    except (OSError, DataError):
        remedy = "Correct NUMBA_CACHE_DIR." if os.environ.get("NUMBA_CACHE_DIR") else _REMEDY
        warn(f"Compiled code cannot be kept, so each run compiles it again. {remedy}")
        return None


def cached(jit: Callable[..., Any], *signature: Any, **options: Any) -> Callable[[Any], Any]:
    """One of Numba's decorators, with its cache in our folder.

    With a plain `cache=True` Numba writes beside the source. pip does not remove those files, and
    the folder that they leave behind hides a later editable install.
    """
    from numba import config

    def decorate(function: Callable[..., Any]) -> Any:
        folder = _kernel_folder()
        with _LOCK:
            # Numba settles a function's folder as it is decorated.
            usual = config.CACHE_DIR
            config.CACHE_DIR = str(folder or "")
            try:
                return jit(*signature, cache=folder is not None, **options)(function)
            finally:
                config.CACHE_DIR = usual

    return decorate
