"""A made-up population by single years of age, and a poll of its adults."""

import warnings

import numpy as np
import pandas as pd

import smallarea as sa

AREAS = ["Ash", "Birch", "Cedar", "Elm Vale", "Fir", "Oak", "Pine", "Yew"]
SEXES = ["Female", "Male"]
BANDS = {"18-34": 18, "35-49": 35, "50-64": 50, "65+": 65}


def banded(ages, bands=BANDS):
    """Each age's band; NaN below the first."""
    return pd.cut(ages, [*bands.values(), np.inf], right=False, labels=list(bands)).astype(object)


def people(seed=0, areas=AREAS):
    """A row for each area, sex and age from 0 to 99. The years of each five hold as many."""
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([areas, SEXES, range(100)], names=["area", "sex", "age"])
    counts = rng.integers(40, 400, (len(areas), 2, 20)) * np.linspace(1, 0.15, 20)
    return pd.DataFrame({"size": counts.round().astype(int).repeat(5)}, index).reset_index()


def poll(seed=0, n=400, areas=AREAS):
    rng = np.random.default_rng(seed)
    sample = pd.DataFrame({"area": np.resize(areas, n), "sex": rng.choice(SEXES, n)})
    sample["age"] = np.append([18, 99], rng.integers(18, 100, n - 2))
    return sample.assign(y=rng.binomial(1, 0.4, n))


def in_bands(frame):
    return frame.assign(age=banded(frame["age"])).dropna()


def summed(frame, *keys):
    return frame.groupby(list(keys), as_index=False, sort=False)["size"].sum()


def prepared(sample, population=None, **changes):
    """The data, and all that was warned of."""
    arguments = {"outcome": "y", "area": "area", "random_seed": 1} | changes
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sa.DataWarning)
        data = sa.prepare(sample, population=population, **arguments)
    return data, " ".join(str(warning.message) for warning in caught)


def counts_of(data):
    """The people by area and by each covariate's level or value."""
    cells = data.population.cells
    keys = {"area": np.array(data.areas)[cells.area]}
    for covariate, values in zip(data.covariates, cells.x.T, strict=True):
        levels = np.array(covariate.levels)
        keys[covariate.name] = levels[values.astype(int)] if len(levels) else values
    return pd.Series(cells.weights, pd.MultiIndex.from_frame(pd.DataFrame(keys))).sort_index()


def assert_counts(data, expected):
    """`expected` has the area, the covariates and "size"."""
    found = counts_of(data)
    wanted = expected.groupby(list(found.index.names))["size"].sum()
    assert found.index.tolist() == wanted.index.tolist()
    np.testing.assert_allclose(found, wanted)
