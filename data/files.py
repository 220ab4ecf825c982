"""Write files so that a failure never costs the user an earlier result."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import DataError

type PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """The path with ~ expanded. It stays as it is where no such home exists."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise DataError(f"A path was expected, and not this {type(path).__name__}. Give a path.")
    with suppress(RuntimeError):
        return Path(path).expanduser()
    return Path(path)


def _partial(path: Path) -> Path:
    # A name may take 255 bytes, and a letter up to four.
    return path.with_name(f".partial-{secrets.token_hex(4)}-{path.name[-50:]}")


def check_writable(path: PathLike, force: bool, *, keep_folder: bool = True) -> Path:
    """Refuse a path that is taken or cannot be written. Its folder is made if need be.

    Without `keep_folder`, any folder that was made is taken away again.
    """
    path = as_path(path)
    try:
        if path.exists() and not path.is_file():
            what = "a folder" if path.is_dir() else "a device or a pipe"
            raise DataError(f"{str(path)!r} is {what}. Give the name of a file.")
        if path.exists() and not force:
            raise DataError(
                f"{str(path)!r} exists. Choose another path (--out), or use force=True (--force)."
            )
        made = [folder for folder in path.parents if not folder.exists()]
        path.parent.mkdir(parents=True, exist_ok=True)
        probe = _partial(_behind_links(path))
        probe.touch()
        probe.unlink()
        if not keep_folder:
            for folder in made:
                with suppress(OSError):
                    folder.rmdir()
    except OSError as error:
        raise DataError(
            f"Cannot write {str(path)!r} ({error.strerror}). Choose another folder."
        ) from error
    return path


def _behind_links(path: Path) -> Path:
    """A link may lead to a guarded folder, so the file there is what gets replaced."""
    return Path(os.path.realpath(path))


def _take_permissions(partial: Path, earlier: Path) -> None:
    """Give a new file the owner, group, mode and access lists of the one that it replaces."""
    status = earlier.stat()
    if hasattr(os, "chown"):
        for owner in (-1, status.st_uid):
            with suppress(OSError):
                os.chown(partial, owner, status.st_gid)
    written = partial.stat()
    # Some mounted file systems have no permissions to set.
    with suppress(OSError):
        shutil.copystat(earlier, partial)
        os.utime(partial, ns=(written.st_atime_ns, written.st_mtime_ns))
        if written.st_gid != status.st_gid:
            # What one group was allowed must not pass to another.
            partial.chmod(status.st_mode & ~0o070)


@contextmanager
def atomic(paths: Sequence[PathLike], force: bool) -> Iterator[list[Path]]:
    """Temporary paths that take the real ones' places only once all are written whole."""
    given = [check_writable(path, force) for path in paths]
    finals = list(map(_behind_links, given))
    # Writers choose a format by the suffix of the name that was given.
    partials = [
        _partial(final.with_name(path.name)) for final, path in zip(finals, given, strict=True)
    ]
    try:
        for partial, final in zip(partials, finals, strict=True):
            if final.exists():
                partial.touch(0o600)
        yield partials
        for partial, final in zip(partials, finals, strict=True):
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            # A long run gives another one time to take the name.
            if check_writable(final, force).exists():
                _take_permissions(partial, final)
        for partial, final in zip(partials, finals, strict=True):
            partial.replace(final)
    except OSError as error:
        raise DataError(
            f"Cannot write in {str(given[0].parent)!r} ({error.strerror or error}). Earlier files "
            "are unchanged. Free some space, or choose another folder."
        ) from error
    finally:
        for partial in partials:
            with suppress(OSError):
                partial.unlink()
