"""`smallarea validate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..data.errors import check_choice, warn_unused
from .flags import OUTPUT, READING
from .options import Force, Typed, listed, with_flags
from .output import reserve, show, tell, write_all
from .settings import Settings
from .texts import names

FILES = ("scores.csv", "errors.csv", "validation.png")


@with_flags(READING)
def validate(
    fit: Annotated[Path, Argument(help="A saved fit.")],
    truth: Annotated[Path, Argument(help="A table with the areas' column and their true values.")],
    *,
    column: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The column of true values, if not named as the outcome is."),
    ] = None,
    outcome: Annotated[
        str | None, Option(metavar="COLUMN", help="Which to score, if the fit has several.")
    ] = None,
    by: Annotated[list[str] | None, listed("The groups that the truth is for.")] = None,
    typed: Typed,
    out: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Also write the results here.", rich_help_panel=OUTPUT),
    ] = None,
    force: Force = False,
) -> None:
    """Score a saved fit against the truth. Writes scores.csv, errors.csv and validation.png."""
    reading = Settings.read([READING], typed).reading
    reserve(out, FILES, force)

    from ..data.prepared.outcomes import ByOutcome
    from ..diagnostics import validate as score
    from ..diagnostics.exports import write_table
    from ..models import load

    idata = load(fit)
    if isinstance(idata, ByOutcome):
        outcome = outcome or ""
        check_choice("outcome of this fit (--outcome)", outcome, idata)
        idata = idata[outcome]
    elif outcome:
        warn_unused("outcome", "a fit of several outcomes")
    validation = score(idata, truth, by=names(by or []) or "area", column=column, **reading)
    show(validation.scores, f"Means over {len(validation.areas):,} estimates, with 95% intervals")
    tell(
        "\nmae is the mean absolute error. The interval score is the width plus 40 times any miss."
    )
    if out:
        writers = (
            lambda path: write_table(validation.scores, path),
            lambda path: write_table(validation.areas, path),
            lambda path: validation.plot().savefig(path, format="png", dpi=150),
        )
        write_all(out, dict(zip(FILES, writers, strict=True)), force)
