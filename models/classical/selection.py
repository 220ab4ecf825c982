"""Choose the nested-error model's covariates, by BIC or by the adaptive fence."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement
from typing import Literal

import numpy as np
import pandas as pd

from ...data.arrays import Array, Seed, checked_seed
from ...data.checking.covariates import independent_columns
from ...data.errors import DataError, check_choice, check_count, check_switch, silenced, warn_unused
from ...data.prepared.survey import SurveyData
from .unit_level import UnitLevel

MOST_CANDIDATES = 10
_RATIOS = np.append(0, np.geomspace(1e-3, 1e3, 120))
_CUTOFFS = 200


@dataclass(frozen=True)
class Selection:
    """The chosen terms, and the evidence."""

    chosen: tuple[str, ...]
    ranking: pd.DataFrame
    """Every subset, by rising BIC: terms, log_likelihood and bic."""
    cutoff: float | None = None
    """The fence's adaptive cut-off C."""
    curve: pd.DataFrame | None = None
    """For each cut-off, the subset that the bootstrap picks most often, and its share p*."""


def _candidates(
    data: SurveyData, model: UnitLevel, quadratic: bool
) -> tuple[UnitLevel, dict[str, list[int]]]:
    """The model with any squares and products added, and each candidate's columns."""
    terms, columns = data.terms, dict[str, list[int]]()
    for covariate in data.covariates:
        names = [f"{covariate.name}[{level}]" for level in covariate.levels] or [covariate.name]
        if own := [index for index, term in enumerate(terms) if term in names]:
            columns[covariate.name] = own
    numeric = [c.name for c in data.covariates if not c.levels and c.name in columns]
    within = model.design - model.means(model.design)[model.area]
    covariance = within.T @ within / np.sum(np.maximum(model.counts - 1, 0))
    for a, b in combinations_with_replacement(numeric if quadratic else [], 2):
        (i,), (j,) = columns[a], columns[b]
        design = np.column_stack([model.design, model.design[:, i] * model.design[:, j]])
        if len(independent_columns(design)) == design.shape[1]:
            # A product's area mean is not given; the pooled covariance within areas completes it.
            means = model.design_means[:, i] * model.design_means[:, j] + covariance[i, j]
            columns[f"{a}^2" if a == b else f"{a} x {b}"] = [design.shape[1] - 1]
            model = replace(
                model, design=design, design_means=np.column_stack([model.design_means, means])
            )
    if not 1 <= len(columns) <= MOST_CANDIDATES:
        raise DataError(
            f"There are {len(columns)} candidate terms. Give from 1 to {MOST_CANDIDATES}."
        )
    return model, columns


def _fit_subsets(
    model: UnitLevel, subsets: list[list[int]], exact: bool, mspe: bool
) -> tuple[Array, Array]:
    """Each subset's negative log-likelihood under ML, and its observed MSPE if that is wanted."""
    regression, n = model.regression(), len(model.y)
    whole, lack, errors = regression.statistics, [], []
    centred = replace(model, y=model.y - regression.centre)
    for columns in subsets:
        kept = np.ix_([*columns, -1], [*columns, -1])
        layer = replace(whole, c=whole.c[:, columns], within=whole.within[kept])
        ratios = np.array([layer.best_ratio(False)]) if exact else _RATIOS
        profile = layer.log_marginal(ratios, restricted=False)
        lack.append(n / 2 * (np.log(2 * np.pi / n) + 1) - profile.max())
        if mspe:
            ratio = ratios[[profile.argmax()]]
            beta = regression.scaling[:, columns] @ layer.solve(ratio)[1][0]
            errors.append(centred.observed_mspe(beta, ratio[0]))
    return np.array(lack), np.array(errors)


def _fence(lack: Array, errors: Array, sizes: Array, cutoffs: Array) -> Array:
    """The subset chosen at each cut-off: the smallest, or the best predictor, inside the fence."""
    preference = np.argsort(errors) if len(errors) else np.lexsort([lack, sizes])
    return preference[np.argmax(lack[preference] <= lack.min() + cutoffs[:, None] + 1e-9, axis=1)]


