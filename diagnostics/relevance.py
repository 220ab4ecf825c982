"""Which parts of the data's preparation bear on a model."""

from ..data.notes import NoteKind, of_kind
from ..data.prepared.base import Prepared
from ..data.prepared.survey import SurveyData
from ..models.model import Model


def uses_weights(data: Prepared, model: Model) -> bool:
    """Weights that were made from the population play no part in a model that poststratifies."""
    if not isinstance(data, SurveyData):
        return False
    if data.weighting == "none" and "calibration" not in data.settings:
        return False
    return not model.poststratifies or data.weighting == "given" or data.target is None


def assumed_design(data: Prepared) -> list[str]:
    """What bias=0 takes for granted, if the data do not say how the sample was drawn."""
    if not isinstance(data, SurveyData) or data.sample_design or data.has_volunteer_means:
        return []
    return [
        "With bias=0 and no design named, the sample is taken as a probability sample of units "
        "that were drawn one by one. If they came in clusters, the intervals are too narrow: name "
        "those in clusters= (--clusters), and any strata in design_strata= (--design-strata)."
    ]


def data_facts(data: Prepared, model: Model) -> tuple[dict[str, str], list[str]]:
    """The overview and the notes of prepared data, without what this model does not use."""
    facts = data.overview()
    if not isinstance(data, SurveyData):
        return facts, list(data.notes)
    unused = []
    if not model.links_strata:
        facts.pop("Neighbours", None)
        unused += of_kind(data.notes, NoteKind.NEIGHBOURS)
    if model.poststratifies and data.given_stratum is None:
        del facts["Strata"]
    if model.poststratifies and not uses_weights(data, model):
        del facts["Weights"]
        unused += of_kind(data.notes, NoteKind.WEIGHTS)
    return facts, [note for note in data.notes if note not in unused]
