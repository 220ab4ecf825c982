"""Each builder's log-density against its equations, written directly in SciPy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor
import pytest
from pytensor.compile import Mode
from scipy import stats
from scipy.special import expit, gammaln, logsumexp

import smallarea as sa
from smallarea.models.samplers import compiled
from smallarea.models.specification import RECORDS
from smallarea.models.terms.icar import map_modes
from support import plain_survey, population, prepared, ring, samples

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def evaluated(model, *outputs, points=3):
    """The parameters, and the outputs, at some random points. Nothing is compiled."""
    named = [*model.free_RVs, *model.deterministics]
    graphs = [*model.replace_rvs_by_values(named), *outputs]
    options = {"mode": Mode("py", None), "on_unused_input": "ignore"}
    function = pytensor.function(model.value_vars, graphs, **options)
    rng = np.random.default_rng(0)
    for _ in range(points):
        point = []
        for variable, value in zip(model.free_RVs, model.value_vars, strict=True):
            dims = model.named_vars_to_dims.get(variable.name, ())
            on_simplex = value.name.endswith("simplex__")
            point.append(rng.normal(0, 0.7, [len(model.coords[d]) - on_simplex for d in dims]))
        results = function(*point)
        yield dict(zip((v.name for v in named), results, strict=False)), *results[len(named) :]


def assert_density(model, equations, *arguments):
    """Equal up to a constant, which improper priors leave undefined. So is what NUTS is given."""
    sampled, _ = compiled._graphs(model, [], RECORDS[model].sufficient)
    outputs = model.logp(jacobian=False), sampled - model.logp()
    gaps = [
        (logp - equations(values, *arguments), excess)
        for values, logp, excess in evaluated(model, *outputs)
    ]
    assert np.isfinite(gaps).all()
    np.testing.assert_allclose(gaps, [gaps[0]] * len(gaps), atol=1e-5)


def normal(value, mean, sd):
    return stats.norm.logpdf(value, mean, sd).sum()


def mixture(value, mean, sd, p, gamma):
    narrow, wide = stats.norm.pdf(value, mean, sd * np.sqrt(gamma)), stats.norm.pdf(value, mean, sd)
    return np.log((1 - p) * narrow + p * wide).sum()


def scale(v, name="rho"):
    return v["sigma"] * np.sqrt(v[name] / (1 - v[name]))


def car(v, name, sd):
    adjacency = ring(len(v[name]))[1]
    covariance = sd**2 * np.linalg.inv(np.diag(adjacency.sum(axis=1)) - v["psi"] * adjacency)
    return stats.multivariate_normal.logpdf(v[name] - v["theta"], cov=covariance)


def unit_sd(v, d):
    return v["sigma"] / np.sqrt(d.weights * d.weights.sum() / (d.weights**2).sum())


def normal_y(v, d):
    return normal(d.y, v["mu"][d.stratum], unit_sd(v, d)) - np.log(v["sigma"])


def robust_y(v, d):
    return mixture(d.y, v["mu"][d.stratum], unit_sd(v, d), v["p"], v["gamma"]) - np.log(v["sigma"])


def bhf(v, d):
    mean = v["beta"][0] + v["beta"][1] * d.x[:, 0] + v["nu"][d.area]
    return normal(d.y, mean, unit_sd(v, d)) + normal(v["nu"], 0, scale(v)) - np.log(v["sigma"])


def robust_effects(v, d):
    effects = mixture(v["mu"], v["nu"], scale(v, "rho1"), v["q"], v["gamma1"])
    return robust_y(v, d) + effects + car(v, "nu", scale(v, "rho2"))


def pitman_yor(v, d):
    breaks, later = expit(v["v_logit"]), np.arange(len(v["v_logit"]))
    b = (1 - v["delta2"]) / v["delta2"] + later * v["delta1"]
    total = stats.beta.logpdf(breaks, 1 - v["delta1"], b).sum()
    total += np.log(breaks * (1 - breaks)).sum()
    sticks = np.append(breaks, 1) * np.append(1, np.cumprod(1 - breaks))
    each = stats.norm.logpdf((v["mu"] - v["phi"])[:, None], v["atom"], scale(v, "rho2"))
    total += logsumexp(each, b=sticks, axis=1).sum() + normal(v["atom"], 0, scale(v, "rho3"))
    return total + robust_y(v, d) + car(v, "phi", scale(v, "rho1")) + normal(v["theta"], 25, 2)


def unequal_means(v, d):
    total = -np.log(v["sigma"]).sum()
    for i in range(len(d.areas)):
        order = np.argsort(d.y[d.area == i])
        y, w = d.y[d.area == i][order], d.weights[d.area == i][order]
        sd, p, power = v["sigma"][i], v["p"][i], w * w.sum() / (w @ w)
        low = (1 - p) * stats.norm.pdf(y, v["mu"][i] - v["gamma"][i], sd * np.sqrt(v["rho"][i]))
        high = p * stats.norm.pdf(y, v["mu"][i], sd)
        total += power @ np.log(np.concatenate([low[:2], (low + high)[2:-2], high[-2:]]))
    return total


EQUATIONS = {
    "bhf": bhf,
    "scott_smith": lambda v, d: normal_y(v, d) + normal(v["mu"], v["theta"], scale(v)),
    "robust": lambda v, d: robust_y(v, d) + normal(v["mu"], v["theta"], scale(v)),
    "spatial": lambda v, d: normal_y(v, d) + car(v, "mu", scale(v)),
    "spatial_robust": lambda v, d: robust_y(v, d) + car(v, "mu", scale(v)),
    "robust_effects": robust_effects,
    "pitman_yor": pitman_yor,
    "unequal_means": unequal_means,
}


@pytest.mark.parametrize("name", EQUATIONS)
def test_the_papers_models(name):
    data = plain_survey(120, 8)
    options = {"n_clusters": 4, "theta_prior": (25, 2)} if name == "pitman_yor" else {}
    assert_density(getattr(sa.models, name)(data, **options), EQUATIONS[name], data)


def with_area_effects(v, d, equations):
    """The same equations for what the areas' effects leave, and those effects' own density."""
    left = replace(d, y=d.y - v["area_effect"][d.area])
    return equations(v, left) + normal(v["area_effect"], 0, scale(v, "rho_area"))


@pytest.mark.parametrize(
    "name",
    [
        *sa.models.PAPER_MODELS[1:3],
        *(pytest.param(name, marks=pytest.mark.exhaustive) for name in sa.models.PAPER_MODELS[3:]),
    ],
)
def test_the_papers_models_with_area_effects(name):
    data = plain_survey(120, 8)
    options = {"n_clusters": 4, "theta_prior": (25, 2)} if name == "pitman_yor" else {}
    model = getattr(sa.models, name)(data, area_effects=True, **options)
    assert_density(model, with_area_effects, data, EQUATIONS[name])


def standard(values):
    return (values - values.mean()) / values.std()


def crossed(v, d, design):
    """With the spline's and the cells' bases, the pilot's score and the powers taken as given."""
    given = {e.name: e.table[e.rows[: d.n]].toarray() for e in design.effects}
    unit, size = (1 if d.is_binary else d.y.std()), np.log(d.area_counts + 0.5)
    x = np.column_stack([np.ones(d.n), standard(d.x[:, 0]), np.eye(2)[d.x[:, 1].astype(int)]])
    eta = design.centre + x @ v["beta"] + v["nu"][d.area]
    eta += v["slope"][d.area] * given["slope"].sum(axis=1)
    eta += sum(given[name] @ v[name] for name in ("smooth_age", "stratum_effect"))
    total = normal(v["beta"], 0, 2.5 * unit)
    total += normal(v["nu"], 0, v["area_scale"] * np.exp(-0.2 * (size - size.mean())))
    total += stats.rayleigh.logpdf(v["area_scale"], scale=unit / 2)
    halves = {"smooth_age": 0.5, "stratum_effect": 0.25, "slope": 0.2}
    if d.area_neighbors:
        eta += (map_modes(d.area_neighbors) @ v["map_mode"])[d.area]
        halves["map_mode"] = 0.5
    for name, sd in halves.items():
        term_scale = v[name.removesuffix("_effect").removesuffix("_mode") + "_scale"]
        total += normal(v[name], 0, term_scale) + normal(term_scale, 0, sd * unit)
    if d.is_binary:
        return total + design.weights @ stats.bernoulli.logpmf(d.y, expit(eta))
    total += normal(v["sigma"], 0, 2 * unit)
    return total + design.weights @ stats.norm.logpdf(d.y, eta, v["sigma"])


