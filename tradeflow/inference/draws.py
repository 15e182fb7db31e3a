"""What the replications of one stage returned."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats


class Draws:
    """The completed replications of a stage in order of their number, and the reasons of the failed ones."""

    def __init__(
        self, rows: Mapping[int, Mapping[str, Any]], failures: Mapping[int, str], requested: int
    ) -> None:
        self._rows = [{"replication": index, **rows[index]} for index in sorted(rows)]
        self.failures = dict(failures)
        self.requested = requested
        self.completed = len(rows)

    @property
    def frame(self) -> pd.DataFrame:
        """`replication`, then a column for each scalar that the replications returned."""
        scalars = [{name: value for name, value in row.items() if np.ndim(value) == 0} for row in self._rows]
        return pd.DataFrame(scalars) if scalars else pd.DataFrame({"replication": np.empty(0, np.int64)})

    def column(self, name: str) -> Floats:
        """One scalar's draws, (completed,). Empty if there are none."""
        return np.array([row[name] for row in self._rows], dtype=float)

    def vectors(self, name: str) -> list[Floats]:
        """One vector's draws, which may differ in length."""
        return [np.asarray(row[name], dtype=float) for row in self._rows]

    def matrix(self, name: str) -> Floats:
        """One vector's draws, (completed, length)."""
        return np.stack(self.vectors(name))

    def spread(self, name: str, length: int) -> Floats:
        """A vector's standard deviation over the draws, without holding them all. NaN with fewer than two."""
        return self.matrix(name).std(axis=0, ddof=1) if self.completed > 1 else np.full(length, np.nan)
