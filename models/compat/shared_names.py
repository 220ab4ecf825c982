"""A user's builder may have had the option `bias` or `persistence` before `fit` did."""

import inspect
from dataclasses import replace

from ...data.errors import warn
from ...data.prepared.base import Prepared
from ..arguments import Arguments
from ..samplers.plan import option_names


def hand_on_shared_names(data: object, arguments: Arguments) -> Arguments:
    """The arguments, with those two among the model's options if they are meant for it."""
    if not inspect.isfunction(arguments.model):
        return arguments
    named = option_names(arguments.model) or []
    if arguments.bias is not None and "bias" in named:
        warn("bias= was given to your model's function, which names it; fit takes its default.")
        options = arguments.options | {"bias": arguments.bias}
        arguments = replace(arguments, options=options, bias=None)
    has_waves = isinstance(data, Prepared) and data.waves is not None
    may_take_it = not named or "persistence" in named
    if arguments.persistence is not None and may_take_it and not has_waves:
        options = arguments.options | {"persistence": arguments.persistence}
        arguments = replace(arguments, options=options, persistence=None)
    return arguments
