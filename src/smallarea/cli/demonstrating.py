"""`smallarea demo`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..data.errors import check_choice
from ..models.catalogue import CROSSED, find_model
from .destination import result_files, result_writers
from .flags import DIAGNOSTICS
from .options import Force
from .output import (
    exit_if_unconverged,
    reserve,
    say,
    show,
    tell,
    tell_account,
    tell_fitting,
    tell_key,
    with_diagnostics,
    wrapped,
    write_all,
)

if TYPE_CHECKING:
    import pandas as pd

    from ..data.examples import Example
    from ..models.result import Result


def _example(name: str) -> "Example":
    from ..data import examples

    makers = {
        "schools": examples.schools,
        "bmi": examples.bmi,
        "poll": examples.poll,
        "election": examples.election,
    }
    return makers[name]()


def _show_beside_truth(
    result: "Result", table: "pd.DataFrame", truth: "pd.Series", diagnostics: bool, has_rows: bool
) -> None:
    from ..diagnostics.reliability import headline

    shown = headline(result, table)
    truth = truth.reindex(table.index)
    shown = shown.assign(truth=truth, covered=truth.between(shown["lower"], shown["upper"]))
    # The truth takes the room of the reliability, which only foretells the error.
    if has_rows or diagnostics:
        show(with_diagnostics(shown, table) if diagnostics else shown.drop(columns="reliability"))
        tell_key([result], diagnostics)
    rows = "areas" if table.index.nlevels == 1 else "estimates"
    held = truth.between(table["hpdi_lower"], table["hpdi_upper"]).sum()
    errors = table[["sample_mean", "pm"]].sub(truth, axis=0).pow(2).mean() ** 0.5
    say(f"\nThe 95% intervals hold the truth in {shown['covered'].sum()} of {len(shown)} {rows}.")
    say(f"With no allowance for the volunteers' bias, they would hold it in {held}.")
    say(f"RMSE: {errors['pm']:.3g}, against {errors['sample_mean']:.3g} for the sample means.")


def _show_seats_beside_truth(
    seats: "pd.DataFrame", winners: "pd.DataFrame", truth: "pd.Series"
) -> None:
    from ..diagnostics.reporting.election import seats_for_readers

    won = truth.unstack().idxmax(axis=1)
    shown = seats_for_readers(seats).rename(columns=str.lower)
    show(shown.assign(truth=won.value_counts().reindex(shown.index, fill_value=0)))
    called = winners["p_win"].unstack().idxmax(axis=1)
    say(f"\nThe favourite won in {(called == won[called.index]).sum()} of {len(won)} areas.")


def demo(
    example: Annotated[
        str,
        Argument(
            help="schools (real; the default); or bmi, poll or election (simulated).",
            show_default=False,
        ),
    ] = "schools",
    model: Annotated[str, Option(metavar="NAME", help="The model's name.")] = CROSSED.name,
    seed: Annotated[
        int, Option(min=0, metavar="N", help="The same seed gives the same numbers.")
    ] = 1,
    diagnostics: Annotated[bool, Option("--diagnostics", help=DIAGNOSTICS.help)] = False,
    out: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Also write the results, and the input files, here."),
    ] = None,
    force: Force = False,
) -> None:
    """Fit example data, and show the estimates beside the truth."""
    check_choice("example", example, ["schools", "bmi", "poll", "election"])
    chosen_model = find_model(model)
    chosen = _example(example)
    inputs = chosen.writers()
    reserve(out, [*result_files(), *inputs], force)

    from ..diagnostics.publication import Publication, unasked_tables
    from ..models import fit
    from ..models.result import Result
    from ..models.samplers.plan import Plan

    data = chosen.prepare()
    reserve(out, result_files(unasked_tables([data])), force)
    tell(f"{wrapped(str(chosen))}\n")
    tell_account(data, [chosen_model])
    tell_fitting(Plan.checked(data, model, "auto", {}))
    idata = fit(data, model, random_seed=seed, progressbar=sys.stderr.isatty())
    result = Result.of(idata)
    publication = Publication({model: result})
    if publication.seats:
        _show_seats_beside_truth(publication.seats[model], publication.winners[model], chosen.truth)
    table = publication.summaries[model]
    _show_beside_truth(result, table, chosen.truth, diagnostics, has_rows=not publication.seats)
    if out:
        write_all(out, result_writers(idata, publication) | inputs, force)
    exit_if_unconverged([result])
