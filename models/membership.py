"""With among=, a fit holds a whole fit of who belongs. This makes its arguments, and joins them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..data.arrays import Array, resolve_seed
from ..data.checking.membership import split_membership
from ..data.errors import DataError, silenced, warn
from ..data.prepared.base import Prepared
from ..data.prepared.survey import SurveyData
from .arguments import Arguments
from .prediction import Predictor
from .prediction.members import MembersPredictor, cell_shifts, member_counts
from .result import Result
from .saving.record import flat

_SHARED_OPTIONS = ("interactions", "terms", "selection_bias", "departure", "cluster_fraction")
"""Those of the default model that suit any outcome."""
_SEED_STREAM = 5


def _known_figures(given: Any, data: SurveyData) -> tuple[Any, Any]:
    """A benchmark, or what goes with it, for the outcome and for membership.

    Membership's are under its name, or under labels that start with it, as "voted:North" does.
    """
    assert data.membership is not None
    among = data.membership.outcome_name
    of_outcome, of_membership = split_membership(given, among)
    if not hasattr(of_outcome, "items"):
        return of_outcome, of_membership
    rest = {}
    labelled = {}
    for label, value in of_outcome.items():
        if isinstance(label, tuple) and len(label) > 1 and label[0] == among:
            labelled[label[1:] if len(label) > 2 else label[1]] = value
        elif isinstance(label, str) and label.startswith(f"{among}:"):
            labelled[label.removeprefix(f"{among}:")] = value
        else:
            rest[label] = value
    if labelled and of_membership is not None:
        raise DataError(
            f"benchmark= gives {among!r} both overall and for some labels. Give one of the two."
        )
    if list(rest) == [data.outcome_name] and data.outcome_name not in data.categories:
        return rest[data.outcome_name], labelled or of_membership
    return rest or None, labelled or of_membership


def _for_each(argument: str, given: Any, data: SurveyData) -> tuple[Any, Any]:
    """One value serves both. A mapping names the outcome, membership, or the two."""
    if not isinstance(given, Mapping):
        return given, given
    names = data.outcome_name, data.everyone.outcome_name
    unknown = [key for key in given if key not in names]
    if unknown:
        raise DataError(
            f"{argument}= names {unknown[0]!r}. Give one value, or one for each of {names[0]!r} "
            f"and {names[1]!r}."
        )
    return given.get(names[0]), given.get(names[1])


def split_arguments(data: SurveyData, arguments: Arguments) -> tuple[Arguments, Arguments]:
    """The outcome's, and those of the default model for membership, with as many draws."""
    pairs = {name: _known_figures(given, data) for name, given in arguments.of_benchmark.items()}
    benchmarks = pairs["benchmark"]
    if not hasattr(arguments.benchmark_se, "items"):
        are_given = [benchmark is not None for benchmark in benchmarks]
        pairs["benchmark_se"] = _where_it_applies(arguments.benchmark_se, are_given)
    are_labelled = [hasattr(benchmark, "items") for benchmark in benchmarks]
    if not hasattr(arguments.benchmark_by, "items"):
        pairs["benchmark_by"] = _where_it_applies(arguments.benchmark_by, are_labelled)
    pairs["bias"] = _for_each("bias", arguments.bias, data)
    pairs["persistence"] = _for_each("persistence", arguments.persistence, data)
    pairs["change"] = _for_each("change", arguments.change, data)
    if not isinstance(arguments.change, Mapping):
        has_previous = data.previous is not None, data.everyone.previous is not None
        pairs["change"] = _where_it_applies(arguments.change, has_previous)

    seed = resolve_seed(arguments.random_seed)
    of_outcome = replace(
        arguments, random_seed=seed, **{name: pair[0] for name, pair in pairs.items()}
    )
    options = arguments.options
    of_membership = Arguments(
        draws=arguments.draws,
        chains=arguments.chains,
        tune=arguments.tune,
        cores=arguments.cores,
        progressbar=arguments.progressbar,
        random_seed=int(np.random.SeedSequence([seed, _SEED_STREAM]).generate_state(1)[0]),
        options={name: options[name] for name in _SHARED_OPTIONS if name in options},
        **{name: pair[1] for name, pair in pairs.items()},
    )
    return of_outcome, of_membership


def _where_it_applies(given: Any, applies: Sequence[bool]) -> tuple[Any, Any]:
    """One value, for each of the two that can use it. If neither can, the outcome's check tells."""
    to_outcome, to_membership = applies
    if not to_membership:
        return given, None
    return (given if to_outcome else None), given


def _start(membership: Prepared) -> str:
    return f"Membership, {membership.outcome_name!r}: "


@contextmanager
def about_membership(membership: SurveyData) -> Iterator[None]:
    """A refusal or a warning from within says that it is not of the outcome."""
    start = _start(membership)
    try:
        with silenced(ours_only=True) as held:
            yield
    except DataError as error:
        raise DataError(f"{start}{error}") from None
    for message in dict.fromkeys(held):
        warn(f"{start}{message}", message.category)


@dataclass(frozen=True)
class Members:
    """What an outcome takes from the fit of its membership. Draws are by area and any wave."""

    fit: Result
    sizes: Array
    """With the bias held at its estimate."""
    total_sizes: Array
    """With the bias drawn."""
    cell_shift: Array
    """What the drawn bias adds to each cell's logit. Who belongs counts as composition."""

    @classmethod
    def of(cls, tree: xr.DataTree) -> "Members":
        """From that fit."""
        fit = Result.of(tree)
        group = fit.total_error
        assert group is not None
        predictor = fit.predictor
        return cls(
            fit,
            sizes=member_counts(predictor, predictor.draws["area_mean"]),
            total_sizes=member_counts(predictor, flat(group["area_mean"])),
            cell_shift=cell_shifts(predictor, flat(group["shift"])),
        )

    @property
    def draws(self) -> dict[str, Array]:
        """Those that join the outcome's posterior."""
        return {"area_size": self.sizes, "membership_shift": self.cell_shift}

    def told(self, sentences: Sequence[str]) -> list[str]:
        """Sentences on that fit, as the outcome's fit gives them."""
        return [f"{_start(self.fit.data)}{self.fit.model.name}: {text}" for text in sentences]

    def predictor(self, of_outcome: Predictor) -> Predictor:
        """The outcome's predictor, among the members."""
        membership = replace(self.fit.predictor, threads=of_outcome.threads)
        return MembersPredictor.of(of_outcome, membership)
