"""Each model as a NumPy simulator with proper priors, written apart from its builder."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.random import Generator
from scipy.special import expit

import smallarea as sa
from smallarea.models.builders.crossed import crossed_design

SIGMA, LEVEL = pm.LogNormal.dist(0, 0.3), pm.Normal.dist(0, 2)
SCALE, SHAPE = pm.HalfNormal.dist(1), pm.LogNormal.dist(2.5, 0.5)
STRATA, AREAS, UNITS = 10, 8, 160
RING = np.array([(g, (g + step) % STRATA) for g in range(STRATA) for step in (1, 2)])


@dataclass(frozen=True)
class Case:
    """Simulated data, the parameters behind it, and the options of `fit`."""

    data: Any
    truth: dict[str, Any]
    options: dict[str, Any] = field(default_factory=dict)


@cache
def _units() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"g": np.arange(UNITS) % STRATA, "area": rng.integers(AREAS, size=UNITS)})
    units["x"], units["weight"] = rng.normal(size=UNITS).round(1), rng.uniform(50, 150, UNITS)
    return units.assign(y=rng.normal(units["x"]))


@cache
def _frame() -> sa.SurveyData:
    given = {
        "weights": "weight",
        "strata": "g",
        "neighbors": pd.DataFrame(RING, columns=["a", "b"]),
    }
    return sa.prepare(_units(), outcome="y", area="area", covariates=["x"], **given, random_seed=1)


def _mixture(sd: Any, p: float, gamma: float, size: int, rng: Generator) -> np.ndarray:
    return rng.normal(0, sd * np.where(rng.random(size) < p, 1, np.sqrt(gamma)))


def paper(name: str, rng: Generator, min_clusters: int = 1) -> Case:
    data, truth = _frame(), dict[str, Any](sigma=rng.lognormal(0, 0.3))
    options: dict[str, Any] = {
        "priors": {"sigma": SIGMA, "beta" if name == "bhf" else "theta": LEVEL}
    }

    def uniform(key: str, low: float = 0, high: float = 1) -> float:
        return truth.setdefault(key, rng.uniform(low, high))

    def scale(key: str) -> float:
        return truth["sigma"] * np.sqrt(uniform(key) / (1 - uniform(key)))

    def car(key: str) -> np.ndarray:
        adjacency = data.neighbors.adjacency()
        psi = uniform("psi", 4 / np.linalg.eigvalsh(adjacency)[0])
        root = np.linalg.cholesky(np.linalg.inv(4 * np.eye(STRATA) - psi * adjacency))
        return scale(key) * root @ rng.normal(size=STRATA)

    if name in ("scott_smith", "robust"):
        effects = rng.normal(0, scale("rho"), STRATA)
    elif name in ("spatial", "spatial_robust"):
        effects = car("rho")
    elif name == "robust_effects":
        effects = car("rho2")
        effects += _mixture(scale("rho1"), uniform("q", 0, 0.5), uniform("gamma1"), STRATA, rng)
        options = {"theta_prior": (0, 2), "log_sigma_prior": (0, 0.3)}
    elif name == "pitman_yor":
        delta1, delta2 = uniform("delta1", 0, 0.5), uniform("delta2", 0.5, 1)
        breaks = rng.beta(1 - delta1, (1 - delta2) / delta2 + np.arange(4) * delta1)
        sticks = np.append(breaks, 1) * np.append(1, np.cumprod(1 - breaks))
        atoms = rng.normal(0, scale("rho3"), 5)
        labels = rng.choice(5, STRATA, p=sticks)
        if len(set(labels)) < min_clusters:
            return paper(name, rng, min_clusters)
        effects = car("rho1") + rng.normal(atoms[labels], scale("rho2"))
        options = {"n_clusters": 5, "theta_prior": (0, 2), "log_sigma_prior": (0, 0.3)}
        options["min_clusters"] = min_clusters
    if name == "bhf":
        truth |= {"beta": rng.normal(0, 2, 2), "nu": rng.normal(0, scale("rho"), AREAS)}
        mean = data.design() @ truth["beta"] + truth["nu"][data.area]
    else:
        truth["theta"] = rng.normal(0, 2)
        truth["mu"] = truth["theta"] + effects
        mean = truth["mu"][data.stratum]
    law = (uniform("p", 0, 0.5), uniform("gamma")) if sa.models.MODELS[name].mixture else (1, 1)
    errors = _mixture(truth["sigma"] / np.sqrt(data.adjusted_weights), *law, UNITS, rng)
    return Case(replace(data, y=mean + errors), truth, options)


def unequal_means(rng: Generator) -> Case:
    """Its likelihood takes the extremes' components as known, so only such samples are kept."""
    while True:
        truth = {"mu": rng.normal(0, 2), "gamma": rng.lognormal(0, 0.3), "rho": rng.random()}
        truth |= {"sigma": rng.lognormal(0, 0.3), "p": rng.random() / 2}
        high = rng.random(60) < truth["p"]
        sd = truth["sigma"] * np.where(high, 1, np.sqrt(truth["rho"]))
        y = rng.normal(truth["mu"] - truth["gamma"] * ~high, sd)
        if high[np.argsort(y)[[0, 1, -2, -1]]].tolist() == [False, False, True, True]:
            data = sa.prepare(pd.DataFrame({"y": y}), outcome="y", random_seed=1)
            return Case(data, truth, {"priors": {"mu": LEVEL, "sigma": SIGMA, "gamma": SIGMA}})


