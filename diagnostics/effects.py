"""Which effects a fitted model has."""

from ..models.multilevel.compound import AnyDesign
from ..models.paper.areas import AREA_EFFECT
from ..models.result import Result

_AREA_EFFECTS = "nu", AREA_EFFECT
"""What a model with no design calls the areas' effects."""


def _multilevel_design(result: Result) -> AnyDesign | None:
    return result.specification.design if result.predictor.poststratifies else None


def has_effect(result: Result, name: str) -> bool:
    """Whether the model, or any stage of it, has an effect of this name."""
    design = _multilevel_design(result)
    if design is not None and design.has_effect(name):
        return True
    return name in result.posterior.data_vars


def area_effect_stages(result: Result) -> dict[str, str]:
    """The variables of the areas' effects, each with its stage's label if there are several."""
    design = _multilevel_design(result)
    stages = dict.fromkeys(_AREA_EFFECTS, "")
    if design is not None:
        stages = {
            name: part.suffix[1:].replace("_", " ")
            for part in design.parts
            for name in part.area_effects
        }
    return {name: label for name, label in stages.items() if _varies_by_area(result, name)}


def _varies_by_area(result: Result, name: str) -> bool:
    if name not in result.posterior.data_vars:
        return False
    variable = result.posterior[name]
    return variable.dims[2:] == ("area",) and variable.sizes["area"] > 1
