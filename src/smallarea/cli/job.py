"""A run of `fit` that is ready to sample. Making it gives every refusal that can come first."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..data.errors import DataError, silenced
from ..models.catalogue import default_model, find_model
from .destination import Destination
from .flags import MODEL, OF_A_RUN, RELEASE, flags_of, spelled
from .options import Typed
from .output import tell_account, warn_if_unadjusted
from .preparing import RunData, prepared
from .priors import prior
from .settings import Settings

if TYPE_CHECKING:
    from ..data.prepared.base import Prepared
    from ..diagnostics.breakdowns import Breakdowns
    from ..diagnostics.release import Rules
    from ..models.arguments import Arguments
    from ..models.request import Request


def _keywords(settings: Settings) -> dict[str, Any]:
    """The arguments of `fit`, with the model's own options among them."""
    given = settings.of(MODEL) | settings.sampling
    options = given.pop("option", {})
    if not given.get("area_effects"):
        given.pop("area_effects", None)  # Off is the default of any model.
    flags = flags_of(*OF_A_RUN)
    for name in options:
        if name in ("family", "interactions", "area_effects"):
            if name in given:
                raise DataError(f"Give {spelled(name)} or --option {name}=, but not both.")
        elif name in (*flags, "data", "options", "random_seed"):
            raise DataError(
                f"--option is for a model's own options, and {name!r} is not one. See --help."
            )
    if "priors" in given:
        given["priors"] = {name: prior(name, text) for name, text in given["priors"].items()}
    return given | options


def rehearsed(data: "Prepared", arguments: "Arguments", is_thorough: bool) -> "Request":
    """What `fit` would do with one outcome, or its refusal."""
    from ..models.request import Request

    request = Request.checked(data, arguments)
    request.rehearse(is_thorough)
    return request


def _requests(
    data: RunData, arguments: "Arguments", breakdowns: "Breakdowns", is_thorough: bool
) -> list["Request"]:
    """Each outcome's request, once it is known that its fit can give the further tables."""
    from ..data.prepared.outcomes import ByOutcome
    from ..models.memory import check_memory

    if not isinstance(data, ByOutcome):
        request = rehearsed(data, arguments, is_thorough)
        breakdowns.check(request.data)
        return [request]
    by_outcome = arguments.by_outcome(data)
    requests = data.mapped(lambda name, units: rehearsed(units, by_outcome[name], is_thorough))
    requests.mapped(lambda _, request: breakdowns.check(request.data))
    check_memory([request.footprint for request in requests.values()])
    return list(requests.values())


@dataclass(frozen=True)
class Job:
    """What `check` shows and `fit` carries out."""

    settings: Settings
    seed: int
    data: RunData
    arguments: "Arguments"
    """Those of the library's `fit`."""
    requests: list["Request"]
    """Each outcome's model, sampler and bias."""
    breakdowns: "Breakdowns"
    rules: "Rules"
    destination: Destination

    @classmethod
    def checked(
        cls,
        sample: Path | None,
        config: Path | None,
        typed: Typed,
        force: bool,
        *,
        account_to: Callable[[str], None],
        will_fit: bool,
    ) -> "Job":
        """Read the settings and the files, and give the data's account on the way."""
        from ..data.arrays import resolve_seed
        from ..data.prepared.outcomes import ByOutcome

        settings = Settings.read(OF_A_RUN, typed, sample, config)
        model = None
        if settings.get("model") is not None:
            model = find_model(settings.get("model"))
        seed = resolve_seed(settings.get("seed"))
        keywords = _keywords(settings) | {"random_seed": seed}
        destination = Destination.of(settings, seed, config, force)
        data = prepared(settings, seed)
        outcomes: list[Prepared] = list(data.values()) if isinstance(data, ByOutcome) else [data]
        for outcome in outcomes:
            tell_account(outcome, [model or default_model(outcome)], account_to)
        warn_if_unadjusted(outcomes[0])

        # Slow imports, which a mistake in the files should not have to wait for.
        from ..diagnostics.breakdowns import Breakdowns
        from ..diagnostics.publication import unasked_tables
        from ..diagnostics.release import Rules
        from ..models.arguments import Arguments

        arguments = Arguments.from_keywords(keywords)
        breakdowns = Breakdowns.of(**settings.breakdowns)
        rules = Rules.checked(**settings.of(RELEASE))
        for outcome in outcomes:
            rules.check(outcome)
        further = [*breakdowns.names, *unasked_tables(outcomes)]
        destination = destination.with_tables(further, rules.may_suppress)
        # The fit gives the same warnings again.
        with silenced(ours_only=True) if will_fit else nullcontext():
            requests = _requests(data, arguments, breakdowns, is_thorough=not will_fit)
        return cls(settings, seed, data, arguments, requests, breakdowns, rules, destination)

    @property
    def memory(self) -> str:
        """What the fits will take at their peak."""
        from ..models.memory import in_words, needed

        return f"about {in_words(needed([request.footprint for request in self.requests]))}"

    @property
    def has_several_outcomes(self) -> bool:
        """Whether each fit must be told apart by its outcome."""
        return len(self.requests) > 1
