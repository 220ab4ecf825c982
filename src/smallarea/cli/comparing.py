"""`smallarea compare`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from ..data.errors import DataError, silenced, some, warn
from ..models.catalogue import MODELS, PAPER_MODELS
from . import flags, kinds
from .flags import Flag, Group
from .options import Config, Force, Typed, with_flags
from .output import (
    exit_if_unconverged,
    reserve,
    show,
    show_estimates,
    tell,
    tell_account,
    tell_key,
    tell_verdict,
    warn_if_unadjusted,
    wrapped,
    write_all,
)
from .preparing import prepared_sample
from .reporting import loaded_fits
from .settings import Settings

FILES = ("estimates.csv", "comparison.csv", "report.html")
_COMPARISON = Group(
    "The comparison",
    (
        Flag("models", kinds.NAMES, "Models and estimators. The default is the paper's seven."),
        Flag("weightings", kinds.NAMES, "The default is equal,unequal."),
        *flags.MODEL.only("family").flags,
        flags.BASELINE,
        Flag("loo", kinds.SWITCH, "Whether to cross-validate, as is the default.", True),
    ),
)
_OF_FITTING = (
    _COMPARISON,
    *(group.without("weighting") for group in flags.OF_PREPARE),
    flags.BIAS,
    flags.SAMPLER,
)
_FLAGS = *_OF_FITTING, flags.output("comparison")
_MAIN_SCORES = "^(category|pm|pm_.*|psd|rd|rp|elpd_diff|diff_se|loo_group)$"


def _methods(settings: Settings) -> dict[str, Any]:
    from ..diagnostics.studies.methods import Method

    # The sample's own weights, or a lack of any reference, leave nothing to vary.
    can_vary = settings.get("reference") and not settings.get("weights")
    weightings = settings.get("weightings") or (["equal", "unequal"] if can_vary else ["equal"])
    texts = [
        model if ":" in model else f"{model}:{weighting}"
        for model in settings.get("models") or PAPER_MODELS
        for weighting in weightings
    ]
    methods = {text.replace(":", ", "): Method.parse(text) for text in texts}
    if settings.get("family") and all(method.name != "crossed" for method in methods.values()):
        raise DataError("--family is for crossed. List that in --models, or leave --family out.")
    return methods


def _applied(settings: Settings) -> dict[str, Any]:
    from ..data.arrays import resolve_seed
    from .rehearsal import rehearsed

    if settings.outcomes[1:]:
        raise DataError("Models are compared on one outcome. Give one --outcome.")
    methods, seed, ready = _methods(settings), resolve_seed(settings.get("seed")), {}
    for weighting in dict.fromkeys(method.prepare["weighting"] for method in methods.values()):
        ready[weighting] = prepared_sample(settings, weighting=weighting, random_seed=seed)
        users = [own.name for own in methods.values() if own.prepare["weighting"] == weighting]
        tell_account(ready[weighting], users)
        warn_if_unadjusted(ready[weighting])
    runs = {
        label if len(ready) > 1 else method.name: (method, ready[method.prepare["weighting"]])
        for label, method in methods.items()
    }

    def arguments(model: str) -> dict[str, Any]:
        family = settings.of(_COMPARISON.only("family")) if model == "crossed" else {}
        return settings.sampling | family

    # Every refusal comes before the first model is sampled: estimators take no time.
    with silenced(ours_only=True):
        for method, own in (run for run in runs.values() if run[0].name in MODELS):
            rehearsed(own, arguments(method.name) | {"model": method.name}, is_thorough=False)
    results = {}
    for label, (method, own) in sorted(runs.items(), key=lambda run: run[1][0].name in MODELS):
        tell(f"Fitting {label}")
        results[label] = method.apply(own, seed, **arguments(method.name))
    return {label: results[label] for label in runs}


def _saved(paths: list[Path], settings: Settings) -> dict[str, Any]:
    from ..data.prepared.outcomes import ByOutcome

    if given := settings.changed(*_OF_FITTING, but=("baseline", "loo")):
        warn(f"Saved fits are compared as they are, so {given} has no effect. Leave it out.")
    if isinstance(fits := loaded_fits(paths), ByOutcome):
        raise DataError(
            f"{str(paths[0])!r} holds the outcomes {some(fits)}, and models are compared on one. "
            "To see them side by side, use `smallarea report`."
        )
    return fits


def _show(results: dict[str, Any], fits: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """Print each method's estimates, and give them as they are written."""
    from ..diagnostics import comparison, summarize

    tables, diagnostics = {}, settings.get("diagnostics")
    columns = {"estimate": "pm", "se": "psd", "lower": "hpdi_lower", "upper": "hpdi_upper"}
    for name, result in results.items():
        if name in fits:
            tables[name] = summarize(result)
            show_estimates(result, tables[name], name, diagnostics)
        else:
            own = comparison.intervals(result)
            tables[name] = own.rename(columns=columns)
            show(own[["estimate", "lower", "upper", *["se"] * diagnostics]], name)
    tell_key(fits.values(), diagnostics)
    if estimators := [name for name in results if name not in fits]:
        tell(wrapped(f"The intervals of {some(estimators)} leave out the volunteers' bias."))
    return tables


