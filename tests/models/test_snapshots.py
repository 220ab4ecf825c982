"""What keeps a builder's graph small under plain PyMC, and leaves its meaning alone."""

import numpy as np
import pymc as pm
import pytest
from pytensor.graph import rewrite_graph
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.sharedvar import TensorSharedVariable

import smallarea as sa
from smallarea.models.parts.snapshots import live
from support import plain_survey


@pytest.mark.parametrize("name", ["bhf", "spatial_robust", "crossed"])
def test_the_density_reads_only_the_outcome_until_fit_puts_the_rest_back(name):
    def shared(graphs):
        return [v for v in graph_inputs(graphs) if isinstance(v, TensorSharedVariable)]

    model = getattr(sa.models, name)(plain_survey(120, 8))
    graphs = [rewrite_graph(model.logp()), *model.replace_rvs_by_values(model.free_RVs)]
    assert [v.name.removeprefix("data.") for v in shared(graphs)] == ["outcome"]
    assert len(shared(live(graphs))) > 10


def test_set_data_reaches_the_next_function():
    data = plain_survey(120, 8)
    model = sa.models.scott_smith(data)
    point = model.initial_point()
    pm.set_data({"outcome": data.y + 1, "weight": 2 * data.adjusted_weights}, model=model)
    found = model.compile_logp(model["y"], mode="FAST_COMPILE")(point)
    graphs = model.replace_rvs_by_values([model["mu"], model["sigma"]])
    mu, sigma = model.compile_fn(graphs, inputs=model.value_vars, mode="FAST_COMPILE")(point)
    law = pm.Normal.dist(mu[data.stratum], sigma / np.sqrt(2 * data.adjusted_weights))
    assert found == pytest.approx(pm.logp(law, data.y + 1).sum().eval(mode="FAST_COMPILE"))


def test_a_single_slope_has_a_starting_point():
    model = sa.models.unequal_means(plain_survey(120, 8), covariates=True)
    assert model.initial_point()["slope_reparameterised__"] == pytest.approx([0], abs=1e-6)