def volunteers(binary, **changes):
    people = population(areas=6, size=3000)
    people["y"] = people["y"] > 52 if binary else people["y"]
    sample, reference = samples(people, volunteers=300, reference=150)
    sample = sample.assign(w=np.random.default_rng(0).uniform(5, 15, len(sample)))
    return prepared(sample, None if "weights" in changes else reference, **changes)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("changes", [{}, {"weights": "w", "area_neighbors": ring(6)[0]}])
def test_crossed(binary, changes):
    data = volunteers(binary, **changes)
    model = sa.models.crossed(data)
    assert_density(model, crossed, data, RECORDS[model].specification.design)


def test_fay_herriot_on_a_map():
    table = pd.DataFrame({"area": range(8), "y": np.sin(np.arange(8)), "se": 0.3})
    edges = pd.DataFrame([(a, a + 1) for a in range(6)], columns=["a", "b"])
    data = sa.prepare_areas(
        table, area="area", estimate="y", standard_error="se", area_neighbors=edges
    )

    def equations(v):
        scale, share = v["area_scale"], v["spatial_share"]
        independent = scale * np.sqrt(1 - share * (np.arange(8) < 7))
        total = normal(v["nu"], map_modes(data.area_neighbors) @ v["map_mode"], independent)
        total += normal(v["map_mode"], 0, scale * np.sqrt(share))
        total += normal(scale, 0, 2.5 * data.y.std())
        return total + normal(data.y, v["beta"] + v["nu"], 0.3)

    assert_density(sa.models.fay_herriot(data), equations)


