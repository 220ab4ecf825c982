"""Which effects a fitted model has."""

from ..models.result import Result

_AREA_EFFECT = "nu"
"""What a model with no design calls the areas' effects."""


def has_effect(result: Result, name: str) -> bool:
    """Whether the model, or any stage of it, has an effect of this name."""
    design = result.specification.design
    if design is not None and design.has_effect(name):
        return True
    return name in result.posterior.data_vars


def area_effect_stages(result: Result) -> dict[str, str]:
    """The variables of the areas' effects, each with its stage's label if there are several."""
    design = result.specification.design
    stages = {_AREA_EFFECT: ""}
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
