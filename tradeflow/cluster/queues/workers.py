"""Keeping a run's worker jobs in the queue: one that retires, dies, or is cancelled or held is replaced."""

import json
import logging
import math
import threading
import time
from collections.abc import Callable, Collection

from tradeflow.cluster.queues import ORDERS_FILE
from tradeflow.cluster.queues.jobs import Queue
from tradeflow.cluster.queues.scripts import worker_scripts
from tradeflow.cluster.queues.states import STUCK, JobState
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.cluster.worker import Orders
from tradeflow.errors import InputError, TradeflowError
from tradeflow.files import write_text

log = logging.getLogger(__name__)
FIRST_LOOK, LONGEST_LOOK = 2.0, 60.0
"""Seconds between questions to the queue. They grow while nothing changes, and stop while all is well."""
STILLBORN_ROUNDS = 3
"""Give up when each job has been replaced this often in a row without a worker joining."""
HOLD_PATIENCE = 10
"""Seconds for which a job may be held before it is replaced. Some sites hold every new job for a moment."""
REFUSALS = 15
"""Give up when no job is left and the queue refuses this many in a row, which takes about seven minutes."""


class QueuedWorkers:
    """The worker jobs of one driver."""

    def __init__(
        self,
        settings: ClusterSettings,
        queue: Queue,
        worker_names: Callable[[], list[str]],
        give_up: Callable[[TradeflowError], None],
    ) -> None:
        self._settings = settings
        self._queue = queue
        self._worker_names = worker_names
        self._give_up = give_up
        self._wanted = math.ceil((settings.workers or 1) / settings.cores)
        self._jobs: set[str] = set()
        self._joined: set[str] = set()
        self._stuck_since: dict[str, float] = {}
        self._stillborn = self._refusals = self._holds = 0
        self._closing = threading.Event()
        self._keeper = threading.Thread(target=self._keep, daemon=True)

    def connect(self, orders: Orders) -> None:
        """Submit one job here, so that a rejection is raised at once, and the rest in the background."""
        self._cancel()  # Those that a killed driver left.
        write_text(self._queue.folder / ORDERS_FILE, json.dumps(orders._asdict()))
        self._queue.write(worker_scripts(self._settings, self._queue.folder))
        self._submit()
        self._keeper.start()

    def _submit(self) -> None:
        number = self._queue.submit("worker")
        self._jobs.add(number)
        self._refusals = 0
        log.info("Submitted worker job %s.", number)

    def _cancel(self, only: Collection[str] | None = None) -> None:
        """A job that is left over is no reason to fail the run."""
        try:
            self._queue.cancel("worker", only)
        except TradeflowError as error:
            log.warning("%s", error)

    def _fill(self) -> None:
        try:
            while len(self._jobs) < self._wanted and not self._closing.is_set():
                self._submit()
        except (TradeflowError, OSError) as error:
            # A limit on the user's jobs, or a queue that is restarting.
            self._refusals = 0 if self._jobs else self._refusals + 1
            if self._refusals >= REFUSALS:
                raise
            log.warning("Going on with %d of %d worker jobs. %s", len(self._jobs), self._wanted, error)

    def _forget_ended(self, states: dict[str, JobState], working: set[str]) -> None:
        for number in sorted(self._jobs - states.keys() - working):
            self._jobs.remove(number)
            self._stillborn = 0 if number in self._joined or working else self._stillborn + 1
            log.info("Worker job %s has ended.", number)
            if self._stillborn >= STILLBORN_ROUNDS * self._wanted:
                raise InputError(
                    f"Worker jobs end before their workers join. The log of job {number} ends:\n"
                    f"{self._queue.last_words(number)}\n"
                    "Check `prologue` and `interface` in [cluster], and that nodes can see the run folder."
                )

    def _withdraw_stuck(self, states: dict[str, JobState], working: set[str]) -> None:
        """Only so many in a row: the cause may be in the job file, or the hold an administrator's."""
        stuck = {number: job for number, job in states.items() if job.state in STUCK and number in self._jobs}
        now = time.monotonic()
        self._stuck_since = {number: self._stuck_since.get(number, now) for number in stuck}
        due = {
            number: job for number, job in stuck.items() if now - self._stuck_since[number] >= HOLD_PATIENCE
        }
        if self._holds >= STILLBORN_ROUNDS * self._wanted:
            if due and due.keys() == self._jobs and not working:
                number, job = self._queue.explained(due).popitem()
                raise InputError(
                    f"Worker jobs do not start. After {self._holds} others, job {number} is {job}\n"
                    "Check the job file's [cluster] table. `tradeflow submit --dry-run` prints the scripts."
                )
        elif due:
            for number, job in self._queue.explained(due).items():
                log.warning("Replacing worker job %s, which is %s", number, job)
            self._cancel(due)
            self._jobs -= due.keys()
            self._holds += len(due)

    def _keep(self) -> None:
        """If this thread ended without a word, the driver would wait for workers for ever."""
        try:
            self._watch()
        except TradeflowError as error:
            self._give_up(error)
        except Exception as error:
            self._give_up(TradeflowError(f"The workers' jobs cannot be kept in the queue: {error!r}"))

    def _watch(self) -> None:
        self._fill()
        before: set[str] = set()
        pause, asked = FIRST_LOOK, time.monotonic()
        while not self._closing.wait(0.5):
            working = {name.split("-")[1] for name in self._worker_names() if name.startswith("job-")}
            self._holds = 0 if working - self._joined else self._holds
            self._joined |= working
            if working != before:
                before, pause = working, FIRST_LOOK
            if len(working & self._jobs) < self._wanted and time.monotonic() - asked > pause:
                if (states := self._queue.states("worker")) is not None:
                    self._forget_ended(states, working)
                    self._withdraw_stuck(states, working)
                self._fill()
                pause, asked = min(pause * 1.5, LONGEST_LOOK), time.monotonic()

    def close(self) -> None:
        """Take the run's workers out of the queue."""
        self._closing.set()
        if self._keeper.is_alive():
            self._keeper.join()
        self._cancel()
        (self._queue.folder / ORDERS_FILE).unlink(missing_ok=True)
