"""The options that several commands share, and their translation into arguments."""

import csv
import functools
import inspect
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..data.errors import DataError, warn

Out = Annotated[Path, Option(help="The folder to write in.")]
Force = Annotated[bool, Option("--force", help="Replace files that exist.")]
Seed = Annotated[int | None, Option(min=0, help="The same seed gives the same numbers.")]
Baseline = Annotated[
    float | None, Option(help="The value that RD measures nearness to; 25 for BMI.")
]


def names(texts: list[str] | None) -> list[str]:
    """The items of an option's comma-separated lists. Quote one that holds a comma."""
    rows = csv.reader(texts or [], skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]


def listed(text: str) -> Any:
    """An option that takes names with commas between, and may be repeated."""
    return Option(metavar="NAME,NAME", help=text)


def _numbers(text: str, flag: str, example: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise DataError(
            f"{flag} has {text!r} where numbers belong. Write it like {example}."
        ) from None


def _values_by_name(texts: list[str], flag: str, example: str) -> dict[str, float | None]:
    """A list of NAME=NUMBER. A name alone gets None."""
    values: dict[str, float | None] = {}
    for item in names(texts):
        name, equals, text = item.rpartition("=")
        if (key := name if equals else item) in values:
            raise DataError(f"{flag} has {key!r} twice. Give it once.")
        values[key] = _numbers(text, flag, example)[0] if equals else None
    return values


def _known(texts: list[str] | None, flag: str) -> Any:
    """One number, or LABEL=NUMBER for larger areas."""
    example = "0.48, or North=0.5,South=0.4"
    if not texts:
        return None
    if not any("=" in text for text in texts):
        if len(numbers := _numbers(texts[-1], flag, example)) == 1:
            if texts[1:]:
                warn(f"{flag} is given {len(texts)} times, and only the last is used.")
            return numbers[0]
    elif None not in (values := _values_by_name(texts, flag, example)).values():
        return values
    raise DataError(f"{flag} has {','.join(texts)!r}. Write it like {example}.")


def _bins(texts: list[str]) -> dict[str, int | list[float]]:
    bins: dict[str, int | list[float]] = {}
    for name, _, text in (item.rpartition("=") for item in texts):
        edges = _numbers(text if name else f"{text}=", "--bins", "age=20,40,65,100 or age=5")
        bins[name] = int(edges[0]) if len(edges) == 1 and edges[0].is_integer() else edges
    return bins


def _orders(texts: list[str]) -> dict[str, list[str] | None]:
    orders: dict[str, list[str] | None] = {}
    for name, equals, levels in (text.partition("=") for text in texts):
        orders |= {name: names([levels])} if equals else dict.fromkeys(names([name]))
    return orders


def _missing_codes(by_column: list[str], everywhere: list[str]) -> dict[str, list[str]] | None:
    codes = {"*": everywhere} if everywhere else {}
    for name, equals, text in (item.partition("=") for item in by_column):
        if not equals:
            raise DataError(
                f"--na-values has {name!r}. Name the column too, as in income=-9,99, or give a "
                "code for every column with --na-value."
            )
        codes[name] = [*codes.get(name, ()), *names([text])]
    for text in (text for text in everywhere if "=" in text):
        warn(f"--na-value takes {text!r} as one text. For one column's codes, use --na-values.")
    return codes or None


def reading_options(
    na_values: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=CODE,CODE", help="One column's codes for missing; repeat for more."),
    ] = None,
    na_value: Annotated[
        list[str] | None,
        Option(help="A text that means missing in every column, in place of NA and the like."),
    ] = None,
    encoding: Annotated[
        str | None, Option(help="The code page of text that is not Unicode.")
    ] = None,
    decimal: Annotated[
        str | None, Option(help="The decimal mark, where a file leaves it unclear.")
    ] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
) -> dict[str, Any]:
    """How files are read."""
    return {
        "na_values": _missing_codes(na_values or [], na_value or []),
        "encoding": encoding,
        "decimal": decimal,
        "sheet": sheet,
    }


