"""Large runs: what they keep, what they are said to need, and what is refused."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from smallarea.data.weighting.neighbors import Graph
from smallarea.models import finishing, memory
from smallarea.models.arguments import Arguments
from smallarea.models.bias import unobserved
from smallarea.models.builders.crossed import crossed_design
from smallarea.models.prediction import multilevel
from smallarea.models.request import Request
from smallarea.models.result import Result
from smallarea.models.samplers import warm_up
from smallarea.models.saving import storage
from smallarea.models.terms import Interaction, RandomWalk, icar
from support import asked, polled, short_fit

PEOPLE, SAMPLE = asked()
DATA = polled(PEOPLE, SAMPLE)


def in_waves(waves, outcome="y"):
    return polled(
        PEOPLE, SAMPLE.assign(day=np.arange(len(SAMPLE)) % waves), outcome=outcome, wave="day"
    )


def test_the_sparse_solver_finds_a_grids_modes(monkeypatch):
    """A grid's Laplacian has products of cosines as its eigenvectors."""
    monkeypatch.setattr(icar, "MOST_MODES", 30)
    height, width = 17, 23
    place = np.arange(height * width).reshape(height, width)
    pairs = [(place[:-1], place[1:]), (place[:, :-1], place[:, 1:])]
    edges = np.vstack([np.column_stack([low.ravel(), high.ravel()]) for low, high in pairs])
    angles = [np.pi * np.arange(size) / size for size in (height, width)]
    values = np.add.outer(*(2 - 2 * np.cos(angle) for angle in angles)).ravel()
    vectors = np.kron(*(np.cos(np.outer(np.arange(len(a)) + 0.5, a)) for a in angles))
    kept = np.argsort(values)[1:31]
    modes = (vectors / np.linalg.norm(vectors, axis=0))[:, kept] / np.sqrt(values[kept])
    expected = modes @ modes.T
    expected /= np.exp(np.log(expected.diagonal()).mean())
    found = icar.map_modes(Graph(place.size, edges))
    np.testing.assert_allclose((found @ found.T).toarray(), expected, atol=1e-6)


def test_the_areas_walks_are_their_interaction_with_the_waves():
    written_out = Interaction("area", RandomWalk("wave"), name="again")
    effects = {e.name: e for e in crossed_design(in_waves(12), terms=[written_out]).effects}
    walks, again = effects["area_wave_step"], effects["again"]
    np.testing.assert_allclose(walks.table.toarray(), again.table.toarray())
    assert walks.labels == again.labels
    assert walks.table.picks.nnz == 6 * 12


def test_categories_share_the_walks_in_memory_and_in_a_file(tmp_path):
    fit = short_fit(in_waves(40, "party"), draws=5, tune=5)
    sa.save(fit, tmp_path / "fit.nc")
    loaded = sa.load(tmp_path / "fit.nc")
    first, second = (
        next(effect for effect in part.effects if effect.name.startswith("area_wave_step"))
        for part in Result.of(loaded).specification.design.parts
    )
    assert np.shares_memory(first.table.block, second.table.block)
    assert np.shares_memory(first.rows, second.rows)
    pd.testing.assert_frame_equal(*(sa.indicators(one, by="old") for one in (fit, loaded)))


def test_a_large_fit_goes_straight_to_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_LARGE", 0)
    fit = short_fit(DATA, draws=5, tune=5)
    sa.save(fit, tmp_path / "fit.nc")
    assert sa.load(tmp_path / "fit.nc").equals(fit)


@pytest.mark.parametrize("outcome", ["y", "party"])
def test_the_cells_sums_do_not_depend_on_their_pieces_or_much_on_their_precision(
    monkeypatch, outcome
):
    fit = short_fit(polled(PEOPLE, SAMPLE, outcome=outcome), draws=8, tune=20)
    predictor = Result.of(fit).predictor
    counts = predictor.cell_counts().reshape(6, 2)
    shares = predictor.cell_moments()[0]
    expected = (shares.reshape(-1, 16, 6, 2) * counts).sum(axis=3) / counts.sum(axis=1)
    monkeypatch.setattr(multilevel, "_PIECE_VALUES", 16 * 5)
    for is_then_drawn, error in ((False, 1e-14), (True, 1e-6)):
        found = type(predictor)(**vars(predictor) | {"is_then_drawn": is_then_drawn}).area_moments()
        means = found["mean"].reshape(16, 6, -1).transpose(2, 0, 1)
        np.testing.assert_allclose(means, expected, rtol=0, atol=error)


def test_the_bias_in_blocks_of_draws_is_that_of_all_at_once(monkeypatch):
    table = pd.DataFrame({"area": range(6), "before": np.linspace(0.3, 0.6, 6)})
    data = polled(PEOPLE, SAMPLE, area_table=table, previous="before")
    whole = short_fit(data, draws=1000, tune=30)["total_error"]
    monkeypatch.setattr(unobserved, "_BLOCK_VALUES", 6 * 300)
    blocks = short_fit(data, draws=1000, tune=30)["total_error"]
    np.testing.assert_allclose(blocks["correction"], whole["correction"], atol=1e-6)
    of_model, of_bias = slice(0, 2), slice(2, 4)
    np.testing.assert_allclose(
        blocks["variance"][of_model], whole["variance"][of_model], atol=1e-12
    )
    # Two estimates of a variance from 2,000 draws with a kurtosis of about 6.
    error = np.sqrt(2 * 5 / 2000)
    np.testing.assert_allclose(
        blocks["variance"][of_bias], whole["variance"][of_bias], rtol=4 * error
    )


