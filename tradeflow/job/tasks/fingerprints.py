"""Fingerprints of a user's data and function in memory, so that a changed one does not resume a run."""

from typing import Any

import numpy as np
import pandas as pd

from tradeflow.files import digest_of
from tradeflow.inference.replication.stage_key import stage_key


def data_fingerprint(data: Any) -> str:
    """Changes when an array's or a dataframe's contents do."""
    if isinstance(data, np.ndarray) and not data.dtype.hasobject:
        return digest_of(repr((data.shape, data.dtype)).encode() + data.tobytes())
    frame = pd.DataFrame(data.ravel() if isinstance(data, np.ndarray) else data)
    rows = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    return digest_of(repr(list(frame)).encode() + rows.tobytes())


def function_fingerprint(function: Any) -> str:
    """Changes with the function's code and what it uses, but not with its comments."""
    key = stage_key(function)
    return digest_of(repr((key.structure, np.round(key.floats, 8).tolist())).encode())
