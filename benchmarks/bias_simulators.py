"""Surveys whose bias is drawn from its prior, written from the manual's equations."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, logit
from simulators import Case, crossed

import smallarea as sa
from smallarea.data.checking.questions import Check
from smallarea.data.population.reference import Design, Units

REFERENCE, QUESTIONS = 300, 4
SHARED_RMS, AREA_RMS = 0.5, 0.2


def scales(rms: float, spread: float, rng: Generator, questions: int = 1) -> np.ndarray:
    """One survey's scale for each of its questions."""
    logs = spread * rng.normal() + 0.3 * rng.normal(size=questions)
    return rms * np.exp(logs - spread**2 - 0.3**2)


def _truth(means: np.ndarray, shared: float, area: float) -> dict[str, Any]:
    return {
        "true_mean": means[0],
        "true_difference": means[1] - means[2],
        "shared_scale": shared,
        "own_scale": area,
    }


def on_crossed(family: str, evidence: str, rng: Generator) -> Case:
    """The volunteers come from the prior of `crossed`, and the others differ by the bias."""
    case = crossed(rng, family)
    data, design = case.data, case.options["design"]
    cells, areas = design.population, len(data.areas)
    predictor = design.centre + rng.normal(0, design.selection_scale)[cells.area]
    for effect in design.effects:
        predictor += (effect.table @ case.truth[effect.name])[effect.rows[data.n :]]
    shared, area = scales(SHARED_RMS, 0.4, rng, 1 + QUESTIONS), scales(AREA_RMS, 0.4, rng)[0]
    bias = rng.normal(0, shared[0]) + rng.normal(0, area, areas)
    cell = np.repeat(np.arange(len(predictor)), np.round(cells.sizes).astype(int))
    place = cells.area[cell]
    if family == "binary":
        share = np.bincount(place, expit(predictor[cell])) / np.bincount(place)
        rest = 1.0 * (rng.random(len(cell)) < expit(logit(share) - bias)[place])
    else:
        rest = rng.normal(predictor[cell] - 0.55 * data.y.std() * bias[place], case.truth["sigma"])
    y, place = np.append(data.y, rest), np.append(data.area, place)
    # Left to its default, the fit would lower these scales where the covariate is strong.
    options = case.options | {"bias": (SHARED_RMS, AREA_RMS)}
    if evidence == "benchmark":
        options["benchmark"] = y.mean()
    if evidence == "reference":
        rows, x = rng.choice(len(y), REFERENCE), np.vstack([data.x, cells.x[cell, :1]])
        weights = np.full(REFERENCE, len(y) / REFERENCE)
        data = replace(
            data, reference=Units(x[rows], weights, place[rows], y[rows], None, Design())
        )
    if evidence == "checks":
        answers = rng.normal(0.55 * rng.normal(0, shared[1:, None]), 1, (QUESTIONS, data.n))
        others = rng.normal(0, (len(y) - data.n) ** 0.5, QUESTIONS)
        known = (answers.sum(axis=1) + others) / len(y)
        data = replace(data, checks=tuple(map(Check, "abcd", answers, known)))
    if np.ptp(data.y) == 0:
        raise sa.DataError("The outcome does not vary.")
    return Case(data, _truth(np.bincount(place, y) / np.bincount(place), shared[0], area), options)


def with_previous(combined: bool, rng: Generator, areas: int = 12, each: int = 150) -> Case:
    """The truth comes from the previous values, and the volunteers differ from it by the bias."""
    before, size = np.linspace(-1.2, 0.8, areas), 100_000
    centred = before - before.mean()
    shared, area = scales(SHARED_RMS, 0.4, rng, 1 + QUESTIONS), scales(AREA_RMS, 0.4, rng)[0]
    change, slope, own = (scales(rms, 0.5, rng)[0] for rms in (0.25, 0.1, 0.17))
    truth = before + rng.normal(0, change) + rng.normal(0, slope) * centred
    truth += rng.normal(0, own, areas)
    bias = rng.normal(0, shared[0]) + rng.normal(0, scales(0.4, 0.4, rng)[0]) * centred
    bias += rng.normal(0, area, areas)
    sample = pd.DataFrame({"area": np.repeat(np.arange(areas), each)})
    sample["y"] = rng.random(len(sample)) < expit(truth + bias)[sample["area"]]
    table = pd.DataFrame({"area": range(areas), "size": size, "before": expit(before)})
    means = sample.groupby("area")["y"].sum().to_numpy() + rng.binomial(size - each, expit(truth))
    means, more, options = means / size, dict[str, Any](), dict[str, Any]()
    if combined:
        reference = pd.DataFrame({"area": rng.integers(areas, size=REFERENCE)})
        reference["y"] = rng.random(REFERENCE) < means[reference["area"]]
        for name, scale in zip("abcd", shared[1:], strict=True):
            sample[name] = rng.random(len(sample)) < expit(rng.normal(0, scale))
        more = {"reference": reference.assign(weight=size * areas / REFERENCE)}
        more |= {"reference_weights": "weight", "checks": dict.fromkeys("abcd", 0.5)}
        options = {"benchmark": rng.normal(means.mean(), 0.02), "benchmark_se": 0.02}
    columns = {"outcome": "y", "area": "area", "previous": "before", "random_seed": 1}
    data = sa.prepare(sample, population=table, **columns, **more)
    return Case(data, _truth(means, shared[0], area), options)


BIAS_SIMULATORS: dict[str, Callable[[Generator], Case]] = {
    "crossed:bias": partial(on_crossed, "normal", ""),
    "crossed:benchmark": partial(on_crossed, "binary", "benchmark"),
    "crossed:reference": partial(on_crossed, "normal", "reference"),
    "crossed:checks": partial(on_crossed, "normal", "checks"),
    "crossed:previous": partial(with_previous, False),
    "crossed:all-four": partial(with_previous, True),
}
