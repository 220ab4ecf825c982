"""The bootstrap keeps the whole variance that a reference's replicate weights declare."""

import numpy as np
import pytest

import smallarea as sa
from support import population, prepared, samples


def test_the_bootstrap_matches_the_formula():
    sample, reference = samples(population(), reference=60)
    jackknife = {f"r{k}": reference["weight"] * (np.arange(60) != k) * 60 / 59 for k in range(60)}
    design = {"replicate_weights": list(jackknife), "replicate_scale": 59 / 60}
    data = prepared(sample, reference.assign(**jackknife), weighting="ipw", **design)
    formula, bootstrap = (
        sa.direct(data, "imputed", by="all", variance=how, replicates=1000)["se"].item()
        for how in ("analytic", "bootstrap")
    )
    assert bootstrap == pytest.approx(formula, rel=3.5 / np.sqrt(2000))
