"""The report's second part, for the analyst: the diagnostics that bear on each fitted model."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from ...data.errors import DataError, silenced
from ...data.prepared.outcomes import ByOutcome
from ...data.prepared.survey import SurveyData
from ...models.catalogue import MODELS, PAPER_MODELS
from ...models.compat.accessors import predictor_of, recorded, total_error_of
from ...models.result import data_of
from .. import plots
from ..comparison import Result, compare
from ..direct_estimates import brown_statistics, direct_comparison
from ..error_sources import summarize_checks
from ..formatting import significant
from ..leave_one_out import loo, why_no_loo
from ..plots.residuals import area_effect_names
from ..relevance import data_facts, links_strata, uses_weights
from ..reliability import estimates_shares, has_bias, is_corrected, to_publish
from ..stationarity import geweke_limit
from ..summaries import summarize_parameters
from .blocks import Section
from .references import cited_in
from .results import level_names, with_names

type Fits = Mapping[str, xr.DataTree]

_FULL_DETAIL = 4
"""With more fits than this in a comparison, each gets only the main checks."""
_MOST_LOO_ROWS = 10_000
_SUMMARIES = ["pm", "psd", "nse", "pcv", "hpdi_lower", "hpdi_upper", "geweke_z", "ess"]
_SAMPLERS = {
    "exact": "exact: the draws are independent",
    "gibbs": "Gibbs",
    "nuts": "NUTS",
    "external": "the analyst's own",
    "unchecked": "the analyst's own, with no statistics: perhaps an approximation",
}


def _in_detail(fits: Fits) -> bool:
    return len(fits) <= _FULL_DETAIL


def comparison_section(
    results: Mapping[str, Result], baseline: float | None, table: pd.DataFrame | None
) -> Section:
    """The table of `compare`, with anything that it warns of."""
    section = Section("Comparison")
    with silenced() as caught:
        table = compare(results, baseline=baseline) if table is None else table
    for label, columns in (
        ("Comparison of the fits", table.filter(regex="^(?!elpd|p_loo|diff_se|bad_k|loo_)")),
        ("Cross-validation of the fits", table.filter(regex="^(elpd|p_loo|diff_se|bad_k|loo_)")),
    ):
        if columns.shape[1]:
            section.table(columns, label)
    section.add(
        "note",
        "PM is the mean of the areas' estimates, and PSD the geometric mean of their SDs. rd and "
        "rp are the percent changes from equal weights. A higher elpd predicts single units "
        "better, which does not show that the areas' intervals hold.",
    )
    if "category" in table:
        note = "PM, PSD and the total interval are those of the commonest answer, under category."
        section.add("note", note)
    section.add("list", caught)
    return section


def bias_section(fits: Fits, advice: list[str]) -> Section:
    """Where the error comes from, and any check questions."""
    section = Section("Sources of error")
    section.add("list", advice)
    for idata in [own for own in fits.values() if "checks" in (total_error_of(own) or ())][:1]:
        section.add("heading", "Check questions")
        section.add(
            "text",
            "Other questions of the survey, adjusted by the default model, beside their known "
            "values or the reference's. Their remaining bias sets how much the intervals allow "
            "for. It cannot tell the direction of the outcome's bias.",
        )
        table = summarize_checks(idata).rename(columns={"bias": "logits"})
        section.table(table, "Check questions", by_row=True, is_interactive=False)
    return section


def _direct_facts(idata: xr.DataTree, table: pd.DataFrame, summary: pd.DataFrame) -> dict[str, str]:
    def typical(values: pd.Series) -> str:
        value = values[table["z"].notna()].median() * (100 if estimates_shares(idata) else 1)
        return significant(value, 2) + " points" * estimates_shares(idata)

    facts = {}
    for category, (statistic, df, p) in brown_statistics(table).iterrows():
        name = "Brown's test" + f", {category}" * ("category" in table.index.names)
        if not df:
            continue
        shown = "< 0.001" if p < 0.001 else "> 0.99" if p > 0.99 else f"= {p:.{2 + (p < 0.01)}f}"
        facts[name] = f"W = {statistic:,.1f} on {df:,.0f} degrees of freedom, p {shown}. " + (
            "The model strays from the direct estimates." if p < 0.05 else "No sign of misfit."
        )
    facts["Median standard error"] = f"{typical(table['direct_se'])} direct, "
    facts["Median standard error"] += f"{typical(table['psd'])} by the model"
    if has_bias(idata):
        total = (summary["total_upper"] - summary["total_lower"]) / 3.92
        facts["Median standard error"] += (
            f", and {typical(total)} as published, with the volunteers' bias"
        )
    if len(gain := table["gain"].dropna()):
        facts["Gain in precision"] = (
            f"A direct estimate would typically need {significant(gain.median(), 2)} times the "
            f"sample. The model is the more precise in {(gain > 1).sum():,} of {len(gain):,}."
        )
    if untested := table["z"].isna().sum():
        facts["Left out"] = (
            f"{untested:,} of {len(table):,}, for want of a direct estimate or error"
        )
    return facts


def direct_section(fits: Fits, summaries: Mapping[str, pd.DataFrame]) -> Section:
    """Brown's test, and the gain in precision."""
    section = Section("Against direct estimates")
    for name, idata in fits.items():
        section.add("heading", name * (len(fits) > 1))
        try:
            table = direct_comparison(idata)
        except DataError:
            table = pd.DataFrame({"z": []})
        if table["z"].isna().all():
            section.add("text", "No area has the two estimates and errors that a test needs.")
            continue
        section.add("facts", _direct_facts(idata, table, summaries[name]))
        if len(table) == 1:
            continue
        caption = "Model against direct estimates. Well-sampled areas should lie near the line."
        section.figure(caption, plots.against_direct, idata)
        if _in_detail(fits):
            caption = "The gain in precision, which should be greatest where there is least sample."
            section.figure(caption, plots.precision_gain, idata)
            caption = "Shrinkage. Areas with little sample should move most."
            section.figure(caption, plots.shrinkage, idata)
    note = (
        "A direct estimate uses only the area's own sample. It shares any bias of that sample, so "
        "neither the test (Brown and others, 2001) nor the gain says anything of that bias."
    ) + " The model is compared before its correction." * any(map(is_corrected, fits.values()))
    section.add("note", note)
    section.add("references", cited_in(note))
    return section


