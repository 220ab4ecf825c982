"""What every kind of prepared data has: a design matrix, and an account of itself."""

import textwrap
from collections.abc import Sequence
from functools import cached_property
from html import escape

import numpy as np

from ..arrays import Array
from ..checking.covariates import Covariate, design_matrix, design_terms, independent_columns
from ..errors import Notes, some


class Prepared:
    """The base of `SurveyData`, `AreaData` and `HouseholdData`."""

    covariates: tuple[Covariate, ...]
    x: Array
    notes: tuple[str, ...]

    @property
    def is_binary(self) -> bool:
        """Whether the outcome is 0 or 1."""
        return False

    @property
    def is_share(self) -> bool:
        """Whether the estimates are shares of units."""
        return self.is_binary

    @cached_property
    def estimable(self) -> Array:
        """Positions of the design columns whose effects the sample can tell apart."""
        return independent_columns(design_matrix(self.covariates, self.x))

    @property
    def terms(self) -> list[str]:
        """Names of the columns of `design`."""
        names = design_terms(self.covariates)
        return [names[index] for index in self.estimable]

    def design(self, x: Array | None = None) -> Array:
        """The full-rank design matrix of the sample, or of other covariate rows."""
        return design_matrix(self.covariates, self.x if x is None else x)[:, self.estimable]

    def overview(self) -> dict[str, str]:
        """The main facts, as the printed form shows them."""
        raise NotImplementedError

    def __repr__(self) -> str:
        lines = [type(self).__name__, *(f"  {k + ':':<12}{v}" for k, v in self.overview().items())]
        lines += ["What was done to the data:"] if self.notes else []
        for note in self.notes:
            lines.append(textwrap.fill(note, 100, initial_indent="  - ", subsequent_indent="    "))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        cell = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {cell}>{name}</th><td {cell}>{escape(fact)}</td></tr>"
            for name, fact in self.overview().items()
        )
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        notes = f"<p>What was done to the data:</p><ul>{notes}</ul>" if notes else ""
        # The classes stop notebooks from typesetting a user's dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><strong>{type(self).__name__}</strong>'
            f"<table>{rows}</table>{notes}</div>"
        )


def note_aliased_terms(covariates: Sequence[Covariate], x: Array, notes: Notes) -> None:
    """Tell the user of design columns that the sample cannot estimate."""
    terms = design_terms(covariates)
    aliased = np.setdiff1d(np.arange(len(terms)), independent_columns(design_matrix(covariates, x)))
    if len(aliased):
        notes.warn(
            f"In the sample, {some(terms[i] for i in aliased)} cannot be told apart from the "
            "covariates before it (it is collinear, or unsampled), so regressions leave it out."
        )
