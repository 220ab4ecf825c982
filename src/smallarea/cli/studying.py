"""`smallarea study`."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .options import Force, listed, names, reading_options, sampler_options, with_options
from .output import reserve, show, write_all


@with_options(sampler=sampler_options, reading=reading_options)
def study(
    population: Annotated[
        str, Argument(help="A file with a row for each unit; or schools, bmi or electorate.")
    ],
    *,
    models: Annotated[
        list[str] | None, listed("Models and estimators. The default is crossed,bhf,spatial.")
    ] = None,
    outcome: Annotated[str | None, Option(help="The column to estimate.")] = None,
    area: Annotated[str | None, Option(help="The column of areas.")] = None,
    covariates: Annotated[list[str] | None, listed("Columns that both samples will have.")] = None,
    categorical: Annotated[list[str] | None, listed("Covariates whose numbers are labels.")] = None,
    replicates: Annotated[int, Option(min=2, help="How many pairs of samples to draw.")] = 30,
    volunteers: Annotated[int, Option(min=1, help="The expected number of volunteers.")] = 1500,
    reference_size: Annotated[int, Option(min=1, help="The reference sample's size.")] = 400,
    tilt: Annotated[
        float | None, Option(help="Log odds of volunteering per SD of a covariate (0.8).")
    ] = None,
    outcome_tilt: Annotated[
        float, Option(help="Log odds of volunteering per SD of the outcome.")
    ] = 0.0,
    held_out: Annotated[int, Option(min=0, help="Areas left without volunteers.")] = 0,
    reference_has_area: Annotated[
        bool, Option("--reference-has-area", help="Give the reference areas.")
    ] = False,
    reference_has_outcome: Annotated[
        bool, Option("--reference-has-outcome", help="Give it the outcome.")
    ] = False,
    quantile: Annotated[float | None, Option(help="Also score this quantile.")] = None,
    workers: Annotated[int, Option(min=1, help="Processes to share the replicates among.")] = 1,
    sampler: dict[str, Any],
    reading: dict[str, Any],
    seed: Annotated[int, Option(min=0, help="The same seed gives the same numbers.")] = 1,
    out: Annotated[Path | None, Option(help="A folder for scores.csv, and to resume from.")] = None,
    force: Force = False,
) -> None:
    """Score models against a known population, over repeated biased samples."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from ..data.reading import ReadOptions
    from ..diagnostics import Sampling
    from ..diagnostics import study as run_study
    from ..diagnostics.exports import write_table

    reserve(out, ["scores.csv"], force)
    # In the electorate, being online is the whole of the selection.
    tilt = (0.0 if population == "electorate" else 0.8) if tilt is None else tilt
    sampling = Sampling(
        volunteers,
        reference_size,
        tilt,
        outcome_tilt,
        None,
        held_out,
        reference_has_area,
        reference_has_outcome,
    )
    with (
        ProcessPoolExecutor(workers, get_context("spawn")) if workers > 1 else nullcontext() as pool
    ):
        table = run_study(
            population,
            names(models) or ["crossed", "bhf", "spatial"],
            outcome=outcome,
            area=area,
            covariates=names(covariates),
            categorical=names(categorical),
            sampling=sampling,
            replicates=replicates,
            quantile=quantile,
            random_seed=seed,
            executor=pool,
            checkpoint=out and out / "replicates",
            progressbar=sys.stderr.isatty(),
            reading=ReadOptions(**reading),
            **sampler,
        )
    show(table)
    if out:
        write_all(out, {"scores.csv": lambda path: write_table(table, path)}, force)
