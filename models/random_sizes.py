"""`RandomSizes`: which of the strata's sizes are drawn again, as in section 5.2 of the paper."""

from enum import StrEnum

import numpy as np

from ..data.errors import DataError, check_choice, warn_unused
from ..data.prepared.base import Prepared
from ..data.prepared.survey import SurveyData
from .population.weighted import area_census, known_design_means, stand_ins
from .samplers.plan import Plan


class RandomSizes(StrEnum):
    """The values of `random_sizes=`."""

    NONE = "none"
    POPULATION = "population"
    SAMPLE = "sample"
    BOTH = "both"

    @classmethod
    def checked(cls, given: object) -> "RandomSizes":
        """True stands for both."""
        if given is None or isinstance(given, bool | np.bool_):
            return cls.BOTH if given else cls.NONE
        check_choice("value of random_sizes", given, list(cls))
        return cls(str(given))

    @property
    def of_population(self) -> bool:
        """Whether prediction draws the strata's sizes in the population."""
        return self in (RandomSizes.POPULATION, RandomSizes.BOTH)

    @property
    def of_sample(self) -> bool:
        """Whether the model is fitted again to resamples."""
        return self in (RandomSizes.SAMPLE, RandomSizes.BOTH)

    def check(self, plan: Plan, data: Prepared) -> None:
        """Random sizes need strata, and a model that predicts from them."""
        if self is RandomSizes.NONE:
            return
        if not isinstance(data, SurveyData):
            raise DataError("Random sizes need a sample of units. Leave out random_sizes=.")
        if not self.of_population:
            return
        if not plan.predictor.predicts:
            raise DataError("This model does not predict from strata. Leave out random_sizes=.")
        _, strata = stand_ins(data, plan.builder_options.get("areas_from", "sample"))
        if strata is None:
            raise DataError(
                "The weights were not derived from the reference, so its units are in no strata. "
                "Leave out random_sizes= or areas_from=."
            )
        if self.of_sample:
            return
        if plan.predictor.draws_composition:
            always = "crossed" if plan.predictor.poststratifies else "area_effects=True"
            warn_unused("random_sizes", f"the paper's models; {always} always draws the sizes")
        elif not _follows_the_strata(plan, data):
            warn_unused("random_sizes", "a model whose areas' means follow their mix of strata")


def _follows_the_strata(plan: Plan, data: SurveyData) -> bool:
    """A regression does not, if it has no covariates or the population table gives theirs."""
    if len(data.strata) < 2:
        return False
    if "stratum" in plan.effects:
        return True
    if "term" not in plan.effects or len(data.terms) < 2:
        return False
    # Under a transform, known means do not settle the covariates' spread.
    is_curved = plan.builder_options.get("transform") is not None and area_census(data) is None
    return is_curved or bool(np.isnan(known_design_means(data)).any())
