"""From data and lists of terms to a design, with one part for each independent predictor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ...data.arrays import Array
from ...data.checking.covariates import Covariate
from ...data.prepared.survey import SurveyData
from ..families import ALL_FAMILIES, COMPOUND_FAMILIES
from ..population.base import PopulationCells
from ..population.choice import population_of
from ..terms.base import Term
from ..terms.previous import with_previous
from .cells import Cells
from .compound import AnyDesign, CompoundDesign, grouped, stacked, with_suffixes
from .design import MultilevelDesign, tabulated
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

    def tabulate(self, terms: TermLists) -> tuple[MultilevelDesign, float]:
        """Its design with these terms, and the errors' SD in the pilot fit."""
        pilot = PilotFit.of(
            self.sample,
            self.family_name,
            self.population,
            self.powers,
            self.cells,
            terms.of_units,
            terms.of_areas,
        )
        later = [*terms.of_score, *terms.others] if pilot.varies else terms.others
        effects = tabulated(later, self.cells.with_score(pilot.score), pilot.design.effects)
        return replace(pilot.design, effects=effects), pilot.noise


def _outcomes(data: SurveyData, family_name: str) -> Iterator[tuple[SurveyData, str, list[str]]]:
    """Each part's sample and family, and its stages' labels if it has several."""
    if family_name not in COMPOUND_FAMILIES:
        yield data, family_name, []
        return
    family = COMPOUND_FAMILIES[family_name]
    for stages in grouped(family, family.stages(data, family.order(data))):
        labels = [stage.label for stage in stages] if len(stages) > 1 else []
        yield stacked(data, stages), stages[0].family_name, labels


def parts_of(data: SurveyData, family_name: str, crossed: Sequence[Covariate]) -> Iterator[Part]:
    """One at a time, since their cells can be large. `crossed` make the column CELL."""
    population = population_of(data)
    powers = likelihood_weights(data)
    for sample, part_family, stage_labels in _outcomes(data, family_name):
        cells = Cells.of(sample, population, crossed, stage_labels)
        if sample.previous is not None:
            link = ALL_FAMILIES[family_name].link_of(data)
            cells = with_previous(cells, sample.previous, link)
        yield Part(sample, part_family, population, powers, cells)


def assembled(data: SurveyData, family_name: str, parts: Sequence[MultilevelDesign]) -> AnyDesign:
    """The whole design, from those of the parts that `parts_of` gave."""
    if family_name not in COMPOUND_FAMILIES:
        return parts[0]
    family = COMPOUND_FAMILIES[family_name]
    order = family.order(data)
    labels = [stages[0].label for stages in grouped(family, family.stages(data, order))]
    return CompoundDesign(family_name, tuple(with_suffixes(parts, labels)), order)
