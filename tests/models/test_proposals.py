"""The scales' Metropolis proposals, on a known target with a small second mode."""

import numpy as np
import pytest
from scipy.special import logsumexp

from smallarea.models.samplers.copula import proposal

CHAINS = 20_000
SHARE = 0.02
MODES = np.array([[0.0] * 7, [-5.0, 2.5, 0, 0, 0, 0, 0]])


def log_density(white):
    squares = ((white[:, None] - MODES) ** 2).sum(axis=2)
    return logsumexp(-squares / 2, b=[1 - SHARE, SHARE], axis=1)


def moved(white, steps, step, rng):
    for _ in range(steps):
        proposed, hastings = proposal(white, step, rng)
        ratio = log_density(proposed) - log_density(white) + hastings
        accepted = ratio > np.log(rng.random(len(white)))
        white = np.where(accepted[:, None], proposed, white)
    return white


@pytest.mark.parametrize("step", [0.5, 1.0])
def test_exact_draws_stay_exact(step):
    rng = np.random.default_rng(1)
    start = MODES[rng.binomial(1, SHARE, CHAINS)] + rng.standard_normal((CHAINS, 7))
    white = moved(start, 60, step, rng)
    for power, expected in [(1, SHARE * MODES[1]), (2, 1 + SHARE * MODES[1] ** 2)]:
        values = white**power
        error = values.std(axis=0) / np.sqrt(CHAINS)
        assert (np.abs(values.mean(axis=0) - expected) < 4 * error).all()


def test_most_chains_leave_a_mode_that_the_copula_misses():
    rng = np.random.default_rng(1)
    white = moved(MODES[1] + rng.standard_normal((2000, 7)), 200, 1.0, rng)
    # With short steps in all scores at once, over a third would stay.
    assert (white[:, 0] < -2.5).mean() < 0.2


def test_a_model_may_have_no_unknown_scale():
    rng = np.random.default_rng(1)
    for _ in range(30):
        white, hastings = proposal(np.empty((4, 0)), 1.0, rng)
        assert white.shape == (4, 0)
        assert (hastings == 0).all()
