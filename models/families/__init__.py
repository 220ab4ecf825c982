"""The laws that a multilevel model's outcome can have."""

from ...data.errors import check_choice
from ...data.prepared.survey import SurveyData
from .base import Family
from .binary import Binary
from .normal import LogNormal, Normal

FAMILIES: dict[str, Family] = {"normal": Normal(), "lognormal": LogNormal(), "binary": Binary()}


def family_name(data: SurveyData, given: str | None) -> str:
    """The family that was asked for, if the outcome allows it, or else the one that suits it."""
    name = given if given is not None else "binary" if data.is_binary else "normal"
    check_choice("family", name, FAMILIES)
    FAMILIES[name].check(data)
    return name
