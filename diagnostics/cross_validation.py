"""`cross_validate`: predict whole areas that were held out, and score that by their own samples."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm
from threadpoolctl import threadpool_limits

from ..data.arrays import Array, Seed, resolve_seed
from ..data.errors import DataError, check_count, check_probability, count, silenced, some, warn
from ..data.prepared.base import Prepared, check_prepared
from ..data.prepared.outcomes import ByOutcome
from ..models.arguments import Arguments
from ..models.estimates.base import Axes
from ..models.fitting import fit_one
from ..models.request import Request
from ..models.samplers.convergence import ConvergenceWarning
from ..models.samplers.progress import progress
from .direct_estimates import direct_comparison, direct_table
from .studies.executors import completed

type Candidate = Prepared | tuple[Prepared, Mapping[str, Any]]

_TOLERANCE = 1.5
"""Intervals are called calibrated only if errors so many times theirs can be ruled out."""
_LEAST_AREAS = 4


@dataclass(frozen=True)
class _Specification:
    """The data as its model reads them, and the arguments of `fit`."""

    data: Prepared
    arguments: Arguments


def _checked(name: str, candidate: Candidate, shared: Mapping[str, Any]) -> _Specification:
    is_pair = isinstance(candidate, tuple) and len(candidate) == 2
    data, options = candidate if isinstance(candidate, tuple) and is_pair else (candidate, {})
    try:
        check_prepared(data)
        assert isinstance(data, Prepared)
        if not isinstance(options, Mapping):
            raise DataError('Give the arguments of fit by name, as in (data, {"model": "bhf"}).')
        arguments = Arguments.from_keywords({**shared, **options, "progressbar": False})
        if not (
            arguments.model is None or isinstance(arguments.model, str) or callable(arguments.model)
        ):
            raise DataError(
                "A built model holds every area's data. Give the function that builds it."
            )
        return _Specification(Request.checked(data, arguments).data, arguments)
    except DataError as error:
        raise DataError(f"{name!r}: {error}") from None


def _sample_means(data: Prepared) -> pd.Series:
    return pd.Series(data.sample_means.ravel(), Axes(data.areas, data.layers).index).dropna()


def _targets(specifications: Mapping[str, _Specification]) -> pd.DataFrame:
    """The first one's direct estimates, wherever they have an error."""
    first, *others = specifications
    data = specifications[first].data
    table = direct_table(data).dropna(subset=["direct", "smoothed"])
    means = _sample_means(data)
    for name in others:
        theirs = _sample_means(specifications[name].data)
        if set(theirs.index) != set(means.index) or not np.allclose(theirs[means.index], means):
            raise DataError(
                f"{name!r} and {first!r} differ in their samples, outcomes or areas, so their "
                "scores cannot be compared. Prepare both from the same complete rows."
            )
    return table


