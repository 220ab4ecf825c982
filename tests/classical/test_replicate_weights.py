"""The bootstrap keeps the whole variance that a reference's replicate weights declare."""

import numpy as np
import pytest

import smallarea as sa
from support import population, prepared, samples


def jackknifed(weighting):
    sample, reference = samples(population(), reference=60)
    jackknife = {f"r{k}": reference["weight"] * (np.arange(60) != k) * 60 / 59 for k in range(60)}
    design = {"replicate_weights": list(jackknife), "replicate_scale": 59 / 60}
    return prepared(sample, reference.assign(**jackknife), weighting=weighting, **design)


def test_the_bootstrap_matches_the_formula():
    # The imputed mean does not use the sample's weights, so there need be none to refit.
    data = jackknifed("none")
    formula, bootstrap = (
        sa.direct(data, "imputed", by="all", variance=how, replicates=1000)["se"].item()
        for how in ("analytic", "bootstrap")
    )
    assert bootstrap == pytest.approx(formula, rel=3.5 / np.sqrt(2000))


@pytest.mark.filterwarnings("error:The weights or the model could not be refitted")
def test_propensities_can_be_refitted_to_draws_from_replicate_weights():
    table = sa.direct(jackknifed("ipw"), "imputed", by="all", variance="bootstrap", replicates=50)
    assert table["se"].item() > 0