@cache
def _census_frame() -> tuple[sa.SurveyData, Any]:
    census = pd.concat([_units()] * 20)[["area", "x"]]
    columns = {"outcome": "y", "area": "area", "covariates": ["x"]}
    data = sa.prepare(_units(), **columns, population=census, random_seed=1)
    return data, crossed_design(data)


def _drawn_predictor(design: Any, truth: dict[str, Any], rng: Generator) -> np.ndarray:
    """At the design's sampled rows, from parameters that are drawn into `truth`."""
    predictor = np.full(len(design.weights), design.centre)
    for effect in design.effects:
        scale = effect.scale.size * design.unit
        if effect.scale.law != "fixed":
            draw = rng.rayleigh() if effect.scale.law == "rayleigh" else abs(rng.normal())
            truth[effect.scale_name] = scale = scale * draw
        truth[effect.name] = rng.normal(0, scale * effect.factors)
        predictor += (effect.table @ truth[effect.name])[effect.rows[: len(predictor)]]
    return predictor


def crossed(rng: Generator, family: str = "normal") -> Case:
    """The outcome's part, on a fixed design, where the areas' composition is known."""
    data, design = _census_frame()
    if family == "binary":
        design = replace(design, family_name=family, centre=0.0, unit=1.0)
    truth: dict[str, Any] = {}
    predictor = _drawn_predictor(design, truth, rng)
    if family == "binary":
        y = (rng.logistic(size=data.n) < predictor) * 1.0
    else:
        truth["sigma"] = abs(rng.normal(0, 2 * design.unit))
        y = rng.normal(predictor, truth["sigma"])
    return Case(replace(data, y=y), truth, {"design": design})


@cache
def _question_frame(kind: str) -> tuple[sa.SurveyData, Any]:
    units, rng = _units(), np.random.default_rng(1)
    answers = np.digitize(units["y"], [-1, 0, 1])
    y, options = {
        "ordinal": (answers, {"outcome_levels": range(4)}),
        "categorical": (np.array(list("abca"))[answers], {}),
        "count": (answers, {"exposure": "time"}),
        "hurdle": (np.exp(units["y"]) * (answers > 0), {}),
        "waves": (answers > 1, {"wave": "day"}),
    }[kind]
    days = rng.choice([0, 1, 2, 3, 5, 6, 7, 11, 12], UNITS)
    units = units.assign(y=y, time=rng.uniform(0.5, 2, UNITS), day=days)
    columns = {"outcome": "y", "area": "area", "covariates": ["x"], "random_seed": 1}
    data = sa.prepare(
        units, **columns, **options, population=pd.concat([units] * 20)[["area", "x"]]
    )
    return data, crossed_design(data, "hurdle" if kind == "hurdle" else None)


def question(kind: str, rng: Generator) -> Case:
    """The same for the other families, and for waves."""
    (data, design), truth = _question_frame(kind), dict[str, Any]()
    eta = np.concatenate([_drawn_predictor(part, truth, rng) for part in design.parts])
    eta = eta.reshape(-1, UNITS)
    yes, last = rng.logistic(size=eta.shape) < eta, np.ones((1, UNITS), bool)
    if kind in ("ordinal", "categorical"):
        # On the way up a scale, a yes goes on to the higher answers.
        stops = ~yes if kind == "ordinal" and design.order[0] == 0 else yes
        y = np.array(design.order)[np.vstack([stops, last]).argmax(axis=0)]
    elif kind == "count":
        truth["dispersion"] = sd = abs(rng.normal(0, 2))
        means = data.exposure * np.exp(eta[0]) * rng.gamma(sd**-2, sd**2, UNITS)
        y = rng.poisson(means.clip(max=1e12)) / data.exposure
    elif kind == "hurdle":
        truth["sigma"] = abs(rng.normal(0, 2 * design.parts[1].unit))
        y = yes[0] * rng.lognormal(eta[1], truth["sigma"])
    else:
        y = yes[0]
    if np.count_nonzero(y) < 2 or np.ptp(y * 1.0) == 0:
        raise sa.DataError("prepare would refuse this outcome.")
    data = replace(data, y=y * 1.0)
    if kind in ("ordinal", "categorical", "hurdle"):
        # Who reaches each stage follows from the outcome.
        pairs = zip(design.parts, design.samples(data), strict=True)
        design = replace(design, parts=[replace(p, weights=own.counts * 1.0) for p, own in pairs])
    return Case(data, truth, {"design": design})


