"""Keep a run's results when its folder cannot take them."""

import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from ..data.errors import DataError, silenced
from ..data.files import as_path

_FIT = "fit.nc"


def rescued(folder: Path, writers: Mapping[str, Callable[[Path], object]]) -> str:
    """Write them in a new, private folder, and say where. The fit alone will do, if need be."""
    folder = as_path(folder).resolve()
    choices = [list(writers), [_FIT]] if _FIT in writers else [list(writers)]
    for parent in (folder.parent, None):
        for names in choices:
            with suppress(OSError, DataError):
                spare = Path(tempfile.mkdtemp(prefix=f"{folder.name[:40]}-new-", dir=parent))
                _write(spare, {name: writers[name] for name in names})
                if len(names) == len(writers):
                    return f"This run's results are in {str(spare)!r}."
                return f"The new fit is in {str(spare / _FIT)!r}, for `smallarea report`."
    return ""


def _write(spare: Path, writers: Mapping[str, Callable[[Path], object]]) -> None:
    try:
        # Their warnings were given at the first attempt.
        with silenced(ours_only=True):
            for name, write in writers.items():
                write(spare / name)
    except BaseException:
        shutil.rmtree(spare, ignore_errors=True)
        raise
