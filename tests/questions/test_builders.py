"""Each family's builder, and the waves', against the sampler that stands in for NUTS."""

import numpy as np
import pymc as pm
import pytest

import smallarea as sa
from support import VIEWS, asked, assert_same_posterior, polled, quiet_fit

PEOPLE, SAMPLE = asked(volunteers=400)
SAMPLE = SAMPLE.assign(day=(SAMPLE.index % 9) ** 2, n=1 + SAMPLE.index % 2)
SAMPLE["vote"] = SAMPLE["party"].mask((SAMPLE["party"] == "red") & (SAMPLE["area"] < 2), "blue")
SAMPLE["stands"] = SAMPLE["area"] >= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "family"),
    [
        pytest.param(
            {"outcome": "view", "outcome_levels": VIEWS}, "ordinal", marks=pytest.mark.exhaustive
        ),
        ({"outcome": "party", "frequency": "n"}, "categorical"),
        pytest.param(
            {"outcome": "cases", "exposure": "years"}, "count", marks=pytest.mark.exhaustive
        ),
        pytest.param({"outcome": "spent"}, "hurdle", marks=pytest.mark.exhaustive),
        pytest.param({"wave": "day"}, "binary", marks=pytest.mark.exhaustive),
        pytest.param(
            {"outcome": "vote", "available": {"red": "stands"}},
            "categorical",
            marks=pytest.mark.exhaustive,
        ),
    ],
    ids=["ordinal", "categorical", "count", "hurdle", "waves", "available"],
)
def test_it_agrees_with_nuts_on_its_builder(given, family):
    data = polled(PEOPLE, SAMPLE, **given)
    model = sa.models.crossed(data, family=family)
    ours, nuts = (quiet_fit(data, model, sampler=sampler) for sampler in ("gibbs", "nuts"))
    assert_same_posterior(ours, nuts, sorted(ours["posterior"].data_vars))
    # NUTS ran on sufficient statistics, so the builder's own outcome is checked apart.
    point = {name: ours["posterior"][name].values[0, 0] for name in map(str, model.free_RVs)}
    density = observed_density(model, point) / data.counts
    np.testing.assert_allclose(
        density, sa.log_likelihood(ours, draws=1)["log_likelihood"]["y"][0, 0], atol=1e-5
    )


def observed_density(model, point):
    observed = model["y"]
    density = pm.logp(observed, model.rvs_to_values[observed])
    return density.eval(
        {model[name]: value for name, value in point.items()},
        mode="FAST_COMPILE",
        on_unused_input="ignore",
    )