def data_options(
    outcome: Annotated[
        list[str] | None, listed("The column or columns to estimate. Required with a table.")
    ] = None,
    area: Annotated[str | None, Option(help="The column of areas.")] = None,
    covariates: Annotated[
        list[str] | None, listed("Columns in both samples, with commas between.")
    ] = None,
    reference: Annotated[Path | None, Option(help="The probability sample.")] = None,
    reference_weights: Annotated[str | None, Option(help="Its column of weights.")] = None,
    categorical: Annotated[list[str] | None, listed("Covariates whose numbers are labels.")] = None,
    bins: Annotated[
        list[str] | None, Option(help="As in age=20,40,65,100 or age=5; repeat for more.")
    ] = None,
    event: Annotated[
        list[str] | None, Option(help="The outcome value whose share is wanted; repeat for more.")
    ] = None,
    outcome_levels: Annotated[
        list[str] | None, listed("An ordinal outcome's answers, from lowest to highest.")
    ] = None,
    frequency: Annotated[str | None, Option(help="How many respondents a row stands for.")] = None,
    trials: Annotated[
        list[str] | None, Option(help="How many respondents the outcome counts events among.")
    ] = None,
    exposure: Annotated[
        list[str] | None, Option(help="The time or people that a count is for.")
    ] = None,
    wave: Annotated[str | None, Option(help="The column of waves: numbers or dates.")] = None,
    missing: Annotated[str, Option(help="refuse or drop rows with a missing value.")] = "refuse",
    weights: Annotated[str | None, Option(help="The sample's own weights.")] = None,
    strata: Annotated[str | None, Option(help="The sample's own strata.")] = None,
    neighbors: Annotated[Path | None, Option(help="A table of neighbouring strata.")] = None,
    population: Annotated[
        list[Path] | None,
        Option(help="Area sizes and means, cell counts, or a census; repeat for margins."),
    ] = None,
    population_count: Annotated[
        str | None, Option(help='Its column of counts or shares, if not "size".')
    ] = None,
    area_neighbors: Annotated[
        Path | None, Option(help="A table of areas that touch on the map.")
    ] = None,
    area_table: Annotated[
        Path | None, Option(help="A row per area, with the columns of the next three.")
    ] = None,
    area_covariates: Annotated[list[str] | None, listed("Predictors measured on areas.")] = None,
    nested_in: Annotated[list[str] | None, listed("Larger areas, smallest first.")] = None,
    previous: Annotated[
        list[str] | None,
        Option(
            help="The outcome's known earlier value in each area; or CATEGORY=COLUMN, repeated."
        ),
    ] = None,
    checks: Annotated[
        list[str] | None,
        listed("Other questions that the reference has too, or known values, as in veteran=0.07."),
    ] = None,
    ordered: Annotated[
        list[str] | None,
        Option(
            help="Covariates with ordered levels, as in age or educ=low,mid,high; repeat for more."
        ),
    ] = None,
    reference_area: Annotated[
        str | None, Option(help="The reference's area column, if named otherwise.")
    ] = None,
    ignore_reference_area: Annotated[
        bool, Option("--ignore-reference-area", help="Do not use that column.")
    ] = False,
    reference_strata: Annotated[list[str] | None, listed("The reference's design strata.")] = None,
    reference_clusters: Annotated[str | None, Option(help="Its primary sampling units.")] = None,
    replicate_weights: Annotated[list[str] | None, listed("Its replicate weight columns.")] = None,
    replicate_scale: Annotated[
        float | None, Option(help="The factor on their squared deviations.")
    ] = None,
    trim: Annotated[float, Option(help="Cap imputed weights at Q3 + this many IQRs.")] = 1.5,
    link: Annotated[str, Option(help="For ipw: logit, probit or cloglog.")] = "logit",
    calibration: Annotated[
        str | None, Option(help="Then calibrate: linear, raking or bounded.")
    ] = None,
    bounds: Annotated[str | None, Option(help="For bounded calibration, as in 0.3,3.")] = None,
) -> dict[str, Any]:
    """The arguments of `prepare`."""
    given = dict(locals())
    if reference_area and ignore_reference_area:
        raise DataError("Give --reference-area or --ignore-reference-area, but not both.")
    for key in (
        "covariates",
        "categorical",
        "reference_strata",
        "replicate_weights",
        "area_covariates",
        "nested_in",
    ):
        given[key] = names(given[key])
    given["population"] = population[0] if population and not population[1:] else population or None
    given["reference_area"] = not given.pop("ignore_reference_area") and (reference_area or True)
    given["bounds"] = tuple(_numbers(bounds, "--bounds", "0.3,3")) if bounds else None
    given["checks"] = _values_by_name(checks or [], "--checks", "veteran=0.07,owns_home")
    return given | {"bins": _bins(bins or []), "ordered": _orders(ordered or [])}


