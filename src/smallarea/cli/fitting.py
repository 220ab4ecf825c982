"""`smallarea fit` and `smallarea demo`."""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..data.errors import DataError, check_choice
from ..models.catalogue import MODELS, default_model
from .options import (
    Force,
    Out,
    Seed,
    bias_options,
    changed_flags,
    data_options,
    listed,
    model_options,
    names,
    reading_options,
    sampler_options,
    with_options,
)
from .outcomes import by_outcome, nested_by_outcome, one_value, outcome_arguments
from .output import (
    exit_if_unconverged,
    key,
    reserve,
    show,
    show_estimates,
    tell,
    tell_verdict,
    write_all,
)

FILES = ("estimates.csv", "fit.nc", "report.html")


def _outcomes(sample: Path, given: dict[str, Any]) -> list[str]:
    """The columns to estimate. A text with a comma is one name, if a table has that column."""
    from ..data.errors import silenced
    from ..data.reading import ReadOptions, open_table

    if not (texts := given["outcome"]) or not names(texts):
        raise DataError("Name the column to estimate with --outcome.")
    if texts[1:] or "," not in texts[0]:
        return names(texts) if texts[1:] else texts
    options = ReadOptions(*(given[k] for k in ("encoding", "decimal", "sheet", "na_values")))
    wanted = [*texts, *names(texts), *given["covariates"]]
    for role, path in (("sample", sample), ("reference", given["reference"])):
        with silenced():
            if path and open_table(path, role, wanted, options).has(texts[0]):
                return texts
    return names(texts)


def _each(given: Any) -> Any:
    """Prepared data or fits by outcome, or a lone one under its model's name."""
    return given if isinstance(given, dict) else {getattr(given, "attrs", {}).get("model"): given}


def prepared(sample: Path, data: dict[str, Any], **more: Any) -> Any:
    """The user's tables as prepared data, described on standard error."""
    from ..data import prepare

    given = data | more
    result = prepare(sample, **outcome_arguments(given, _outcomes(sample, given)))
    tell(f"{result}\n")
    if next(iter(_each(result).values())).is_unadjusted:
        tell("Warning: nothing corrects for who volunteered. If needed, give --reference.\n")
    return result


def _prepared_areas(
    table: Path, error: str | None, size: str | None, data: dict[str, Any], reading: dict[str, Any]
) -> Any:
    from ..data import prepare_areas

    used = ("outcome", "area", "covariates", "categorical", "area_neighbors")
    unused = {key: value for key, value in data.items() if key not in used}
    if flags := changed_flags(unused, data_options() | {"weighting": "equal"}):
        raise DataError(f"A table of direct estimates is no sample of units. Leave out {flags}.")
    if not (data["outcome"] and data["area"]):
        raise DataError("Name the estimates' column with --outcome, and the areas' with --area.")
    if data["outcome"][1:]:
        raise DataError("A table of direct estimates takes one --outcome. Run each by itself.")
    columns = {key: data[key] for key in used[1:]}
    result = prepare_areas(
        table,
        estimate=data["outcome"][0],
        standard_error=error,
        sample_size=size,
        **columns,
        **reading,
    )
    tell(f"{result}\n")
    return result


def _fitted(data: Any, model: str | None, **options: Any) -> Any:
    from ..models import fit

    slow = "Its first run on a machine compiles it, which takes a minute or two."
    name = model or default_model(next(iter(_each(data).values())))
    compiles = name in MODELS and MODELS[name].special != "exact" and name != "crossed"
    tell(f"Fitting {name}. {slow if compiles else ''}")
    return fit(data, model, progressbar=sys.stderr.isatty(), **options)


def _writers(idata: Any, table: Any) -> dict[str, Callable[[Path], object]]:
    from ..diagnostics.exports import write_table
    from ..diagnostics.reporting.page import render
    from ..models.saving.storage import write_netcdf

    writers = (
        lambda path: write_table(table, path),
        lambda path: write_netcdf(idata, path),
        lambda path: path.write_text(render(_each(idata)), encoding="utf-8"),
    )
    return dict(zip(FILES, writers, strict=True))


