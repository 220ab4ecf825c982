"""What every term must do, and what each one's prior implies."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import smallarea as sa
from smallarea.models import terms
from smallarea.models.multilevel.basis import Basis
from smallarea.models.multilevel.design import tabulated
from smallarea.models.population.choice import population_of
from support import population, prepared, ring, samples, short_fit

PEOPLE = population(areas=8, size=3000)
PEOPLE["band"] = pd.cut(PEOPLE["age"], [0, 35, 50, 65, 99], labels=["young", "mid", "late", "old"])
CELLS = PEOPLE.groupby(["area", "age", "place", "band"], observed=True).size().rename("size")
SAMPLE = samples(PEOPLE, volunteers=400)[0]
SAMPLE = SAMPLE.assign(
    band=pd.cut(SAMPLE["age"], [0, 35, 50, 65, 99], labels=CELLS.index.levels[3])
)


def survey(sample):
    options = {"covariates": ["age", "place", "band"], "area_neighbors": ring(8)[0]}
    return prepared(sample, population=CELLS.reset_index(), **options)


def cells_of(data):
    return terms.Cells.of(data, population_of(data), data.covariates)


DATA = survey(SAMPLE)
EXAMPLES = {
    "Linear": terms.Linear(["age", "place"]),
    "Spline": terms.Spline("age"),
    "Iid": terms.Iid("band"),
    "RandomWalk": terms.RandomWalk("band"),
    "Icar": terms.Icar(DATA.area_neighbors),
    "Interaction": terms.Interaction("area", "band"),
}
every_term = pytest.mark.parametrize("term", EXAMPLES.values(), ids=EXAMPLES)


def matrix(term, data=DATA):
    (effect,) = tabulated([term], cells_of(data))
    return effect.table[effect.rows].toarray()


def test_every_term_has_an_example():
    assert set(terms.__all__) - {"Cells", "Scale", "Term"} == set(EXAMPLES)


@every_term
def test_a_unit_and_its_cell_share_one_basis(term):
    cells, values = cells_of(DATA), matrix(term)
    same = cells.distinct(term.columns)[1]
    assert set(same[: DATA.n]) <= set(same[DATA.n :])
    np.testing.assert_allclose(values, sparse.csr_array(term.basis(cells)).toarray(), atol=1e-9)
    assert np.all(pd.DataFrame(values).groupby(same).nunique() == 1)


@every_term
def test_row_order_changes_nothing(term):
    forward, backward = matrix(term), matrix(term, survey(SAMPLE[::-1]))
    np.testing.assert_allclose(backward[: DATA.n], forward[: DATA.n][::-1], atol=1e-9)
    np.testing.assert_allclose(backward[DATA.n :], forward[DATA.n :], atol=1e-9)


@every_term
def test_its_products_are_those_of_the_whole_matrix(term):
    others, rng = [terms.Linear("age", intercept=True), term], np.random.default_rng(0)
    basis = Basis(tabulated(others, cells_of(DATA)), slice(DATA.n))
    x, weights = np.hstack([matrix(other)[: DATA.n] for other in others]), rng.random(DATA.n)
    b = rng.normal(size=x.shape[1])
    np.testing.assert_allclose(basis @ b, x @ b, atol=1e-9)
    np.testing.assert_allclose(basis.totals(weights), weights @ x, atol=1e-9)
    np.testing.assert_allclose(basis.gram(weights).tocsr().toarray(), x.T * weights @ x, atol=1e-9)


@pytest.fixture(scope="module")
def plain():
    """The posterior with no added term."""
    return short_fit(DATA, draws=4, tune=4)["posterior"]


@every_term
def test_it_is_fitted_saved_and_built_under_labelled_dims(term, plain, tmp_path):
    idata = short_fit(DATA, terms=[term], draws=20, tune=20)
    sa.save(idata, tmp_path / "fit.nc")
    (added,) = [v for k, v in idata["posterior"].items() if k not in plain and v.ndim == 3]
    assert added.indexes[added.dims[2]].is_unique
    assert sa.models.crossed(DATA, terms=[term]).named_vars_to_dims[added.name] == added.dims[2:]
    pd.testing.assert_frame_equal(
        *(sa.indicators(fit, by="band") for fit in (idata, sa.load(tmp_path / "fit.nc")))
    )


def test_a_random_walk_has_equal_steps_in_the_levels_order():
    rows = pd.DataFrame(matrix(EXAMPLES["RandomWalk"])[: DATA.n], SAMPLE["band"])
    walk = rows.groupby(level=0, observed=True).first().loc[["young", "mid", "late", "old"]].values
    steps = np.diff(walk, axis=0)
    np.testing.assert_allclose(steps, steps[0, 0] * np.eye(3), atol=1e-12)
    assert walk.sum(axis=0) == pytest.approx(0)
    assert (walk**2).sum(axis=1).mean() == pytest.approx(1)


def test_a_spline_is_free_of_its_line():
    bends = matrix(EXAMPLES["Spline"])[: DATA.n]
    np.testing.assert_allclose(np.vander(SAMPLE["age"], 2).T @ bends, 0, atol=1e-7)


def test_an_interaction_is_the_product_of_its_factors():
    product = matrix(terms.Iid("area"))[:, :, None] * matrix(terms.RandomWalk("band"))[:, None]
    np.testing.assert_allclose(matrix(EXAMPLES["Interaction"]), product.reshape(len(product), -1))


class Given(terms.Term):
    name, columns = "given", ["place"]

    def __init__(self, values):
        self.values = values

    def basis(self, cells):
        return self.values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": ["age"]}, "has a str"),
        ({"terms": [Given(np.ones(2))]}, "a row for each of the 2 cells"),
        ({"terms": [Given(np.full((2, 1), np.nan))]}, "finite"),
        ({"terms": [terms.Iid("age")]}, "holds numbers"),
        ({"terms": [terms.Spline("place")]}, "holds labels"),
        ({"terms": [terms.Iid("place", factors=np.ones(3))]}, "relative scale"),
        ({"interactions": [("plaice", "age")]}, "Did you mean 'place'"),
        ({"interactions": [("place",)]}, "two columns or more"),
        ({"interactions": [("place", "place")]}, "a column twice"),
        ({"interactions": ["place:age", ("age", "place")]}, "same columns twice"),
    ],
)
def test_a_bad_term_is_refused(options, message):
    with pytest.raises(sa.DataError, match=message):
        sa.fit(DATA, **options)
