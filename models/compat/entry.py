"""The fields that the values of `MODELS` had before they were `Model`s."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..model import DataKind, Sampler


class FormerEntry:
    """A base of `Model`."""

    if TYPE_CHECKING:
        samplers: tuple["Sampler", ...]
        takes: "DataKind"

    @property
    def special(self) -> str | None:
        """The name of its own sampler."""
        return self.samplers[0].name if self.samplers else None

    @property
    def most_strata(self) -> int | None:
        """That sampler's."""
        return self.samplers[0].most_strata if self.samplers else None

    @property
    def data(self) -> str:
        """The name of the class of data that it takes."""
        return self.takes.load_class().__name__
