"""The command line. Each command imports what it needs only when it runs."""

import sys
import warnings

import typer

from . import comparing, fitting, studying
from .output import tell

app = typer.Typer(
    help="Small area estimates from a non-probability sample and a reference survey.",
    epilog="Exit codes: 0 done; 2 bad input; 3 written, but not converged.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (fitting.demo, fitting.fit, comparing.compare, comparing.report, studying.study):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from ..version import __version__

        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, help="Show the version."
    ),
) -> None:
    pass


def main() -> None:
    """Run a command. Refusals and warnings are shown as plain sentences."""
    from ..data.errors import DataError

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
            app(prog_name="smallarea")
    except DataError as error:
        tell(f"Error: {error}")
        sys.exit(2)