def _add_loo(section: Section, idata: xr.DataTree) -> None:
    if reason := why_no_loo(idata):
        section.add("text", f"LOO is left out: {reason}.")
        return
    if len(data_of(idata).y) > _MOST_LOO_ROWS:
        section.add("text", "LOO is left out, as slow for so large a sample. loo() gives it.")
        return
    result = loo(idata)
    high = int((result.pareto_k > result.good_k).sum())
    facts = {
        "LOO elpd": f"{result.elpd:,.1f} (SE {result.se:,.1f})",
        "Effective parameters": f"{result.p:,.0f}",
        "Pareto k too high": f"{high:,} of {result.pareto_k.size:,}",
    }
    section.add("facts", facts)
    if high:
        caption = "Pareto k. Above the line, a unit sways the fit and LOO is unsure."
        section.figure(caption, plots.pareto_k, idata, result)


def fit_section(fits: Fits) -> Section:
    """Each model beside the data."""
    section = Section("Fit to the data")
    for name, idata in fits.items():
        is_predicted = predictor_of(idata).specification.kind not in ("custom", "projected")
        section.add("heading", name * (len(fits) > 1))
        section.add("list", recorded(idata, "cautions") or ["No check of the model failed."])
        if idata.attrs["model"] in PAPER_MODELS[1:]:
            section.add(
                "text",
                "This model is as published: it has no area effect, and takes each area's mix of "
                "strata as known. On known populations its intervals are much too narrow. The "
                "default model, crossed, corrects both.",
            )
        if is_predicted:
            caption = "Posterior predictive check. The sample should look like the draws."
            section.figure(caption, plots.predictive_check, idata)
        if "label" in idata["posterior"]:
            section.figure("Which strata cluster together.", plots.cluster_matrix, idata)
        if not _in_detail(fits):
            continue
        if is_predicted:
            caption = "Residuals. They should lie about zero, whatever the fitted value."
            section.figure(caption, plots.residuals, idata)
        if area_effect_names(idata):
            caption = (
                "Area effects, with 95% intervals. A bend or a stray point suggests an outlier."
            )
            section.figure(caption, plots.area_effects, idata)
        _add_loo(section, idata)
    return section


def data_section(fits: Fits) -> Section:
    """What was done to each distinct data set, as far as its models use it."""
    section, users = Section("What was done to the data"), dict[str, list[xr.DataTree]]()
    for idata in fits.values():
        users.setdefault(data_of(idata).fingerprint, []).append(idata)
    is_by_outcome, told = isinstance(fits, ByOutcome), set[str]()
    for number, group in enumerate(users.values()):
        data, models = data_of(group[0]), [own.attrs["model"] for own in group]
        heading = f"Weights: {getattr(data, 'weighting', 'none')}"
        section.add("heading", (data.outcome_name if is_by_outcome else heading) * (len(users) > 1))
        facts, notes = max((data_facts(data, own) for own in models), key=lambda own: len(own[0]))
        section.add("facts", facts)
        section.add("list", [note for note in notes if note not in told])
        # Outcomes share their preparation, so it is shown once.
        told |= set(notes) if is_by_outcome else set()
        if (is_by_outcome and number) or not isinstance(data, SurveyData):
            continue
        if is_weighted := any(uses_weights(data, own) for own in models):
            caption = "The final weights. A long tail lowers the effective sample size."
            section.figure(caption, plots.weights, data)
        if data.target is not None and data.covariates:
            if is_weighted:
                caption = "Covariate balance. Weighting should bring each gap near zero."
                section.figure(caption, plots.covariate_balance, data)
            caption = "Overlap. Where there are no volunteers, estimates are extrapolated."
            section.figure(caption, plots.overlap, data)
        if len(data.neighbors.edges) and not data.layers and any(map(links_strata, models)):
            section.figure("The neighbour graph of the strata.", plots.neighbor_graph, data)
    return section


