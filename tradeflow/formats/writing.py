"""Writing a dataframe in the format that its file's name says."""

from pathlib import Path
from typing import BinaryIO

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.files import replacing

_FORMULA = r"^(?=[=+@\t\r]|-(?![\d.,]+(?:[eE][-+]?\d+)?$).)"
"""The start of text that a spreadsheet would run. A negative number is none."""


def inert(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with an apostrophe before any text that a spreadsheet would take for a formula."""

    def guard(text: pd.Series) -> pd.Series:
        return text.astype("str").str.replace(_FORMULA, "'", regex=True)

    guarded = frame.assign(**{name: guard(frame[name]) for name in frame.select_dtypes(["object", "str"])})
    return guarded.set_axis(guard(frame.columns.to_series()), axis="columns")


def write_csv(frame: pd.DataFrame, target: Path | BinaryIO) -> None:
    """Write `frame` as CSV that is the same on every system."""
    inert(frame).to_csv(target, index=False, encoding="utf-8", lineterminator="\n")


def check_writable(path: Path) -> None:
    """Refuse a name that `write_frame` would refuse, before the work is done."""
    if path.suffix.lower() not in (".csv", ".parquet") or path.is_dir():
        raise InputError(f"Cannot write a table to {path}. Name a file that ends in .csv or .parquet.")


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    """Write `frame` as CSV or Parquet, whole or not at all."""
    check_writable(path)
    with replacing(path) as draft:
        if path.suffix.lower() == ".csv":
            write_csv(frame, draft)
        else:
            frame.to_parquet(draft, index=False)