def test_warm_up_ends_once_the_proposals_are_good_and_more_tuning_lengthens_it(monkeypatch):
    lengths, run = [], warm_up._run_window

    def counted(posterior, tuning, steps, *rest):
        lengths.append(steps)
        return run(posterior, tuning, steps, *rest)

    monkeypatch.setattr(warm_up, "_run_window", counted)
    totals = []
    for tune in (60, 500, 1000):
        lengths.clear()
        short_fit(DATA, draws=4, chains=4, tune=tune, cores=1)
        totals.append(sum(lengths))
    assert totals == [60, 150, 300]


def needed(data, **arguments):
    return memory.needed([Request.checked(data, Arguments(**arguments)).footprint])


@pytest.mark.parametrize(("outcome", "waves"), [("y", 1), ("party", 1), ("y", 10)])
def test_what_a_draw_is_said_to_keep_is_what_a_fit_holds(outcome, waves):
    data = in_waves(waves, outcome) if waves > 1 else polled(PEOPLE, SAMPLE, outcome=outcome)
    fit = short_fit(data, draws=50, tune=10)
    held = sum(
        v.nbytes
        for group in ("posterior", "total_error")
        for v in fit[group].values()
        if "draw" in v.dims
    )
    assert Request.checked(data, Arguments()).footprint.kept == pytest.approx(held / 100, rel=0.15)


def test_draws_that_cannot_fit_are_refused_with_a_number_that_can(monkeypatch):
    monkeypatch.setenv("SMALLAREA_MEMORY_GB", "2")
    words = r"4 chains of 10,000,000 draws, for 6 areas of 'area' by 3 answers of 'party'.*2\.0 GB"
    data = polled(PEOPLE, SAMPLE, outcome="party")
    with pytest.raises(sa.DataError, match=words) as refusal:
        sa.fit(data, draws=10**7)
    draws = int(re.search(r"draws=(\d+)", str(refusal.value))[1])
    assert 1.5e9 < needed(data, draws=draws) < 2e9


def test_outcomes_that_fit_only_one_at_a_time_are_refused(monkeypatch):
    monkeypatch.setenv("SMALLAREA_MEMORY_GB", str(1.2 * needed(DATA, draws=10**6) / 1e9))
    with pytest.raises(sa.DataError, match="and 1 more outcome, would not fit"):
        sa.fit(polled(PEOPLE, SAMPLE, outcome=["y", "spent"]), draws=10**6)


def test_a_capacity_that_is_no_number_is_refused(monkeypatch):
    monkeypatch.setenv("SMALLAREA_MEMORY_GB", "lots")
    with pytest.raises(sa.DataError, match="SMALLAREA_MEMORY_GB is 'lots'"):
        sa.fit(DATA)


def test_memory_that_runs_out_all_the_same_ends_in_a_sentence(monkeypatch):
    monkeypatch.setattr(finishing, "_total_error", lambda *_: np.empty(2**55))
    with pytest.raises(sa.DataError, match=r"Memory ran out.*draws="):
        short_fit(DATA, draws=4, tune=4)


def test_a_limit_names_the_users_columns():
    rng = np.random.default_rng(0)
    sample = pd.DataFrame({"county": np.arange(2400) % 600, "job": rng.permutation(2400) % 400})
    sample["y"] = rng.random(2400) < 0.5
    columns = {"area": "county", "covariates": ["job"], "categorical": ["job"]}
    data = sa.prepare(sample, outcome="y", weighting="none", **columns, random_seed=1)
    with pytest.raises(sa.DataError, match=r"of 'county' \(600 levels\) by 'job' \(400 levels\)"):
        sa.fit(data, interactions=[("county", "job")])


def test_a_fit_its_summary_and_its_report_import_nothing_slow(tmp_path):
    code = (
        "import sys, smallarea as sa\n"
        "fit = sa.fit(sa.examples.schools().prepare(), draws=100, tune=20, progressbar=False)\n"
        "sa.summarize(fit)\n"
        "print(sorted(set(sys.argv[1:]) & set(sys.modules)))\n"
        "from smallarea.diagnostics.reporting.page import render\n"
        "render({'fit': fit}, cores=1)\n"
        "print(sorted(set(sys.argv[1:]) & set(sys.modules)))"
    )
    slow = [
        "pymc",
        "pytensor",
        "nutpie",
        "numba",
        "arviz_stats",
        "scipy.stats",
        "matplotlib.pyplot",
    ]
    done = subprocess.run(
        [sys.executable, "-c", code, *slow], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["[]", "[]"]
