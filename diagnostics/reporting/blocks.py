"""The report's sections, tables and figures, as plain records for the template."""

import base64
from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass, field
from html import escape
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from ...data.errors import silenced
from ...models.cores import ONE_CORE, Cores
from ..formatting import as_text, with_intervals
from ..plots.style import MISSING_GLYPHS, offscreen

_SHORT_LABEL = 10
_MOST_NARROW_COLUMNS = 7
_HEADINGS = {
    "estimate": "Estimate",
    "lower": "Lower",
    "upper": "Upper",
    "n": "Sample",
    "reliability": "Reliability",
    "p_higher": "Chance above 0",
    "rank": "Rank",
    "ranks": "Rank range",
    "sample_mean": "Sample mean",
    "total_lower": "total lower",
    "total_upper": "total upper",
    "logits": "Bias in logits",
    "bias_se": "Its SE",
    "truth": "Known",
    "r_hat": "R-hat",
    "hpdi_lower": "HPDI lower",
    "hpdi_upper": "HPDI upper",
    "geweke_z": "Geweke",
} | {name: name.upper() for name in ("pm", "psd", "nse", "pcv", "se", "ess")}


def chance(probability: float) -> str:
    """No finite number of draws shows a certainty."""
    if probability < 0.01:
        return "<1%"
    if probability > 0.99:
        return ">99%"
    return f"{probability:.0%}"


def for_readers(table: pd.DataFrame, percent: bool = False, unit: str = "%") -> pd.DataFrame:
    """A table with estimate, lower and upper as text, rounded to what the intervals support."""
    text = with_intervals(table, percent, unit if percent else "").set_axis(table.index)
    if "p_higher" in table:
        text["p_higher"] = table["p_higher"].map(chance)
    return table.assign(**text)


@dataclass
class TextTable:
    """Rows of text. The first `labels` columns name them."""

    label: str
    header: list[str]
    rows: list[list[str]]
    labels: int
    is_interactive: bool
    waves: Sequence[int] | None
    """Each row's place among the waves, if it has any."""
    claim: float = 1.0
    """Its share of the room, against other tables', if they do not all fit."""
    left_out: str = ""
    kind: str = "table"

    @property
    def classes(self) -> str:
        """For the style sheet: the labels' columns, those too short to wrap, and a wide table."""
        longest = [max((len(row[k]) for row in self.rows), default=0) for k in range(self.labels)]
        short = [f"short-{k}" for k, length in enumerate(longest, 1) if length <= _SHORT_LABEL]
        classes = [f"labels-{self.labels}", *short]
        if len(self.header) > _MOST_NARROW_COLUMNS:
            classes.append("wide")
        return " ".join(classes)

    def row_bytes(self) -> np.ndarray:
        """The size of each row's HTML."""
        marks = len("<tr></tr>\n") + len("<td></td>") * len(self.header)
        return np.array([marks + len(escape("".join(row)).encode()) for row in self.rows])

    def cut_to(self, room: float) -> None:
        """Keep the latest waves that fit, or else the first rows."""
        sizes = self.row_bytes()
        total = len(self.rows)
        waves = np.zeros(total, int) if self.waves is None else np.asarray(self.waves)
        latest = np.cumsum(np.bincount(waves, sizes)[::-1])
        kept = waves > waves.max() - max(int((latest <= room).sum()), 1)
        which = "the latest waves" if not kept.all() else "from the top"
        if latest[0] > room:
            kept &= np.cumsum(sizes * kept) <= room
            which = "from the top of the latest wave" if waves.max() else "from the top"
        self.rows = [row for row, is_kept in zip(self.rows, kept, strict=True) if is_kept]
        self.left_out = (
            f"To keep this file small, the table has {len(self.rows):,} of its {total:,} rows: "
            f"{which}. The analyst's workbook has them all."
        )


@dataclass(frozen=True)
class Block:
    """Text, a list, facts or a figure, of a kind that the template knows."""

    kind: str
    content: Any
    caption: str = ""


