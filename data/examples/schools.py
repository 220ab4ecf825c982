"""California schools: a real population and reference sample, and volunteers drawn by rule."""

import numpy as np
from scipy.special import expit

from .example import Example, bundled


def schools(random_seed: int = 1) -> Example:
    """Mean test scores in California's 57 counties.

    A school volunteers with probability expit(-1.7 - 0.8 z + 0.5 [elementary]), where z is
    its standardised share of pupils on subsidised meals, so that better-off schools are
    over-represented. The reference is the real stratified sample of 200, without its scores and
    counties.
    """
    population = bundled("schools.csv")
    weight = population.pop("reference_weight")
    z = (population["meals"] - population["meals"].mean()) / population["meals"].std()
    chance = expit(-1.7 - 0.8 * z + 0.5 * (population["level"] == "elementary"))
    joins = np.random.default_rng(random_seed).random(len(population)) < chance
    covariates = ["meals", "level"]
    reference = population[[*covariates, "english_learners"]].assign(weight=weight).dropna()
    return Example(
        "California schools, 2000 (real; California Department of Education): test scores by "
        "county, with volunteers drawn to favour better-off and elementary schools.",
        population[joins].reset_index(drop=True),
        reference.reset_index(drop=True),
        population,
        {
            "outcome": "score",
            "area": "county",
            "covariates": covariates,
            "reference_weights": "weight",
            "reference_strata": "level",
        },
    )
