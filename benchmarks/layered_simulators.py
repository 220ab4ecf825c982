"""Biased polls of many areas, in waves or with categories, written from the manual's equations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from bias_simulators import scales
from numpy.random import Generator
from scipy.special import expit
from simulators import Case

import smallarea as sa

AREAS, SIZE, REFERENCE, BENCHMARK_SE = 200, 100_000, 1500, 0.01
TIMES, ANSWERS = np.array([0, 1, 2, 6]), np.array(["a", "b", "c"])


def _persisting(correlation: float, times: np.ndarray, size: int, rng: Generator) -> np.ndarray:
    """Standard normals, as (size, wave)."""
    matrix = correlation ** np.abs(times[:, None] - times)
    return rng.multivariate_normal(np.zeros(len(times)), matrix, size)


def _walks(scale: float, times: np.ndarray, size: int, rng: Generator) -> np.ndarray:
    """From 0 in the first wave, with a variance about their own mean of scale^2."""
    basis = np.tril(np.ones((len(times), len(times) - 1)), -1) * np.sqrt(np.diff(times))
    spread = np.sqrt(basis.var(axis=0).sum()) or 1.0
    return rng.normal(0, scale / spread, (size, len(times) - 1)) @ basis.T


def _stage(
    before: np.ndarray, times: np.ndarray, change: tuple[float, ...], rng: Generator
) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
    """One yes-or-no question's true and polled logits, as (area, wave); and the bias's scales.

    `change` has the scales of change since the previous values, if there are any.
    """
    centred = (before - before.mean())[:, None]
    shared, slope, area = (scales(rms, 0.4, rng)[0] for rms in (0.5, 0.4, 0.2))
    bias = shared * _persisting(0.99, times, 1, rng) + area * _persisting(0.88, times, AREAS, rng)
    if change:
        bias += slope * _persisting(0.99, times, 1, rng) * centred
        level, tilt, local = (scales(rms, 0.5, rng)[0] for rms in change)
        first = before[:, None] + rng.normal(0, level) + rng.normal(0, tilt) * centred
        first += rng.normal(0, local, (AREAS, 1)) + bias[:, :1]
    else:
        first = rng.normal(before.mean(), rng.rayleigh(0.5), (AREAS, 1))
    polled = first + _walks(abs(rng.normal(0, 1)), times, 1, rng)
    polled += _walks(abs(rng.normal(0, 0.25)), times, AREAS, rng)
    return polled - bias, polled, {"shared_scale": shared, "own_scale": area}


def _shares(logits: list[np.ndarray]) -> np.ndarray:
    """Each stage takes its part of what the earlier ones left."""
    left, shares = 1.0, []
    for chance in map(expit, logits):
        shares.append(left * chance)
        left = left * (1 - chance)
    return np.stack([*shares, left], axis=-1)


def _reference(shares: np.ndarray, times: np.ndarray, rng: Generator) -> pd.DataFrame:
    """A simple random sample, in the last wave."""
    area = rng.integers(AREAS, size=REFERENCE)
    answers = ANSWERS[rng.multinomial(1, shares[area, -1]).argmax(axis=1)]
    columns = {"area": area, "time": times[-1], "y": answers, "weight": AREAS * SIZE / REFERENCE}
    return pd.DataFrame(columns)


def layered(kind: str, evidence: tuple[str, ...], rng: Generator) -> Case:
    """Four waves of a yes or a no, or one wave of three answers."""
    has_waves = kind == "waves"
    times, each = (TIMES, 30) if has_waves else (TIMES[:1], 100)
    before = [np.linspace(-0.8, 1.2, AREAS)]
    if not has_waves:
        before.append(np.random.default_rng(0).normal(0.6, 0.5, AREAS))
    change: tuple[float, ...] = ()
    if "previous" in evidence:
        change = (0.25, 0.1, 0.17) if has_waves else (0.6, 0.14, 0.35)
    true, polled, drawn = zip(
        *(_stage(logits, times, change, rng) for logits in before), strict=True
    )
    seen = rng.multinomial(each, _shares(polled))
    if not has_waves and (np.diff(seen.sum(axis=(0, 1))) >= 0).any():
        raise sa.DataError("The stages follow the sample's order, which is another.")
    shares = (seen + rng.multinomial(SIZE - each, _shares(true))) / SIZE

    answers = ANSWERS[: len(before) + 1]
    rows = pd.MultiIndex.from_product([range(AREAS), times, answers], names=["area", "time", "y"])
    sample = pd.Series(seen.ravel(), rows, name="n").reset_index().query("n > 0")
    table = pd.DataFrame(_shares(before), columns=answers).assign(area=range(AREAS), size=SIZE)
    given: dict[str, Any] = {"event": "a", "wave": "time"} if has_waves else {}
    if "previous" in evidence:
        given["previous"] = "a" if has_waves else dict(zip("abc", "abc", strict=True))
    if "reference" in evidence:
        given |= {"reference": _reference(shares, times, rng), "reference_weights": "weight"}
    data = sa.prepare(
        sample, outcome="y", area="area", frequency="n", population=table, **given, random_seed=1
    )

    estimates, options = shares[..., 0] if has_waves else shares[:, 0], dict[str, Any]()
    if "benchmark" in evidence:
        known = rng.normal(estimates[:, 1].mean(), BENCHMARK_SE)
        options = {"benchmark": {1 if has_waves else "b": known}, "benchmark_se": BENCHMARK_SE}
        if not 0 < known < 1:
            raise sa.DataError("fit would refuse this benchmark.")
    truth = {
        "true_mean": estimates[0, 0],
        "true_difference": estimates[1, 0] - estimates[2, 0],
        "true_last": estimates[-1, -1],
        "true_overall": estimates[:, -1].mean(),
        "true_step": estimates[3, -1] - estimates[3, -2],
    }
    return Case(data, truth | drawn[0], options)


_EVIDENCE = {name: (name,) for name in ("previous", "benchmark", "reference")}
_EVIDENCE["all-three"] = tuple(_EVIDENCE)
LAYERED_SIMULATORS: dict[str, Callable[[Generator], Case]] = {
    f"crossed:{kind}-{name}": partial(layered, kind, evidence)
    for kind in ("waves", "categories")
    for name, evidence in _EVIDENCE.items()
}
