"""Priors that are given as text. The text is parsed, and never run."""

import ast
from typing import Any

from ..data.errors import DataError, silenced, suggestion


def _numbers(node: ast.expr) -> Any:
    """A number, or a list of them."""
    if isinstance(node, ast.List | ast.Tuple):
        return [_numbers(element) for element in node.elts]
    value = ast.literal_eval(node)
    if type(value) not in (int, float):
        raise ValueError(value)
    return float(value)


def _call(text: str) -> tuple[str, list[Any], dict[str, Any]]:
    """The distribution's name and arguments. It may be spelled as in Python: pm.Normal.dist()."""
    call = ast.parse(text.strip(), mode="eval").body
    if not isinstance(call, ast.Call) or not all(word.arg for word in call.keywords):
        raise ValueError(text)
    name = ast.unparse(call.func).removeprefix("pm.").removesuffix(".dist")
    if not name.isidentifier():
        raise ValueError(text)
    named = {str(word.arg): _numbers(word.value) for word in call.keywords}
    return name, [_numbers(node) for node in call.args], named


def prior(parameter: str, text: str) -> Any:
    """The PyMC distribution that a text such as HalfNormal(10) names."""
    told = f"The prior of {parameter!r} is {text[:80]!r}"
    try:
        name, arguments, named = _call(text)
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError, MemoryError):
        raise DataError(
            f"{told}. Give a PyMC distribution with plain numbers, as in HalfNormal(10) or "
            "Normal(mu=0, sigma=2). Other priors are set from Python."
        ) from None

    from ..models.caches import import_pytensor

    import_pytensor()
    import pymc as pm
    from pymc.distributions.distribution import support_point

    known: dict[str, Any] = {
        key: member
        for key, member in vars(pm).items()
        if isinstance(member, type)
        and issubclass(member, pm.Continuous)
        and member is not pm.Continuous
    }
    if name not in known:
        raise DataError(
            f"{told}, and PyMC has no continuous distribution {name!r}.{suggestion(name, known)} "
            "Name one such as Normal, HalfNormal, StudentT, Gamma or Beta."
        )
    try:
        made = known[name].dist(*arguments, **named)
        # PyMC finds a negative scale only when it takes a density.
        with silenced():
            pm.logp(made, support_point(made)).eval(mode="FAST_COMPILE")
    except Exception as error:  # Each distribution refuses in its own way.
        cause = str(error).partition("\n")[0]
        raise DataError(f"{told}, which PyMC refuses ({cause}). Check its arguments.") from error
    return made