def test_fay_herriot():
    data = sa.examples.milk()

    def equations(v):
        theta = data.design() @ v["beta"] + v["nu"]
        prior = normal(v["nu"], 0, v["area_scale"]) + normal(v["area_scale"], 0, 2.5 * data.y.std())
        return normal(data.y, theta, data.standard_error) + prior

    assert_density(sa.models.fay_herriot(data), equations)


def test_binomial_keeps_fractional_counts():
    share, error = np.array([0.11, 0.33, 0.27, 0.52, 0.4]), np.array([0.1, 0.13, 0.07, 0.2, 0.1])
    table = pd.DataFrame({"area": list("abcde"), "share": share, "se": error})
    data = sa.prepare_areas(table, area="area", estimate="share", standard_error="se")
    n = share * (1 - share) / error**2

    def equations(v):
        theta = expit(v["beta"] + v["nu"])
        prior = normal(v["nu"], 0, v["area_scale"]) + normal(v["area_scale"], 0, 2.5)
        return stats.beta.logpdf(theta, n * share + 1, n * (1 - share) + 1).sum() + prior

    assert_density(sa.models.binomial(data), equations)


def homes():
    return sa.examples.households(areas=8, sampled_areas=5, mean_households=20).prepare()


def dirichlet_multinomial(counts, alpha):
    return stats.dirichlet_multinomial.logpmf(counts, alpha, counts.sum(axis=1)).sum()


def test_multinomial_dirichlet():
    data = homes()

    def equations(v):
        prior = np.log(v["tau"] / (1 + v["tau"]) ** 2)
        return dirichlet_multinomial(data.area_totals, v["mu"] * v["tau"]) + prior

    assert_density(sa.models.multinomial_dirichlet(data), equations)


def test_multinomial_dirichlet_dirichlet():
    data = homes()

    def equations(v):
        total = dirichlet_multinomial(data.y, v["mu"][data.area] * v["tau"])
        # With the change from shares to the logits of their breaks, each power rises by one.
        alpha = v["psi"] * v["eta"]
        total += (alpha * np.log(v["mu"])).sum()
        total += len(v["mu"]) * (gammaln(alpha.sum()) - gammaln(alpha).sum())
        return total + sum(np.log(v[name] / (1 + v[name]) ** 2) for name in ("tau", "eta"))

    assert_density(sa.models.multinomial_dirichlet_dirichlet(data), equations)


def test_integrated_normalises_its_power_prior():
    people = population(areas=4, size=3000)
    both = {"reference_has_area": True, "reference_has_outcome": True}
    data = prepared(*samples(people, volunteers=120, reference=60, **both))
    other = data.reference
    volunteer_rows = np.hstack([data.design(), np.eye(4)[data.area]])
    other_rows = np.hstack([data.design(other.x), np.eye(4)[other.area]])

    def equations(v):
        # The normalised power prior is the normal posterior that the discounted volunteers give.
        weights = (1 - v["discount"]) * data.adjusted_weights / v["sigma"] ** 2
        precision = (volunteer_rows.T * weights) @ volunteer_rows + np.diag(
            [0] * 3 + [scale(v) ** -2] * 4
        )
        covariance, effects = np.linalg.inv(precision), np.append(v["beta"], v["nu"])
        mean = covariance @ ((weights * data.y) @ volunteer_rows)
        prior = stats.multivariate_normal.logpdf(effects, mean, covariance)
        return prior + normal(other.y, other_rows @ effects, v["sigma"]) - np.log(v["sigma"])

    assert_density(sa.models.integrated(data), equations)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("bhf", plain_survey),
        ("spatial", plain_survey),
        ("crossed", lambda: volunteers(False)),
        ("crossed", lambda: volunteers(True)),
        ("multinomial_dirichlet_dirichlet", homes),
    ],
)
def test_sufficient_statistics_give_the_likelihood(name, make):
    model = getattr(sa.models, name)(make())
    sufficient = RECORDS[model].sufficient
    short = sum(model.replace_rvs_by_values(list(sufficient.values())))
    gaps = [gap for _, gap in evaluated(model, model.logp([model[k] for k in sufficient]) - short)]
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-5)
