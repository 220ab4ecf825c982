"""Coverage in two-stage samples: 3 clusters of 25 people in each of 150 areas.

Each replicate draws a new population. Run as `python benchmarks/clusters.py [REPLICATES]`.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import smallarea as sa

AREAS, SAMPLED_CLUSTERS, SAMPLED_PEOPLE, CLUSTER_SIZE = 150, 3, 25, 100
DESIGNS = {
    "3 of 100 clusters": (100, 0.0),
    "3 of 10 clusters": (10, 0.0),
    "3 of 100, towns oversampled": (100, 0.8),
}
"""The clusters in an area, and how far towns differ from villages in logits."""


def population(clusters: int, town_effect: float, rng: np.random.Generator) -> pd.DataFrame:
    """A third of the clusters are towns. The SDs are 0.4 for areas and 0.8 for clusters."""
    cluster = np.arange(AREAS * clusters).repeat(CLUSTER_SIZE)
    people = pd.DataFrame({"area": cluster // clusters, "cluster": cluster})
    people["town"] = cluster % clusters < clusters // 3
    people["old"] = rng.random(len(people)) < rng.uniform(0.2, 0.6, AREAS)[people["area"]]
    level = rng.normal(0, 0.4, AREAS)[people["area"]] + town_effect * people["town"]
    level += rng.normal(0, 0.8, AREAS * clusters)[cluster] + 0.7 * people["old"]
    return people.assign(share=rng.logistic(level) > 1.5, mean=rng.normal(level, 1.8))


def two_stage_sample(
    people: pd.DataFrame, is_stratified: bool, rng: np.random.Generator
) -> pd.DataFrame:
    """If it is stratified, each area gives two towns and one village."""
    clusters = people.drop_duplicates("cluster").sample(frac=1, random_state=rng)
    strata = clusters.groupby(["area", "town"] if is_stratified else "area")
    wanted = 1 + clusters["town"] if is_stratified else SAMPLED_CLUSTERS
    clusters["weight"] = strata["cluster"].transform("size") / wanted
    clusters["weight"] *= CLUSTER_SIZE / SAMPLED_PEOPLE
    chosen = people.merge(clusters.loc[strata.cumcount() < wanted, ["cluster", "weight"]])
    return chosen.groupby("cluster").sample(SAMPLED_PEOPLE, random_state=rng)


def scores(table: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
    """Means over the areas."""
    error = table["estimate"] - truth
    return {
        "coverage": truth.between(table["lower"], table["upper"]).mean(),
        "bias": error.mean(),
        "rmse": np.sqrt((error**2).mean()),
        "width": (table["upper"] - table["lower"]).mean(),
    }


def replicate(design: str, seed: int) -> Iterator[dict[str, object]]:
    """Each method's scores in one sample."""
    rng = np.random.default_rng(seed)
    clusters, town_effect = DESIGNS[design]
    people = population(clusters, town_effect, rng)
    sample = two_stage_sample(people, bool(town_effect), rng)
    cells = people.groupby(["area", "old"]).size().rename("size").reset_index()
    names = {"pm": "estimate", "hpdi_lower": "lower", "hpdi_upper": "upper"}
    options = {"draws": 250, "tune": 250, "random_seed": seed, "progressbar": False}
    for outcome in ("share", "mean"):
        common = {"outcome": outcome, "area": "area", "covariates": ["old"], "weights": "weight"}
        named = sa.prepare(sample, **common, population=cells, clusters="cluster")
        unnamed = sa.prepare(sample, **common, population=cells)
        smoothed = sa.direct(named, variance="smoothed").reset_index()
        areas = sa.prepare_areas(smoothed, area="area", estimate="estimate", standard_error="se")
        tables = {
            "crossed": sa.summarize(sa.fit(named, bias=0, **options)),
            "crossed, no clusters=": sa.summarize(sa.fit(unnamed, bias=0, **options)),
            "direct": sa.direct(named),
            "fay_herriot": sa.summarize(sa.fit(areas, **options)),
        }
        truth = people.groupby("area")[outcome].mean()
        for method, table in tables.items():
            keys = {"design": design, "outcome": outcome, "method": method}
            yield keys | scores(table.rename(columns=names), truth)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
    rows = [row for design in DESIGNS for seed in seeds for row in replicate(design, seed)]
    groups = pd.DataFrame(rows).groupby(["design", "outcome", "method"], sort=False)
    table = groups.mean().assign(coverage_mcse=groups["coverage"].sem())
    print(table.round(3).to_string())