@dataclass
class Section:
    """A heading and what stands under it."""

    title: str
    blocks: list[Block | TextTable] = field(default_factory=list)

    @property
    def bytes_besides_tables(self) -> int:
        """Nearly all of them are the figures'."""
        return sum(len(str(block.content)) for block in self.blocks if isinstance(block, Block))

    @property
    def tables(self) -> list[TextTable]:
        """The blocks that are tables."""
        return [block for block in self.blocks if isinstance(block, TextTable)]

    def add(self, kind: str, content: Any) -> None:
        """Add a block, unless it is empty."""
        if len(content):
            self.blocks.append(Block(kind, content))

    def heading_among(self, siblings: Sized, title: str) -> None:
        """Add the heading of a part, unless it is the only one."""
        if len(siblings) > 1:
            self.add("heading", title)

    def table(
        self,
        table: pd.DataFrame,
        label: str,
        *,
        names: dict[str, str] | None = None,
        by_row: bool = False,
        is_interactive: bool = True,
    ) -> None:
        """Add a table. `names` has the user's words for the levels of its index."""
        levels = [(names or {}).get(name, str(name)) for name in table.index.names]
        header = [*levels, *(_HEADINGS.get(str(name), str(name)) for name in table.columns)]
        rows = as_text(table, by_row).to_numpy().tolist()
        waves = None
        if "wave" in table.index.names:
            waves = pd.factorize(table.index.get_level_values("wave"))[0].tolist()
        self.blocks.append(
            TextTable(label, header, rows, len(levels), is_interactive and len(rows) > 1, waves)
        )

    def figure(
        self, caption: str, draw: Callable[..., Figure], *arguments: Any, **options: Any
    ) -> None:
        """Add a plot."""
        self.later(lambda part: part.blocks.append(_figure(caption, draw(*arguments, **options))))

    def later(self, work: Callable[["Section"], None]) -> None:
        """Keep a place for the blocks that slow work will add, when `complete` runs it."""
        self.blocks.append(Block("pending", work))


def _figure(caption: str, figure: Figure) -> Block:
    buffer = BytesIO()
    # The plot has already named any label that no font can draw.
    with silenced(MISSING_GLYPHS):
        figure.savefig(buffer, format="webp", dpi=170, pil_kwargs={"quality": 80, "method": 2})
    return Block("figure", base64.b64encode(buffer.getvalue()).decode(), caption)


def _added(works: Sequence[Callable[[Section], None]], cores: Cores) -> list[Section]:
    parts = [Section("") for _ in works]
    with offscreen(), threadpool_limits(1):
        for work, part in zip(works, parts, strict=True):
            work(part)
            complete([part], ONE_CORE)
    return parts


def _is_pending(block: Block | TextTable) -> bool:
    return block.kind == "pending"


def complete(sections: Sequence[Section], cores: Cores) -> None:
    """Do the work that was put off, dealt out among the cores."""
    blocks = [block for section in sections for block in section.blocks]
    works = [block.content for block in blocks if isinstance(block, Block) and _is_pending(block)]
    # Matplotlib's settings are global, so threads will not do.
    hands = min(cores.processes, len(works))
    dealt = cores.map(_added, [works[start::hands] for start in range(hands)])
    parts = (dealt[place % hands][place // hands] for place in range(len(works)))
    for section in sections:
        filled = [next(parts).blocks if _is_pending(block) else [block] for block in section.blocks]
        section.blocks = [block for some in filled for block in some]


def fit_within(sections: Sequence[Section], most_bytes: int) -> list[TextTable]:
    """Cut the longest tables until the page fits, in proportion to their claims. Returns those."""
    tables = [table for section in sections for table in section.tables]
    sizes = np.array([table.row_bytes().sum() for table in tables])
    claims = np.array([table.claim for table in tables])
    # However many the figures, the tables keep a part.
    room = max(
        most_bytes - sum(section.bytes_besides_tables for section in sections), most_bytes / 4
    )
    order = np.argsort(sizes / claims)
    cut = []
    for done, index in enumerate(order):
        share = room * claims[index] / claims[order[done:]].sum()
        if sizes[index] > share:
            tables[index].cut_to(share)
            cut.append(tables[index])
        room -= min(sizes[index], share)
    return cut