def _chain_facts(idata: xr.DataTree, table: pd.DataFrame) -> dict[str, str]:
    limit = geweke_limit(idata["posterior"].sizes["chain"])
    beyond = (table["geweke_z"].abs() > limit).sum()
    facts = {
        "Least ESS of an area": f"{table['ess'].min():,.0f} (400 needed)",
        "Greatest R-hat": f"{table['r_hat'].max():.3f} (at most 1.01)",
        f"Geweke z beyond {limit:.1f} in any chain": (
            f"{beyond:,} of {len(table):,} (a few in 1,000 by chance; more in short chains)"
        ),
    }
    if "sample_stats" in idata.children and "diverging" in idata["sample_stats"]:
        is_gibbs = recorded(idata, "settings")["sampler"] == "gibbs"
        number = int(idata["sample_stats"]["diverging"].sum())
        facts |= {} if is_gibbs else {"Divergences": f"{number:,}"}
    return facts


def convergence_section(fits: Fits, tables: Mapping[str, pd.DataFrame]) -> Section:
    """The chains' statistics and plots. Independent draws need none."""
    section = Section("Convergence")
    for name, idata in fits.items():
        problems, sampler = recorded(idata, "problems"), recorded(idata, "settings")["sampler"]
        is_chain = (sampler != "exact" or problems) and tables[name]["ess"].notna().any()
        section.add("heading", name * (len(fits) > 1))
        section.add("list", problems)
        facts = _chain_facts(idata, tables[name]) if is_chain else {}
        section.add("facts", {"Sampler": _SAMPLERS[sampler], **facts})
        if len(parameters := summarize_parameters(idata)):
            shown = to_publish(parameters).join(parameters[["ess", "r_hat"] if is_chain else []])
            section.table(shown, f"Parameters of {name}", by_row=True, is_interactive=False)
            section.add("note", "The manual's page on the models defines these parameters.")
        if is_chain:
            caption = "Traces of the slowest quantities. The chains should overlap, with no drift."
            section.figure(caption, plots.traces, idata)
        if is_chain and idata["posterior"].sizes["chain"] > 1 and (problems or _in_detail(fits)):
            caption = "Rank plots of the same. The lines should stay near zero."
            section.figure(caption, plots.ranks, idata)
    return section


def summaries_section(fits: Fits, tables: Mapping[str, pd.DataFrame]) -> Section:
    """The columns of Nandram (2024), for each area."""
    section = Section("Posterior summaries")
    section.add(
        "text",
        "PM and PSD are the posterior mean and standard deviation. NSE is the numerical standard "
        "error of PM, and PCV is PSD over PM. HPDI is the 95% highest posterior density interval. "
        "Geweke is the z of the chain that drifts most, and ESS the effective number of draws.",
    )
    for name, idata in fits.items():
        notes = []
        section.add("heading", name if len(fits) > 1 else "")
        if estimates_shares(idata):
            notes.append("Shares are proportions here.")
        if has_bias(idata):
            notes.append("PSD and HPDI leave out the volunteers' bias, so do not publish them.")
        settings = recorded(idata, "settings")
        if settings["sampler"] == "exact" and "resamples" not in settings:
            notes.append(
                "The draws are independent, so three columns are trivial. ESS is the number of "
                "draws and NSE is PSD over its root, but for noise. Geweke is noise alone, which "
                f"seldom passes {tables[name].attrs['geweke_limit']:.1f}."
            )
        if tables[name]["ess"].isna().any():
            notes.append("Geweke and ESS are blank where the draws do not vary, or are too few.")
        section.add("note", " ".join(notes))
        table = with_names(tables[name][_SUMMARIES], idata)
        section.table(table, f"Posterior summaries of {name}", names=level_names(idata))
    return section


def settings_section(fits: Fits) -> Section:
    """What is needed to repeat each fit."""
    section = Section("Settings")
    for name, idata in fits.items():
        section.add("heading", name * (len(fits) > 1))
        data, model, settings = data_of(idata), idata.attrs["model"], recorded(idata, "settings")
        if model in MODELS:
            settings["model"] += f" ({MODELS[model].summary})"
        used = ["weighting", "trim"] * uses_weights(data, model) + ["morans_i"] * links_strata(
            model
        )
        own = getattr(data, "settings", {})
        settings |= {f"prepare: {key}": own[key] for key in (*used, "random_seed") if key in own}
        settings["versions"] = ", ".join(f"{k} {v}" for k, v in recorded(idata, "versions").items())
        section.add("facts", {key: str(value) for key, value in settings.items()})
    return section
