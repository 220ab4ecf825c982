"""What the shared parts know about a model, kept beside the plain `pm.Model`."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from ..data.prepared.packing import packable

type Tensor = Any
"""A PyTensor variable."""
type Priors = Mapping[str, Any]
"""By parameter name: a `pm.X.dist(...)`, or a function that makes the variable from its name."""


@packable
@dataclass(frozen=True)
class Anatomy:
    """How a model's parameters make its outcome: all that prediction needs besides the draws."""

    kind: str = "custom"
    errors: str = "normal"
    effects: dict[str, str] = field(default_factory=dict)
    """The variable added to a unit's mean by "stratum", "term" (of the design) and "area"."""
    weighted: bool = True
    power: float | None = None
    """The Box-Cox power of the scale that is modelled; 0 is the log."""
    shift: float = 0.0
    design: Any = None


@dataclass
class Blueprint:
    """The record that a model's parts fill in as it is built."""

    data: Any
    priors: Priors
    parameters: list[str] = field(default_factory=list)
    """The names whose priors can be overridden."""
    anatomy: Anatomy = field(default_factory=Anatomy)
    shortcuts: dict[str, Tensor] = field(default_factory=dict)
    """An observed variable's log-likelihood, up to a constant, from sufficient statistics."""
    name: str = "custom"
    options: dict[str, Any] = field(default_factory=dict)
    variables: tuple[str, ...] = ()
    values: dict[str, Any] = field(default_factory=dict)
    """The data that the parts put in the model."""


BLUEPRINTS: WeakKeyDictionary[Any, Blueprint] = WeakKeyDictionary()


def builder[F: Callable[..., Any]](build: F) -> F:
    """Record a builder's name and options, so that `fit` can pick its quickest sampler."""

    @functools.wraps(build)
    def recorded(data: Any, **options: Any) -> Any:
        from .catalogue import check_data

        check_data(build.__name__, data)
        model = build(data, **options)
        blueprint = BLUEPRINTS[model]
        blueprint.name, blueprint.options = build.__name__, options
        blueprint.variables = tuple(model.named_vars)
        return model

    return recorded  # type: ignore[return-value]
