"""The driver's job in a batch queue: `python -m tradeflow.job.queued_driver RUN JOB WIND_UP_AT`.

It runs `tradeflow run` as a child, and outlives it. So it can stop a driver that is deep in a kernel when the
time limit nears, queue the next one, and clean up after one that was killed.
"""

import json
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
from tradeflow.files import write_text
from tradeflow.job.folder.lock import locked
from tradeflow.job.folder.status import STOP_FILE, SUBMISSION_FILE, read_status, submission, write_status
from tradeflow.job.queue.submission import enqueue, release_workers

SAVING_SECONDS = 10
"""How long a driver may take to stop, before it is killed. Saving comes first, and takes a moment."""
IDLE_JOBS = 3
"""A run is not queued again after this many jobs in a row that saved nothing."""


def _work_saved(folder: Path) -> set[Path]:
    return {
        *folder.glob("**/checkpoints/*/*.parquet"),
        *folder.glob("**/.fits/*.pickle"),
        *folder.glob("**/result.json"),
    }


def _clear_study(folder: Path) -> None:
    """Only the first job has --overwrite, and it may not reach every run of a study."""
    from tradeflow.job.folder.resuming import clear

    for member in folder.iterdir():
        if member.is_dir() and read_status(member):
            clear(member)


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
        _clear_study(folder)
        asked["overwrite"] = False
        write_text(folder / SUBMISSION_FILE, json.dumps(asked, indent=2) + "\n")
    before = _work_saved(folder)
    exit_status, out_of_time = _run_until(command, asked["directory"], float(wind_up_at))
    queue = Queue(asked["queue"], folder / queues.FOLDER)
    asked_to_stop = (folder / STOP_FILE).exists()
    with locked(folder):
        release_workers(queue)
        status = read_status(folder) or {"state": "running"}
        if status["state"] in ("finished", "failed", "cancelled"):
            return exit_status
        state, message = "failed", f"The driver ended with status {exit_status}.\n{queue.last_words(job)}"
        if asked_to_stop:
            state, message = "cancelled", ""
        elif out_of_time:
            asked["idle_jobs"] = 0 if _work_saved(folder) - before else asked.get("idle_jobs", 0) + 1
            write_text(folder / SUBMISSION_FILE, json.dumps(asked, indent=2) + "\n")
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
