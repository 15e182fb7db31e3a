"""The one engine that runs every replication, and the steps between them."""

import itertools
import logging
from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, cast, overload

import numpy as np

from tradeflow.cluster import strands, timing
from tradeflow.inference.replication import precision as stopping
from tradeflow.inference.replication.batches import Batch, Work, run_batch
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.seeds import stream
from tradeflow.inference.replication.stage import LEAST_PAUSE, Stage, commonest
from tradeflow.inference.replication.stage_key import stage_key
from tradeflow.inference.replication.steps import Held, Later, settled, step_here, step_on_worker, take_part

if TYPE_CHECKING:
    from tradeflow.cluster.connection import Cluster
    from tradeflow.inference.replication.checkpoints import Checkpoint
    from tradeflow.inference.replication.saved_fits import SavedFits
    from tradeflow.results.exhibits import Exhibit

log = logging.getLogger(__name__)
Inputs = TypeVar("Inputs")
Value = TypeVar("Value")
Replication = Callable[[Inputs, int, np.random.Generator], Mapping[str, Any]]


class Watcher(Protocol):
    """Whoever shows a run's progress."""

    def step(self, step: str) -> None:
        """The run has turned to something else."""

    def advance(self, stage: Stage, *, main: bool) -> None:
        """A stage has begun, got further, or ended."""


class Engine:
    """Runs replications on a cluster. Without one it runs them here, in turn, with equal results.

    `step`, `aside`, `part`, `saved` and `show` are for our own models, and are no part of `extend`'s promise.
    """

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
        fits: "SavedFits | None" = None,
    ) -> None:
        """With a run `folder`, batches are saved in it, and those that it holds are not run again."""
        self.seed = seed
        self.replications = replications
        """How many the user asked for. With 0, a model skips all resampling."""
        self.cluster = cluster
        self.stages: dict[str, Draws] = {}
        self.main: Draws | None = None
        self.checkpoints: list[Path] = []
        self.spreads = False
        """Whether steps run on the workers. The runner says so, once they can see the run's files."""
        self.on_exhibits: Callable[[Sequence[Exhibit]], None] | None = None
        """Told of exhibits that are ready before the findings are."""
        self._fits = fits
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
        strands.check()
        if self._watcher:
            self._watcher.step(step)

    def step(self, function: Callable[..., Value], *arguments: Any) -> Later[Value]:
        """Begin `function(*arguments)`, on a worker if the run spreads. Any argument may be a Later.

        `function` must not change its arguments, and may pass over the panel.
        """
        if self.spreads and self.cluster:
            return Later(step_on_worker, self.cluster, function, arguments)
        return Later(step_here, function, arguments)

    @overload
    def aside(self, function: Callable[..., Later[Value]], *arguments: Any) -> Later[Value]: ...
    @overload
    def aside(self, function: Callable[..., Value], *arguments: Any) -> Later[Value]: ...
    def aside(self, function: Callable[..., Any], *arguments: Any) -> Later[Any]:
        """Begin a line of work on the driver, with steps and stages of its own. It gets Laters as such."""
        return Later(function, *arguments)

    def part(self, whole: Any, name: str) -> Later[Any]:
        """A step that takes one attribute, or a dotted path of them, from a Later or a value."""
        return self.step(take_part, whole, name)

    def saved(self, name: str, function: Callable[..., Value], *arguments: Any) -> Value:
        """A step's value, which is kept until the run has finished.

        It must be small, hold no firm's code, and not depend on the number of replications. Its Laters must
        follow from the records and options alone: pass what a stage found as a value.
        """

        def make() -> Value:
            return self.step(function, *arguments).result()

        if self._fits is None:
            return make()
        key = stage_key(function, *(each for each in arguments if not isinstance(each, Later)))
        fit: Value = self._fits.made(name, key, make)
        return fit

    def show(self, function: Callable[..., Value], *arguments: Any) -> Later[Value]:
        """A step that returns exhibits, or a tuple that begins with them. Their files are made at once."""

        def fetch() -> Value:
            shown: Any = self.step(function, *arguments).result()
            if self.on_exhibits:
                self.on_exhibits(shown[0] if isinstance(shown, tuple) else shown)
            return cast(Value, shown)

        return self.aside(fetch)

    def replicate(
        self,
        stage: str,
        function: Replication[Inputs],
        inputs: Inputs | Later[Inputs],
        count: int | None = None,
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
        work = Work(stage, self.seed, function, settled(inputs))
        checkpoint = self._checkpoint(work, inputs, main) if total else None
        state = Stage(stage, total, checkpoint)
        if checkpoint and state.done:
            log.info("%s: %d of %d replications are saved already.", stage, state.done, total)
        if checkpoint and state.done < total:
            checkpoint.show(state.draws())
        began = timing.path()
        try:
            used = self._run(work, state, main)
        finally:
            state.save()
        timing.join_tasks(stage, began, [state.longest], state.seconds)
        self.stages[stage] = draws = state.finish(used)
        self._tell(state, main)
        if main:
            self.main = draws
            self._check_precision(draws)
        return draws

    def _checkpoint(self, work: Work, inputs: Any, main: bool) -> "Checkpoint | None":
        held = isinstance(work.inputs, Held)
        if self._folder is None:
            if held:  # An error in making the inputs is raised here, and not by each replication.
                self.step(type, inputs).result()
            return None
        from tradeflow.inference.replication.checkpoints import Checkpoint

        key = self.step(stage_key, *work[:-1], inputs).result() if held else stage_key(*work)
        checkpoint = Checkpoint(self._folder, work.stage, key, main=main)
        self.checkpoints.append(checkpoint.folder)
        return checkpoint

    def _tell(self, state: Stage, main: bool) -> None:
        if self._watcher and state.total:
            self._watcher.advance(state, main=main)

    def _run(self, work: Work, state: Stage, main: bool) -> int:
        """Run what is missing, and return how many replications the stage ends with."""
        precision = self._precision if main else None
        look = stopping.first_look(self._level)
        with ExitStack() as running:
            batches = None
            while True:
                while precision and look < state.total and state.has_first(look):
                    if stopping.relative_error(state.draws(look), self._level) <= precision:
                        log.info("%s: the precision was reached with %d replications.", work.stage, look)
                        return look
                    look = stopping.next_look(look)
                if state.done == state.total:
                    return state.total
                strands.check()
                self._tell(state, main)
                if batches is None:
                    batches = self._batches(work, state, main)
                    running.enter_context(strands.waiting() if self.cluster else nullcontext())
                    running.enter_context(closing(batches))
                state.add(next(batches))

    def _batches(self, work: Work, state: Stage, main: bool) -> Generator[Batch | None, None, None]:
        if self.cluster is None:
            indices = map(int, state.missing())
            return (run_batch(work, indices, LEAST_PAUSE) for _ in itertools.count())
        from tradeflow.inference.replication.dispatch import Dispatch

        return Dispatch(self.cluster, work, state.missing(), main=main).batches()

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
        failed = [_failures(stage, draws) for stage, draws in sorted(self.stages.items()) if draws.failures]
        return [*failed, *self._imprecise]


def _failures(stage: str, draws: Draws) -> str:
    shown = commonest(Counter(draws.failures.values()))
    reasons = [f"{reason.rstrip('.')} ({count:,})" for reason, count in shown.items()]
    if others := len(draws.failures) - sum(shown.values()):
        reasons.append(f"other reasons ({others:,})")
    share = f"{len(draws.failures):,} of {draws.requested:,}"
    return f"{share} replications of {stage} failed: {'; '.join(reasons)}."
