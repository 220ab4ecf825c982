"""The one door for input: files and frames in, checked columns out."""

from .formats import Source, open_table
from .labels import Labels, align_labels
from .table import ReadOptions, Table

__all__ = ["Labels", "ReadOptions", "Source", "Table", "align_labels", "open_table"]
