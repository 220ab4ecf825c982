"""Write files so that a failure never costs the user an earlier result."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import DataError

type PathLike = str | os.PathLike[str]


def _partial(path: Path) -> Path:
    return path.with_name(f".partial-{secrets.token_hex(4)}-{path.name[-80:]}")


def check_writable(path: PathLike, force: bool, *, keep_folder: bool = True) -> Path:
    """Refuse a path that is taken or cannot be written. Its folder is made if need be.

    Without `keep_folder`, any folder that was made is taken away again.
    """
    path = Path(path).expanduser()
    try:
        if path.is_dir():
            raise DataError(f"{str(path)!r} is a folder. Give the name of a file.")
        if path.exists() and not force:
            raise DataError(
                f"{str(path)!r} exists. Choose another name, or use force=True (--force)."
            )
        made = [folder for folder in path.parents if not folder.exists()]
        path.parent.mkdir(parents=True, exist_ok=True)
        probe = _partial(path)
        probe.touch()
        probe.unlink()
        for folder in () if keep_folder else made:
            with suppress(OSError):
                folder.rmdir()
    except OSError as error:
        raise DataError(
            f"Cannot write {str(path)!r} ({error.strerror}). Choose another folder."
        ) from error
    return path


@contextmanager
def atomic(paths: Sequence[PathLike], force: bool) -> Iterator[list[Path]]:
    """Temporary paths that take the real ones' places only once all are written whole."""
    finals = [check_writable(path, force) for path in paths]
    partials = [_partial(path) for path in finals]
    try:
        yield partials
        for partial in partials:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        for final in finals:
            # A long run gives another one time to take the name.
            check_writable(final, force)
        for partial, final in zip(partials, finals, strict=True):
            partial.replace(final)
    except OSError as error:
        raise DataError(
            f"Cannot write in {str(finals[0].parent)!r} ({error.strerror or error}). Earlier files "
            "are unchanged. Free some space, or choose another folder."
        ) from error
    finally:
        for partial in partials:
            partial.unlink(missing_ok=True)
