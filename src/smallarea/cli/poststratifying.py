"""`smallarea poststratify`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..data.errors import DataError, check_choice
from ..data.files import as_path
from . import kinds
from .flags import DIAGNOSTICS, OUTPUT, READING, SAMPLER, Flag, Group
from .options import Force, Typed, with_flags
from .output import exit_if_unconverged, reserve, show_estimates, tell, tell_key
from .reporting import loaded_fits
from .settings import Settings

_TABLE = Group(
    "The table",
    (
        Flag("by", kinds.COLUMNS, 'Its columns to group by, or "all". The default is the area.'),
        Flag("population_count", kinds.COLUMN, 'Its column of counts, if not "size".'),
        Flag("fraction", kinds.COLUMN, "A column that multiplies them, as a crosswalk's does."),
        Flag("indicator", kinds.NAME, "mean or total.", "mean"),
        Flag("draws", kinds.COUNT, "Draws to use from each chain; by default all.", least=4),
    ),
)
_FLAGS = _TABLE, SAMPLER.only("seed"), READING, Group(OUTPUT, (DIAGNOSTICS,))


@with_flags(*_FLAGS)
def poststratify(
    fit: Annotated[Path, Argument(help="A saved fit.")],
    table: Annotated[Path, Argument(help="Counts by area and covariates, or a crosswalk.")],
    *,
    typed: Typed,
    out: Annotated[
        Path,
        Option(metavar="FILE", help="The .csv or .xlsx file to write.", rich_help_panel=OUTPUT),
    ] = Path("poststratified.csv"),
    force: Force = False,
) -> None:
    """Apply a saved fit to another table of counts.

    The table may split the areas among another geography, or be another year's. Nothing is
    sampled again, and no rule of release is applied.
    """
    settings = Settings.read(_FLAGS, typed)
    check_choice("file type of --out", out.suffix.lower(), [".csv", ".xlsx"])
    if as_path(out).resolve() == as_path(table).resolve():
        raise DataError(f"{str(out)!r} is the table itself. Choose another file with --out.")
    reserve(out.parent, [out.name], force)
    fits = loaded_fits([fit])

    from ..data.prepared.outcomes import ByOutcome
    from ..diagnostics import export
    from ..diagnostics import poststratify as applied
    from ..diagnostics.naming import with_name_column
    from ..diagnostics.reliability import reliability
    from ..diagnostics.stacked_outcomes import stacked_tables

    given = settings.of(_TABLE) | settings.reading | {"random_seed": settings.get("seed")}
    indicator = settings.get("indicator")
    tables = {}
    for name, result in fits.items():
        found = applied(result, table, **given)
        # The indicator's name tells the rating that a total is no share.
        rated = reliability(result, stacked_tables({indicator: found}, "indicator"))
        found = found.assign(reliability=rated.to_numpy())
        title = f"{result.data.outcome_name}, with 95% intervals"
        show_estimates(result, found, title, settings.get("diagnostics"))
        tables[name] = with_name_column(found, result.data)
    tell_key(fits.values(), settings.get("diagnostics"))
    is_stacked = isinstance(fits, ByOutcome)
    export(stacked_tables(tables) if is_stacked else next(iter(tables.values())), out, force=force)
    tell(f"\nWrote {out}")
    exit_if_unconverged(fits.values())
