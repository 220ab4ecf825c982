"""The order of a categorical covariate's levels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Label, as_list
from ..errors import DataError, check_choice, some
from ..notes import NoteKind, Notes
from ..reading import Labels, Table, align_labels
from ..reading.labels import as_label
from .arguments import as_names
from .covariates import Covariate

type Ordered = Sequence[str] | Mapping[str, Sequence[Label] | None]
type Orders = dict[str, list[Any] | None]

_NUMBER = re.compile(r"((?<![\w.])-)?(\d+(,\d{3})*([.,]\d+)?|(?<!\w)\.\d+)")
_THOUSANDS = re.compile(r",(?=\d{3})")
_NO_UNIT = re.compile(
    r"^\d+\s*[.):=]\s.*|(?<=\d)(st|nd|rd|th)\b|"
    r"\b(to|or|and|up|under|over|less|more|than|below|above|older|younger|plus|at|least)\b|s\b"
)
_OPEN_BELOW = re.compile(r"\W*(<|≤|under|less|below|up to)", re.IGNORECASE)


def checked_orders(ordered: Ordered | None, covariates: Sequence[str]) -> Orders:
    """Each ordered covariate's levels, or None where they are left to be found."""
    given = ordered if isinstance(ordered, Mapping) else dict.fromkeys(as_names(ordered))
    for name in given:
        check_choice("covariate in ordered=", str(name), covariates)
    return {
        str(name): None if levels is None else as_list(levels) for name, levels in given.items()
    }


def with_orders(
    covariates: Sequence[Covariate], orders: Orders, sample: Table, notes: Notes
) -> tuple[Covariate, ...]:
    """Rank the levels of the covariates that are named, or that are ordered factors."""
    result = []
    for covariate in covariates:
        is_factor = sample.is_ordered(covariate.name)
        if covariate.levels and (covariate.name in orders or is_factor):
            listed = orders.get(covariate.name) or _found_order(covariate, sample, notes)
            covariate = _ranked(covariate, listed, covariate.name in orders, notes)
        result.append(covariate)
    return tuple(result)


def _found_order(covariate: Covariate, sample: Table, notes: Notes) -> list[Any]:
    """An ordered factor's own order, that of labelled codes, or that of numbers in the labels."""
    kind = sample.column(covariate.name).dtype
    if isinstance(kind, pd.CategoricalDtype) and kind.ordered:
        return list(kind.categories)
    if named := sample.labelled_codes(covariate.name):
        return [named[code] for code in sorted(named)]  # type: ignore[type-var]
    if isinstance(kind, pd.CategoricalDtype) and list(kind.categories) != sorted(kind.categories):
        return list(kind.categories)
    keys = {}
    for level in covariate.levels:
        if found := _NUMBER.search(level):
            number = float(_THOUSANDS.sub("", found[0]).replace(",", "."))
            keys[level] = number, not _OPEN_BELOW.match(level)
    if len(set(keys.values())) == len(covariate.levels):
        order = sorted(keys, key=lambda level: keys[level])
        if len(set(map(_units, order))) > 1:
            notes.warn(
                NoteKind.COVARIATES,
                f"{covariate.name!r} is ordered by the numbers in its labels, whose units may "
                f"differ: {some(order, 12)}. If that is wrong, {_remedy(covariate)}",
            )
        return order
    if len(covariate.levels) > 2:
        notes.warn(
            NoteKind.COVARIATES,
            f"The labels of {covariate.name!r} show no order, so it is taken as alphabetical: "
            f"{some(covariate.levels, 12)}. If that is wrong, {_remedy(covariate)}",
        )
    return list(covariate.levels)


def _units(label: str) -> frozenset[str]:
    """The words that may set a number's size, and any point that may mark thousands."""
    return frozenset(re.findall(r"[^\W\d]+|\.(?=\d{3}\b)", _NO_UNIT.sub("", label.lower())))


def _remedy(covariate: Covariate) -> str:
    return (
        f"list the levels from first to last, as in ordered={{{covariate.name!r}: [...]}} "
        "(--ordered NAME=FIRST,SECOND,...)."
    )


def _ranked(covariate: Covariate, listed: list[Any], asked: bool, notes: Notes) -> Covariate:
    both = [list(map(as_label, labels)) for labels in (covariate.levels, listed)]
    columns = [Labels(np.arange(len(labels)), labels) for labels in both]
    levels, order = align_labels(covariate.name, columns, Notes())[1]
    places = [np.flatnonzero(order == level) for level in levels]
    if bad := [level for level, at in zip(covariate.levels, places, strict=True) if len(at) != 1]:
        problem = f"The order of {covariate.name!r} lacks or repeats {some(bad)}"
        if asked:
            raise DataError(f"{problem}. To mend it, {_remedy(covariate)}")
        notes.add(
            NoteKind.COVARIATES, f"{problem}, so it is not used. To use it, {_remedy(covariate)}"
        )
        return covariate
    by_rank = np.argsort(np.concatenate(places))
    notes.add(
        NoteKind.COVARIATES,
        f"{covariate.name!r} is ordered: {some((covariate.levels[i] for i in by_rank), 12)}.",
    )
    return replace(covariate, ranks=tuple(np.argsort(by_rank).tolist()))
