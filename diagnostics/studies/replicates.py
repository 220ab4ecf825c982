"""One replicate of a study: draw the samples, apply each method, and set it beside the truth."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...data.errors import DataError, silenced
from ...data.preparation import prepare
from ...data.prepared.survey import SurveyData
from ...data.reading.labels import label_key
from ...models.result import Result
from ..comparison import intervals
from ..estimands import indicators
from ..summaries import interval_scores
from .methods import Method
from .sampling import WEIGHT, Sampling

type Records = list[dict[str, Any]]


@dataclass(frozen=True)
class Protocol:
    """Everything that decides a study's results, but for the number of replicates.

    Checkpoints digest these fields, and those of `Method` and `Sampling`, by name and in order.
    """

    population: pd.DataFrame
    outcome: str
    area: str | None
    covariates: Sequence[str]
    methods: Mapping[str, Method]
    sampling: Sampling
    quantile: float | None
    prob: float
    seed: int
    fit_options: Mapping[str, Any]


def run_replicate(protocol: Protocol, number: int) -> Records:
    """A record for each method and estimand. It depends only on the protocol and the number."""
    rng = np.random.default_rng([protocol.seed, number])
    sample, reference = protocol.sampling.draw(
        protocol.population, protocol.outcome, protocol.area, protocol.covariates, rng
    )
    seed = int(rng.integers(2**31))
    truths = _truths(protocol)
    arguments: dict[str, Any] = {
        "outcome": protocol.outcome,
        "area": protocol.area,
        "covariates": protocol.covariates,
        "reference_weights": WEIGHT,
        "random_seed": seed,
    }
    if protocol.sampling.held_out:
        arguments["areas"] = truths["mean"].index.tolist()
    sampled = set(map(label_key, sample[protocol.area].unique())) if protocol.area else {"all"}
    records: Records = []
    for label, method in protocol.methods.items():
        try:
            # Samples are meant to be awkward; what matters is how the methods score.
            with silenced(), threadpool_limits(1):
                data = prepare(sample, reference, **{**arguments, **method.prepare})
                tables, converged = _estimated(protocol, method, data, seed)
        except DataError as error:
            records.append({"method": label, "replicate": number, "failure": str(error)})
            continue
        for estimand, table in _beside_truth(tables, truths, sampled).items():
            record = {
                "method": label,
                "estimand": estimand,
                "replicate": number,
                "converged": converged,
                "areas": len(table),
            }
            records.append(record | interval_scores(table, protocol.prob))
    return records


def _quantile_name(quantile: float) -> str:
    return f"quantile {quantile:g}"


def _truths(protocol: Protocol) -> dict[str, pd.Series]:
    """Each estimand's value in each area of the population."""
    areas = protocol.population.groupby(protocol.area or (lambda _: "all"), observed=True)
    outcome = areas[protocol.outcome]
    truths = {"mean": outcome.mean()}
    if protocol.quantile:
        truths[_quantile_name(protocol.quantile)] = outcome.quantile(protocol.quantile)
    return truths


def _estimated(
    protocol: Protocol, method: Method, data: SurveyData, seed: int
) -> tuple[dict[str, pd.DataFrame], bool]:
    """The method's intervals for each estimand that it gives, and whether it converged."""
    prob = protocol.prob
    applied = method.apply(data, seed, prob, progressbar=False, **protocol.fit_options)
    if isinstance(applied, pd.DataFrame):
        return {"mean": intervals(applied, prob)}, True
    result = Result.of(applied)
    tables = {"mean": intervals(result, prob)}
    if protocol.quantile:
        quantiles = indicators(result, "quantile", q=protocol.quantile, prob=prob)
        tables[_quantile_name(protocol.quantile)] = intervals(quantiles)
    return tables, not result.problems


def _beside_truth(
    tables: Mapping[str, pd.DataFrame], truths: Mapping[str, pd.Series], sampled: Set[object]
) -> dict[str, pd.DataFrame]:
    """The areas that have an estimate, with their truth. Unsampled ones are scored apart."""
    parts = {}
    for estimand, table in tables.items():
        keys = table.index.map(label_key)
        table = table.assign(truth=truths[estimand].rename(label_key).reindex(keys).to_numpy())
        is_sampled = keys.isin(sampled)
        parts[estimand] = table[is_sampled].dropna(subset="estimate")
        parts[f"{estimand}, unsampled"] = table[~is_sampled].dropna(subset="estimate")
    return {name: part for name, part in parts.items() if len(part)}
