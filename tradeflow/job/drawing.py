"""Drawing a run's figures, each as soon as it is known, and on the workers where they are at hand."""

from collections.abc import Iterable, Sequence

from tradeflow.cluster.connection import Cluster
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later, step_on_worker
from tradeflow.results.exhibits import Exhibit, Figure
from tradeflow.results.rendering.figures import Rendered, render


class Drawing:
    """The figures of one run."""

    def __init__(self, engine: Engine, cluster: Cluster) -> None:
        self._engine, self._cluster = engine, cluster
        self._begun: dict[int, tuple[Figure, Later[Rendered]]] = {}
        """By `id`. The figure is kept, so that no other takes its id."""

    def begin(self, exhibits: Sequence[Exhibit]) -> None:
        """Begin those that are figures. Workers of a queue or a joined cluster may be slow to come."""
        cluster, settings = self._cluster, self._cluster.settings
        there = self._engine.spreads or (cluster.started and not settings.queue and not settings.joins)
        for figure in exhibits:
            if isinstance(figure, Figure) and id(figure) not in self._begun:
                drawn: Later[Rendered]
                drawn = Later(step_on_worker, cluster, render, [figure]) if there else Later(render, figure)
                self._begun[id(figure)] = figure, drawn

    def finish(self, figures: Sequence[Figure]) -> Iterable[Rendered]:
        """The report's `Renderer`."""
        self.begin(figures)
        return (self._begun[id(figure)][1].result() for figure in figures)
