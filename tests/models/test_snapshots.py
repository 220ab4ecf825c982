"""What keeps a builder's graph small under plain PyMC, and leaves its meaning alone."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from pytensor.graph import rewrite_graph
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.sharedvar import TensorSharedVariable
from scipy import stats

import smallarea as sa
from smallarea.models.parts.snapshots import live
from support import plain_survey


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("bhf", {"outcome", "weight", "unit_area", "x"}),
        ("spatial_robust", {"outcome", "weight", "log_weight", "unit_stratum"}),
        ("crossed", {"outcome", "weight", "unit_pattern.0"}),
    ],
)
def test_the_density_reads_only_the_units_data_until_fit_puts_the_rest_back(name, read):
    def shared(graphs):
        return [v for v in graph_inputs(graphs) if isinstance(v, TensorSharedVariable)]

    model = getattr(sa.models, name)(plain_survey(120, 8))
    graphs = [rewrite_graph(model.logp()), *model.replace_rvs_by_values(model.free_RVs)]
    assert {v.name.removeprefix("data.") for v in shared(graphs)} == read
    assert len(shared(live(graphs))) > 10


@pytest.mark.parametrize("way", ["set_data", "copy", "do"])
def test_the_units_data_can_be_swapped(way):
    data = plain_survey(120, 8)
    model = sa.models.bhf(data)
    point = model.initial_point()
    graphs = model.replace_rvs_by_values([model["beta"], model["nu"], model["sigma"]])
    beta, nu, sigma = model.compile_fn(graphs, inputs=model.value_vars, mode="FAST_COMPILE")(point)
    x, area, weight = 2 * data.design(), data.area[::-1].astype("int32"), np.linspace(1, 2, 120)
    swaps = {"outcome": data.y + 1, "weight": weight, "x": x, "unit_area": area}
    if way == "copy":
        model = model.copy()
    if way == "do":
        swaps.pop("outcome")
        model = pm.do(model, swaps)
        swaps = {"outcome": data.y + 1}
    density = model.compile_logp(model["y"], mode="FAST_COMPILE")
    pm.set_data(swaps, model=model)
    expected = stats.norm.logpdf(data.y + 1, x @ beta + nu[area], sigma / np.sqrt(weight))
    assert density(point) == pytest.approx(expected.sum())


@pytest.mark.parametrize("rewrites", ["fast_compile", "fast_run"])
def test_set_data_on_a_snapshot_reaches_the_next_function(rewrites):
    model = sa.models.scott_smith(plain_survey(120, 8))
    (sigma,) = model.replace_rvs_by_values([model["sigma"]])
    z = model.rvs_to_values[model["sigma"]]
    pm.set_data({"variance_guess": 9.0}, model=model)
    function = pytensor.function([z], sigma, mode=pytensor.Mode("py", rewrites))
    assert function(0.0) == pytest.approx(3)


def test_a_single_slope_has_a_starting_point():
    model = sa.models.unequal_means(plain_survey(120, 8), covariates=True)
    assert model.initial_point()["slope_reparameterised__"] == pytest.approx([0], abs=1e-6)
