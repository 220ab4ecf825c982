"""A paragraph on what was done, written from the fit, for the user's own paper."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from ...data.checking.outcome import event_in
from ...data.errors import count, silenced
from ...data.prepared.areas import AreaData
from ...data.prepared.households import HouseholdData
from ...data.prepared.survey import SurveyData
from ...models.catalogue import MODELS
from ...models.compat.accessors import predictor_of, recorded, total_error_of
from ...models.multilevel.cells import unit_covariates
from ...models.population.weighted import area_census
from ...models.result import data_of
from ...models.terms.interaction import interaction_groups
from ..relevance import uses_weights
from ..reliability import estimates_shares, has_bias, is_corrected
from .blocks import Section
from .references import cited_in

_FAMILIES = {
    "normal": "linear",
    "lognormal": "log-linear",
    "binary": "logistic",
    "count": "negative binomial",
    "hurdle": "hurdle",
    "ordinal": "sequential logistic",
    "categorical": "sequential logistic",
}
_MODELS = {
    "bhf": "a Bayesian nested-error regression (Battese, Harter and Fuller, 1988; Nandram, 2024)",
    "fay_herriot": "a Bayesian area-level linear model (Fay and Herriot, 1979)",
    "binomial": "a Bayesian area-level logistic model (Rao and Molina, 2015)",
    "multinomial_dirichlet": "a multinomial-Dirichlet model (Nandram, 2021)",
    "multinomial_dirichlet_dirichlet": "a multinomial-Dirichlet-Dirichlet model (Nandram, 2021)",
}
_WEIGHTS = {
    "given": "the sample's own weights",
    "equal": "weights that are equal within strata",
    "none": "weights",
    **dict.fromkeys(("unequal", "matched", "matched_overall"), "weights from mass imputation"),
    **dict.fromkeys(("ipw", "ipw_calibrated"), "inverse propensity weights"),
    **dict.fromkeys(("psa", "psa_odds"), "propensity score weights"),
}
_SPATIAL = "a spatial effect of neighbouring areas (Besag, York and Mollié, 1991)"
_SAMPLERS = {
    "exact": "independent draws from the posterior",
    "gibbs": "draws by Markov chain Monte Carlo",
    "nuts": "draws by the No-U-Turn sampler (Hoffman and Gelman, 2014)",
}


def _listed(names: Sequence[object]) -> str:
    *first, last = map(str, names)
    return f"{', '.join(first)} and {last}" if first else last


def estimand(idata: xr.DataTree) -> str:
    """What a fit's estimates are of, as a phrase."""
    data = data_of(idata)
    name = repr(data.outcome_name)
    if isinstance(data, HouseholdData):
        return "the share of households' members in each category"
    if getattr(data, "categories", ()):
        return f"the share in each category of {name}"
    if not isinstance(data, SurveyData):
        return f"the {'share' if estimates_shares(idata) else 'value'} of {name}"
    if data.is_binary:
        return f"the share with {name} equal to {event_in(data.notes) or 'yes (or 1)'}"
    return f"the {'mean' if data.exposure is None else 'rate'} of {name}"


def _source(idata: xr.DataTree) -> str:
    data, areas = data_of(idata), idata["posterior"].sizes["area"]
    where = f"in {areas:,} areas" if areas > 1 else "in the whole population"
    where += f" (by {data.area_name})" * (areas > 1 and data.area_name != "area")
    if isinstance(data, AreaData):
        return f"{where}, from {count(len(data.y), 'direct estimate')}"
    if not isinstance(data, SurveyData):
        return f"{where}, from a survey of {count(len(data.y), 'household')}"
    waves = f" in {data.n_waves} waves" * bool(data.waves)
    own = f"{where}, from a {'non-probability ' * has_bias(idata)}sample of {data.n:,}{waves}"
    if data.settings.get("volunteer_means"):
        return f"{own}, with the areas' covariate means taken from a larger sample of volunteers"
    if idata.attrs["model"] == "integrated" and data.reference is not None:
        return f"{own} and a probability sample of {len(data.reference.weights):,}"
    return own


