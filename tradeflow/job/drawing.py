"""Making the files of a run's exhibits, each as soon as it is known, and on the workers where that pays."""

from collections.abc import Callable, Sequence

from tradeflow.cluster.connection import Cluster
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later, step_on_worker
from tradeflow.results.exhibits import Exhibit, Table
from tradeflow.results.rendering.files import Files, render, workbook

WORTH_SENDING = 5_000
"""Tables of fewer cells are written in about the time that it takes to send them."""


class Drawing:
    """The exhibits of one run."""

    def __init__(self, engine: Engine, cluster: Cluster) -> None:
        self._engine, self._cluster = engine, cluster
        self._begun: dict[int, tuple[Exhibit, Later[Files]]] = {}
        """By `id`. The exhibit is kept, so that no other takes its id."""

    def _make(self, function: Callable[..., Files], *exhibits: Exhibit) -> Later[Files]:
        """Workers of a queue or a joined cluster may be slow to come."""
        cluster, settings = self._cluster, self._cluster.settings
        there = self._engine.spreads or (cluster.started and not settings.queue and not settings.joins)
        size = sum(each.frame.size if isinstance(each, Table) else WORTH_SENDING for each in exhibits)
        if there and size >= WORTH_SENDING:
            return Later(step_on_worker, cluster, function, exhibits)
        return Later(function, *exhibits)

    def begin(self, exhibits: Sequence[Exhibit]) -> None:
        """Begin those that are new."""
        for exhibit in exhibits:
            if id(exhibit) not in self._begun:
                self._begun[id(exhibit)] = exhibit, self._make(render, exhibit)

    def finish(self, exhibits: Sequence[Exhibit]) -> Files:
        """The report's `Renderer`."""
        parts = [self._make(workbook, *(each for each in exhibits if isinstance(each, Table)))]
        self.begin(exhibits)
        parts += [self._begun[id(exhibit)][1] for exhibit in exhibits]
        return {path: content for part in parts for path, content in part.result().items()}
