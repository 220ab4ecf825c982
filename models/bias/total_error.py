"""From a fit's draws and its data to the group `total_error`, with the estimates corrected."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...data.arrays import Array
from ...data.prepared.survey import SurveyData
from ..families.links import Link, Logit
from ..prediction import Predictor
from .benchmark import Benchmark
from .checks import CheckResult, measured
from .conflicts import conflicts
from .layers import PERSISTENCE, Layers
from .measurements import composition_and_reference
from .posterior import SOURCES, Evidence, bias_posterior
from .previous import Previous
from .scales import SHARED, ScalePrior
from .unobserved import Unobserved

_MOST_REGIONS = 60
CHECK_COLUMNS = ("sample_mean", "estimate", "truth", "se", "bias", "bias_se")


@dataclass(frozen=True)
class TotalError:
    """What `fit` records of the bias."""

    area_mean: Array
    """The model's draws, corrected by the estimate of the bias."""
    group: xr.Dataset
    cautions: list[str]


def default_bias(data: Any) -> float:
    """Direct estimates, and a reference that serves as the sample, have none."""
    return SHARED * (isinstance(data, SurveyData) and not data.settings.get("volunteer_means"))


def _places(model: Predictor, labels: Any) -> Array:
    """The user's own model may have only some of the data's areas."""
    position = {label: place for place, label in enumerate(model.data.areas)}
    return np.array([position[label] for label in labels])


def _link(model: Predictor) -> Link:
    means, kind = model.draws["area_mean"], model.specification.kind
    is_share = model.data.is_binary if kind == "custom" else model.specification.errors != "normal"
    if kind in ("custom", "areas") and is_share and means.min() >= 0 and means.max() <= 1:
        return Logit()
    return model.link


def _keeps_sample(model: Predictor) -> bool:
    return model.keeps_sample and model.specification.kind not in ("custom", "areas")


def _unobserved(model: Predictor, places: Array, layers: Layers) -> Unobserved:
    data, keeps, link = model.data, _keeps_sample(model), _link(model)
    means = model.draws["area_mean"].reshape(len(model), -1)
    sizes, seen = model.sizes()[..., places].repeat(len(layers), axis=-1), np.zeros(1)
    if isinstance(data, SurveyData) and (data.size_known or keeps):
        seen = data.sample_sizes[places].ravel()
    totals = data.sample_totals.ravel() if keeps else None
    is_discrete = keeps and isinstance(link, Logit)
    return Unobserved.of(means, sizes, seen, totals, link, layers, is_discrete)


def _regions(data: Any, places: Array) -> Array:
    """The largest areas that the areas are nested in."""
    columns = data.area_columns if isinstance(data, SurveyData) else None
    if not (columns and columns.nested_in) or len(columns.nested_in[-1].levels) > _MOST_REGIONS:
        return np.zeros((0, len(places)))
    return np.eye(len(columns.nested_in[-1].levels))[:, columns.values[-1][places]]


def _volunteers_share(model: Predictor, options: Mapping[str, Any]) -> float:
    """`integrated` takes only part of its level from the volunteers, and so of their bias."""
    if model.specification.kind != "integrated":
        return 1.0
    data, discount = model.data, model.draws.get("discount", options.get("discount") or 0.0)
    own, weights = (1 - np.mean(discount)) * data.effective_size, data.reference.weights
    return float(own / (own + weights.sum() ** 2 / (weights**2).sum()))


def _priors(
    bias: tuple[float, float], share: float, checks: list[CheckResult]
) -> tuple[ScalePrior, ScalePrior]:
    shared, area = ScalePrior(bias[0] * share), ScalePrior(bias[1])
    for check in checks:
        shared = shared.updated(np.array([share * check.bias]), (share * check.bias_se) ** 2)
        area = area.updated(check.area_biases, check.area_variances)
    return shared, area


def total_error(
    model: Predictor,
    labels: Any,
    chains: int,
    bias: tuple[float, float],
    benchmark: Benchmark | None,
    options: Mapping[str, Any],
    seed: int,
    use_reference: bool = True,
    persistence: tuple[float, float] = PERSISTENCE,
) -> TotalError:
    """Allow for the bias of a model's draws of `area_mean`, whose areas have these labels.

    Args:
        options: The builder's.
        use_reference: Whether a multilevel model is to be corrected by the reference's outcome.
    """
    data, places = model.data, _places(model, labels)
    layers = Layers.of(data, model.stages, persistence)
    survey = _unobserved(model, places, layers)
    is_multilevel = model.specification.kind == "multilevel"
    terms = {k: options[k] for k in ("interactions", "terms") if is_multilevel and k in options}
    means, dims = model.draws["area_mean"], getattr(data, "layers", {})
    checks = [measured(data, check, terms, seed) for check in getattr(data, "checks", ())]
    composition, reference, previous = np.zeros((1, means[0].size)), None, None
    if is_multilevel:
        composition, reference = composition_and_reference(model, use_reference)
    if getattr(data, "previous", None) is not None:
        previous = Previous.of(data, places, survey.link, layers)
    if benchmark:
        benchmark = benchmark.among((places[:, None] * len(layers) + range(len(layers))).ravel())
    priors = _priors(bias, _volunteers_share(model, options), checks)
    evidence = Evidence(*priors, _regions(data, places), previous, benchmark, reference)
    result = bias_posterior(survey, composition, evidence, np.random.default_rng([seed, 3]))

    def by_draw(values: Array) -> tuple[tuple[str, ...], Array]:
        values = values.reshape(chains, -1, *means.shape[1:] * (values.ndim > 1))
        return ("chain", "draw", "area", *dims)[: values.ndim], values

    # A model that predicts the sampled units too moves them all, by less.
    reach = 1.0 if _keeps_sample(model) else survey.share
    variables = {
        "area_mean": by_draw(result.total.means),
        "shift": by_draw((reach * result.total.shift).astype(np.float32)),
        "area_scale": by_draw(result.scales[:, 0, 0]),
        "shared_scale": by_draw(result.scales[:, 0, 1]),
        "variance": (("source", "area", *dims), result.variances.reshape(-1, *means.shape[1:])),
        "uncorrected": (("area", *dims), means.mean(axis=0)),
        "uncorrected_sd": (("area", *dims), means.std(axis=0, ddof=1)),
    }
    coords = {"area": np.array(labels), "source": list(SOURCES), "chain": np.arange(chains)}
    coords |= {dim: np.array(own) for dim, own in dims.items()}
    coords["draw"] = np.arange(len(model) // chains)
    if result.corrected:
        variables["correction"] = by_draw((reach * result.corrected.shift).astype(np.float32))
    if checks:
        figures = [[getattr(check, name) for name in CHECK_COLUMNS] for check in checks]
        variables["checks"] = ("check", "figure"), np.array(figures)
        coords |= {"check": [check.name for check in checks], "figure": list(CHECK_COLUMNS)}
    used = {"benchmark": benchmark, "reference": reference, "previous": previous, "checks": checks}
    attrs = {
        "link": survey.link.name,
        "unit": survey.link.unit,
        "shared_bias": evidence.shared.current_rms(),
        "area_bias": evidence.area.current_rms(),
        "subgroup_bias": bias[1],
        "evidence": " ".join(name for name, given in used.items() if given),
    }
    return TotalError(
        result.corrected.means.reshape(means.shape) if result.corrected else means,
        xr.Dataset(variables, coords, attrs),
        list(conflicts(survey, evidence, result, checks)),
    )
