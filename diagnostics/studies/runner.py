"""`study`: score methods against a known population, with resumable replicates."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...data import examples
from ...data.arrays import resolve_seed
from ...data.checking.arguments import as_names
from ...data.checking.covariates import read_covariates
from ...data.checking.outcome import read_outcome
from ...data.errors import (
    DataError,
    check_choice,
    check_count,
    check_probability,
    check_switch,
    count,
    warn,
    warn_unused,
)
from ...data.files import PathLike
from ...data.notes import Notes
from ...data.population.shape import check_rows_are_units
from ...data.reading import ReadOptions, Source, align_labels, check_tables, open_table
from ...models.arguments import check_option_names
from ...models.catalogue import CROSSED
from ...models.samplers.progress import progress
from .checkpoints import Checkpoint
from .executors import completed
from .methods import Method, with_area_effects
from .replicates import Protocol, Records, run_replicate
from .sampling import Sampling

BUNDLED = {"schools": examples.schools, "bmi": examples.bmi, "electorate": examples.electorate}
_SCORES = ("bias", "mse", "coverage", "width", "interval_score")


def study(
    population: Source,
    methods: Sequence[str] | Mapping[str, Method | str] = ("crossed", "bhf", "spatial"),
    *,
    outcome: str | None = None,
    area: str | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    sampling: Sampling | None = None,
    replicates: int = 30,
    quantile: float | None = None,
    prob: float = 0.95,
    random_seed: int = 1,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progressbar: bool = True,
    reading: ReadOptions | None = None,
    area_effects: bool = False,
    **fit_options: Any,
) -> pd.DataFrame:
    """Draw biased samples again and again, and score each method against the truth.

    Args:
        population: A table with a row for each unit; or "schools", "bmi" or "electorate", whose
            columns need not be named.
        methods: Names such as "crossed" or "doubly_robust:ipw", or labels mapped to `Method`s.
        sampling: How the samples are drawn.
        quantile: Also score the models on this quantile.
        executor: Any `concurrent.futures` executor, such as a Dask client's `get_executor()`.
            The result is the same as without one.
        checkpoint: A folder that keeps each finished replicate. The same call resumes from it,
            and more replicates extend it. Other arguments, priors or versions are refused.
        area_effects: Give that option to each of the paper's models among the methods.
        **fit_options: Passed to `fit`.

    Returns:
        A row for each method: bias, rmse, coverage, width and interval_score (Gneiting and
        Raftery, 2007; lower is better), each with its Monte Carlo error over replicates. With a
        quantile or held-out areas, rows are by (method, estimand).
    """
    check_probability(prob)
    check_count("replicates", replicates, 2)
    if quantile is not None:
        check_probability(quantile, "quantile", 0.85)
    covariates = as_names(covariates)
    categorical = as_names(categorical)
    if isinstance(population, str) and population in BUNDLED:
        example = BUNDLED[population]()
        if population == "electorate" and not (sampling and sampling.eligible):
            sampling = replace(sampling or Sampling(2000, 500, tilt=0), eligible="internet")
        population = example.population
        outcome = outcome or example.arguments["outcome"]
        area = area or example.arguments["area"]
        covariates = covariates or example.arguments["covariates"]
    if outcome is None:
        raise DataError(
            f"Name the outcome= (--outcome), or a bundled population: {', '.join(BUNDLED)}."
        )
    sampling = sampling or Sampling()
    frame = _tidy(population, outcome, area, covariates, categorical, sampling.eligible, reading)
    by_label = _by_label(methods)
    _check_methods(by_label, quantile, fit_options)
    check_switch("area_effects", area_effects)
    if area_effects:
        by_label = with_area_effects(by_label)
    protocol = Protocol(
        population=frame,
        outcome=outcome,
        area=area,
        covariates=list(covariates),
        methods=by_label,
        sampling=sampling,
        quantile=quantile,
        prob=prob,
        seed=resolve_seed(random_seed),
        fit_options=fit_options,
    )

    saved = None if checkpoint is None else Checkpoint.at(checkpoint, protocol)
    done = {} if saved is None else saved.resume(replicates)
    remaining = [number for number in range(replicates) if number not in done]
    tasks = {number: partial(run_replicate, protocol, number) for number in remaining}
    with progress("Replicates", replicates, progressbar, len(done)) as tick:
        for number, records in completed(tasks, executor):
            done[number] = records
            if saved is not None:
                saved.save(number, records)
            tick()
    in_order = [record for number in sorted(done) for record in done[number]]
    return _summarise(in_order, list(by_label))


def _by_label(methods: Sequence[str] | Mapping[str, Method | str]) -> dict[str, Method]:
    """A method that is given by its name alone has that as its label."""
    if isinstance(methods, str):
        methods = [methods]
    if not isinstance(methods, Mapping):
        methods = {name: name for name in methods}
    return {
        label: Method.parse(method) if isinstance(method, str) else method
        for label, method in methods.items()
    }


def _check_methods(
    methods: Mapping[str, Method], quantile: float | None, fit_options: Mapping[str, Any]
) -> None:
    if not methods or not all(isinstance(method, Method) for method in methods.values()):
        raise DataError('Give the methods by name, as in ["crossed", "bhf"], or as Method objects.')
    models = [method.model for method in methods.values() if method.model is not None]
    for model in models or [CROSSED]:
        check_option_names(model, fit_options)
    if quantile is not None and not models:
        warn_unused("quantile", "the models, and these methods are all estimators")


def _tidy(
    source: Source,
    outcome: str,
    area: str | None,
    covariates: Sequence[str],
    categorical: Sequence[str],
    eligible: str | None,
    reading: ReadOptions | None,
) -> pd.DataFrame:
    """The population read once by the usual rules, as clean numbers and labels."""
    names = [name for name in (outcome, area, *covariates, eligible) if name]
    notes = Notes()
    for name in categorical:
        check_choice("covariate in categorical=", name, covariates)
    table = open_table(source, "population", names, reading, notes)
    check_tables([(table, names)], notes)
    table = table.complete(names, None, notes)
    check_rows_are_units(table, names, notes, "Give a row for each unit.")
    columns = {
        name: read_outcome(name, [table], None, notes)[0] for name in (outcome, eligible) if name
    }
    for name in covariates:
        found, (x,) = read_covariates([name], [table], categorical, notes)
        if not found:
            raise DataError(f"Covariate {name!r} is constant in the population. Leave it out.")
        if found[0].levels:
            columns[name] = pd.Categorical.from_codes(x[:, 0].astype(int), found[0].levels)
        else:
            columns[name] = x[:, 0]
    if area and area not in columns:
        labels, (codes,) = align_labels(area, [table.labels(area)], notes)
        columns[area] = np.array(labels)[codes]
    return pd.DataFrame(columns)


def _summarise(records: Records, labels: list[str]) -> pd.DataFrame:
    failures = [record for record in records if "failure" in record]
    if len(failures) == len(records):
        raise DataError(f"No method could be applied. {failures[0]['failure']}")
    for label in labels:
        reasons = [record["failure"] for record in failures if record["method"] == label]
        if reasons:
            refused = count(len(reasons), "replicate")
            warn(f"{label!r} refused {refused}, left unscored: {reasons[0]}")
    scored = pd.DataFrame([record for record in records if "failure" not in record])
    groups = scored.groupby(["method", "estimand"], sort=False)
    rows = {key: _mean_scores(replicates) for key, replicates in groups}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["method", "estimand"])
    table = table.rename(columns={"mse": "rmse", "mse_mcse": "rmse_mcse"})
    return table.droplevel("estimand") if scored["estimand"].nunique() == 1 else table


def _mean_scores(replicates: pd.DataFrame) -> dict[str, float]:
    """Each score and its Monte Carlo error. A replicate counts by the areas that it scored."""
    weights = replicates["areas"] / replicates["areas"].mean()
    row = {}
    for name in _SCORES:
        row[name] = (weights * replicates[name]).mean()
        row[f"{name}_mcse"] = (weights * (replicates[name] - row[name])).sem()
    row["mse"] = np.sqrt(row["mse"])
    row["mse_mcse"] /= 2 * row["mse"] or 1
    row["replicates"] = len(replicates)
    row["unconverged"] = int((~replicates["converged"]).sum())
    return row
