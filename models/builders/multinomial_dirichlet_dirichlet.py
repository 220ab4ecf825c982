"""Category proportions that vary by area, and by household within it."""

import numpy as np
import pymc as pm

from ...data.prepared.households import HouseholdData
from ..parts import constant, survey_model
from ..parts.categorical import (
    area_shares,
    concentration,
    observed_counts,
    overall_shares,
    tallied_counts,
)
from ..parts.context import model_record
from ..specification import Priors, Specification, builder


@builder
def multinomial_dirichlet_dirichlet(
    data: HouseholdData, *, ordered: bool = False, priors: Priors | None = None
) -> pm.Model:
    """The heterogeneous model of Nandram's census paper, section 2.2. For household j of area i:

        n_ij ~ Multinomial(p_ij),  p_ij ~ Dirichlet(mu_i tau),  mu_i ~ Dirichlet(psi eta)

    psi is uniform, and tau and eta have density 1 / (1 + x)^2. The p_ij are integrated out, and
    `area_mean` is mu_i.

    Args:
        ordered: Whether psi must fall from the first category to the last.
    """
    members = data.y.sum(axis=1)
    with survey_model(data, priors) as model:
        psi = overall_shares("psi", len(data.categories), ordered)
        eta = concentration("eta")
        tau = concentration("tau")
        worth = (tau + 1) / (tau + constant("members", np.average(members, weights=members)))
        mu = area_shares("mu", psi * eta, worth * constant("area_total", data.area_totals))
        observed_counts(data.y, tau * mu[constant("unit_area", data.area)], "unit")
        pm.Deterministic("area_mean", mu, dims=("area", "category"))
        model_record().sufficient["y"] = tallied_counts(data.y, data.area, tau * mu)
        model_record().specification = Specification("households", "heterogeneous")
    return model
