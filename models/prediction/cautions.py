"""Checks of a fitted model against its data, each giving a sentence when they disagree."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, stats

from ...data.arrays import Array, group_means
from ...data.errors import count, named_areas
from ...data.prepared.survey import SurveyData
from ...data.weighting.overlap import uncovered_share
from ..paper.scales import LEAST_UNITS, area_powers, effective_sizes, to_scale
from ..population.weighted import area_census
from . import Predictor

_LEVEL = 0.01


class ModelWarning(UserWarning):
    """The data contradict the model, so its intervals may miss."""


def cautions(model: Predictor, area_mean: Array) -> list[str]:
    """What the user should know before publishing this fit."""
    if not isinstance(model.data, SurveyData):
        return []
    found = list(_overlap(model.data))
    if model.family.is_linear or model.specification.errors == "hurdle":
        found += _counts_as_normal(model)
    if model.specification.kind == "linear":
        found += _linear_model(model, area_mean)
    if "stick" in model.draws and (last := model.draws["stick"][:, -1].mean()) > 0.05:
        found.append(
            f"The last of {model.draws['stick'].shape[1]} sticks holds {last:.0%} of the weight, "
            "so the cut-off shapes the clusters. Raise n_clusters=."
        )
    return found


def size_cautions(model: Predictor) -> Iterator[str]:
    """What the user should know before publishing totals."""
    estimated = isinstance(model.data, SurveyData) and model.data.population.sizes is None
    if estimated and "area_size" not in model.draws:
        yield (
            "This model takes the areas' sizes, which are sums of weights, as exact, so the "
            "totals' intervals are too narrow. Give population=, or use crossed."
        )


def subgroup_cautions(model: Predictor, codes: Array) -> Iterator[str]:
    """What the user should know before publishing the subgroups that the units have here."""
    data, effects = model.data, model.specification.effects
    if model.specification.kind == "multilevel":
        return
    if "term" not in effects:
        strata = data.stratum * ("stratum" in effects)
        counts = sparse.csr_array((np.ones(data.n), (strata, codes[: data.n])))
        if counts.max(axis=1).sum() < 0.9 * data.n:
            yield (
                "This model has no term for these covariates, and no strata that separate them, so "
                "it shows too little difference between the subgroups. Use crossed."
            )
    elif data.population.means is not None and area_census(data) is None:
        yield (
            "This model splits an area as its weighted sample does, and not by the known means of "
            "the covariates, so the subgroups' sizes and totals may be far out. Use crossed."
        )


def shape_cautions(model: Predictor) -> Iterator[str]:
    """What the user should know before publishing quantiles or shares."""
    data, specification = model.data, model.specification
    if (
        specification.kind not in ("linear", "integrated")
        or specification.errors == "unequal_means"
    ):
        return
    fitted = to_scale(model.thinned(10).expected(), specification).mean(axis=0)
    skew = stats.skew(to_scale(data.y, specification) - fitted)
    if abs(skew) > max(0.5, 3 * np.sqrt(6 / data.n)):
        yield (
            f"The residuals are skewed ({skew:.1f}) and this model's errors are symmetric, so its "
            "quantiles and shares are biased. Use crossed, or transform= in bhf."
        )


def _counts_as_normal(model: Predictor) -> Iterator[str]:
    """Whole numbers that pile up at the bottom, unlike a rating scale or an amount of money."""
    data, specification = model.data, model.specification
    if specification.kind == "custom" or specification.power is not None or data.is_binary:
        return
    y = data.y[data.respondents]
    if y.min() < 0 or np.any(y % 1) or y[y > 0].min() > 2:
        return
    fault = "normal, so intervals may go below 0 and miss how the spread follows the mean"
    if not model.family.is_linear:
        fault = "an amount, so its quantiles and shares will be off"
    if (y.min() == 0 or y.max() > 11) and stats.skew(y) > 0.5:
        yield (
            f"{data.outcome_name!r} looks like a count, and is fitted as {fault}. Use crossed with "
            'family="count" (--family count), or "ordinal" for a rating.'
        )


def _overlap(data: SurveyData) -> Iterator[str]:
    share = uncovered_share(data)
    if share > 0.1:
        yield (
            f"The samples overlap poorly: {share:.0%} of the population has covariates that few or "
            "no volunteers have. Estimates for them are extrapolated. Recruit such units, or keep "
            "to the part of the population that the volunteers cover."
        )


def _linear_model(model: Predictor, area_mean: Array) -> Iterator[str]:
    data, specification = model.data, model.specification
    if data.is_binary:
        yield (
            "The outcome is binary and this model's errors are normal, so intervals may leave "
            "[0, 1]. Use crossed."
        )
    if "area" not in specification.effects:
        yield from _missing_area_effects(data)
    if specification.errors == "two_component":
        yield from _off_the_mean(
            model, area_mean, "The outcome is skewed, and the symmetric mixture follows its mode"
        )
        if np.median(model.draws["gamma"]) < 2 * specification.least_ratio:
            yield (
                f"The narrow component is as narrow as the rounding of {data.outcome_name!r} "
                "allows, so it follows tied values, and the estimates may too. Use crossed."
            )
    if specification.errors == "unequal_means":
        if specification.pseudo_likelihood:
            yield from _off_the_mean(model, area_mean, "The mixture does not fit this outcome")
        yield from _bounded_areas(model)


def _off_the_mean(model: Predictor, area_mean: Array, cause: str) -> Iterator[str]:
    data = model.data
    residuals = data.y - model.thinned(max(2_000_000 // data.n, 10)).expected().mean(axis=0)
    shares = data.weights / data.weights.sum()
    gap = shares @ residuals
    error = np.sqrt(shares**2 @ (residuals - gap) ** 2)
    typical = np.median(area_mean.std(axis=0))
    if abs(gap) > 3 * error and abs(gap) > typical:
        yield (
            f"{cause}: the estimates lie about {abs(gap):.3g} {'below' if gap > 0 else 'above'} "
            f"the weighted mean, or {abs(gap) / typical:.1f} posterior SDs. Use crossed."
        )


def _bounded_areas(model: Predictor) -> Iterator[str]:
    """The areas in which Appendix B, as it stands, would have no proper posterior."""
    data, is_weighted = model.data, model.specification.pseudo_likelihood

    least = np.full(len(data.areas), np.inf)
    np.minimum.at(least, data.area, data.y)
    lowest, powers = data.y == least[data.area], area_powers(data) if is_weighted else 1.0
    tied = (np.bincount(data.area, lowest) > 1) & (np.bincount(data.area, lowest * powers) > 2.999)
    if (tied := tied & (model.specification.least_ratio > 0)).any():
        yield (
            f"In {named_areas(data.areas, tied)} the least values are tied, which would make the "
            "posterior improper. So the lower component is kept as wide as the outcome's rounding, "
            "and the estimates there "
            'may depend on that. Use crossed, with family="hurdle" for many zeros.'
        )
    if is_weighted and (few := effective_sizes(data) < LEAST_UNITS - 1e-6).any():
        yield (
            f"In {named_areas(data.areas, few)} the weighted sample is worth fewer than "
            f"{LEAST_UNITS} units. It is counted as {LEAST_UNITS}, which keeps the posterior "
            "proper, so the intervals there are too narrow. Merge those areas, or use crossed."
        )


def _missing_area_effects(data: SurveyData) -> Iterator[str]:
    """An analysis of variance, by area, of what the stratum means leave."""
    residuals = data.y - group_means(data.stratum, data.y, len(data.strata))[data.stratum]
    sampled = data.area_counts > 0
    means = group_means(data.area, residuals, len(data.areas))
    freedom = sampled.sum() - 1, data.n - len(data.strata) - sampled.sum() + 1
    within = np.sum((residuals - means[data.area]) ** 2)
    if min(freedom) < 1 or within == 0:
        return
    ratio = (data.area_counts[sampled] @ means[sampled] ** 2 / freedom[0]) / (within / freedom[1])
    if stats.f.sf(ratio, *freedom) < _LEVEL:
        yield (
            f"The {count(int(sampled.sum()), 'area')} differ by more than their strata explain "
            f"(F = {ratio:.1f}), and this model has no area effect, so its intervals are too "
            "narrow. Use crossed."
        )
