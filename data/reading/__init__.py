"""The one door for input: files and frames in, checked columns out."""

from .formats import Source, check_tables, open_table
from .labels import Labels, align_labels
from .options import NaValues, ReadOptions
from .table import Table

__all__ = [
    "Labels",
    "NaValues",
    "ReadOptions",
    "Source",
    "Table",
    "align_labels",
    "check_tables",
    "open_table",
]
