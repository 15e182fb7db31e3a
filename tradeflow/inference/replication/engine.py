"""The one engine that runs every replication."""

import logging
from collections import Counter
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from tradeflow.inference.replication import precision as stopping
from tradeflow.inference.replication.batches import Batch, Work, run_batch
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.seeds import stream
from tradeflow.inference.replication.stage import LEAST_PAUSE, Stage, commonest

if TYPE_CHECKING:
    from tradeflow.cluster.connection import Cluster
    from tradeflow.inference.replication.checkpoints import Checkpoint

log = logging.getLogger(__name__)
Inputs = TypeVar("Inputs")
Replication = Callable[[Inputs, int, np.random.Generator], Mapping[str, Any]]


class Watcher(Protocol):
    """Whoever shows a run's progress."""

    def step(self, step: str) -> None:
        """The run has turned to something else."""

    def advance(self, stage: Stage, *, main: bool) -> None:
        """A stage has begun, got further, or ended."""


class Engine:
    """Runs replications on a cluster. Without one it runs them here, in turn, with equal results."""

    def __init__(
        self,
        *,
        seed: int = 0,
        replications: int = 0,
        cluster: "Cluster | None" = None,
        folder: Path | None = None,
        level: float = 0.95,
        precision: float | None = None,
        watcher: Watcher | None = None,
    ) -> None:
        """With a run `folder`, batches are saved in it, and those that it holds are not run again."""
        self.seed = seed
        self.replications = replications
        """How many the user asked for. With 0, a model skips all resampling."""
        self.cluster = cluster
        self.stages: dict[str, Draws] = {}
        self.main: Draws | None = None
        self.checkpoints: list[Path] = []
        self._folder = folder
        self._level = level
        self._precision = precision
        self._watcher = watcher
        self._imprecise: list[str] = []

    def rng(self, purpose: str) -> np.random.Generator:
        """Random numbers for work done once, outside the replications."""
        return stream(self.seed, f"once: {purpose}")

    def announce(self, step: str) -> None:
        """Tell the terminal, the log and the dashboard what the run is doing between stages."""
        if self._watcher:
            self._watcher.step(step)

    def replicate(
        self, stage: str, function: Replication[Inputs], inputs: Inputs, count: int | None = None
    ) -> Draws:
        """`function(inputs, index, rng)` for each index below `count`.

        `stage` names the work for an economist ("bootstrap", "product-fits"), once in a run. Leave `count`
        out for the run's one main stage, which has the user's number of replications and fills draws/. With
        the option `precision` it may stop sooner; `Draws.requested` is then the number at which it stopped.

        `function` is a plain module-level function. It returns a mapping from names to floats or to
        one-dimensional arrays, with the same names every time, and must not change `inputs`, which travel
        once to each worker. If it raises, that replication is recorded as failed, with the message.
        """
        main = count is None
        total = self.replications if count is None else count
        work = Work(stage, self.seed, function, inputs)
        checkpoint = self._checkpoint(work, main) if total else None
        state = Stage(stage, total, checkpoint)
        if checkpoint and state.done:
            log.info("%s: %d of %d replications are saved already.", stage, state.done, total)
        if checkpoint and state.done < total:
            checkpoint.show(state.draws())
        try:
            used = self._run(work, state, main)
        finally:
            state.save()
        self.stages[stage] = draws = state.finish(used)
        self._tell(state, main)
        if main:
            self.main = draws
            self._check_precision(draws)
        return draws

    def _checkpoint(self, work: Work, main: bool) -> "Checkpoint | None":
        if self._folder is None:
            return None
        from tradeflow.inference.replication.checkpoints import Checkpoint
        from tradeflow.inference.replication.stage_key import stage_key

        checkpoint = Checkpoint(self._folder, work.stage, stage_key(*work), main=main)
        self.checkpoints.append(checkpoint.folder)
        return checkpoint

    def _tell(self, state: Stage, main: bool) -> None:
        if self._watcher and state.total:
            self._watcher.advance(state, main=main)

    def _run(self, work: Work, state: Stage, main: bool) -> int:
        """Run what is missing, and return how many replications the stage ends with."""
        precision = self._precision if main else None
        look = stopping.first_look(self._level)
        with closing(self._batches(work, state)) as batches:
            while True:
                while precision and look < state.total and state.has_first(look):
                    if stopping.relative_error(state.draws(look), self._level) <= precision:
                        log.info("%s: the precision was reached with %d replications.", work.stage, look)
                        return look
                    look = stopping.next_look(look)
                if state.done == state.total:
                    return state.total
                self._tell(state, main)
                state.add(next(batches))

    def _batches(self, work: Work, state: Stage) -> Generator[Batch | None, None, None]:
        if self.cluster is not None:
            from tradeflow.inference.replication.dispatch import Dispatch

            yield from Dispatch(self.cluster, work, state.missing())
        else:
            indices = map(int, state.missing())
            while True:
                yield run_batch(work, indices, LEAST_PAUSE)

    def _check_precision(self, draws: Draws) -> None:
        if not self._precision or not draws.requested:
            return
        error = stopping.relative_error(draws, self._level)
        if error == np.inf:
            self._imprecise = ["The option `precision` had no effect: no estimate varies over the draws."]
        elif error > self._precision:
            needed = float(f"{draws.requested * (error / self._precision) ** 2 * stopping.STEP:.2g}")
            self._imprecise = [
                f"After {draws.requested:,} replications the Monte Carlo error of an interval's end is "
                f"{error:.2g} of its width, above the precision of {self._precision:g}. "
                f"Extend the run to about {needed:,.0f} replications."
            ]

    def warnings(self) -> list[str]:
        """A warning for each stage in which replications failed, with the reasons; and on `precision`."""
        failed = [_failures(stage, draws) for stage, draws in self.stages.items() if draws.failures]
        return [*failed, *self._imprecise]


def _failures(stage: str, draws: Draws) -> str:
    shown = commonest(Counter(draws.failures.values()))
    reasons = [f"{reason.rstrip('.')} ({count:,})" for reason, count in shown.items()]
    if others := len(draws.failures) - sum(shown.values()):
        reasons.append(f"other reasons ({others:,})")
    share = f"{len(draws.failures):,} of {draws.requested:,}"
    return f"{share} replications of {stage} failed: {'; '.join(reasons)}."
