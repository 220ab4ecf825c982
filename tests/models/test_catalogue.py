"""A model is known to the whole package through its one entry in the catalogue."""

import json

import numpy as np
import pymc as pm
import pytest

import smallarea as sa
from smallarea.cli import main
from smallarea.models.catalogue import MODELS, register
from smallarea.models.model import Model, Sampler
from smallarea.models.samplers.run import Draws
from smallarea.models.specification import Specification
from support import frame, quiet_fit, survey

UNITS = frame(300, 5)
UNITS["y"] = np.random.default_rng(0).normal(10 + UNITS["area"])
DATA = survey(UNITS, UNITS["y"])


def build(data, *, sd=1.0):
    with pm.Model(coords=data.coords) as model:
        means = pm.Flat("area_mean", dims="area")
        pm.Normal("y", means[data.area], sd, observed=data.y)
    return model


def draw(data, run, *, sd=1.0):
    shape = run.chains * run.draws, len(data.areas)
    errors = sd / np.sqrt(data.area_counts)
    means = np.random.default_rng(run.seed).normal(data.sample_means, errors, shape)
    return Draws({"area_mean": means}, {"area_mean": ("area",)}, Specification())


@pytest.fixture
def toy():
    sampler = Sampler("conjugate", "draws from a normal law", lambda: draw, is_independent=True)
    yield register(Model("toy", "a mean for each area", lambda: build, samplers=(sampler,)))
    del MODELS["toy"]


def test_a_registered_model_gets_a_whole_fit_and_a_report(toy, tmp_path):
    idata = quiet_fit(DATA, "toy", sd=2.0)
    assert json.loads(idata.attrs["settings"])["sampler"] == "conjugate"
    sa.save(idata, tmp_path / "fit.nc")
    idata = sa.load(tmp_path / "fit.nc")

    table, by_area = sa.summarize(idata), UNITS.groupby("area")["y"]
    errors = 2 / np.sqrt(by_area.size())
    assert ((table["pm"] - by_area.mean()).abs() < 4 * errors / np.sqrt(4000)).all()
    np.testing.assert_allclose(table["psd"], errors, rtol=4 / np.sqrt(8000))
    assert (table["total_upper"] > table["hpdi_upper"]).all()

    page = sa.report(idata, tmp_path / "report.html").read_text()
    assert "We used the model with a mean for each area." in page
    assert "4,000 draws from a normal law" in page


def test_its_options_and_its_sampler_are_checked_like_any_others(toy):
    with pytest.raises(sa.DataError, match="Did you mean 'sd'"):
        sa.fit(DATA, "toy", sdd=2.0)
    with pytest.raises(sa.DataError, match="The conjugate sampler serves toy,"):
        sa.fit(DATA, "bhf", sampler="conjugate")
    with pytest.raises(sa.DataError, match="'toy' needs the result of prepare"):
        sa.fit(sa.examples.milk(), "toy")


def test_the_command_line_knows_it(toy, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    UNITS.to_csv("units.csv")
    command = "smallarea check units.csv --outcome y --area area --model toy"
    monkeypatch.setattr("sys.argv", command.split())
    with pytest.raises(SystemExit, match="0"):
        main()
    printed = capsys.readouterr().out
    assert "toy: a mean for each area" in printed
    assert "conjugate, 4 chains" in printed


def test_the_entries_keep_their_released_fields():
    entry = sa.models.MODELS["robust_effects"]
    assert (entry.special, entry.data, entry.most_strata) == ("gibbs", "SurveyData", 150)
    assert (entry.mixture, entry.thin, entry.target_accept) == (True, 2, 0.92)
    assert sa.models.MODELS["binomial"].special is None