@with_options(
    data=data_options, bias=bias_options, sampler=sampler_options, reading=reading_options
)
def fit(
    sample: Annotated[
        Path, Argument(help="The sample with the outcome, or a table of direct estimates.")
    ],
    *,
    data: dict[str, Any],
    weighting: Annotated[
        str,
        Option(
            help="equal, unequal, matched, matched_overall, ipw, ipw_calibrated, psa, psa_odds or "
            "none."
        ),
    ] = "equal",
    standard_error: Annotated[
        str | None, Option(help="For a table of direct estimates: their errors.")
    ] = None,
    sample_size: Annotated[
        str | None, Option(help="For a table of direct estimates: sample sizes.")
    ] = None,
    model: Annotated[
        str | None, Option(help=f"The default is the first of: {', '.join(MODELS)}.")
    ] = None,
    family: Annotated[
        list[str] | None,
        Option(
            help="For crossed: normal, lognormal, binary, count, hurdle, ordinal or categorical."
        ),
    ] = None,
    option: Annotated[
        list[str] | None, Option(help="A model's option, as in n_clusters=10.")
    ] = None,
    interactions: Annotated[
        list[str] | None, listed("Interactions for crossed, as in region:educ,area:sex.")
    ] = None,
    random_sizes: Annotated[
        str, Option(help="Random stratum sizes: population, sample or both.")
    ] = "none",
    bias: dict[str, Any],
    sampler: dict[str, Any],
    reading: dict[str, Any],
    seed: Seed = None,
    out: Out = Path("out"),
    force: Force = False,
) -> None:
    """Estimate each area's mean or shares. Writes estimates.csv, fit.nc and report.html.

    With several outcomes, OUTCOME=VALUE gives one of them its own --event, --outcome-levels,
    --trials, --exposure, --previous, --family or --benchmark.
    """
    from ..data.arrays import resolve_seed
    from ..models import fit as fit_model

    if model is not None:
        check_choice("model", model, MODELS)
    options, seed = model_options(option), resolve_seed(seed)
    if clash := options.keys() & inspect.signature(fit_model).parameters.keys():
        raise DataError(
            f"--option is for a model's own options, and {clash.pop()!r} is not one. See --help."
        )
    if interactions:
        options["interactions"] = [own.split(":") for own in names(interactions)]
    reserve(out, FILES, force)
    if standard_error or sample_size:
        ready = _prepared_areas(
            sample, standard_error, sample_size, data | {"weighting": weighting}, reading
        )
    else:
        ready = prepared(sample, data, weighting=weighting, random_seed=seed, **reading)
    outcomes = list(ready) if isinstance(ready, dict) else []
    bias |= {key: nested_by_outcome(bias[key], outcomes) for key in ("benchmark", "benchmark_se")}
    if family:
        if "family" in options:
            raise DataError("Give --family or --option family=, but not both.")
        options["family"] = by_outcome(
            names(family), outcomes or [ready.outcome_name], "--family", one_value
        )
    idata = _fitted(
        ready,
        model,
        random_seed=seed,
        random_sizes=random_sizes,
        **bias,
        **sampler,
        **options,
    )

    from ..diagnostics import summarize
    from ..diagnostics.layers import stacked_tables

    fits = _each(idata)
    tables = {name: summarize(own) for name, own in fits.items()}
    for name, own in fits.items():
        title = f"Model {own.attrs['model']}, seed {seed}, with 95% intervals"
        show_estimates(own, tables[name], f"{name}: " * bool(outcomes) + title)
    tell_verdict(fits, tables)
    table = stacked_tables(tables) if outcomes else next(iter(tables.values()))
    write_all(out, _writers(idata, table), force)
    exit_if_unconverged(fits.values())


def demo(
    example: Annotated[str, Argument(help="schools (real) or bmi (simulated).")] = "schools",
    model: Annotated[str, Option(help="The model's name.")] = "crossed",
    seed: Seed = 1,
    out: Annotated[
        Path | None, Option(help="Also write the results, and the two input files, here.")
    ] = None,
    force: Force = False,
) -> None:
    """Run the main job on example data, and show the estimates beside the truth."""
    check_choice("example", example, ["schools", "bmi"])
    check_choice("model", model, MODELS)
    inputs = ("sample", "reference")
    reserve(out, [*FILES, *(f"{name}.csv" for name in inputs)], force)

    from ..data import examples
    from ..diagnostics import summarize

    chosen = getattr(examples, example)()
    data = chosen.prepare()
    tell(f"{chosen}\n\n{data}\n")
    idata = _fitted(data, model, random_seed=seed)
    table = summarize(idata)
    ends = ["total_lower", "total_upper", "hpdi_lower", "hpdi_upper"]
    shown = table[["n", "sample_mean", "pm", *ends, "psd"]].join(chosen.truth)
    shown["covered"] = shown["truth"].between(shown["total_lower"], shown["total_upper"])
    held = shown["truth"].between(shown["hpdi_lower"], shown["hpdi_upper"]).sum()
    show(shown)
    tell(key(table))
    errors = shown[["sample_mean", "pm"]].sub(shown["truth"], axis=0).pow(2).mean() ** 0.5
    print(f"\nThe 95% intervals hold the truth in {shown['covered'].sum()} of {len(shown)} areas.")
    print(f"Without the bias, which these simulated volunteers lack, they hold it in {held}.")
    print(f"RMSE: {errors['pm']:.3g}, against {errors['sample_mean']:.3g} for the sample means.")
    if out:
        writers = {f"{n}.csv": partial(getattr(chosen, n).to_csv, index=False) for n in inputs}
        write_all(out, _writers(idata, table) | writers, force)
    exit_if_unconverged([idata])
