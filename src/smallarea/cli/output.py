"""What the commands print and write."""

import os
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import typer

NOT_CONVERGED = 3
_MOST_ROWS = 100
_WIDTH = 80
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def harmless(text: object) -> str:
    """Text that a terminal will only display."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(text))


def tell(text: object) -> None:
    """Print to standard error, which keeps standard output for results."""
    print(harmless(text), file=sys.stderr)


def say(text: object) -> None:
    """Print a result. A reader that stops early, as `head` does, must not cost the files."""
    try:
        print(harmless(text), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def wrapped(text: str, lead: str = "") -> str:
    """Flags and file names stay whole, so that they can be copied."""
    indents: dict[str, Any] = {"initial_indent": lead, "subsequent_indent": " " * len(lead)}
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False, **indents)


def show(table: Any, title: str = "") -> None:
    """Print a table as plain aligned text; the start of it, if it is long."""
    from rich.cells import cell_len

    from ..diagnostics.formatting import as_text

    text = as_text(table.head(_MOST_ROWS))
    rows = [[harmless(cell) for cell in row] for row in (text.columns, *text.to_numpy())]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    say(f"\n{title}" if title else "")
    for row in rows:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [
            cell + pad if i < table.index.nlevels else pad + cell
            for i, (cell, pad) in enumerate(zip(row, pads, strict=True))
        ]
        say("  ".join(cells).rstrip())
    if len(table) > _MOST_ROWS:
        say(f"... and {len(table) - _MOST_ROWS:,} more rows")


def tell_facts(heading: str, facts: Mapping[str, str], to: Callable[[str], None] = tell) -> None:
    """Print names and their texts in two columns."""
    to(heading)
    for name, fact in facts.items():
        to(wrapped(fact, f"  {name + ':':<11} "))


def tell_account(data: Any, models: Iterable[str], to: Callable[[str], None] = tell) -> None:
    """What the data hold and what was done to them, as far as any of the models uses it."""
    from ..diagnostics.relevance import data_facts
    from ..models.catalogue import recorded_model

    each = [data_facts(data, recorded_model(model)) for model in models]
    facts = {k: v for k, v in data.overview().items() if any(k in own for own, _ in each)}
    tell_facts("The data", facts, to)
    if notes := [note for note in data.notes if any(note in own for _, own in each)]:
        to("What was done to the data:")
        for note in notes:
            to(wrapped(note, "  - "))
    to("")


def warn_if_unadjusted(data: Any) -> None:
    """A forgotten reference would otherwise pass unseen."""
    if getattr(data, "is_unadjusted", False):
        tell("Warning: nothing corrects for who volunteered. If needed, give --reference.\n")


def tell_fitting(model: str, sampler: str) -> None:
    """Say what is starting, and why it may be slow."""
    compiles = sampler == "nuts" or (sampler == "gibbs" and model != "crossed")
    slow = " Its first run on a machine compiles it, which takes a minute or two."
    tell(wrapped(f"Fitting {model}.{slow * compiles}"))


def with_diagnostics(first: Any, table: Any) -> Any:
    """The columns to publish, and then the table's others."""
    from ..diagnostics.reliability import published_columns

    shown = [*first.columns, *published_columns(table)]
    return first.join(table.drop(columns=shown, errors="ignore"))


def show_estimates(idata: Any, table: Any, title: str, diagnostics: bool) -> None:
    """Print the estimates with the interval to publish; the other columns only if asked."""
    from ..diagnostics.naming import named_index
    from ..diagnostics.reliability import headline
    from ..models.result import data_of

    first = headline(idata, table)
    shown = with_diagnostics(first, table) if diagnostics else first
    show(shown.set_axis(named_index(shown.index, data_of(idata))), title)


def tell_key(fits: Iterable[Any], diagnostics: bool) -> None:
    """What the tables' columns mean."""
    from ..diagnostics.reliability import has_bias

    is_total = any(map(has_bias, fits))
    text = "lower to upper is the 95% interval"
    text += ", which allows for the volunteers' bias." if is_total else "."
    if not diagnostics:
        text += " For more columns, give --diagnostics."
    elif is_total:
        text += " psd and hpdi are the standard deviation and the interval without that bias."
    else:
        text += " psd is the standard deviation."
    tell(f"\n{wrapped(text)}")


def tell_verdict(fits: Mapping[str, Any], tables: Mapping[str, Any]) -> None:
    """The report's verdict. Its warnings were shown as they arose."""
    from ..diagnostics.reporting.verdict import verdict
    from ..models.result import Result

    results = {name: Result.of(fit) for name, fit in fits.items()}
    found = verdict(results, tables)
    warned = tuple(text for fit in results.values() for text in fit.problems + fit.cautions)
    tell(f"\n{wrapped(found.headline)}")
    for reason in (own for own in (*found.reasons, *found.advice) if not own.endswith(warned)):
        tell(wrapped(reason, "  - "))


def reserve(folder: Path | None, names: Iterable[str], force: bool) -> None:
    """Find out before any sampling whether the results can be written."""
    from ..data.files import check_writable

    for name in names if folder else ():
        check_writable(Path(folder or "") / name, force, keep_folder=False)


def write_all(folder: Path, writers: Mapping[str, Callable[[Path], object]], force: bool) -> None:
    """Write a set of files, none of which replaces an earlier one unless all are whole."""
    from ..data.files import atomic

    with atomic([folder / name for name in writers], force) as partials:
        for partial, write in zip(partials, writers.values(), strict=True):
            write(partial)
    tell("\n" + wrapped(f"Wrote {', '.join(writers)} in") + f" {folder}")


def exit_if_unconverged(fits: Iterable[Any]) -> None:
    """End with the exit code for results that were written but should not be used."""
    from ..models.compat.accessors import recorded

    if any(recorded(idata, "problems") for idata in fits):
        tell("Not converged: do not use these estimates. See the warnings above.")
        raise typer.Exit(NOT_CONVERGED)
