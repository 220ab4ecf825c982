"""Give a command its flags, and list them under headings in --help."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

from . import kinds
from .flags import OUTPUT, Flag, Group, spelled

type Typed = dict[str, list[Any]]
"""What was typed after each flag that was given."""

_SETTINGS = "Settings from a file"

Force = Annotated[bool, Option("--force", help="Replace files that exist.", rich_help_panel=OUTPUT)]
Config = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="A TOML file whose keys are these flags. Flags override it.",
        rich_help_panel=_SETTINGS,
    ),
]


def listed(text: str) -> Any:
    """An option that takes names with commas between, and may be repeated."""
    return Option(metavar="NAMES", help=text)


class GroupedCommand(TyperCommand):
    """Typer has headings only in its boxed help, which is slow and wraps badly."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write each heading with its flags."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if not record:
                continue
            spelling, text = record
            heading = getattr(parameter, "rich_help_panel", None) or "Options"
            if parameter.param_type_name == "argument":
                heading = "Arguments"
                spelling = str(parameter.name).upper()
            elif parameter.secondary_opts:
                spelling = f"--[no-]{parameter.opts[0][2:]}"
            sections.setdefault(heading, []).append((spelling, text))
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=26)


def _parameter(flag: Flag, heading: str) -> inspect.Parameter:
    """It has no default, so that a flag that was left out never overrides a file's key."""
    spellings = [spelled(name) for name in (flag.name, flag.alias) if name]
    takes: Any = list[str] if flag.kind.is_repeated else str
    shown = "" if flag.default is None else f" [default: {flag.default}]"
    if flag.kind is kinds.SWITCH:
        takes = bool
        shown = ""
        spellings = [f"{spellings[0]}/{spelled(f'no_{flag.name}')}"]
    option = Option(
        *spellings,
        metavar=flag.kind.metavar or None,
        help=flag.help + shown,
        show_default=False,
        rich_help_panel=heading,
    )
    return inspect.Parameter(
        flag.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[takes | None, option],
    )


def with_flags(*groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags in place of its parameter `typed`, which gets their texts."""
    added = [_parameter(flag, group.heading) for group in groups for flag in group.flags]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def expanded(**values: Any) -> None:
            given = {parameter.name: values.pop(parameter.name) for parameter in added}
            typed = {
                name: list(value) if isinstance(value, list | tuple) else [value]
                for name, value in given.items()
                if value not in (None, [], ())
            }
            command(**values, typed=typed)

        parameters = []
        for name, parameter in inspect.signature(command).parameters.items():
            if name == "typed":
                parameters += added
            else:
                parameters.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))
        expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {
            parameter.name: parameter.annotation for parameter in parameters
        }
        return expanded

    return decorate