def _show_comparison(table: Any, settings: Settings) -> None:
    shown = table if settings.get("diagnostics") else table.filter(regex=_MAIN_SCORES)
    show(shown, "Comparison")
    key = (
        "pm and psd are the estimates and their standard deviations, averaged over the areas. rd "
        "and rp are percent changes from equal weights. elpd scores the prediction of single "
        "units, not the areas' intervals: heed the models' warnings first."
    )
    if "category" in table:
        key += " With categories, pm and psd are the commonest answer's."
    if "rp" in table and settings.get("baseline") is None:
        key += (
            " For the paper's RD, give --baseline: the value that the mean is believed to lie near."
        )
    tell(f"\n{wrapped(key)}")


@with_flags(*_FLAGS)
def compare(
    files: Annotated[
        list[Path] | None, Argument(help="A sample, or two or more saved fits (.nc).")
    ] = None,
    *,
    config: Config = None,
    typed: Typed,
    force: Force = False,
) -> None:
    """Compare models and weightings: by default the paper's seven.

    Gives the paper's Tables 3 to 8 on your data, and writes estimates.csv, comparison.csv and
    report.html.
    """
    files = files or []
    are_saved = bool(files) and all(path.suffix == ".nc" for path in files)
    if files[1:] and not are_saved:
        raise DataError("Give one sample, with the reference as --reference; or saved fits (.nc).")
    sample = files[0] if files and not are_saved else None
    settings = Settings.read(_FLAGS, typed, sample, config, flags.flags_of(*flags.OF_A_RUN))
    reserve(out := Path(settings.get("out")), FILES, force)
    results = _saved(files, settings) if are_saved else _applied(settings)

    import pandas as pd

    from ..diagnostics import comparison
    from ..diagnostics.exports import write_table
    from ..diagnostics.reporting.page import render

    fits = {name: own for name, own in results.items() if not isinstance(own, pd.DataFrame)}
    tables, baseline = _show(results, fits, settings), settings.get("baseline")
    table = comparison.compare(results, baseline=baseline, loo=settings.get("loo") and "auto")
    _show_comparison(table, settings)
    if fits:
        tell_verdict(fits, {name: tables[name] for name in fits})
    writers: dict[str, Any] = {
        FILES[0]: lambda path: write_table(pd.concat(tables, names=["fit"]), path),
        FILES[1]: lambda path: write_table(table, path),
    }
    if fits:
        writers[FILES[2]] = lambda path: path.write_text(
            render(results, baseline, table), encoding="utf-8"
        )
    write_all(out, writers, force)
    exit_if_unconverged(fits.values())