def sampler_options(
    draws: Annotated[int, Option(min=4, help="Draws from each chain.")] = 1000,
    chains: Annotated[int, Option(min=1, help="The number of chains.")] = 4,
    tune: Annotated[int, Option(min=1, help="Tuning steps in each chain.")] = 500,
    sampler: Annotated[str, Option(help="auto, exact, gibbs or nuts.")] = "auto",
    target_accept: Annotated[float | None, Option(help="NUTS's acceptance target.")] = None,
) -> dict[str, Any]:
    """The arguments of `fit` that set the sampler."""
    return dict(locals())


def bias_options(
    benchmark: Annotated[
        list[str] | None,
        Option(
            help="The known mean of the whole population; or by larger area, wave, category or "
            "outcome, as in North=0.5,South=0.4. Join several labels with colons."
        ),
    ] = None,
    benchmark_se: Annotated[
        list[str] | None, Option(help="Its standard error, written likewise; 0 by default.")
    ] = None,
    benchmark_by: Annotated[
        str | None, Option(help="The column that has the benchmark's labels, if several do.")
    ] = None,
    bias: Annotated[
        str | None,
        Option(
            help="The volunteers' typical bias in logits: 0.5 by default, 0 for a probability "
            "sample. A second number sets each area's own, as in 0.3,0.25."
        ),
    ] = None,
    persistence: Annotated[
        str | None,
        Option(help="The bias's correlation between waves, shared and own: 0.99,0.88 by default."),
    ] = None,
) -> dict[str, Any]:
    """The arguments of `fit` that bear on the volunteers' bias."""
    if bias and re.fullmatch(r"\d,\d+", bias) and not bias.endswith(",0"):
        raise DataError(f"--bias has {bias!r}. Write decimals with a point, as in 0.3 or 0.0,0.3.")
    scales = None if bias is None else _numbers(bias, "--bias", "0.3 or 0.3,0.25")
    kept = None if persistence is None else _numbers(persistence, "--persistence", "0.99,0.88")
    return {
        "persistence": kept[0] if kept and len(kept) == 1 else kept,
        "benchmark": _known(benchmark, "--benchmark"),
        "benchmark_se": _known(benchmark_se, "--benchmark-se"),
        "benchmark_by": benchmark_by,
        "bias": scales[0] if scales and len(scales) == 1 else scales,
    }


def changed_flags(given: dict[str, Any], defaults: dict[str, Any]) -> str:
    """The options that differ from their defaults, for a message."""
    return ", ".join(f"--{key.replace('_', '-')}" for key in given if given[key] != defaults[key])


def model_options(texts: list[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs, with each value read as JSON if it can be."""
    options = {}
    for name, equals, text in (item.partition("=") for item in texts or []):
        if not equals:
            raise DataError(f"--option has {name!r}. Write it like family=lognormal.")
        try:
            options[name] = json.loads(text.lower() if text in ("True", "False") else text)
        except ValueError:
            options[name] = text
    return options


def with_options(
    **groups: Callable[..., dict[str, Any]],
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command each group's options in place of one parameter, which gets their result."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        members = {key: inspect.signature(group).parameters for key, group in groups.items()}

        @functools.wraps(command)
        def expanded(**values: Any) -> None:
            made = {
                key: groups[key](**{name: values.pop(name) for name in own})
                for key, own in members.items()
            }
            command(**values, **made)

        parameters = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for parameter in members.get(name, {name: own}).values()
        ]
        expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {
            parameter.name: parameter.annotation for parameter in parameters
        }
        return expanded

    return decorate
