"""What every sampler is asked for, and what it gives back."""

from dataclasses import dataclass, field
from typing import Any

from ...data.arrays import Array
from ...data.errors import check_count, check_probability
from ..cores import usable_cores
from ..model import Sampler
from ..specification import Specification


@dataclass(frozen=True)
class Run:
    """The length and the seed of a run."""

    draws: int
    chains: int
    tune: int
    cores: int | None
    target_accept: float
    seed: int
    progressbar: bool
    thin: int = 1

    def __post_init__(self) -> None:
        check_count("draws", self.draws, 4)
        check_count("chains", self.chains, 1)
        check_count("tune", self.tune, 1)
        if self.cores is not None:
            check_count("cores", self.cores, 1)
        check_probability(self.target_accept, "target_accept", 0.9)

    @property
    def usable(self) -> int:
        """How many cores it may use."""
        return self.cores or usable_cores()

    @property
    def threads(self) -> int:
        """How many chains run at once."""
        return min(self.usable, self.chains)


@dataclass
class Draws:
    """Posterior draws by name, with the chains end to end along the first axis."""

    values: dict[str, Array]
    dims: dict[str, tuple[str, ...]]
    """Those after the draws, for each variable that is no scalar."""
    specification: Specification
    coords: dict[str, Any] = field(default_factory=dict)
    stats: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Trace:
    """A sampler's draws, and how they were made."""

    draws: Draws
    sampler: Sampler
    settings: dict[str, Any]
    """What the fit records of the run: its sampler, draws and chains at least."""
    order: Array | None = None
    """For draws that are pooled over resamples, that in which each chain was sampled."""
