"""What every sampler is asked for, and what it gives back."""

import os
from dataclasses import dataclass, field

from ...data.arrays import Array
from ...data.errors import check_count, check_probability
from ..specification import Specification


def usable_cores() -> int:
    """The number of processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
        for name, least in (("draws", 4), ("chains", 1), ("tune", 1)):
            check_count(name, getattr(self, name), least)
        if self.cores is not None:
            check_count("cores", self.cores, 1)
        check_probability(self.target_accept, "target_accept", 0.9)

    @property
    def threads(self) -> int:
        """How many chains run at once."""
        return min(self.cores or usable_cores(), self.chains)


@dataclass
class Draws:
    """Posterior draws by name, with the chains end to end along the first axis."""

    values: dict[str, Array]
    dims: dict[str, tuple[str, ...]]
    specification: Specification
    coords: dict[str, object] = field(default_factory=dict)
    stats: dict[str, Array] = field(default_factory=dict)
