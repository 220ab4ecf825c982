"""Run the blocked Gibbs sampler for `pitman_yor`: start, tune and collect its chains."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.special import expit, logit

from ...data.arrays import Array
from ...data.prepared.survey import SurveyData
from ..paper.pilot import Pilot, two_component_pilot
from ..paper.sticks import settle
from ..specification import Specification
from .gibbs_kernel import Problem, State, advance
from .progress import progress
from .run import Draws, Run

_SWEEPS_PER_DRAW = 4


def pitman_yor(
    data: SurveyData,
    run: Run,
    *,
    n_clusters: int | None = None,
    theta_prior: tuple[float, float] | None = None,
    log_sigma_prior: tuple[float, float] = (0.0, np.inf),
) -> Draws:
    """Draws from the posterior of `pitman_yor`. A normal prior on log sigma makes it proper."""
    options, weights = settle(data, n_clusters, theta_prior), data.adjusted_weights
    pilot = two_component_pilot(data.y, weights, data.stratum, len(data.strata))
    spectrum, root = data.neighbors.spectrum()
    arrays = (np.array(a, order="C") for a in (data.y, weights, data.stratum, spectrum, root))
    log_sigma = float(log_sigma_prior[0]), float(log_sigma_prior[1]) ** -2
    problem = Problem(*arrays, options.theta_mean, options.theta_sd, *log_sigma)  # type: ignore[call-arg, arg-type]
    stop, total = Event(), run.chains * (run.tune + run.draws)
    with (
        progress("Sampling", total, run.progressbar) as tick,
        ThreadPoolExecutor(run.threads) as pool,
    ):
        rngs = np.random.default_rng(run.seed).spawn(run.chains)
        starts = [_start(pilot, options.clusters, rng) for rng in rngs]
        try:
            chains = list(
                pool.map(lambda s, r: _chain(problem, s, run, r, tick, stop), starts, rngs)
            )
        finally:
            stop.set()
    kept = State(*map(np.array, zip(*(state for chain in chains for state in chain), strict=True)))
    return _named(kept, 1 / spectrum[0])


def _start(pilot: Pilot, clusters: int, rng: np.random.Generator) -> State:
    """As in Appendix A, the first labels come from clustering the stratum means."""
    centres, distance = kmeans(pilot.means, min(clusters, 10, len(pilot.means)), rng=rng)
    typical = np.log(distance**2 + np.median(pilot.variance / pilot.weights))
    errors = np.array([np.log(pilot.variance) / 2, logit(2 * pilot.p), logit(pilot.gamma)])
    scales = np.array([typical, typical, np.log(pilot.means.var() + np.exp(typical)), 0])
    return State(
        errors + rng.normal(0, 0.1, 3),
        scales + rng.normal(0, 0.5, 4),
        np.array([0.25, 0.75]),
        np.zeros(1),
        np.full(clusters, 1 / clusters),
        np.zeros(clusters),
        np.zeros(len(pilot.means)),
        pilot.means.copy(),
        vq(pilot.means, centres)[0].astype(np.int64),
    )


def _chain(
    problem: Problem,
    state: State,
    run: Run,
    rng: np.random.Generator,
    tick: Callable[[], None],
    stop: Event,
) -> list[State]:
    least = np.diag([0.25, 4, 4]) / len(problem.y)
    error_steps, scale_steps = np.sqrt(4 * least), np.ones(4)
    history: list[State] = []
    for index in range(run.tune + run.draws):
        if stop.is_set():
            break
        advance(problem, state, error_steps, scale_steps, _SWEEPS_PER_DRAW, rng)
        history.append(State(*(part.copy() for part in state)))
        if index < run.tune and index % 50 == 49:
            recent = history[index // 3 :]
            covariance = np.cov([past.errors for past in recent], rowvar=False) + least / 10
            error_steps = np.ascontiguousarray(1.3 * np.linalg.cholesky(covariance))
            scale_steps = 0.05 + 2.2 * np.std([past.scales for past in recent], axis=0)
        tick()
    return history[run.tune :]


def _named(kept: State, psi_least: float) -> Draws:
    p, gamma = expit(kept.errors[:, 1]) / 2, expit(kept.errors[:, 2])
    variance = np.exp(2 * kept.errors[:, 0]) / (p + (1 - p) * gamma)
    values: dict[str, Array] = {"p": p, "gamma": gamma, "sigma": np.sqrt(variance)}
    values |= {f"rho{k + 1}": expit(kept.scales[:, k] - np.log(variance)) for k in range(3)}
    values["psi"] = psi_least + (1 - psi_least) * expit(kept.scales[:, 3])
    values |= {"delta1": kept.deltas[:, 0], "delta2": kept.deltas[:, 1], "theta": kept.theta[:, 0]}
    dims = dict.fromkeys(("stick", "atom"), ("cluster",))
    dims |= dict.fromkeys(("phi", "mu", "label"), ("stratum",))
    values |= {name: getattr(kept, name) for name in dims}
    specification = Specification("linear", "two_component", {"stratum": "mu"})
    return Draws(values, dict(dims), specification, {"cluster": np.arange(kept.stick.shape[1])})
