"""A run of `fit` that is ready to sample. Making it gives every refusal that can come first."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..data.errors import DataError, silenced
from ..models.catalogue import default_model, find_model
from .destination import Destination
from .flags import MODEL, OF_A_RUN, flags_of, spelled
from .options import Typed
from .output import tell_account, warn_if_unadjusted
from .preparing import prepared
from .priors import prior
from .settings import Settings

if TYPE_CHECKING:
    from ..data.prepared.base import Prepared
    from ..data.prepared.outcomes import ByOutcome
    from ..data.prepared.survey import SurveyData
    from ..models.request import Request


def _model_arguments(settings: Settings) -> dict[str, Any]:
    """The arguments of `fit`, with the model's own options among them."""
    given = settings.of(MODEL) | settings.sampling
    options, flags = given.pop("option", {}), flags_of(*OF_A_RUN)
    for name in options:
        if name in ("family", "interactions"):
            if name in given:
                raise DataError(f"Give {spelled(name)} or --option {name}=, but not both.")
        elif name in (*flags, "data", "options", "random_seed"):
            raise DataError(
                f"--option is for a model's own options, and {name!r} is not one. See --help."
            )
    if "priors" in given:
        given["priors"] = {name: prior(name, text) for name, text in given["priors"].items()}
    return given | options


def _requests(
    data: "Prepared | ByOutcome[SurveyData]", keywords: dict[str, Any], is_thorough: bool
) -> list["Request"]:
    """What `fit` would do with each outcome, or its refusal."""
    from ..data.prepared.outcomes import ByOutcome
    from ..models.arguments import Arguments
    from ..models.request import Request

    def rehearsed(prepared: "Prepared", arguments: Arguments) -> Request:
        request = Request.checked(prepared, arguments)
        request.rehearse(is_thorough)
        return request

    arguments = Arguments.from_keywords(keywords)
    if not isinstance(data, ByOutcome):
        return [rehearsed(data, arguments)]
    each = arguments.by_outcome(data)
    return list(data.mapped(lambda outcome, prepared: rehearsed(prepared, each[outcome])).values())


@dataclass(frozen=True)
class Job:
    """What `check` shows and `fit` carries out."""

    settings: Settings
    seed: int
    data: Any
    arguments: dict[str, Any]
    """Those of the library's `fit`."""
    requests: list["Request"]
    """Each outcome's model, sampler and bias."""
    breakdowns: Any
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

        settings = Settings.read(OF_A_RUN, typed, sample, config)
        if (model := settings.get("model")) is not None:
            find_model(model)
        seed = resolve_seed(settings.get("seed"))
        arguments = _model_arguments(settings) | {"random_seed": seed}
        destination = Destination.of(settings, seed, config, force)
        data = prepared(settings, seed)
        each = list(data.values()) if isinstance(data, dict) else [data]
        for own in each:
            tell_account(own, [model or default_model(own).name], account_to)
        warn_if_unadjusted(each[0])

        # Slow imports, which a mistake in the files should not have to wait for.
        from ..diagnostics.breakdowns import Breakdowns

        breakdowns = Breakdowns.of(*map(settings.get, ("by", "indicator", "q", "threshold")))
        destination = destination.with_tables(breakdowns.names)
        # The fit gives the same warnings again.
        with silenced(ours_only=True) if will_fit else nullcontext():
            requests = _requests(data, arguments, is_thorough=not will_fit)
            as_modelled = [request.data for request in requests]
            if isinstance(data, dict):
                breakdowns.check(type(data)(zip(data, as_modelled, strict=True)))
            else:
                breakdowns.check(*as_modelled)
        return cls(settings, seed, data, arguments, requests, breakdowns, destination)
