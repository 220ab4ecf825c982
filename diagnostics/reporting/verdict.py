"""What the estimates can be used for, and why."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from ...data.errors import count
from ...data.prepared.outcomes import ByOutcome
from ...models.compat.accessors import recorded, total_error_of
from ...models.result import data_of
from ..error_sources import CHECK_QUESTIONS, REFERENCE_UNITS, error_budget, foreseen_widths
from ..findings import (
    ROUGH_LEVEL,
    SETTLED_LEVEL,
    apart_from_the_whole,
    areas_differ,
    shared_bias_size,
    shares_and_draws,
)
from ..formatting import significant
from ..reliability import UNRELIABLE_CV, has_bias, is_corrected, supports_levels, variation
from ..summaries import hpdi

_EVIDENCE = {
    "benchmark": "the benchmark",
    "reference": "the reference's outcome",
    "previous": "the areas' known earlier values",
}
_ADDITIONS = {
    "benchmark": "the known overall value (benchmark=, --benchmark)",
    "reference": f"a probability sample of {REFERENCE_UNITS:,} with the outcome, as the reference",
    "previous": "the outcome's earlier value in each area (previous=, --previous)",
    "checks": f"{CHECK_QUESTIONS} check questions, if they showed no bias (checks=, --checks)",
}
_SOURCES = {"shared bias": "bias that all areas share", "own bias": "the area's own bias"}


@dataclass(frozen=True)
class Verdict:
    """A headline and its reasons."""

    level: str
    """"good", "caution" or "stop"."""
    headline: str
    reasons: list[str]
    advice: list[str] = field(default_factory=list)
    """For the analyst: where the error comes from, and what would shrink it."""


def _amount(value: float, is_share: bool) -> str:
    return significant(value * (100 if is_share else 1), 2) + " points" * is_share


def _on_correction(idata: xr.DataTree, table: pd.DataFrame) -> str:
    group = total_error_of(idata)
    assert group is not None
    used = [text for name, text in _EVIDENCE.items() if name in group.attrs["evidence"].split()]
    moves = table["pm"].to_numpy() - group["uncorrected"].values.ravel()
    shares, is_share = shares_and_draws(idata)[0].mean(axis=0), data_of(idata).is_share
    moved = shares @ moves.reshape(len(shares), -1)
    most = f" The greatest move of an area is {_amount(np.abs(moves).max(), is_share)}."
    way = "by up to" if len(moved) > 1 else "up by" if moved[0] > 0 else "down by"
    return (
        f"The model's estimates were moved {way} {_amount(np.abs(moved).max(), is_share)} overall, "
        f"by {' and '.join(used)}."
    ) + most * (len(shares) > 1)


def _on_bias(idata: xr.DataTree, table: pd.DataFrame, differ: bool) -> Iterator[str]:
    group, is_share = total_error_of(idata), data_of(idata).is_share
    assert group is not None
    used, (shares, draws) = group.attrs["evidence"].split(), shares_and_draws(idata)
    reach = _amount(np.ptp(hpdi((shares[:, None] @ draws)[:, 0], 0.95), axis=0).max() / 2, is_share)
    is_layered = draws.shape[2] > 1
    has_answers = data_of(idata).reference_answers is not None
    if idata.attrs["model"] == "integrated":
        yield "The volunteers are discounted as far as they disagree with the reference."
    elif has_answers and "reference" not in used:
        yield "The reference has the outcome, which this fit does not use. A new crossed fit would."
    elif not used:
        yield "Nothing here measures the volunteers' bias, so its size is an assumption."
    if "checks" in used:
        typical = float((group["checks"].sel(figure="bias") ** 2).mean()) ** 0.5
        yield (
            f"After adjustment, the bias of {count(group.sizes['check'], 'check question')} is "
            f"typically {typical:.2f} logits."
        )
    if not supports_levels(idata):
        reach = "up to " * is_layered + reach
        yield f"Levels: all areas may be too high or too low together. The 95% margin is {reach}."
    if differ:
        what = "estimates" if is_layered else "areas"
        yield (
            "Differences: the areas differ by more than chance and bias would give. "
            f"{apart_from_the_whole(idata):,} of {len(table):,} {what} differ from the whole "
            "population by more than their margin of error."
        )
    elif draws.shape[1] > 1:
        yield (
            "Differences: the areas differ by no more than chance and bias could give, among "
            f"{draws.shape[1]:,}. Do not single one out."
        )


def _on_support(idata: xr.DataTree, table: pd.DataFrame, differ: bool) -> str:
    """For a fit whose level is in doubt. The middle verdict keeps like fits from opposite ones."""
    if shared_bias_size(idata) <= ROUGH_LEVEL:
        return "Use these estimates with their total intervals: their level is only roughly known."
    if differ:
        return "Use these estimates for differences between areas, not for their levels."
    both = ", nor any difference between areas" if len(table) > 1 else ""
    return f"These data do not settle the level{both}. Give only the total intervals."


def _advice(idata: xr.DataTree) -> Iterator[str]:
    has_answers = data_of(idata).reference_answers is not None
    parts = error_budget(idata).mean().dropna().sort_values(ascending=False)
    if listed := [f"{own:.0%} {_SOURCES.get(str(k), k)}" for k, own in parts.items()]:
        yield f"An area's error variance is on average {', '.join(listed[:-1])} and {listed[-1]}."
    widths = foreseen_widths(idata).drop(["reference"] * has_answers, errors="ignore")
    if helping := [f"{w:.0%} with {_ADDITIONS[str(k)]}" for k, w in widths.items() if 0 < w < 0.95]:
        yield (
            "What would help most: the intervals' width, as a part of what it is now, would be "
            f"about {'; '.join(helping)}."
        )


def _on_precision(idata: xr.DataTree, table: pd.DataFrame) -> Iterator[str]:
    if number := int((variation(idata, table) > UNRELIABLE_CV).sum()):
        has_high_shares = data_of(idata).is_share and (table["pm"] > 0.5).any()
        of_shares = ", taking a share above a half by what it leaves" if has_high_shares else ""
        yield (
            f"{number:,} of {len(table):,} estimates have a coefficient of variation above "
            f"{UNRELIABLE_CV:.0%}{of_shares}. Publish those only with their intervals."
        )


def _of_outcomes(each: Mapping[str, Verdict]) -> Verdict:
    level = max((own.level for own in each.values()), key=["good", "caution", "stop"].index)
    reasons = [f"{name}: {text}" for name, own in each.items() for text in own.reasons]
    advice = [f"{name}: {text}" for name, own in each.items() for text in own.advice]
    if len(headlines := {own.headline for own in each.values()}) == 1:
        return Verdict(level, headlines.pop(), reasons, advice)
    reasons = [f"{name}: {own.headline}" for name, own in each.items()] + reasons
    start = "Do not use all of these estimates" if level == "stop" else "Use with care"
    return Verdict(
        level, f"{start}: the outcomes differ in what they can support.", reasons, advice
    )


def _most_biased(fits: Mapping[str, xr.DataTree], biased: list[str]) -> str:
    """The first of those whose level is least settled."""
    sizes = [shared_bias_size(fits[name]) for name in biased]
    return biased[np.searchsorted([SETTLED_LEVEL, ROUGH_LEVEL], sizes).argmax()]


def verdict(fits: Mapping[str, xr.DataTree], tables: Mapping[str, pd.DataFrame]) -> Verdict:
    """The worst finding among the fits decides. The account of the bias is that of one of them."""
    if isinstance(fits, ByOutcome):
        return _of_outcomes({k: verdict({k: idata}, tables) for k, idata in fits.items()})
    found, biased = _judged(fits, tables), [name for name in fits if has_bias(fits[name])]
    if found.level == "stop" or not biased:
        return found
    name = _most_biased(fits, biased)
    start = f"{name}: " * (len(fits) > 1)
    return replace(found, advice=[start + text for text in _advice(fits[name])])


def _judged(fits: Mapping[str, xr.DataTree], tables: Mapping[str, pd.DataFrame]) -> Verdict:
    def named(name: str, text: str) -> str:
        return f"{name}: " * (len(fits) > 1) + text

    def found(kind: str) -> list[str]:
        return [named(name, text) for name, idata in fits.items() for text in recorded(idata, kind)]

    if problems := found("problems"):
        failed = [name for name, idata in fits.items() if recorded(idata, "problems")]
        which = (
            "these estimates"
            if len(failed) == len(fits)
            else "the estimates of " + "; ".join(failed)
        )
        return Verdict(
            "stop",
            f"Do not use {which}: the sampler has not converged.",
            problems + found("cautions"),
        )
    weak = [named(k, text) for k, idata in fits.items() for text in _on_precision(idata, tables[k])]
    biased = [name for name, idata in fits.items() if has_bias(idata)]
    reasons, support = weak, ""
    if biased:
        name = _most_biased(fits, biased)
        idata, differ = fits[name], areas_differ(fits[name])
        reasons = [named(name, text) for text in _on_bias(idata, tables[name], differ)] + weak
        if not supports_levels(idata):
            support = _on_support(idata, tables[name], differ)
    corrected = [name for name, idata in fits.items() if is_corrected(idata)]
    reasons = [named(k, _on_correction(fits[k], tables[k])) for k in corrected[:1]] + reasons
    if cautions := found("cautions"):
        whose = "the model" if len(fits) == 1 else "some of the models"
        headline = f"Use with care: the data contradict {whose}. {support}"
        return Verdict("caution", headline.strip(), cautions + reasons)
    unadjusted = (getattr(data_of(idata), "is_unadjusted", False) for idata in fits.values())
    if any(unadjusted) and len(corrected) < len(fits):
        reason = (
            "There are no weights, reference sample or population counts, so nothing corrects for "
            "who volunteered. For a volunteer sample, give a reference."
        )
        return Verdict("caution", "Use only if this is a simple random sample.", [reason, *reasons])
    if support:
        return Verdict("caution", support, reasons)
    if weak:
        headline = "These estimates can be used, but some are too uncertain to stand alone."
        return Verdict("caution", headline, reasons)
    return Verdict(
        "good",
        "These estimates can be used" + (", with their total intervals." if biased else "."),
        ["The sampler converged, and no check of the model failed.", *reasons],
    )
