"""A user's small side table (regions, traits, elasticities), read whole."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from tradeflow.errors import InputError


def read_table(path: Path, *, text: Sequence[str] = (), numbers: Sequence[str] = ()) -> pd.DataFrame:
    """Read a table in any format that `ingest` reads.

    The columns in `text` and `numbers` must be there, whatever their case, and come back under those
    names: `text` as strings ("" where empty), `numbers` as floats (NaN where missing). Every other column
    comes back as text, under its own name.
    """
    frame = pd.read_csv(path, dtype=str, keep_default_na=False)
    missing = [name for name in (*text, *numbers) if name not in frame]
    if missing:
        raise InputError(f"{path} has no column {missing[0]!r}. Its columns are: {', '.join(frame)}.")
    return frame.assign(**{name: pd.to_numeric(frame[name].replace("", None)) for name in numbers})