def left_out(data: Any) -> Iterator[str]:
    """A sentence on any rows of the sample that were dropped, which narrows what is estimated."""
    role = "reference" if getattr(data, "settings", {}).get("volunteer_means") else "sample"
    if found := re.search(rf"Dropped ([\d,]+ rows?) of the {role}", " ".join(data.notes)):
        yield (
            f"The sample is without {found[1]} that had missing values, and such cases are taken "
            "to be like the rest."
        )


def _is_spatial(idata: xr.DataTree) -> bool:
    return any(str(name).startswith("map_mode") for name in idata["posterior"].data_vars)


def _population(data: SurveyData) -> str:
    if area_census(data):
        return "known population counts by area and covariates"
    sources = []
    if data.reference is not None and (data.population.margins or not data.population.cells):
        sources += [
            f"a probability sample of {len(data.reference.weights):,}, with its error carried "
            "by a Bayesian bootstrap (Rubin, 1981)"
        ]
    if data.population.margins or data.population.cells:
        sources.insert(0, "known margins" if data.population.margins else "known overall counts")
    if data.population.sizes is not None or data.population.means is not None:
        sources.insert(0, "known figures for the areas")
    sources = ["the sample's own mix in each area", *sources]
    return f"each area's population, whose composition was estimated from {_listed(sources)}"


def _multilevel(idata: xr.DataTree, data: SurveyData) -> Iterator[str]:
    columns, settings = data.area_columns, recorded(idata, "settings")
    groups = ["area"] * (len(data.areas) > 1) + [own.name for own in columns.nested_in]
    predictors = [own.name for own in columns.covariates]
    predictors += ["the earlier value"] * (data.previous is not None)
    terms = []
    with silenced():  # The fit told of any that it left out.
        names = [own.name for own in unit_covariates(data)]
    if names:
        terms += [f"effects of {_listed(names)}"]
    if any(str(name).startswith("stratum_effect") for name in idata["posterior"].data_vars):
        is_crossed = data.given_stratum is None
        terms += ["varying effects by " + ("their combinations" if is_crossed else "stratum")]
    if groups:
        terms += [f"varying intercepts by {_listed(groups)}"]
    if predictors:
        terms += [f"{_listed(predictors)} as area-level information"]
    terms += [_SPATIAL] * _is_spatial(idata)
    if data.waves:
        terms += ["random walks over the waves"]
    if pairs := interaction_groups(settings.get("interactions")):
        terms += [f"interactions of {_listed([' by '.join(map(str, own)) for own in pairs])}"]
    if settings.get("terms"):
        terms += ["further terms of our own"]
    yield "We used multilevel regression and poststratification (Gelman and Little, 1997)."
    family = _FAMILIES[predictor_of(idata).specification.errors]
    yield f"The Bayesian {family} model had {'; '.join(terms) or 'an intercept alone'}."
    if data.covariates:
        yield f"Its predictions were averaged over {_population(data)}."


def _model(idata: xr.DataTree) -> Iterator[str]:
    data, name, settings = data_of(idata), idata.attrs["model"], recorded(idata, "settings")
    specification = predictor_of(idata).specification
    if name == "crossed":
        yield from _multilevel(idata, data)
    elif name not in MODELS:
        yield "We used a Bayesian model of our own."
    else:
        model = _MODELS.get(name, f"the model with {MODELS[name].summary} (Nandram, 2024)")
        names = [own.name for own in data.covariates]
        is_regression = name in ("bhf", "integrated") or isinstance(data, AreaData)
        yield f"We used {model}" + (f", on {_listed(names)}." if names and is_regression else ".")
        if (power := specification.power) is not None:
            scale = "the log scale" if power == 0 else f"a Box-Cox scale of power {power:.2g}"
            yield f"The outcome was modelled on {scale}."
        if _is_spatial(idata):
            yield f"It had {_SPATIAL}."
        if isinstance(data, SurveyData) and not is_regression:
            origin = "of our own" if data.given_stratum is not None else "made from the covariates"
            yield f"The sample had {count(len(data.strata), 'stratum', 'strata')} {origin}."
    if "projection" in settings:
        yield "The shares were projected onto a census of households."
    if name in MODELS and uses_weights(data, name):
        calibrated = ", calibrated to known totals" * ("calibration" in data.settings)
        weights = f"{_WEIGHTS[data.weighting]}{calibrated}"
        if settings.get("weighted") is False:
            yield f"The model was fitted unweighted, and only its predictions used {weights}."
        else:
            yield f"It took account of {weights}."
    if settings.get("priors"):
        yield f"We set the priors of {_listed(list(settings['priors']))} ourselves."


