"""Work in threads leaves the process's warnings as they were."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from smallarea.models.samplers.chain_statistics import mcse
from support import asked, polled, short_fit


def test_nothing_ever_ignores_every_warning(monkeypatch):
    """Even for a moment, since the filters are shared with other threads. This needs no race."""
    blanket, simplefilter = [], warnings.simplefilter

    def watched(action, category=Warning, *arguments, **options):
        blanket.append(action == "ignore" and category is Warning)
        simplefilter(action, category, *arguments, **options)

    people, sample = asked()
    data = polled(people, sample)
    sa.loo(short_fit(data, draws=50, tune=30))  # Importing a library may set its filters.
    monkeypatch.setattr(warnings, "simplefilter", watched)
    idata = short_fit(data, draws=200, tune=30)
    for read in (sa.summarize, sa.indicators, sa.contrasts, sa.loo):
        read(idata)
    assert not any(blanket)


def test_a_fit_of_many_areas_says_that_it_has_not_converged():
    rng, areas = np.random.default_rng(0), 450
    sample = pd.DataFrame({"area": np.arange(2 * areas) // 2, "y": rng.random(2 * areas) < 0.4})
    sizes = pd.DataFrame({"area": range(areas), "size": 1000})
    data = sa.prepare(sample, outcome="y", area="area", population=sizes, random_seed=1)
    with pytest.warns(sa.ConvergenceWarning):
        idata = sa.fit(data, draws=100, tune=20, random_seed=1, progressbar=False)
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: mcse(idata["posterior"]["nu"].values), range(4)))
    assert warnings.filters == before
