"""Evidence that the bias's prior all but rules out, which is more often a slip than a bias."""

from collections.abc import Iterator

import numpy as np

from ...data.arrays import Array
from .checks import CheckResult
from .conditioning import Measurements
from .overshoot import overshoots
from .posterior import BiasModel, BiasPosterior
from .unobserved import Unobserved

_SAME = "are for the same question, population and units"


def _against_reference(
    reference: Measurements, survey: Unobserved, means: Array, members: Array
) -> Array:
    """In each group of areas, by how many standard errors the reference differs from the draws."""
    found = means @ reference.weights.T
    spread = survey.link.variance(found.mean(axis=0))
    inside = (reference.weights @ members.T).T > 0.999
    # Not by the spread too, or one rare answer where none is expected would outweigh the rest.
    weights = inside / reference.variances
    gaps = (reference.values - found) @ weights.T
    shared = np.linalg.norm(weights * np.sqrt(spread) @ reference.shared_error, axis=1)
    variances = weights @ spread + shared**2 + gaps.var(axis=0)
    return np.abs(gaps.mean(axis=0)) / np.sqrt(variances + 1e-300)


def _by_layer(survey: Unobserved) -> Array:
    """A row of zeros and ones for each wave and category: its estimates."""
    return np.tile(np.eye(len(survey.layers)), survey.means.shape[1] // len(survey.layers))


def _with_no_bias(
    survey: Unobserved, bias_model: BiasModel, checks: list[CheckResult]
) -> list[str]:
    failed = [repr(check.name) for check in checks if abs(check.bias) > 3 * check.bias_se]
    if bias_model.reference:
        whole, least = _by_layer(survey), 3 + 0.5 * np.log10(len(survey.layers))
        if _against_reference(bias_model.reference, survey, survey.area_means, whole).max() > least:
            failed.insert(0, "the outcome")
    return failed


def _moves(
    survey: Unobserved, bias_model: BiasModel, layer: int, shift: Array, means: Array
) -> Iterator[str]:
    columns = slice(layer, None, len(survey.layers))
    values, shift = survey.link(survey.smoothed[:, columns]), shift[columns]
    sizes = survey.number[:, columns].mean(axis=0) + 1e-300
    weights, remedy = sizes / sizes.sum(), f"Check that the outside figures {_SAME}"
    remedy += "; if they are, raise bias=." if bias_model.shared.rms else "."
    level = values @ weights
    variance = bias_model.shared.current_rms() ** 2 + bias_model.area.rms**2 * weights @ weights
    if abs(shift @ weights) > 4 * np.sqrt(variance + level.var()):
        before, after = (
            np.average(draws[:, columns], 1, survey.sizes[:, columns]).mean()
            for draws in (survey.area_means, means)
        )
        yield (
            f"The overall mean was moved from {before:.4g} to {after:.4g}, over 4 times what "
            f"sampling and the expected bias allow. {remedy}"
        )
    variance = bias_model.area.rms**2 + (values - level[:, None]).var(axis=0) @ weights
    if (shift - shift @ weights) ** 2 @ weights > 9 * variance + 1e-12:
        yield (
            "The areas were moved against each other by over 3 times what sampling and the "
            f"expected bias allow, as when labels or answers are swapped. {remedy}"
        )


def conflicts(
    survey: Unobserved, bias_model: BiasModel, result: BiasPosterior, checks: list[CheckResult]
) -> Iterator[str]:
    """A sentence for each."""
    if not bias_model.shared.rms and (failed := _with_no_bias(survey, bias_model, checks)):
        yield (
            f"bias= allows no shared bias, but the sample is over 3 standard errors from the "
            f"population in {', '.join(failed)}. Leave out bias=."
        )
    if result.corrected is None:
        return
    known, means = bias_model.benchmark, result.total.means
    if known and np.abs(known.misses(means, survey.sizes)).mean() > 1e-4 * survey.link.unit:
        yield "The sampled units' own values rule out the benchmark, so it is not met. Check it."
    if known and bias_model.reference:
        members = np.vstack([known.members.toarray(), _by_layer(survey)])
        if _against_reference(bias_model.reference, survey, means, members).max() > 3.5:
            yield (
                "The benchmark and the reference disagree by over 3.5 standard errors. Check that "
                f"they {_SAME}, or give benchmark_se=."
            )
    elif bias_model.reference:
        misses = _against_reference(bias_model.reference, survey, means, _by_layer(survey))
        if misses.max() > 4:
            yield (
                f"{survey.layers.named(int(misses.argmax()))}The volunteers are so unlike the "
                "reference that the estimates stay over 4 standard errors from it. Check that both "
                "code the answers alike, or raise bias=."
            )
    yield from overshoots(survey, bias_model, result.corrected.means)
    shift = result.corrected.shift.mean(axis=0)
    moves = np.abs(shift.reshape(-1, len(survey.layers)).mean(axis=0))
    for layer in np.argsort(-moves).tolist():
        if found := list(_moves(survey, bias_model, layer, shift, means)):
            yield from (survey.layers.named(layer) + text for text in found)
            return
