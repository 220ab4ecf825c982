"""The folder of a run of `fit`: which files go in it, and which must be left alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..data.errors import DataError, some, warn
from ..data.files import as_path
from .config import config_text, is_as_written
from .flags import OF_A_RUN
from .output import reserve, write_all
from .settings import Settings

if TYPE_CHECKING:
    from ..diagnostics.publication import Publication
    from ..models.saving.storage import Fits

type Writers = dict[str, Callable[[Path], object]]

_RUN_FILE = "run.toml"
_SECOND_RUN_FILE = "repeat.toml"
_FURTHER_TABLES = (
    *("estimates_by_*.csv", "indicators.csv", "indicators_by_*.csv"),
    *("standardized.csv", "standardized_by_*.csv"),
    *("seats.csv", "winners.csv", "membership.csv"),
)
_USUAL_TABLES = "estimates", "publish"
_NOT_STORED = "out", "diagnostics", "progressbar"
"""They change no result, and a repeat goes to a folder of its own."""


def result_files(tables: Sequence[str] = ()) -> list[str]:
    """The names of a fit's files, with those of these further tables."""
    csv_files = [f"{name}.csv" for name in (*_USUAL_TABLES, *tables)]
    return [*csv_files, "tables.xlsx", "fit.nc", "report.html"]


def result_writers(
    idata: "Fits", publication: "Publication", title: str | None = None, cores: int | None = None
) -> Writers:
    """What writes each of those files."""
    from ..diagnostics.exports import write_table, write_workbook
    from ..models.saving.storage import write_netcdf

    def write_report(path: Path) -> None:
        from ..diagnostics.reporting.page import render

        page = render(publication.fits, publication=publication, title=title, cores=cores)
        path.write_text(page, encoding="utf-8")

    tables = publication.tables
    further = publication.file_names
    writers: list[Callable[[Path], object]] = [
        *(partial(write_table, tables[name]) for name in (*_USUAL_TABLES, *further)),
        partial(write_workbook, publication.workbook),
        partial(write_netcdf, idata),
        write_report,
    ]
    return dict(zip(result_files(further), writers, strict=True))


def _is_same(first: Path, second: Path) -> bool:
    try:
        return as_path(first).samefile(as_path(second))
    except OSError:
        return False


def _run_files(settings: Settings, seed: int, config: Path | None, folder: Path) -> dict[str, str]:
    """The file that repeats the run. Settings that a person wrote are never written over."""
    values = {name: value for name, value in settings.values.items() if name not in _NOT_STORED}
    text = config_text(values | {"seed": seed, "sample": settings.sample}, OF_A_RUN, folder)
    storable = text.encode(errors="replace").decode()
    if storable != text:
        warn(f"A name is not valid Unicode, so {_RUN_FILE} has ? in it. Mend that before a repeat.")
    if config and _is_same(config, folder / _RUN_FILE) and not is_as_written(config, OF_A_RUN):
        warn(
            f"{str(config)!r} holds your own settings, and stays as it is. Those that repeat this "
            f"run go in {_SECOND_RUN_FILE}."
        )
        return {_SECOND_RUN_FILE: storable}
    return {_RUN_FILE: storable}


@dataclass(frozen=True)
class Destination:
    """A folder in which a run's files are known to be writable."""

    folder: Path
    force: bool
    inputs: Sequence[Path]
    run_files: Mapping[str, str]
    tables: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in self.names:
            if any(_is_same(self.folder / name, path) for path in self.inputs):
                raise DataError(
                    f"{str(self.folder / name)!r} is an input, and a result would replace it. "
                    "Choose another folder with --out."
                )
        reserve(self.folder, self.names, self.force)

    @classmethod
    def of(cls, settings: Settings, seed: int, config: Path | None, force: bool) -> "Destination":
        """The files that every run writes."""
        folder = Path(settings.get("out"))
        return cls(folder, force, settings.paths, _run_files(settings, seed, config, folder))

    def with_tables(self, tables: Sequence[str], may_suppress: bool) -> "Destination":
        """The same with a file for each further table. An earlier run's others are told of."""
        wider = replace(self, tables=tables)
        folder = as_path(self.folder)
        earlier = {path.name for pattern in _FURTHER_TABLES for path in folder.glob(pattern)}
        stale = sorted(earlier - set(wider.names))
        if stale and may_suppress:
            raise DataError(
                f"An earlier run left {some(stale)} in {str(self.folder)!r}, which may show what "
                "this one suppresses. Remove that, or choose another folder with --out."
            )
        if stale:
            warn(
                f"This run leaves {some(stale)} in {str(self.folder)!r} untouched. Take care not "
                "to hand on an earlier run's tables with these results."
            )
        return wider

    @property
    def names(self) -> list[str]:
        """Every file that the run writes."""
        return [*result_files(self.tables), *self.run_files]

    def write(self, results: Writers, cores: int | None) -> None:
        """Write the results, and the settings that repeat them."""
        settings = {
            name: partial(Path.write_text, data=text, encoding="utf-8")
            for name, text in self.run_files.items()
        }
        write_all(self.folder, {**results, **settings}, self.force, cores)
