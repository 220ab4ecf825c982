"""The paper's models as a PyMC user would first write them: the baseline of speed.py."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import smallarea as sa


def _scale(name: str, sigma: Any) -> Any:
    rho = pm.Uniform(name, 0, 1)
    return sigma * pt.sqrt(rho / (1 - rho))


def _car(name: str, data: sa.SurveyData, theta: Any, scale: Any) -> Any:
    psi = pm.Uniform("psi", 1 / data.neighbors.spectrum()[0][0], 1)
    precision = np.diag(data.neighbors.degrees) - psi * data.neighbors.adjacency()
    return pm.MvNormal(name, theta * np.ones(len(data.strata)), tau=precision / scale**2)


def _two_components(name: str, weight: str, ratio: str, mean: Any, sd: Any, **more: Any) -> Any:
    p, gamma = pm.Uniform(weight, 0, 0.5), pm.Uniform(ratio, 0, 1)
    sds = pt.stack([sd * pt.sqrt(gamma), sd], axis=-1)
    return pm.NormalMixture(name, [1 - p, p], pt.stack([mean, mean], axis=-1), sigma=sds, **more)


def _stratum_means(name: str, data: sa.SurveyData, sigma: Any) -> Any:
    theta = pm.Normal("theta", 27, 2 if name == "pitman_yor" else 1000)
    if name in ("scott_smith", "robust"):
        return pm.Normal("mu", theta, _scale("rho", sigma), shape=len(data.strata))
    field = _car("field", data, theta, _scale("rho", sigma))
    if name == "robust_effects":
        return _two_components("mu", "q", "gamma1", field, _scale("rho1", sigma))
    if name != "pitman_yor":
        return field
    delta1, delta2 = pm.Uniform("delta1", 0, 0.5), pm.Uniform("delta2", 0.5, 1)
    breaks = pm.Beta("v", 1 - delta1, (1 - delta2) / delta2 + np.arange(9) * delta1)
    sticks = pt.concatenate([breaks, [1]]) * pt.concatenate([[1], pt.cumprod(1 - breaks)])
    atoms = pm.Normal("atom", 0, _scale("rho3", sigma), shape=10)
    return pm.NormalMixture("mu", sticks, field[:, None] + atoms, sigma=_scale("rho2", sigma))


def plain_model(name: str, data: sa.SurveyData) -> pm.Model:
    """Centred effects, PyMC's own distributions, and a likelihood term for each unit."""
    shares = np.eye(len(data.areas))[data.area].T * data.weights
    shares /= shares.sum(axis=1, keepdims=True)
    with pm.Model() as model:
        sigma = pm.Deterministic("sigma", pt.exp(pm.Uniform("log_sigma", -5, 5)))
        sd = sigma / np.sqrt(data.adjusted_weights)
        if name == "bhf":
            beta = pm.Normal("beta", 0, 1000, shape=len(data.terms))
            nu = pm.Normal("nu", 0, _scale("rho", sigma), shape=len(data.areas))
            mean, area_mean = (
                data.design() @ beta + nu[data.area],
                shares @ data.design() @ beta + nu,
            )
        else:
            mu = _stratum_means(name, data, sigma)
            mean, area_mean = mu[data.stratum], shares @ np.eye(len(data.strata))[data.stratum] @ mu
        if name in ("bhf", "scott_smith", "spatial"):
            pm.Normal("y", mean, sd, observed=data.y)
        else:
            _two_components("y", "p", "gamma", mean, sd, observed=data.y)
        pm.Deterministic("area_mean", area_mean)
    return model
