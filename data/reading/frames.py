"""pandas and Polars frames, and Parquet files, which reach pandas through Arrow."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .chunks import kept_columns

type Unreadable = dict[Any, str]

# Arrow would turn integers with a gap into floats, which round those above 2^53.
_EXACT = {"integer_object_nulls": True}


def cannot_convert(error: BaseException) -> str:
    """What is wrong with a column that a reader failed on, and the remedy."""
    return f"cannot be read ({error}). Save it as plain numbers or text."


def _column_by_column(
    read: Callable[[Sequence[str]], pd.DataFrame], names: Sequence[str]
) -> tuple[pd.DataFrame, Unreadable]:
    """All the columns at once or, failing that, those that can be read."""
    try:
        return read(names), {}
    except MemoryError:
        raise
    except Exception as error:  # Each library has its own exception types.
        failure = error
    columns = {}
    unreadable = {}
    for name in names:
        try:
            columns[name] = read([name]).reset_index()[name]
        except Exception as error:
            columns[name] = np.nan
            unreadable[name] = cannot_convert(error)
    if len(unreadable) == len(names):
        raise failure
    return pd.DataFrame(columns), unreadable


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Offer a named index, as left by groupby, as columns too."""
    names = [name for name in frame.index.names if name and name not in frame.columns]
    return frame.reset_index(names) if names else frame


def as_pandas(source: Any, role: str) -> tuple[pd.DataFrame, Unreadable]:
    """A frame of any library as a pandas one."""
    if hasattr(source, "collect_schema") and not hasattr(source, "to_pandas"):
        source = source.collect()
    unreadable: Unreadable = {}
    if hasattr(source, "collect_schema"):
        whole = source
        source, unreadable = _column_by_column(
            lambda names: whole[list(names)].to_pandas(**_EXACT), whole.columns
        )
    elif hasattr(source, "to_pandas"):
        source = source.to_pandas(**(_EXACT if hasattr(source, "column_names") else {}))
    if not isinstance(source, pd.DataFrame):
        raise DataError(
            f"The {role} is a {type(source).__name__}. Give a pandas or Polars frame, or a path."
        )
    return _with_named_index(source), unreadable


def parquet_names(path: Path) -> list[str]:
    """The names of a Parquet file's columns."""
    from pyarrow import parquet

    return parquet.read_schema(path).names


def read_parquet(path: Path, only: Collection[str] | None) -> tuple[pd.DataFrame, Unreadable]:
    """A Parquet file, or only some of its columns."""
    every = parquet_names(path)
    keep = [True] * len(every) if only is None else kept_columns(every, only)
    # With no column at all, the rows could not be counted.
    names = [name for name, kept in zip(every, keep, strict=True) if kept] or every[:1]
    frame, unreadable = _column_by_column(
        lambda chosen: pd.read_parquet(path, columns=list(chosen), to_pandas_kwargs=_EXACT), names
    )
    frame = _with_named_index(frame)
    frame.attrs = {"unread": [name for name in every if name not in names]}
    return frame, unreadable
