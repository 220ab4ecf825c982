"""`smallarea validate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..data.errors import check_choice, warn_unused
from .options import Force, listed, names, reading_options, with_options
from .output import reserve, show, tell, write_all

FILES = ("scores.csv", "errors.csv", "validation.png")


@with_options(reading=reading_options)
def validate(
    fit: Annotated[Path, Argument(help="A saved fit.")],
    truth: Annotated[Path, Argument(help="A table with the areas' column and their true values.")],
    *,
    column: Annotated[
        str | None, Option(help="The column of true values, if not named as the outcome is.")
    ] = None,
    outcome: Annotated[str | None, Option(help="Which to score, if the fit has several.")] = None,
    by: Annotated[list[str] | None, listed("The groups that the truth is for.")] = None,
    reading: dict[str, Any],
    out: Annotated[Path | None, Option(help="Also write the results here.")] = None,
    force: Force = False,
) -> None:
    """Score a saved fit against the truth. Writes scores.csv, errors.csv and validation.png."""
    reserve(out, FILES, force)

    from ..diagnostics import validate as score
    from ..diagnostics.exports import write_table
    from ..models import load

    idata = load(fit)
    if isinstance(idata, dict):
        check_choice("outcome of this fit (--outcome)", outcome or "", idata)
        idata = idata[outcome]
    elif outcome:
        warn_unused("outcome", "a fit of several outcomes")
    result = score(idata, truth, by=names(by) or "area", column=column, **reading)
    show(result.scores, f"Means over {len(result.areas):,} estimates, with 95% intervals")
    tell(
        "\nmae is the mean absolute error. The interval score is the width plus 40 times any miss."
    )
    if out:
        writers = (
            lambda path: write_table(result.scores, path),
            lambda path: write_table(result.areas, path),
            lambda path: result.plot().savefig(path, format="png", dpi=150),
        )
        write_all(out, dict(zip(FILES, writers, strict=True)), force)