def _votes(
    model: UnitLevel, subsets: list[list[int]], cutoffs: Array, mspe: bool, draws: int, seed: Seed
) -> Array:
    """(cutoffs, subsets): how often the fence picks each subset in samples from the full model."""
    rng, full = np.random.default_rng(seed), model.eblup(restricted=False)
    sizes, votes = np.array(list(map(len, subsets))), np.zeros((len(cutoffs), len(subsets)))
    for _ in range(draws):
        lack, errors = _fit_subsets(model.simulate(full, rng)[0], subsets, False, mspe)
        votes[np.arange(len(cutoffs)), _fence(lack, errors, sizes, cutoffs)] += 1
    return votes / draws


def _first_peak(shares: Array, favourite: Array, slack: float) -> int:
    """The top of the first peak that is within `slack` of the highest.

    Later peaks only mark the loss of each real term in turn, and are often just as high.
    """
    first = np.argmax((shares > 0) & (shares >= shares.max() - slack))
    own = np.where(favourite == favourite[first], shares, 0)
    top = np.flatnonzero(own == own.max())
    return int(top[len(top) // 2])


def select_covariates(
    data: SurveyData,
    method: Literal["bic", "fence"] = "bic",
    *,
    criterion: Literal["dimension", "mspe"] = "dimension",
    quadratic: bool = False,
    replicates: int = 100,
    random_seed: Seed = 0,
) -> Selection:
    """Search every subset of the covariates in the unweighted nested-error model, fitted by ML.

    The fence (Jiang and others, 2008; Li and others, 2014) keeps the subsets whose negative
    log-likelihood is within C of the full model's. C is where a bootstrap from the full model
    agrees most on one subset; of peaks that are equal within the bootstrap's error, the first. At
    the ends the full or the empty subset always wins, so for those two BIC decides.

    Args:
        criterion: Inside the fence, take the least "dimension" or the least observed "mspe".
        quadratic: Add the numeric covariates' squares and products as candidates.
        replicates: The fence's bootstrap size.
    """
    check_choice("method", method, ["bic", "fence"])
    check_choice("criterion", criterion, ["dimension", "mspe"])
    check_count("replicates", replicates, 2)
    check_switch("quadratic", quadratic)
    if criterion != "dimension" and method == "bic":
        warn_unused("criterion", 'method="fence"')
    random_seed = checked_seed(random_seed)
    if not isinstance(data, SurveyData):
        raise DataError("Covariate selection needs one outcome's sample of units, from prepare().")
    data = data.plain("select_covariates")
    mspe = criterion == "mspe" and method == "fence"
    # Only the MSPE needs the areas' means.
    with nullcontext() if mspe else silenced():
        model = UnitLevel.of(data)
    model, columns = _candidates(data, model, quadratic)
    names = [own for size in range(len(columns) + 1) for own in combinations(columns, size)]
    subsets = [[0, *(index for name in own for index in columns[name])] for own in names]
    labels = np.array([" + ".join(own) or "(none)" for own in names])
    sizes = np.array(list(map(len, subsets)))
    lack, errors = _fit_subsets(model, subsets, True, mspe)
    bic = 2 * lack + (sizes + 2) * np.log(data.n)
    ranking = pd.DataFrame({"terms": labels, "log_likelihood": -lack, "bic": bic})
    ranking = ranking.sort_values("bic", ignore_index=True)
    if method == "bic":
        return Selection(names[bic.argmin()], ranking)

    # Finer near 0, where a weak term's peak lies however strong the other terms are.
    cutoffs = (lack[0] - lack[-1] + 1) * np.linspace(0, 1, _CUTOFFS) ** 2
    votes = _votes(model, subsets, cutoffs, mspe, replicates, random_seed)
    favourite, share = votes.argmax(axis=1), votes.max(axis=1)
    curve = pd.DataFrame(
        {"terms": labels[favourite], "share": share}, pd.Index(cutoffs, name="cutoff")
    )
    ends = (0, len(names) - 1)
    inner = np.where(np.isin(favourite, ends), 0, share)
    if not mspe and (bic.argmin() in ends or not inner.any()):
        return Selection(names[bic.argmin()], ranking, None, curve)
    # The MSPE's curve levels off, and may do so on the full subset.
    peak = _first_peak(inner, favourite, replicates**-0.5) if inner.any() else -1
    chosen = _fence(lack, errors, sizes, cutoffs[[peak]])[0]
    return Selection(names[chosen], ranking, float(cutoffs[peak]), curve)
