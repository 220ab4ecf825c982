"""What the commands print and write."""

import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import typer

NOT_CONVERGED = 3
_MOST_ROWS = 100
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def harmless(text: object) -> str:
    """Text that a terminal will only display."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(text))


def tell(text: object) -> None:
    """Print to standard error, which keeps standard output for results."""
    print(harmless(text), file=sys.stderr)


def show(table: Any, title: str = "") -> None:
    """Print a table as plain aligned text; the start of it, if it is long."""
    from rich.cells import cell_len

    from ..diagnostics.formatting import as_text

    text = as_text(table.head(_MOST_ROWS))
    rows = [[harmless(cell) for cell in row] for row in (text.columns, *text.to_numpy())]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    print(f"\n{harmless(title)}" if title else "")
    for row in rows:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [
            cell + pad if i < table.index.nlevels else pad + cell
            for i, (cell, pad) in enumerate(zip(row, pads, strict=True))
        ]
        print("  ".join(cells).rstrip())
    if len(table) > _MOST_ROWS:
        print(f"... and {len(table) - _MOST_ROWS:,} more rows")
    sys.stdout.flush()


def key(table: Any) -> str:
    """What a table's main columns mean."""
    if "total_lower" not in table:
        return "\npm is the estimate, psd its standard deviation, and hpdi its interval."
    return (
        "\npm is the estimate, and total its interval, which allows for the volunteers' bias.\n"
        "psd and hpdi are the standard deviation and the interval without that bias."
    )


def show_estimates(idata: Any, table: Any, title: str) -> None:
    """Print a fit's table, with the total interval and its reliability beside the estimate."""
    from ..diagnostics.reporting.verdict import reliability

    if "total_lower" in table:
        first = table[["n", "sample_mean", "pm", "total_lower", "total_upper"]]
        first = first.assign(reliability=reliability(idata, table))
        table = first.join(table.drop(columns=first.columns, errors="ignore"))
    show(table, title)


def tell_verdict(fits: Mapping[str, Any], tables: Mapping[str, Any]) -> None:
    """The report's verdict. Its warnings were shown as they arose."""
    from ..diagnostics.reporting.verdict import verdict
    from ..models.saving.record import recorded

    found = verdict(fits, tables)
    warned = tuple(
        t for f in fits.values() for k in ("problems", "cautions") for t in recorded(f, k)
    )
    tell(f"{key(next(iter(tables.values())))}\n\n{found.headline}")
    for reason in (own for own in found.reasons if not own.endswith(warned)):
        tell(textwrap.fill(reason, 100, initial_indent="  - ", subsequent_indent="    "))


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
    tell(f"\nWrote {', '.join(writers)} in {folder}")


def exit_if_unconverged(fits: Iterable[Any]) -> None:
    """End with the exit code for results that were written but should not be used."""
    from ..models.saving.record import recorded

    if any(recorded(idata, "problems") for idata in fits):
        tell("Not converged: do not use these estimates. See the warnings above.")
        raise typer.Exit(NOT_CONVERGED)
