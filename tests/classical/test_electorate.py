"""The electorate of Ferri-Garcia and Rueda (2018): its composition, and their main finding."""

import numpy as np
import pytest

import smallarea as sa


def test_the_population_follows_section_3_1():
    population = sa.examples.electorate().population
    population["group"] = np.digitize(population["age"], [35, 66])
    population["foreign"] = population["nationality"] == "non-native"
    population["primary"] = population["education"] == "primary"
    population["tertiary"] = population["education"] == "tertiary"
    for column, by, chances in [
        ("foreign", ["group"], [0.15, 0.1, 0.025]),
        ("primary", ["group"], [0.35, 0.45, 0.8]),
        ("tertiary", ["group"], [0.45, 0.3, 0.1]),
        ("internet", ["foreign", "group"], [0.9, 0.7, 0.5, 0.2, 0.1, 0]),
        ("party1", ["gender"], [0, 0.2]),
        ("party2", ["group"], [0, 0.4, 0.6]),
        ("party3", ["internet", "group"], [0.1, 0.1, 0.1, 0.6, 0.4, 0.2]),
    ]:
        groups, p = population.groupby(by)[column], np.array(chances)
        assert np.all(abs(groups.mean() - p) <= 4 * np.sqrt(p * (1 - p) / groups.size())), column
    assert population[["party1", "party2", "party3"]].sum(axis=1).max() == 1


def test_only_those_online_volunteer():
    assert sa.examples.electorate(size=2000, volunteers=300).sample["internet"].all()
    with pytest.raises(sa.DataError, match="fewer volunteers than are online"):
        sa.examples.electorate(size=2000)


def test_psa_helps_at_random_and_little_when_not_at_random():
    population = sa.examples.electorate(size=20_000).population
    population["woman"] = 1 * (population["gender"] == "woman")
    margin = {"calibration": "linear", "calibration_covariates": ["woman"]}
    weightings = {
        "plain": {"weighting": "none"},
        "calibration": {"weighting": "none", **margin},
        "psa": {"weighting": "psa", "propensity_covariates": ["age"], **margin},
    }
    mcar, mar, nmar = (
        sa.study(
            population,
            {k: sa.Method("weighted", v, {"replicates": 2}) for k, v in weightings.items()},
            outcome=party,
            covariates=["age", "woman"],
            sampling=sa.Sampling(4000, 1000, tilt=0, eligible="internet"),
            replicates=8,
            progressbar=False,
        )
        for party in ("party1", "party2", "party3")
    )
    # Besides the replicates' error, those online differ by chance from this one population.
    chance = 1 / (8 * 4000) + 1 / population["internet"].sum() - 1 / len(population)
    assert (mcar["bias"].abs() < 3 * population["party1"].std() * np.sqrt(chance)).all()
    assert (mar["bias"] < -4 * mar["bias_mcse"])[["plain", "calibration"]].all()
    assert abs(mar["bias"]["psa"]) < abs(mar["bias"][["plain", "calibration"]]).min() / 2
    assert nmar["bias"]["plain"] / 2 < nmar["bias"]["psa"] < nmar["bias"]["plain"]
