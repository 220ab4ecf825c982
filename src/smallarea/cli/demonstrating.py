"""`smallarea demo`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..data.errors import check_choice
from ..models.catalogue import MODELS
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


def _show_beside_truth(idata: Any, table: Any, truth: Any, diagnostics: bool) -> None:
    from ..diagnostics.reliability import headline

    shown = headline(idata, table)
    truth = truth.reindex(table.index)
    shown = shown.assign(truth=truth, covered=truth.between(shown["lower"], shown["upper"]))
    # The truth takes the room of the reliability, which only foretells the error.
    show(with_diagnostics(shown, table) if diagnostics else shown.drop(columns="reliability"))
    tell_key([idata], diagnostics)
    rows = "areas" if table.index.nlevels == 1 else "estimates"
    held = truth.between(table["hpdi_lower"], table["hpdi_upper"]).sum()
    errors = table[["sample_mean", "pm"]].sub(truth, axis=0).pow(2).mean() ** 0.5
    say(f"\nThe 95% intervals hold the truth in {shown['covered'].sum()} of {len(shown)} {rows}.")
    say(f"With no allowance for the volunteers' bias, they would hold it in {held}.")
    say(f"RMSE: {errors['pm']:.3g}, against {errors['sample_mean']:.3g} for the sample means.")


def demo(
    example: Annotated[
        str,
        Argument(help="schools (real; the default), bmi or poll (simulated).", show_default=False),
    ] = "schools",
    model: Annotated[str, Option(metavar="NAME", help="The model's name.")] = "crossed",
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
    check_choice("example", example, ["schools", "bmi", "poll"])
    check_choice("model", model, MODELS)

    from ..data import examples

    chosen = getattr(examples, example)()
    inputs = chosen.writers()
    reserve(out, [*result_files(), *inputs], force)

    from ..diagnostics.publication import Publication
    from ..models import fit
    from ..models.samplers.plan import Plan

    data = chosen.prepare()
    tell(f"{wrapped(str(chosen))}\n")
    tell_account(data, [model])
    tell_fitting(model, Plan.checked(data, model, "auto", {}).sampler.name)
    idata = fit(data, model, random_seed=seed, progressbar=sys.stderr.isatty())
    publication = Publication({model: idata})
    _show_beside_truth(idata, publication.summaries[model], chosen.truth, diagnostics)
    if out:
        write_all(out, result_writers(idata, publication) | inputs, force)
    exit_if_unconverged([idata])