def _bias(idata: xr.DataTree) -> Iterator[str]:
    group, settings, data = total_error_of(idata), recorded(idata, "settings"), data_of(idata)
    evidence = group.attrs["evidence"].split() if group is not None else []
    used = ["a benchmark"] * ("benchmark" in evidence or "benchmark" in settings)
    used += ["the probability sample's own answers"] * ("reference" in evidence)
    used += ["each area's known earlier value"] * ("previous" in evidence)
    if used and (group is None or is_corrected(idata)):
        yield f"The estimates were then adjusted by {_listed(used)}."
    if group is None or not has_bias(idata):
        taken = ", taking the sample to have no bias beyond what the model adjusts for"
        yield f"Intervals are 95% highest posterior density intervals{taken}."
        return
    shared, own = settings.get("bias", (group.attrs["shared_bias"], group.attrs["area_bias"]))
    if idata.attrs["model"] == "integrated":
        # Only part of its level is the volunteers'.
        shared, own, evidence = group.attrs["shared_bias"], group.attrs["area_bias"], []
    checks = f", updated by {count(len(data.checks), 'check question')}" * ("checks" in evidence)
    scale = " (a logit being about 0.55 standard deviations)" * (group.attrs["link"] != "logit")
    yield (
        "Intervals are 95% highest posterior density intervals for the total error. They allow "
        "for sampling and for selection bias, which polls are known to have (Shirani-Mehr and "
        "others, 2018). We assumed that the bias has a root mean square of "
        f"{shared:.2g} logits in common and {own:.2g} in each area{scale}{checks}."
    )


def _computing(idata: xr.DataTree, table: pd.DataFrame) -> Iterator[str]:
    sampler, sizes = recorded(idata, "settings")["sampler"], idata["posterior"].sizes
    yield (
        f"Results rest on {sizes['chain'] * sizes['draw']:,} "
        f"{_SAMPLERS.get(sampler, 'draws by a sampler of our own')}, with the Python package "
        f"smallarea {idata.attrs['smallarea_version']}."
    )
    if recorded(idata, "problems"):
        yield "The sampler did not converge, so these results should not be used."
    elif sampler != "exact" and table["r_hat"].notna().any():
        yield (
            f"For the areas' estimates, R-hat was at most {table['r_hat'].max():.3f} and the "
            f"effective sample size at least {table['ess'].min():,.0f} (Vehtari and others, 2021)."
        )


def methods(idata: xr.DataTree, table: pd.DataFrame) -> str:
    """One fit's paragraph. `table` is its summary."""
    opening = [f"We estimated {estimand(idata)} {_source(idata)}.", *left_out(data_of(idata))]
    return " ".join([*opening, *_model(idata), *_bias(idata), *_computing(idata, table)])


def methods_section(fits: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Section:
    """Each fit's paragraph, and the works that they cite."""
    section, texts = Section("Methods"), {k: methods(own, tables[k]) for k, own in fits.items()}
    for name, text in texts.items():
        section.add("heading", name * (len(fits) > 1))
        section.add("methods", text)
    if cited := cited_in(" ".join(texts.values())):
        section.add("heading", "References")
        section.add("references", cited)
    return section