def _folds(targets: pd.DataFrame, folds: int, seed: int) -> pd.Series:
    """Each area's. Areas of like precision are dealt among the folds."""
    variances = targets["usual"].groupby(level="area", sort=False).mean()
    if len(variances) < max(folds, _LEAST_AREAS):
        raise DataError(
            f"Only {count(len(variances), 'area')} can be scored. Cross-validation needs at least "
            f"{_LEAST_AREAS}, and no fewer than folds= ({folds})."
        )
    rounds = np.tile(np.arange(folds), (-(-len(variances) // folds), 1))
    dealt = np.random.default_rng(seed).permuted(rounds, axis=1).ravel()
    return pd.Series(dealt[: len(variances)], variances.sort_values(kind="stable").index)


def _predicted(
    specification: _Specification, areas: pd.Index, seed: int
) -> tuple[pd.DataFrame, bool]:
    """The areas' pm and psd from a fit without them, and whether it converged."""
    data = specification.data
    rest = data.without_areas(pd.Index(data.areas).get_indexer(areas))
    with silenced(), threadpool_limits(1):
        fit = fit_one(rest, replace(specification.arguments, random_seed=seed))
        table = direct_comparison(fit)[["pm", "psd"]]
    return table[table.index.isin(areas, level="area")], fit.attrs["problems"] == "[]"


def _mean_and_error(values: pd.Series, weights: pd.Series) -> tuple[float, float]:
    """An area's waves and categories err together, so the standard error is between areas."""
    mean = float(np.average(values, weights=weights))
    by_area: Array = (weights * (values - mean)).groupby(level="area").sum().to_numpy()
    return mean, float(np.sqrt(len(by_area)) * by_area.std(ddof=1) / weights.sum())


def _calibration(losses: pd.Series, claimed: pd.Series, weights: pd.Series) -> tuple[float, str]:
    """The errors' size over the one that the intervals claim, and what that shows."""
    excess, error = _mean_and_error(losses - claimed, weights)
    variance = np.average(claimed, weights=weights)
    ratio = np.sqrt(max(1 + excess / variance, 0))
    if excess > 2 * error:
        return ratio, "too narrow"
    if excess < -2 * error:
        return ratio, "too wide"
    is_close = 1 + (excess + 2 * error) / variance < _TOLERANCE**2
    return ratio, "calibrated" if is_close else "cannot tell"


def _scores(
    targets: pd.DataFrame, predictions: Mapping[str, pd.DataFrame], prob: float
) -> pd.DataFrame:
    errors = {name: table["pm"] - targets["direct"] for name, table in predictions.items()}
    # A held-out area's prediction is independent of its direct estimate, whose error only adds.
    losses = {name: error**2 - targets["unbiased"] for name, error in errors.items()}
    spread = np.mean([(table["psd"] ** 2).mean() for table in predictions.values()])
    # Each area counts by its precision, and alike in all its waves and categories. Its own variance
    # would not do: a sample that is all of one answer seems precise, and errs most.
    weights = 1 / (targets["usual"].groupby(level="area").transform("mean") + spread)
    best = min(losses, key=lambda name: np.average(losses[name], weights=weights))
    rows = {}
    for name, table in predictions.items():
        score, score_se = _mean_and_error(losses[name], weights)
        difference, diff_se = _mean_and_error(losses[name] - losses[best], weights)
        reach = norm.ppf((1 + prob) / 2) * np.sqrt(targets["smoothed"] + table["psd"] ** 2)
        # A squared error's variance is as the square of the error's own.
        ratio, calibration = _calibration(losses[name], table["psd"] ** 2, weights**2)
        rows[name] = {
            "score": score,
            "score_se": score_se,
            "score_diff": difference,
            "diff_se": diff_se,
            "rmse": np.sqrt(max(score, 0)),
            "coverage": (errors[name].abs() <= reach).mean(),
            "error_ratio": ratio,
            "calibration": calibration,
            "areas": len(targets.index.unique("area")),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("specification")


def cross_validate(
    specifications: Prepared | Mapping[str, Candidate],
    *,
    folds: int = 5,
    prob: float = 0.95,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    **fit_options: Any,
) -> pd.DataFrame:
    """How well each specification predicts areas that have no sample. It is fitted once a fold.

    The held-out areas are set against their direct estimates, as `direct_comparison` gives them
    for the first specification. Those share any bias of the sample, so the predictions are taken
    before its correction, and the scores say nothing of it.

    Columns:
        score, score_se: The predictions' mean squared error, less that of the direct estimates,
            and its standard error. Lower is better. Better sampled areas count for more.
        score_diff, diff_se: The score less the best one, and the standard error of that.
        rmse: The root of the score, in the outcome's units.
        coverage: How often the intervals, widened by the direct estimates' errors, hold those.
        error_ratio: The predictions' error over their own SD. It is 1 if their intervals are right.
        calibration: "too narrow" or "too wide", if that ratio is two standard errors from 1;
            "calibrated" if it is surely below 1.5 too; and otherwise "cannot tell".
        areas: How many were scored.

    Args:
        specifications: Prepared data; or by name, data or pairs of data and arguments of `fit`, as
            in {"plain": data, "more": (data, {"interactions": [("region", "educ")]})}.
        folds: Into how many parts the sampled areas are dealt.
        random_seed: Deals the areas, and seeds the fits.
        executor: Any `concurrent.futures` executor to share the fits; the result is the same.
        **fit_options: Passed to every `fit`.
    """
    check_count("folds", folds, 2)
    check_probability(prob)
    if isinstance(specifications, ByOutcome):
        raise DataError(specifications.pick_one())
    named = specifications if isinstance(specifications, Mapping) else {"fit": specifications}
    if not named:
        raise DataError(
            "There is nothing to cross-validate. Give prepared data, or several by name."
        )
    checked = {name: _checked(name, candidate, fit_options) for name, candidate in named.items()}
    targets = _targets(checked)
    seed = resolve_seed(random_seed)
    fold_of_area = _folds(targets, folds, seed)
    tasks = {
        (name, fold): partial(
            _predicted, specification, fold_of_area.index[fold_of_area == fold], seed + fold
        )
        for name, specification in checked.items()
        for fold in range(folds)
    }
    tables = {}
    unconverged = []
    with progress("Folds", len(tasks), progressbar) as tick:
        for key, (table, converged) in completed(tasks, executor):
            tables[key] = table
            if not converged:
                unconverged.append(key[0])
            tick()
    if unconverged:
        names = some(name for name in checked if name in unconverged)
        warn(
            f"{len(unconverged)} of the {len(tasks)} fits, of {names}, fell short of convergence, "
            "which adds noise to the scores. Raise draws=.",
            ConvergenceWarning,
        )
    predictions = {
        name: pd.concat([tables[name, fold] for fold in range(folds)]).reindex(targets.index)
        for name in checked
    }
    table = _scores(targets, predictions, prob)
    table.attrs["random_seed"] = seed
    return table
