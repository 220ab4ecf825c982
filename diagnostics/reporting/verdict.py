"""Whether the estimates can be used, and how to show them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ...models.saving.record import data_of, recorded

CAUTION_PCV = 0.166
UNRELIABLE_PCV = 0.333


@dataclass(frozen=True)
class Verdict:
    """A headline and its reasons."""

    level: str
    """"good", "caution" or "stop"."""
    headline: str
    reasons: list[str]


def reliability(table: pd.DataFrame) -> pd.Series:
    """Statistics Canada's classes of the coefficient of variation, with unsampled areas marked."""
    flags = np.select(
        [table["pcv"] > UNRELIABLE_PCV, table["pcv"] > CAUTION_PCV],
        ["unreliable", "caution"],
        "good",
    )
    unsampled = np.where(table["n"] == 0, ", no sample", "")
    return pd.Series(np.char.add(flags, unsampled), table.index)


def verdict(fits: Mapping[str, xr.DataTree], tables: Mapping[str, pd.DataFrame]) -> Verdict:
    """The worst finding among the fits decides."""

    def found(kind: str) -> list[str]:
        return [
            f"{name}: " * (len(fits) > 1) + text
            for name, idata in fits.items()
            for text in recorded(idata, kind)
        ]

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
    weak = []
    for name, table in tables.items():
        if number := int((table["pcv"] > UNRELIABLE_PCV).sum()):
            whose = f"{name}: " if len(fits) > 1 else ""
            weak.append(
                f"{whose}{number:,} of {len(table):,} estimates have a PCV above "
                f"{UNRELIABLE_PCV:.0%}. Publish those only with their intervals, or merge areas."
            )
    if cautions := found("cautions"):
        whose = "the model" if len(fits) == 1 else "some of the models"
        return Verdict("caution", f"Use with care: the data contradict {whose}.", cautions + weak)
    if any(getattr(data_of(idata), "is_unadjusted", False) for idata in fits.values()):
        reason = (
            "There are no weights, reference sample or population counts, so nothing corrects for "
            "who volunteered. For a volunteer sample, give a reference."
        )
        return Verdict("caution", "Use only if this is a simple random sample.", [reason, *weak])
    if weak:
        return Verdict(
            "caution",
            "These estimates can be used, but some are too uncertain to stand alone.",
            weak,
        )
    return Verdict(
        "good",
        "These estimates can be used.",
        ["The sampler converged, and no check of the model failed."],
    )
