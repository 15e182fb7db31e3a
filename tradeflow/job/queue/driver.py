"""The driver's job in a batch queue: `python -m tradeflow.job.queued_driver RUN JOB WIND_UP_AT`.

It runs `tradeflow run` as a child, and outlives it. So it can stop a driver that is deep in a kernel when the
time limit nears, queue the next one, and clean up after one that was killed.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from tradeflow.cluster import queues
from tradeflow.cluster.queues.jobs import Queue
from tradeflow.errors import TradeflowError
from tradeflow.job.folder.lock import locked
from tradeflow.job.folder.status import STOP_FILE, read_status, submission, write_status
from tradeflow.job.queue.submission import enqueue, release_workers, write_submission

SAVING_SECONDS = 10
"""How long a driver may take to stop, before it is killed. Saving comes first, and takes a moment."""
IDLE_JOBS = 3
"""A run is not queued again after this many jobs in a row that saved nothing."""


def _work_saved(folder: Path) -> set[tuple[Path, int]]:
    """With each file's time, since a run that starts again gives its batches the same names."""
    patterns = ("checkpoints/*/*.parquet", ".fits/*.pickle", "result.json")
    return {(file, file.stat().st_mtime_ns) for each in patterns for file in folder.glob(f"**/{each}")}


def _clear_study(folder: Path, runs: list[str]) -> None:
    """The job that has --overwrite may not reach every run of a study."""
    from tradeflow.job.folder.resuming import clear

    for name in runs:
        if read_status(folder / name):
            clear(folder / name)


def _run_until(command: list[str], directory: str, wind_up_at: float) -> tuple[int, bool]:
    """The command's exit status, and whether it was stopped for lack of time."""
    with subprocess.Popen(command, cwd=directory) as child:
        signal.signal(signal.SIGTERM, lambda *signalled: child.terminate())
        with suppress(subprocess.TimeoutExpired):
            return child.wait(max(wind_up_at - time.time(), 0)), False
        child.terminate()
        with suppress(subprocess.TimeoutExpired):
            return child.wait(SAVING_SECONDS), True
        child.kill()
        return child.wait(), True


def main(run: str, job: str, wind_up_at: str) -> int:
    """Run the submitted job until it ends, or until it is time to queue its successor."""
    folder = Path(run)
    asked = submission(folder)
    if asked is None or (folder / STOP_FILE).exists():
        return 1
    os.environ[queues.DRIVER_JOB] = job
    command = [sys.executable, "-P", "-m", "tradeflow", "run", *asked["arguments"]]
    if asked["overwrite"]:
        command.append("--overwrite")
        _clear_study(folder, asked.get("runs", []))
        write_submission(folder, asked | {"overwrite": False})  # The queue itself may start this job again.
    before = _work_saved(folder)
    exit_status, out_of_time = _run_until(command, asked["directory"], float(wind_up_at))
    queue = Queue(asked["queue"], folder / queues.FOLDER)
    asked_to_stop = (folder / STOP_FILE).exists()
    with locked(folder):
        try:
            release_workers(queue)
        except TradeflowError as error:
            print(error, flush=True)
        status = read_status(folder) or {"state": "running"}
        if status["state"] in ("finished", "failed", "cancelled"):
            return exit_status
        state, message = "failed", f"The driver ended with status {exit_status}.\n{queue.last_words(job)}"
        if asked_to_stop:
            state, message = "cancelled", ""
        elif out_of_time:
            if _work_saved(folder) - before:
                asked |= {"idle_jobs": 0, "overwrite": False}
            else:  # The run that it was to overwrite has been put back, so that is still to do.
                asked["idle_jobs"] = asked.get("idle_jobs", 0) + 1
            write_submission(folder, asked)
            message = (
                f"{IDLE_JOBS} jobs in a row reached their time limit with nothing new saved.\n"
                "Raise `driver_walltime` in [cluster], or ask for workers that the queue starts sooner."
            )
            try:
                if asked["idle_jobs"] < IDLE_JOBS:
                    print(f"Near the time limit. Job {enqueue(folder, queue, status)} goes on.", flush=True)
                    return 0
            except TradeflowError as error:
                message = f"The driver could not queue itself again. {error}"
        elif status["state"] == "stopped":
            return exit_status
        elif exit_status == -signal.SIGKILL:
            message = "The driver was killed, as when memory runs out. Raise `driver_memory` in [cluster]."
        write_status(folder, status | {"state": state, "message": message or None})
    return 1
