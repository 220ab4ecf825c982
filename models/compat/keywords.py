"""Keywords and fields that have been renamed, and still answer to their old names."""

import functools
from collections.abc import Callable
from operator import attrgetter
from typing import Any, cast


def renamed_keyword[F: Callable[..., Any]](old: str, new: str) -> Callable[[F], F]:
    """Let a function take `old=` for `new=`.

    The old one wins if both are given, since `dataclasses.replace` passes every field it knows.
    """

    def decorate(function: F) -> F:
        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            value = keywords.pop(old, None)
            if value is not None:
                keywords[new] = value
            return function(*arguments, **keywords)

        return cast(F, call)

    return decorate


def renamed_field[T](old: str, new: str) -> Callable[[type[T]], type[T]]:
    """Let a dataclass take `old=` for its field `new`, and give that field as `.old`."""

    def decorate(cls: type[T]) -> type[T]:
        cls.__init__ = renamed_keyword(old, new)(cls.__init__)  # type: ignore[method-assign]
        setattr(cls, old, property(attrgetter(new), doc=f"An alias of `{new}`."))
        return cls

    return decorate
