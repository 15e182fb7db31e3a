"""One run's progress: its stages, and the intervals of its draws so far."""

import logging
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from tradeflow.cluster.progress_text import progress_line
from tradeflow.job.folder.status import Status

if TYPE_CHECKING:
    from tradeflow.inference.replication.stage import Stage

log = logging.getLogger(__name__)
REDRAW, RELOG = 0.1, 30.0
"""Seconds between updates of a stage's progress, and between its lines in a log."""
ESTIMATES_SHOWN = 12
FIRST_INTERVAL, INTERVAL_STEP = 20, 1.05
"""Intervals are worked out again whenever the draws have grown by this factor."""


class RunProgress:
    """The engine's `Watcher`. Several stages may advance at once, each in its own thread."""

    def __init__(
        self,
        title: str,
        level: float,
        name: str,
        changed: Callable[[], None],
        live: bool,
        step: str = "estimating",
    ) -> None:
        """`name` is the run's in its study. With a `live` bar, the terminal gets no lines of progress."""
        self.name = name
        self._changed, self._live = changed, live
        self._status: Status = {"title": title, "level": level, "step": step}
        self._status |= {"intervals": {}, "history": {}}
        self._stages: dict[str, Status] = {}
        self._drawn: dict[str, float] = {}
        self._logged: dict[str, float] = {}
        self._interval_draws = 0

    @property
    def status(self) -> Status:
        """Its part of status.json, with the `history` that the dashboard plots."""
        stages = list(self._stages.copy().values())
        going = [stage["name"] for stage in stages if stage["done"] < stage["total"]]
        return self._status | {"stages": stages, "step": ", ".join(going) or self._status["step"]}

    def step(self, step: str) -> None:
        """The run has turned to something else."""
        self._status["step"] = step
        log.info("%s%s.", step[:1].upper(), step[1:])
        self._changed()

    def advance(self, stage: "Stage", *, main: bool) -> None:
        """A stage has begun, got further, or ended."""
        now, ended = time.monotonic(), stage.done == stage.total
        if not ended and now - self._drawn.get(stage.name, -REDRAW) < REDRAW:
            return
        self._stages[stage.name], self._drawn[stage.name] = stage.progress(), now
        if main and stage.done >= (1 if ended else max(FIRST_INTERVAL, self._interval_draws * INTERVAL_STEP)):
            self._update_intervals(stage)
        if now - self._logged.setdefault(stage.name, now) > RELOG or ended:
            self._logged[stage.name] = now
            level = logging.WARNING if ended or not self._live else logging.INFO
            log.log(level, "%s", progress_line(self._stages[stage.name]))
        self._changed()

    def _update_intervals(self, stage: "Stage") -> None:
        from tradeflow.inference.replication.precision import interval_ends

        draws, self._interval_draws = stage.draws(), stage.done
        history, intervals = dict(self._status["history"]), {}
        for name in draws.names[:ESTIMATES_SHOWN]:
            if ends := interval_ends(draws.column(name), self._status["level"]):
                earlier = [row for row in history.get(name, []) if row[0] < draws.completed]
                history[name] = [*earlier, [draws.completed, *ends]]
                intervals[name] = {"lower": ends.lower, "upper": ends.upper, "error": max(ends[2:])}
        self._status |= {"history": history, "intervals": intervals}


def of_several(runs: list[RunProgress]) -> Status:
    """A study's part of status.json: the unfinished stages of its runs. Intervals are in each run's own."""
    stages = [stage | {"run": run.name} for run in runs for stage in run.status["stages"]]
    return {
        "title": f"{len(runs)} runs of a study",
        "level": runs[0].status["level"],
        "step": ", ".join(run.name for run in runs),
        "stages": [stage for stage in stages if stage["done"] < stage["total"]],
        "intervals": {},
    }
