"""From a command's settings to prepared data."""

from typing import TYPE_CHECKING, Any

from ..data.errors import DataError
from ..data.files import as_path
from .flags import DIRECT_ESTIMATES, MAP, OF_PREPARE, READING, SAMPLE
from .settings import Settings

if TYPE_CHECKING:
    from ..data import AreaData
    from ..data.prepared.base import Prepared
    from ..data.prepared.outcomes import ByOutcome
    from ..data.prepared.survey import SurveyData

type RunData = Prepared | ByOutcome[SurveyData]
"""What a run is fitted to."""

_OF_BOTH = SAMPLE.only("area", "covariates", "categorical"), MAP
"""The flags that serve a table of direct estimates too."""


def _arguments(settings: Settings, given: dict[str, Any]) -> dict[str, Any]:
    """The switches stand for False in arguments that otherwise take a name or a file."""
    for path in map(as_path, settings.paths):
        if path.is_fifo() or path.is_char_device():
            raise DataError(
                f"{str(path)!r} is a pipe or a device, which can be read only once. Save the table "
                "as a file, and give its path."
            )
    if given.pop("ignore_reference_area", False):
        if "reference_area" in given:
            raise DataError("Give --reference-area or --ignore-reference-area, but not both.")
        given["reference_area"] = False
    if given.pop("map_picture_only", False):
        if "map" not in given:
            raise DataError("--map-picture-only needs a map. Give --map, or leave it out.")
        if "area_neighbors" in given:
            raise DataError(
                "With --area-neighbors the map is only drawn already. Leave out --map-picture-only."
            )
        given["area_neighbors"] = False
    return given | settings.reading


def prepared_sample(settings: Settings, **more: Any) -> "SurveyData | ByOutcome[SurveyData]":
    """The result of `prepare`."""
    sample = settings.sample
    outcomes = settings.outcomes
    if not outcomes:
        raise DataError("Name the column to estimate with --outcome.")
    given = settings.of(*(group for group in OF_PREPARE if group is not READING))
    given["outcome"] = outcomes if len(outcomes) > 1 else outcomes[0]

    from ..data import prepare

    return prepare(sample, **_arguments(settings, given) | more)


def _prepared_areas(settings: Settings) -> "AreaData":
    table = settings.sample
    given = settings.of(*_OF_BOTH, DIRECT_ESTIMATES)
    flags = settings.changed(*OF_PREPARE, but=[*given, *settings.of(READING), "outcome"])
    if flags:
        raise DataError(f"A table of direct estimates is no sample of units. Leave out {flags}.")
    if not (settings.outcomes and settings.get("area")):
        raise DataError("Name the estimates' column with --outcome, and the areas' with --area.")
    if len(settings.outcomes) > 1:
        raise DataError("A table of direct estimates takes one --outcome. Run each by itself.")

    from ..data import prepare_areas

    return prepare_areas(table, estimate=settings.outcomes[0], **_arguments(settings, given))


def prepared(settings: Settings, seed: int) -> RunData:
    """A sample of units, or a table of direct estimates if its flags are given."""
    if settings.get("standard_error") or settings.get("sample_size"):
        return _prepared_areas(settings)
    if settings.get("size"):
        raise DataError(
            "--size is for a table of direct estimates, with --standard-error or --sample-size. "
            "For a sample of units, give the areas' sizes with --population."
        )
    return prepared_sample(settings, random_seed=seed)
