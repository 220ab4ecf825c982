"""`smallarea study`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .flags import MODEL, OUTPUT, READING, SAMPLER
from .options import Force, Typed, listed, with_flags
from .output import reserve, show, write_all
from .settings import Settings
from .texts import names

_SAMPLER = SAMPLER.only("draws", "chains", "tune", "sampler", "target_accept")
_MODEL = MODEL.only("area_effects")


@with_flags(_MODEL, _SAMPLER, READING)
def study(
    population: Annotated[
        str, Argument(help="A file with a row for each unit; or schools, bmi or electorate.")
    ],
    *,
    models: Annotated[
        list[str] | None, listed("Models and estimators. The default is crossed,bhf,spatial.")
    ] = None,
    outcome: Annotated[str | None, Option(metavar="COLUMN", help="The column to estimate.")] = None,
    area: Annotated[str | None, Option(metavar="COLUMN", help="The column of areas.")] = None,
    covariates: Annotated[list[str] | None, listed("Columns that both samples will have.")] = None,
    categorical: Annotated[list[str] | None, listed("Covariates whose numbers are labels.")] = None,
    replicates: Annotated[
        int, Option(min=2, metavar="N", help="How many pairs of samples to draw.")
    ] = 30,
    volunteers: Annotated[
        int, Option(min=1, metavar="N", help="The expected number of volunteers.")
    ] = 1500,
    reference_size: Annotated[
        int, Option(min=1, metavar="N", help="The reference sample's size.")
    ] = 400,
    tilt: Annotated[
        float | None,
        Option(metavar="NUMBER", help="Log odds of volunteering per SD of a covariate (0.8)."),
    ] = None,
    outcome_tilt: Annotated[
        float, Option(metavar="NUMBER", help="Log odds of volunteering per SD of the outcome.")
    ] = 0.0,
    held_out: Annotated[int, Option(min=0, metavar="N", help="Areas left without volunteers.")] = 0,
    reference_has_area: Annotated[
        bool, Option("--reference-has-area", help="Give the reference areas.")
    ] = False,
    reference_has_outcome: Annotated[
        bool, Option("--reference-has-outcome", help="Give it the outcome.")
    ] = False,
    quantile: Annotated[
        float | None, Option(metavar="NUMBER", help="Also score this quantile.")
    ] = None,
    workers: Annotated[
        int, Option(min=1, metavar="N", help="Processes to share the replicates among.")
    ] = 1,
    typed: Typed,
    seed: Annotated[
        int, Option(min=0, metavar="N", help="The same seed gives the same numbers.")
    ] = 1,
    out: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="A folder for scores.csv, and to resume from.",
            rich_help_panel=OUTPUT,
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Score models on biased samples from a known population."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from ..data.reading import ReadOptions
    from ..diagnostics import Sampling
    from ..diagnostics import study as run_study
    from ..diagnostics.exports import write_table

    settings = Settings.read([_MODEL, _SAMPLER, READING], typed)
    reserve(out, ["scores.csv"], force)
    # In the electorate, being online is the whole of the selection.
    if tilt is None:
        tilt = 0.0 if population == "electorate" else Sampling.tilt
    sampling = Sampling(
        volunteers=volunteers,
        reference=reference_size,
        tilt=tilt,
        outcome_tilt=outcome_tilt,
        held_out=held_out,
        reference_has_area=reference_has_area,
        reference_has_outcome=reference_has_outcome,
    )
    with ExitStack() as stack:
        pool = None
        if workers > 1:
            pool = stack.enter_context(ProcessPoolExecutor(workers, get_context("spawn")))
        table = run_study(
            population,
            names(models or []) or ["crossed", "bhf", "spatial"],
            outcome=outcome,
            area=area,
            covariates=names(covariates or []),
            categorical=names(categorical or []),
            sampling=sampling,
            replicates=replicates,
            quantile=quantile,
            random_seed=seed,
            executor=pool,
            checkpoint=out / "replicates" if out else None,
            progressbar=sys.stderr.isatty(),
            reading=ReadOptions(**settings.reading),
            area_effects=settings.get("area_effects"),
            **{flag.name: settings.get(flag.name) for flag in _SAMPLER.flags},
        )
    show(table)
    if out:
        write_all(out, {"scores.csv": lambda path: write_table(table, path)}, force)
