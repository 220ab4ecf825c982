"""`smallarea compare` and `smallarea report`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..data.errors import DataError, warn
from .fitting import prepared
from .options import (
    Baseline,
    Force,
    Out,
    Seed,
    bias_options,
    changed_flags,
    data_options,
    listed,
    names,
    reading_options,
    sampler_options,
    with_options,
)
from .output import (
    exit_if_unconverged,
    reserve,
    show,
    show_estimates,
    tell,
    tell_verdict,
    write_all,
)

FILES = ("estimates.csv", "comparison.csv", "report.html")


def _loaded(paths: list[Path]) -> dict[str, Any]:
    """Saved fits, named by their models where that tells them apart."""
    from ..models import load

    fits = [load(path) for path in paths]
    for path, own in zip(paths, fits, strict=True):
        if isinstance(own, dict) and paths[1:]:
            raise DataError(
                f"{str(path)!r} holds several outcomes. Give it alone, or fit each by itself."
            )
    if isinstance(fits[0], dict):
        return fits[0]
    labels = [idata.attrs["model"] for idata in fits]
    return dict(
        zip(labels if len(set(labels)) == len(labels) else map(str, paths), fits, strict=True)
    )


def _applied(
    sample: Path,
    models: list[str] | None,
    weightings: list[str] | None,
    data: dict[str, Any],
    seed: int,
    sampler: dict[str, Any],
) -> dict[str, Any]:
    from ..diagnostics.studies.methods import Method
    from ..models.catalogue import MODELS, PAPER_MODELS
    from ..models.samplers.plan import make_plan

    # The sample's own weights, or a lack of any reference, leave nothing to vary.
    usual = ["equal", "unequal"] if data["reference"] and not data["weights"] else ["equal"]
    texts = [
        model if ":" in model else f"{model}:{weighting}"
        for model in names(models) or PAPER_MODELS
        for weighting in names(weightings) or usual
    ]
    methods = {text.replace(":", ", "): Method.parse(text) for text in texts}
    wanted = dict.fromkeys(method.prepare["weighting"] for method in methods.values())
    ready = {name: prepared(sample, data, weighting=name, random_seed=seed) for name in wanted}
    if any(isinstance(own, dict) for own in ready.values()):
        raise DataError("Models are compared on one outcome. Give one --outcome.")
    runs = {
        label if len(ready) > 1 else method.name: (method, ready[method.prepare["weighting"]])
        for label, method in methods.items()
    }
    # Every refusal comes before the first model is sampled: estimators take no time.
    for method, own in runs.values():
        if method.name in MODELS:
            make_plan(own, method.name, sampler["sampler"], {})
    results = {}
    for label, (method, own) in sorted(runs.items(), key=lambda run: run[1][0].name in MODELS):
        tell(f"Fitting {label}")
        results[label] = method.apply(own, seed, progressbar=sys.stderr.isatty(), **sampler)
    return {label: results[label] for label in runs}


@with_options(
    data=data_options, bias=bias_options, sampler=sampler_options, reading=reading_options
)
def compare(
    files: Annotated[list[Path], Argument(help="A sample, or two or more saved fits (.nc).")],
    *,
    data: dict[str, Any],
    models: Annotated[
        list[str] | None, listed("Models and estimators. The default is the paper's seven.")
    ] = None,
    weightings: Annotated[list[str] | None, listed("The default is equal,unequal.")] = None,
    baseline: Baseline = None,
    loo: Annotated[bool, Option(help="Whether to cross-validate.")] = True,
    bias: dict[str, Any],
    sampler: dict[str, Any],
    reading: dict[str, Any],
    seed: Seed = None,
    out: Out = Path("comparison"),
    force: Force = False,
) -> None:
    """Compare models and weightings: by default the paper's Tables 3 to 8, on your data.

    Writes estimates.csv, comparison.csv and report.html.
    """
    from ..data.arrays import resolve_seed

    reserve(out, FILES, force)
    if all(path.suffix == ".nc" for path in files):
        lists = {"models": models, "weightings": weightings, "seed": seed}
        defaults = data_options() | reading_options() | sampler_options() | dict.fromkeys(lists)
        defaults |= bias_options()
        if flags := changed_flags(data | reading | sampler | bias | lists, defaults):
            warn(f"Saved fits are compared as they are, so {flags} has no effect. Leave it out.")
        results = dict(_loaded(files))
    elif len(files) == 1:
        results = _applied(
            files[0], models, weightings, data | reading, resolve_seed(seed), sampler | bias
        )
    else:
        raise DataError("Give one sample, with the reference as --reference; or saved fits (.nc).")

    import pandas as pd

    from ..diagnostics import comparison, summarize
    from ..diagnostics.exports import write_table
    from ..diagnostics.reporting.page import render

    fits = {
        name: result for name, result in results.items() if not isinstance(result, pd.DataFrame)
    }
    columns = {"estimate": "pm", "se": "psd", "lower": "hpdi_lower", "upper": "hpdi_upper"}
    tables = {
        name: summarize(r) if name in fits else comparison.intervals(r).rename(columns=columns)
        for name, r in results.items()
    }
    for name, own in tables.items():
        show_estimates(results[name], own, name)
    table = comparison.compare(results, baseline=baseline, loo="auto" if loo else False)
    show(table, "Comparison")
    tell(
        "\nrd and rp are percent changes from equal weights. elpd scores the prediction of single "
        "units, not the areas' intervals: heed the models' warnings first."
    )
    if "rp" in table and baseline is None:
        tell(
            "For the paper's RD, give --baseline: the value that the mean is believed to lie near."
        )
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


def report(
    fits: Annotated[list[Path], Argument(help="One saved fit, or several to compare.")],
    out: Annotated[Path, Option(help="The file to write.")] = Path("report.html"),
    baseline: Baseline = None,
    force: Force = False,
) -> None:
    """Make an HTML report from saved fits alone."""
    reserve(out.parent, [out.name], force)
    loaded = _loaded(fits)

    from ..diagnostics import report as write_report

    tell(f"Wrote {write_report(loaded, out, baseline=baseline, force=force)}")
    exit_if_unconverged(loaded.values())
