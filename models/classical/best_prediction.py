"""`eblup`: the frequentist baselines, at unit or area level."""

from typing import Literal

import numpy as np
import pandas as pd

from ...data.arrays import Seed, checked_seed
from ...data.errors import DataError, check_choice, check_count, warn
from ...data.prepared.areas import AreaData
from ...data.prepared.survey import SurveyData
from .area_level import AreaLevel
from .unit_level import UnitLevel


def eblup(
    data: SurveyData | AreaData,
    method: Literal["reml", "ml", "obp"] = "reml",
    *,
    replicates: int = 200,
    random_seed: Seed = 0,
) -> pd.DataFrame:
    """The empirical best linear unbiased predictor of each area's mean, and its MSE.

    The model is the unweighted nested-error regression for units, and Fay and Herriot's for areas.
    The table's `attrs` hold "coefficients", "area_variance" and, for units, "error_variance".

    Args:
        method: "reml" or "ml", with second-order MSEs; or "obp", the observed best predictor
            (Rao, 2024, section 2), which is safer when the regression is wrong.
        replicates: The size of the parametric bootstrap that gives the OBP's MSE. It draws from
            the REML fit, so it leaves out any error in the regression's form.
    """
    method = str(method).lower()  # type: ignore[assignment]
    check_choice("method", method, ["reml", "ml", "obp"])
    check_count("replicates", replicates, 2)
    random_seed = checked_seed(random_seed)
    if not isinstance(data, SurveyData | AreaData):
        raise DataError("eblup needs the result of prepare() or prepare_areas(), for one outcome.")
    model = (
        UnitLevel.of(data.plain("eblup")) if isinstance(data, SurveyData) else AreaLevel.of(data)
    )
    if method == "obp":
        fit, world, rng = model.obp(), model.eblup(True), np.random.default_rng(random_seed)
        samples = (model.simulate(world, rng) for _ in range(replicates))
        mse = np.mean([(sample.obp().means - truth) ** 2 for sample, truth in samples], axis=0)
    else:
        fit = model.eblup(method == "reml")
        mse = model.mse(fit, method == "reml")
    if fit.area_variance == 0:
        warn(
            "The area variance is estimated at 0, so these are regression predictions. fit() "
            "avoids that."
        )
    if fit.borrowed_ratio:
        warn(
            "The observed MSPE keeps falling as the area variance grows, so the OBP takes its "
            "variance ratio from REML. It needs more areas to estimate its own."
        )
    table = pd.DataFrame({"estimate": fit.means, "mse": mse}, pd.Index(data.areas, name="area"))
    table.attrs = {"model": "obp" if method == "obp" else "eblup", "method": method}
    table.attrs["coefficients"] = dict(zip(data.terms, fit.coefficients.tolist(), strict=True))
    table.attrs["area_variance"] = float(fit.area_variance)
    if fit.error_variance is not None:
        table.attrs["error_variance"] = float(fit.error_variance)
    return table
