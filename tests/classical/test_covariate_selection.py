"""BIC and the adaptive fence, against Li and others (2014), lme4 and known truths."""

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from smallarea.models.classical.unit_level import UnitLevel

# lme4 1.1-31: BIC(lmer(corn ~ I(corn_pixels^2 / 1e4) + (1 | county), crops, REML = FALSE)), ...
BEST = {
    "corn": {
        "corn_pixels^2": 330.9289616,
        "corn_pixels": 333.0541730,
        "corn_pixels^2 + soybean_pixels^2": 334.3236540,
    },
    "soybeans": {
        "soybean_pixels": 327.8810223,
        "soybean_pixels + soybean_pixels^2": 330.9814575,
        "soybean_pixels + corn_pixels x soybean_pixels": 331.0673237,
    },
}


@pytest.mark.parametrize("crop", BEST)
def test_bic_ranks_as_published(crop):
    selection = sa.select_covariates(sa.examples.crops(crop), quadratic=True)
    assert len(selection.ranking) == 32
    assert selection.ranking["terms"][:3].tolist() == list(BEST[crop])
    np.testing.assert_allclose(selection.ranking["bic"][:3], list(BEST[crop].values()), 1e-8)
    assert selection.chosen == tuple(BEST[crop])[:1]


@pytest.mark.parametrize(("crop", "share", "last"), [("corn", 0.84, 19), ("soybeans", 0.98, 24)])
def test_the_fence_picks_as_published(crop, share, last):
    selection = sa.select_covariates(sa.examples.crops(crop), "fence", quadratic=True)
    assert selection.chosen == tuple(BEST[crop])[:1]
    assert 10 <= selection.cutoff <= last
    # Both shares come from 100 bootstrap samples.
    error = np.sqrt(2 * share * (1 - share) / 100)
    assert abs(selection.curve.loc[selection.cutoff, "share"] - share) < 3 * error


def simulate(effects, names="abc"):
    rng, area = np.random.default_rng(1), np.arange(200) % 25
    frame = pd.DataFrame({name: rng.normal(size=200) for name in names}).assign(area=area)
    means = frame.groupby("area", as_index=False).mean().assign(size=100)
    y = frame[list(names)].to_numpy() @ effects + rng.normal(size=25)[area] + rng.normal(size=200)
    return sa.prepare(
        frame.assign(y=y), outcome="y", area="area", covariates=list(names), population=means
    )


@pytest.mark.parametrize("method", ["bic", "fence"])
@pytest.mark.parametrize("effects", [(0, 0, 0), (1, 0, 0), (10, 0.5, 0), (3, 1, 0.6)])
def test_the_true_terms_are_found_however_unequal(effects, method):
    chosen = sa.select_covariates(simulate(effects), method, replicates=50).chosen
    assert chosen == tuple(name for name, effect in zip("abc", effects, strict=True) if effect)


def test_the_mspe_fence_picks_inside_the_fence():
    selection = sa.select_covariates(sa.examples.crops(), "fence", criterion="mspe", replicates=30)
    fits = selection.ranking.set_index("terms")["log_likelihood"]
    assert "corn_pixels" in selection.chosen
    assert fits[" + ".join(selection.chosen)] >= fits.max() - selection.cutoff


def test_the_observed_mspe_is_design_unbiased():
    rng, beta, ratio = np.random.default_rng(1), np.array([0.5, 1.0]), 0.3
    x = rng.normal(size=(6, 10))
    y = x**2 + rng.normal(size=(6, 1)) + rng.normal(size=x.shape)
    known, gaps = np.column_stack([np.ones(6), x.mean(axis=1)]), []
    for _ in range(2000):
        picks = rng.random(x.shape).argsort(axis=1)[:, :3]
        own_x, own_y = (np.take_along_axis(values, picks, 1).ravel() for values in (x, y))
        design = np.column_stack([np.ones(18), own_x])
        model = UnitLevel(own_y, design, np.repeat(range(6), 3), np.full(6, 10), known)
        loss = np.sum((model.best_predictor(beta, ratio) - y.mean(axis=1)) ** 2)
        gaps.append(model.observed_mspe(beta, ratio) - loss)
    assert abs(np.mean(gaps)) < 3 * np.std(gaps) / np.sqrt(len(gaps))


def test_a_factor_is_one_candidate():
    data = sa.examples.schools().prepare()
    ranking = sa.select_covariates(data).ranking.set_index("terms")
    penalty = (ranking["bic"] + 2 * ranking["log_likelihood"]) / np.log(data.n)
    assert penalty.round().to_dict() == {"(none)": 3, "meals": 4, "level": 5, "meals + level": 6}


def test_refusals():
    with pytest.raises(sa.DataError, match="14 candidate terms"):
        sa.select_covariates(simulate(np.ones(4), "abcd"), quadratic=True)
    with pytest.raises(sa.DataError, match="sample of units"):
        sa.select_covariates(sa.examples.milk())
    with pytest.raises(sa.DataError, match="bic, fence"):
        sa.select_covariates(sa.examples.crops(), "aic")
    with pytest.raises(sa.DataError, match="2 or more"):
        sa.select_covariates(sa.examples.crops(), "fence", replicates=0)
