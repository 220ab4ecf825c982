"""Fits saved in format 1, in today's layout. Their draws are kept as they are.

There `crossed` had columns, cells and classes of the score in place of terms, and no population of
its own. The terms are tabulated from those, and the population is estimated from the saved data.
"""

import json
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from ...data.arrays import Array
from ...data.guards import TINY
from ...data.prepared.packing import pack, unpack
from ...data.prepared.survey import SurveyData
from ..multilevel.design import Effect, MultilevelDesign
from ..population.choice import population_of
from ..population.estimated import EstimatedPopulation, target_units
from ..prediction import Predictor, predictor_for
from ..specification import Specification
from ..terms.base import Scale, indicators

_GONE = dict.fromkeys(("CrossedDesign", "Rows", "Columns", "Smooth"), SimpleNamespace)


def _bases(old: Any, rows: Any) -> dict[str, sparse.csr_array]:
    """The columns that all areas share, and the score, at the sample's or the target's rows."""
    standard = (rows.x - old.columns.centre) / old.columns.spread
    ones = np.ones((len(standard), 1))
    linear, smooth = [ones], [ones[:, :0]]
    for covariate, raw, scaled in zip(old.columns.covariates, rows.x.T, standard.T, strict=True):
        size = len(covariate.levels)
        linear.append(indicators(raw.astype(int), size) if size else scaled[:, None])
    for spline in old.columns.smooths:
        x = standard[:, [spline.column]]
        smooth.append(np.hstack([ones, x, np.maximum(x - spline.knots, 0)]) @ spline.mix)
    blocks = {"beta": linear, "smooth": smooth, "score": [rows.score[:, None]]}
    blocks["stratum_effect"] = [indicators(rows.cell, len(old.cells) + 1)[:, :-1]]
    return {k: sparse.hstack([*map(sparse.csr_array, block)], "csr") for k, block in blocks.items()}


def _design(data: SurveyData, old: Any, drawn: Any) -> MultilevelDesign:
    population, weights = population_of(data), target_units(data).weights
    pattern: Array = np.arange(len(weights))
    if isinstance(population, EstimatedPopulation):
        pattern = population.pattern
    # A pattern of covariates gets the mean of its rows in the target.
    shares = weights / np.bincount(pattern, weights)[pattern]
    average = sparse.csr_array(indicators(pattern, pattern.max() + 1).T * shares)
    cell = np.arange(len(population.area)) % average.shape[0]
    rows, area = np.append(np.arange(data.n), data.n + cell), np.append(data.area, population.area)
    sample, target = _bases(old, old.sample), _bases(old, old.target)
    stacked = {
        name: sparse.vstack([sample[name], average @ target[name]], "csr") for name in sample
    }
    tables = {name: (table, rows) for name, table in stacked.items()}
    tables["nu"] = indicators(np.arange(len(data.areas)), len(data.areas)), area
    slopes = indicators(area, len(data.areas)) * stacked["score"].toarray()[rows]
    tables["slope"] = sparse.csr_array(slopes), np.arange(len(rows))
    effects = tuple(
        Effect(name, "", "", (), Scale(1.0), table, at, np.ones(0))
        for name, (table, at) in tables.items()
        if name in drawn
    )
    member = np.append(old.sample.member, np.round(average @ old.target.member)[cell])
    return MultilevelDesign(
        old.family,
        old.centre,
        old.scale,
        effects,
        population,
        np.ones(data.n),
        member.astype(np.int8),
        old.precision,
        np.zeros(1),
    )


def _matching_bias(model: Predictor) -> Array:
    """The selection bias with which the estimated population gives the saved means in each draw."""
    data, bias = model.data, model.draws["selection_bias"]
    groups = sparse.csr_array(indicators(model.population.area, len(data.areas)).T)
    rest = model.sizes() - data.area_counts
    seen = np.bincount(data.area, data.y, len(data.areas))
    wanted = (model.sizes() * model.draws["area_mean"] - seen) / rest.clip(1)
    model, unit = model.ready(), model.specification.design.unit

    def means(at: Array) -> Array:
        chunks = replace(model, draws={**model.draws, "selection_bias": at}).chunks(groups.shape[1])
        return np.concatenate([chunk.cell_sums(groups)[1] for chunk in chunks])

    for _ in range(1 if model.family.is_linear else 2):
        found = means(bias)
        step = (wanted - found) / ((means(bias + 1e-3 * unit) - found) * 1e3 + TINY)
        bias = bias + unit * step.clip(-1, 1) * (rest >= 1)
    return bias


def contents(idata: xr.DataTree) -> tuple[Any, Specification]:
    """The prepared data, and the specification under its old name."""
    found = unpack(idata.children["prepared_data"], Anatomy=Specification, **_GONE)
    data, specification = found.values()
    return data, specification


def migrated(idata: xr.DataTree) -> xr.DataTree:
    """A copy in format 2."""
    data, specification = contents(idata)
    result = idata.copy()
    if specification.kind == "crossed":
        posterior = idata["posterior"].to_dataset()
        design = _design(data, specification.design, posterior)
        specification, means = design.specification(), posterior["area_mean"]
        posterior["selection_bias"] = posterior.get("departure", 0 * means)
        benchmarked = "benchmark" in json.loads(idata.attrs["settings"])
        if isinstance(design.population, EstimatedPopulation) and not benchmarked:
            draws = {str(k): v.values.reshape(-1, *v.shape[2:]) for k, v in posterior.items()}
            model = replace(predictor_for(data, specification, draws), follows_rows=True)
            bias = _matching_bias(model)
            posterior["selection_bias"] = means.dims, bias.reshape(means.shape)
        if "evenness" in posterior:
            posterior["evenness"] = posterior["evenness"].assign_attrs(sampled=0)
        result["posterior"] = posterior
    result["prepared_data"] = pack({"data": data, "specification": specification})
    result.attrs = {**idata.attrs, "smallarea_format": 2}
    return result
