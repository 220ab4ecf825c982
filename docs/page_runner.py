"""Run the code on a page of the manual, and set what it prints beside what the page shows.

A `console` or `python` block is run. A `text output` block shows what the block before it prints:

    ```text output            all of it, with long tables and lists cut short
    ```text output Levels|^a  only the paragraphs in which that pattern is found
"""

import contextlib
import io
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(?<![\w.-])[-+]?\d(?:,?\d)*(?:\.\d+)?(?![\d-])")
TABLE_LINES, LIST_ITEMS = 7, 3
# Pages want only its files. Its fit is slow, and tests/cli runs it.
POLL_DEMO = "$ smallarea demo poll --out example\n"


@dataclass(frozen=True)
class Output:
    """One output block: where its text is on the page, that text, and today's."""

    span: tuple[int, int]
    shown: str
    printed: str


def _shell(script: str) -> str:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-ec", script],
        env=os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(f"{script}\nended with the code {done.returncode}:\n{done.stdout}")
    return done.stdout


def _python(code: str, name: str, names: dict[str, Any]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, name, "exec"), names)
    return printed.getvalue()


def excerpt(printed: str, pattern: str = "") -> str:
    """The paragraphs that have the pattern. A long table or list ends in three dots."""
    kept = []
    for paragraph in re.split(r"\n\s*\n", printed.strip("\n")):
        lines = [line.rstrip() for line in paragraph.splitlines()]
        if len(lines) > TABLE_LINES + 1 and all(re.search(r"\d  +\S", row) for row in lines[2:-1]):
            lines = [*lines[:TABLE_LINES], "..."]
        items = [i for i, line in enumerate(lines) if line.startswith("  - ")]
        if len(items) > LIST_ITEMS:
            lines = [*lines[: items[LIST_ITEMS]], "  ..."]
        if re.search(pattern, paragraph):
            kept.append("\n".join(lines))
    if not kept:
        raise ValueError(f"No paragraph has {pattern!r} in:\n{printed}")
    return "\n\n".join(kept) + "\n"


def run(page: Path, folder: Path) -> list[Output]:
    """Run a page's blocks in order, in a folder that keeps the files that they write."""
    names: dict[str, Any] = {}
    outputs, printed, demo = [], "", None
    with contextlib.chdir(folder):
        if page.name == "README.md":
            _write_poll(Path())
        for block in BLOCK.finditer(page.read_text("utf-8")):
            kind, options, text = block[1], block[2].split(maxsplit=1), block[3]
            if kind == "python":
                printed, demo = _python(text, page.name, names), None
            elif text == POLL_DEMO:
                _write_poll(Path("example"))
            elif kind == "console":
                printed, demo = _shell(re.sub(r"^\$ ", "", text, flags=re.MULTILINE)), None
            elif kind == "sh":
                # These install the package, so only a command of ours at the end is run.
                printed, demo = "", re.search(r"\.venv/bin/(smallarea [^&\n]*)$", text)
            elif options[:1] == ["output"]:
                printed, demo = _shell(demo[1]) if demo else printed, None
                outputs.append(Output(block.span(3), text, excerpt(printed, *options[1:])))
    return outputs


def _write_poll(folder: Path) -> None:
    import smallarea as sa

    folder.mkdir(exist_ok=True)
    for name, write in sa.examples.poll().writers().items():
        write(folder / name)


def _words(text: str) -> list[str]:
    """Without a row's rating or the sign in "<1%", which chance can carry over a threshold."""
    text = re.sub(r"  (good|caution)$|[<>](?=\d+%)", "", text, flags=re.MULTILINE)
    return NUMBER.sub("#", text).split()


def _last_place(number: str) -> float:
    return 10.0 ** -len(number.partition(".")[2])


def agree(shown: str, printed: str) -> bool:
    """Whether the words are the same, and the numbers too but for Monte Carlo error.

    Another processor rounds differently, and so draws other chains from the same seed. The slack
    is 5% and 3 in the last digit, but at least half a point of a share.
    """
    if _words(shown) != _words(printed):
        return False
    for old, new in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
        was, now = (float(number.replace(",", "")) for number in (old, new))
        slack = 0.05 * abs(was) + 3 * max(_last_place(old), _last_place(new))
        if abs(now - was) > max(slack, 0.005):
            return False
    return True
