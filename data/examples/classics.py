"""Two classic data sets of small area estimation."""

from typing import Literal

from ..errors import check_choice
from ..preparation import prepare
from ..prepared.areas import AreaData, prepare_areas
from ..prepared.survey import SurveyData
from .example import bundled


def crops(outcome: Literal["corn", "soybeans"] = "corn") -> SurveyData:
    """Hectares of a crop in 37 segments of 12 Iowa counties, with satellite pixel counts.

    From Battese, Harter and Fuller (1988), outlier included. The counties' sizes and mean pixel
    counts are known.
    """
    check_choice("crop", outcome, ["corn", "soybeans"])
    return prepare(
        bundled("crops.csv"),
        outcome=outcome,
        area="county",
        covariates=["corn_pixels", "soybean_pixels"],
        population=bundled("crop_counties.csv"),
        random_seed=1,
    )


def milk() -> AreaData:
    """Direct estimates of spending on fresh milk in 43 US areas (Arora and Lahiri, 1997)."""
    return prepare_areas(
        bundled("milk.csv"),
        area="area",
        estimate="expenditure",
        standard_error="standard_error",
        covariates=["major_area"],
        categorical=["major_area"],
        sample_size="n",
    )
