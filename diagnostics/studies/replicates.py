"""One replicate of a study: draw the samples, apply each method, and set it beside the truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...data.errors import DataError, silenced
from ...data.preparation import prepare
from ...data.reading.labels import label_key
from ...models.compat.accessors import recorded
from ..comparison import intervals
from ..estimands import indicators
from ..summaries import interval_scores
from .methods import Method
from .sampling import WEIGHT, Sampling

type Records = list[dict[str, Any]]


@dataclass(frozen=True)
class Protocol:
    """Everything that decides a study's results, but for the number of replicates."""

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
    p, rng = protocol, np.random.default_rng([protocol.seed, number])
    sample, reference = p.sampling.draw(p.population, p.outcome, p.area, p.covariates, rng)
    seed = int(rng.integers(2**31))
    by_area = p.population.groupby(p.area or (lambda _: "all"), observed=True)[p.outcome]
    truths = {"mean": by_area.mean()}
    if p.quantile:
        truths[f"quantile {p.quantile:g}"] = by_area.quantile(p.quantile)
    arguments = {"outcome": p.outcome, "area": p.area, "covariates": p.covariates}
    arguments |= {"reference_weights": WEIGHT, "random_seed": seed}  # type: ignore[dict-item]
    if p.sampling.held_out:
        arguments["areas"] = truths["mean"].index.tolist()
    sampled = set(map(label_key, sample[p.area].unique())) if p.area else {"all"}
    records: Records = []
    for label, method in p.methods.items():
        try:
            # Samples are meant to be awkward; what matters is how the methods score.
            with silenced(), threadpool_limits(1):
                data = prepare(sample, reference, **{**arguments, **method.prepare})
                result = method.apply(data, seed, p.prob, progressbar=False, **p.fit_options)
                tables, is_fit = [intervals(result, p.prob)], not isinstance(result, pd.DataFrame)
                if p.quantile and is_fit:
                    tables.append(
                        intervals(indicators(result, "quantile", q=p.quantile, prob=p.prob))
                    )
        except DataError as error:
            records.append({"method": label, "replicate": number, "failure": str(error)})
            continue
        converged = not (is_fit and recorded(result, "problems"))
        for (estimand, truth), table in zip(truths.items(), tables, strict=False):
            keys = table.index.map(label_key)
            table = table.assign(truth=truth.rename(label_key).reindex(keys).to_numpy())
            for name, part in (
                (estimand, keys.isin(sampled)),
                (f"{estimand}, unsampled", ~keys.isin(sampled)),
            ):
                if len(own := table[part].dropna(subset="estimate")):
                    record = {
                        "method": label,
                        "estimand": name,
                        "replicate": number,
                        "converged": converged,
                    }
                    records.append(record | {"areas": len(own)} | interval_scores(own, p.prob))
    return records
