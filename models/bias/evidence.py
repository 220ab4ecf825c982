"""`Evidence`: what `fit` is told of the volunteers' bias. The data hold the rest of it."""

from dataclasses import dataclass

from ...data.errors import warn_unused
from ...data.prepared.base import Prepared
from ...data.prepared.survey import SurveyData
from .benchmark import Benchmark
from .change import TWO_SIDED, Change, GivenChange, checked_change
from .layers import PERSISTENCE, Persistence, checked_persistence
from .scales import AMONG_PARTIES, SHARED, Bias, checked_bias


@dataclass(frozen=True)
class Evidence:
    """Checked values. Previous values, check questions and a reference come with the data."""

    bias: tuple[float, float]
    """The typical size of the bias that all areas share, and of each area's own."""
    persistence: tuple[float, float] = PERSISTENCE
    """The correlation of each of those from one wave to the next."""
    benchmark: Benchmark | None = None
    uses_reference: bool = True
    """Whether a multilevel model is corrected by the reference's outcome."""
    is_default: bool = False
    """Whether `bias` was left out, so that strong covariates may lower it."""
    change: Change = TWO_SIDED
    """The typical size of the real change since any previous values."""

    @classmethod
    def checked(
        cls,
        data: Prepared,
        bias: Bias,
        persistence: Persistence,
        change: GivenChange,
        benchmark: Benchmark | None,
    ) -> "Evidence":
        """From the arguments of `fit`. One that these data have no use for is told of."""
        if persistence is not None and not data.waves:
            warn_unused("persistence", "data with waves")
            persistence = None
        if change is not None and data.previous is None:
            warn_unused("change", "data with previous=")
        scales = checked_bias(bias, default_bias(data))
        if any(scales) and not isinstance(data, SurveyData):
            warn_unused("bias", "a sample of units, from prepare")
            scales = 0.0, 0.0
        return cls(
            scales,
            checked_persistence(persistence),
            benchmark,
            is_default=bias is None,
            change=checked_change(change, data),
        )


def default_bias(data: Prepared) -> Bias:
    """Direct estimates, and a reference that serves as the sample, have none."""
    if not isinstance(data, SurveyData) or data.has_volunteer_means:
        return 0.0
    return AMONG_PARTIES if data.is_vote and data.is_among_several else SHARED
