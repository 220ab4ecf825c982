"""Compiled code serves only the model that it was compiled for."""

import sys
from importlib import metadata

import numpy as np
import pymc as pm
import pytensor
import pytest

import smallarea as sa
from smallarea.models import digests, parts
from smallarea.models.builders import robust
from smallarea.models.samplers import machine_code
from smallarea.models.specification import builder
from support import plain_survey, population, prepared, samples, short_fit

DATA = plain_survey(300, 10)


def key(data=DATA, build=sa.models.robust):
    return machine_code._path(machine_code.cache_key(build(data)))


def test_an_edited_copy_of_a_builder_is_fitted_as_written():
    @builder
    def scott_smith(data, *, priors=None):
        with parts.survey_model(data, priors) as model:
            errors = parts.normal_errors(data)
            rho = parts.prior("rho", pm.Beta.dist(9000, 1000))
            scale = errors.sigma * (rho / (1 - rho)) ** 0.5
            errors.observe(stratum=parts.iid_effects("mu", scale, errors.evidence))
        return model

    assert machine_code.cache_key(scott_smith(DATA)) is None
    for model in (scott_smith, scott_smith(DATA)):
        idata = short_fit(DATA, model)
        # The prior's SD is 0.003, and ten strata barely move it.
        assert idata["posterior"]["rho"].mean() == pytest.approx(0.9, abs=0.003)
        assert idata.attrs["model"] == "custom"


def test_other_data_with_one_graph_share_a_key():
    assert key() == key(plain_survey(500, 17, seed=3))
    first, second = (prepared(*samples(population(seed, areas=9 + seed))) for seed in (1, 2))
    assert key(first, sa.models.crossed) == key(second, sa.models.crossed)


@pytest.mark.parametrize(
    "flags", [{"numba__fastmath": False}, {"cycle_detection": "fast"}, {"floatX": "float32"}]
)
def test_the_key_covers_pytensors_flags(flags):
    model = sa.models.robust(DATA)
    usual = machine_code.cache_key(model)
    with pytensor.config.change_flags(**flags):
        assert machine_code.cache_key(model) != usual


def test_the_key_covers_our_version_and_source(monkeypatch):
    usual, version = key(), metadata.version
    monkeypatch.setattr(metadata, "version", lambda n: "99" if n == "smallarea" else version(n))
    upgraded = key()
    monkeypatch.setattr(digests, "_source", lambda: "edited")
    assert len({usual, upgraded, key()}) == 3


def test_the_key_covers_a_part_that_was_patched(monkeypatch):
    usual, scale = key(), robust.effect_scale
    monkeypatch.setattr(robust, "effect_scale", lambda *arguments: 2 * scale(*arguments))
    assert key() != usual


def test_a_fit_works_without_numbas_internals(monkeypatch):
    short_fit(DATA, "robust", draws=10)
    monkeypatch.setattr(machine_code, "_KNOWN", {})
    monkeypatch.setitem(sys.modules, "numba.core.serialize", None)
    monkeypatch.setattr(machine_code, "_loaded", None)
    assert machine_code.recall(machine_code.cache_key(sa.models.robust(DATA))) is None
    assert np.isfinite(short_fit(DATA, "robust", draws=10)["posterior"]["area_mean"]).all()