def integrated(rng: Generator) -> Case:
    """The volunteers are part of the prior, so they stay fixed and the reference is drawn."""
    data, size = _frame(), 40
    truth: dict[str, Any] = {"sigma": rng.lognormal(0, 0.3), "rho": rng.random()}
    truth["discount"] = rng.random()
    rows = np.hstack([data.design(), np.eye(AREAS)[data.area]])
    weights = (1 - truth["discount"]) * data.adjusted_weights
    ridge = np.diag([0, 0, *[1 / truth["rho"] - 1] * AREAS])
    inverse = np.linalg.inv((rows.T * weights) @ rows + ridge)
    effects = rng.multivariate_normal(
        inverse @ ((weights * data.y) @ rows), truth["sigma"] ** 2 * inverse
    )
    y = rng.normal(rows[:size] @ effects, truth["sigma"])
    columns = {"outcome": "y", "area": "area", "covariates": ["x"], "weights": "weight"}
    reference = _units()[:size].assign(y=y, weight=400)
    data = sa.prepare(_units(), reference, **columns, reference_weights="weight", random_seed=1)
    return Case(
        data, truth | {"beta": effects[:2], "nu": effects[2:]}, {"priors": {"sigma": SIGMA}}
    )


def area_level(name: str, rng: Generator) -> Case:
    table = pd.DataFrame({"area": range(20), "x": np.linspace(-0.5, 0.5, 20), "n": 40, "se": 0.7})
    truth: dict[str, Any] = {"beta": rng.normal(0, 2, 2), "area_scale": abs(rng.normal())}
    theta = rng.normal(truth["beta"][0] + truth["beta"][1] * table["x"], truth["area_scale"])
    if name == "binomial":
        theta = expit(theta)
        table["y"], precision = rng.binomial(40, theta) / 40, {"sample_size": "n"}
    else:
        table["y"], precision = rng.normal(theta, 0.7), {"standard_error": "se"}
    data = sa.prepare_areas(table, area="area", estimate="y", covariates=["x"], **precision)
    return Case(data, truth | {"theta": theta}, {"priors": {"beta": LEVEL, "area_scale": SCALE}})


def multinomial(heterogeneous: bool, rng: Generator) -> Case:
    overall, between, within = rng.dirichlet(np.ones(3)), *rng.lognormal(2.5, 0.5, 2)
    shares = rng.dirichlet(overall * between, 12)
    own = shares.repeat(6, axis=0)
    truth, priors = {"mu": overall, "tau": between}, {"tau": SHAPE}
    if heterogeneous:
        own = np.array([rng.dirichlet(within * row + 1e-300) for row in own])
        truth, priors = {"psi": overall, "eta": between, "tau": within}, priors | {"eta": SHAPE}
    table = pd.DataFrame(rng.multinomial(5, own), columns=list("abc"))
    data = sa.prepare_households(
        table.assign(area=table.index // 6), area="area", counts=list("abc")
    )
    return Case(data, truth | {"area_mean": shares}, {"priors": priors})


SIMULATORS: dict[str, Callable[[Generator], Case]] = {
    **{name: partial(paper, name) for name in sa.models.PAPER_MODELS},
    "pitman_yor:three_clusters": partial(paper, "pitman_yor", min_clusters=3),
    "unequal_means": unequal_means,
    "crossed": crossed,
    "crossed:binary": partial(crossed, family="binary"),
    **{
        f"crossed:{kind}": partial(question, kind)
        for kind in ("ordinal", "categorical", "count", "hurdle", "waves")
    },
    "integrated": integrated,
    **{name: partial(area_level, name) for name in ("fay_herriot", "binomial")},
    "multinomial_dirichlet": partial(multinomial, False),
    "multinomial_dirichlet_dirichlet": partial(multinomial, True),
}
