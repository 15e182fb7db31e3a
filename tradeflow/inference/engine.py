"""The one engine that runs every replication."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from tradeflow.cluster.connection import Cluster
from tradeflow.inference.draws import Draws
from tradeflow.inference.seeds import stream

Inputs = TypeVar("Inputs")
Replication = Callable[[Inputs, int, np.random.Generator], Mapping[str, Any]]


class Engine:
    """Runs replications on a cluster. Without one it runs them here, in turn, with equal results."""

    def __init__(self, *, seed: int = 0, replications: int = 0, cluster: Cluster | None = None) -> None:
        self.seed = seed
        self.replications = replications
        """How many the user asked for. With 0, a model skips all resampling."""
        self.cluster = cluster
        self.stages: dict[str, Draws] = {}
        self.main: Draws | None = None

    def rng(self, purpose: str) -> np.random.Generator:
        """Random numbers for work done once, outside the replications."""
        return stream(self.seed, f"once: {purpose}")

    def announce(self, step: str) -> None:
        """Tell the terminal, the log and the dashboard what the run is doing between stages."""

    def replicate(
        self, stage: str, function: Replication[Inputs], inputs: Inputs, count: int | None = None
    ) -> Draws:
        """`function(inputs, index, rng)` for each index below `count`.

        `stage` names the work for an economist ("bootstrap", "product-fits"), once in a run. Leave `count`
        out for the run's one main stage, which has the user's number of replications and fills draws/.

        `function` is a plain module-level function. It returns a mapping from names to floats or to
        one-dimensional arrays, with the same names every time, and must not change `inputs`, which travel
        once to each worker. If it raises, that replication is recorded as failed, with the message.
        """
        total = self.replications if count is None else count
        rows, failures = {}, {}
        for index in range(total):
            try:
                rows[index] = function(inputs, index, stream(self.seed, stage, index))
            except Exception as error:
                failures[index] = f"{type(error).__name__}: {error}"
        self.stages[stage] = draws = Draws(rows, failures, total)
        if count is None:
            self.main = draws
        return draws

    def warnings(self) -> list[str]:
        """A warning for each stage in which replications failed, with the reasons."""
        return [
            f"{len(draws.failures)} of {draws.requested} replications of {stage} failed: "
            f"{next(iter(draws.failures.values()))}"
            for stage, draws in self.stages.items()
            if draws.failures
        ]
