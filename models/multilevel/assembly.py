"""From data and lists of terms to a design, with one part for each independent predictor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.arrays import Array
from ...data.checking.covariates import Covariate
from ...data.prepared.survey import SurveyData
from ..families import ALL_FAMILIES, COMPOUND_FAMILIES
from ..families.categorical import YES_FIRST, settled_chances
from ..population.base import PopulationCells
from ..terms.base import Term
from ..terms.clusters import ClusterEffect, cluster_weights, modelled_clusters, with_clusters
from ..terms.previous import with_previous, with_rivals
from .cells import AREA, STAGE, Cells
from .compound import AnyDesign, CompoundDesign, grouped, stacked, with_suffixes
from .design import MultilevelDesign, Tabulated, tabulated
from .pilot import PilotFit, likelihood_weights


@dataclass(frozen=True)
class TermLists:
    """A predictor's terms, in their order. The pilot fit has the first two lists."""

    of_units: Sequence[Term]
    """They make up the prognostic score."""
    of_areas: Sequence[Term]
    of_score: Sequence[Term]
    """They drop out if the score tells no sampled units apart."""
    others: Sequence[Term]
    common: Sequence[Term] = ()
    """Those of all these whose basis is the same in every part. They differ in their names."""


@dataclass(frozen=True)
class Part:
    """All that one predictor is fitted to and predicts at, before it has terms."""

    sample: SurveyData
    """With this part's outcome, and its rows once for each of its stages."""
    family_name: str
    population: PopulationCells
    powers: Array
    """On each respondent's likelihood."""
    cells: Cells
    settled: Array | None
    """As in `MultilevelDesign`."""
    of_design: Sequence[Term]
    """The terms that the sample's design calls for."""
    tables: dict[str, Tabulated]
    """Those of the common terms, by name. All the parts of a design hold the same."""

    def tabulate(self, terms: TermLists) -> tuple[MultilevelDesign, float]:
        """Its design with these terms, and the errors' SD in the pilot fit."""

        def tabulate(term: Term, cells: Cells) -> Tabulated:
            if not any(term is common for common in terms.common):
                return Tabulated.of(term, cells)
            if term.name not in self.tables:
                self.tables[term.name] = Tabulated.of(term, cells)
            return self.tables[term.name]

        scored = tabulated(terms.of_units, self.cells)
        effects = tabulated([*terms.of_areas, *self.of_design], self.cells, scored, tabulate)
        pilot = PilotFit.of(
            self.sample,
            self.family_name,
            self.population,
            self.powers,
            self.settled,
            effects,
            scored,
        )
        later = [*terms.of_score, *terms.others] if pilot.varies else terms.others
        effects = tabulated(later, self.cells.with_score(pilot.score), effects, tabulate)
        return replace(pilot.design, effects=effects), pilot.noise


@dataclass(frozen=True)
class _Outcome:
    """What one part is fitted to."""

    sample: SurveyData
    family_name: str
    stage_labels: list[str]
    """If it has several stages."""
    settled: Array | None
    """By area and stage, its value where the answers that exist leave no choice, and else NaN."""


def _outcomes(data: SurveyData, family_name: str) -> Iterator[_Outcome]:
    if family_name not in COMPOUND_FAMILIES:
        settled = None if data.available is None else settled_chances(data.available, YES_FIRST)
        yield _Outcome(data, family_name, [], settled)
        return
    family = COMPOUND_FAMILIES[family_name]
    for stages in grouped(family, family.stages(data, family.order(data))):
        labels = [stage.label for stage in stages] if len(stages) > 1 else []
        by_stage = [stage.settled for stage in stages if stage.settled is not None]
        settled = np.column_stack(by_stage) if by_stage else None
        yield _Outcome(stacked(data, stages), stages[0].family_name, labels, settled)


def _settled_cells(settled: Array | None, cells: Cells) -> Array | None:
    """1 at the cells where the outcome must be a yes, -1 where a no, and 0 elsewhere."""
    if settled is None or np.isnan(settled).all():
        return None
    stages = cells[STAGE] if STAGE in cells.variables else 0
    return np.nan_to_num(2 * settled - 1).astype(np.int8)[cells[AREA], stages]


def parts_of(
    data: SurveyData, family_name: str, crossed: Sequence[Covariate], population: PopulationCells
) -> Iterator[Part]:
    """One at a time, since their cells can be large. `crossed` make the column CELL."""
    powers = likelihood_weights(data)
    clusters = modelled_clusters(data)
    of_design = []
    tables: dict[str, Tabulated] = {}
    if clusters is not None:
        of_design.append(ClusterEffect(cluster_weights(data, clusters, powers)))
    for outcome in _outcomes(data, family_name):
        sample = outcome.sample
        cells = Cells.of(sample, population, crossed, outcome.stage_labels)
        if sample.previous is not None:
            link = ALL_FAMILIES[family_name].link_of(data)
            previous = sample.previous.reshape(len(data.areas), -1)
            if outcome.settled is not None:
                previous = np.where(np.isnan(outcome.settled), previous, np.nan)
            cells = with_previous(cells, previous, link)
        if data.is_vote and data.categories:
            cells = with_rivals(cells, data)
        if clusters is not None:
            cells = with_clusters(cells, np.resize(clusters, sample.n_rows))
        settled = _settled_cells(outcome.settled, cells)
        yield Part(
            sample, outcome.family_name, population, powers, cells, settled, of_design, tables
        )


def assembled(data: SurveyData, family_name: str, parts: Sequence[MultilevelDesign]) -> AnyDesign:
    """The whole design, from those of the parts that `parts_of` gave."""
    if family_name not in COMPOUND_FAMILIES:
        return parts[0]
    family = COMPOUND_FAMILIES[family_name]
    order = family.order(data)
    labels = [stages[0].label for stages in grouped(family, family.stages(data, order))]
    return CompoundDesign(family_name, tuple(with_suffixes(parts, labels)), order)
