"""What every sampler is asked for, and what it gives back."""

import os
from dataclasses import dataclass, field
from numbers import Integral

from ...data.arrays import Array
from ...data.errors import DataError
from ..blueprint import Anatomy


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
        for name, least in (("draws", 4), ("chains", 1), ("tune", 1), ("cores", 1)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and int(value) >= least):
                raise DataError(f"{name} is {value!r}. Give a whole number of {least} or more.")
        if not 0 < self.target_accept < 1:
            raise DataError(f"target_accept is {self.target_accept}. Give a value in (0, 1).")

    @property
    def threads(self) -> int:
        """How many chains run at once."""
        return min(self.cores or usable_cores(), self.chains)


@dataclass
class Draws:
    """Posterior draws by name, with the chains end to end along the first axis."""

    values: dict[str, Array]
    dims: dict[str, tuple[str, ...]]
    anatomy: Anatomy
    coords: dict[str, object] = field(default_factory=dict)
    stats: dict[str, Array] = field(default_factory=dict)
