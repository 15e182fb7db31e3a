"""Putting a job's driver in a batch queue, and taking a run's jobs out of it."""

import json
import socket
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tradeflow.cluster import queues
from tradeflow.cluster.connection import check_interface
from tradeflow.cluster.queues.jobs import Queue
from tradeflow.cluster.queues.scripts import check_omissions, driver_scripts, worker_scripts
from tradeflow.cluster.queues.states import STUCK
from tradeflow.cluster.scheduler import KEY_FILE
from tradeflow.errors import InputError, TradeflowError
from tradeflow.files import write_text
from tradeflow.job.folder.lock import locked
from tradeflow.job.folder.status import (
    STOP_FILE,
    SUBMISSION_FILE,
    Status,
    driver_lives,
    queue_of,
    read_status,
    run_status,
    write_status,
)
from tradeflow.job.job import Job, read_job

CANCEL_PATIENCE = 30
"""Seconds for which `cancel` waits for a running driver to save."""


def job_scripts(job: Job) -> dict[str, str]:
    """The scripts of the driver's job and of the workers' jobs, by file name."""
    settings, folder = job.cluster, Path(str(job.out))
    if settings.queue is None:
        raise InputError(
            "The job names no batch queue. Add a [cluster] table with lines such as:\n"
            '  queue = "slurm"\n  interface = "ib0"\nOr run it here, with `tradeflow run`.'
        )
    check_interface(settings)
    check_omissions(settings, folder / queues.FOLDER)
    files = driver_scripts(settings, folder / queues.FOLDER, ["tradeflow.job.queued_driver", str(folder)])
    return files if settings.joins else files | worker_scripts(settings, folder / queues.FOLDER)


def _check_early(job: Job) -> list[str]:
    """Refuse what need not wait in the queue for that. A study gives the names of its runs."""
    from tradeflow.job.grid import runs_of
    from tradeflow.job.own_code import importable_beside
    from tradeflow.job.plan import model_of

    with importable_beside(job):
        members = runs_of(job) if job.is_study else []
        for each in [member.job for member in members] or [job]:
            if each.task == "estimate" and each.simulation is None:
                model_of(each).options.parse(each.options, each.folder)
            elif each.task in ("estimate", "counterfactual", "montecarlo"):
                model_of(each)
    for source in job.input:
        if "://" not in source and not set(source) & set("*?[") and not Path(source).exists():
            raise InputError(f"There is no file {source}. Check the job's `input`.")
    return [member.name for member in members]


def submit(
    path: Path, keys: Mapping[str, Any], *, overwrite: bool = False, dry_run: bool = False
) -> dict[str, Any]:
    """Queue `tradeflow run` of a job file, and return at once. `keys` are those of its flags."""
    job = read_job(path).overridden(dict(keys))
    files, folder = job_scripts(job), Path(str(job.out))
    runs = _check_early(job)
    if dry_run:
        return {"folder": str(folder), "scripts": files}
    flags = {key: str(folder) if key == "out" else value for key, value in keys.items() if key != "cluster"}
    flags |= keys.get("cluster", {})
    asked = {
        "queue": job.cluster.queue,
        "arguments": [str(path.absolute()), *(f"--{flag}={value}" for flag, value in flags.items())],
        "overwrite": overwrite,
        "runs": runs,
        "login": socket.gethostname(),
        "directory": str(Path.cwd()),
    }
    queue = Queue(str(job.cluster.queue), folder / queues.FOLDER)
    with locked(folder) as earlier:
        # A driver that was held in mid-run is still in the queue, and would be a second one if released.
        if held := [number for number, each in (queue.states("driver") or {}).items() if each.state in STUCK]:
            queue.cancel("driver", held)
        queue.write(files)
        if "worker.sh" in files:
            queue.vet("worker")
        write_submission(folder, asked)
        (queue.folder / "driver.jobs").unlink(missing_ok=True)
        number = enqueue(folder, queue, earlier or {})
    return {"folder": str(folder), "queue": job.cluster.queue, "job": number}


def write_submission(folder: Path, asked: Mapping[str, Any]) -> None:
    """Leave word for the driver's next job."""
    write_text(folder / SUBMISSION_FILE, json.dumps(asked, indent=2) + "\n")


def enqueue(folder: Path, queue: Queue, status: Status) -> str:
    """Submit the driver's job to a folder that is locked, and say so in its status."""
    number = queue.submit("driver")
    write_status(folder, status | {"state": "queued", "queue": queue.kind, "job": number, "message": None})
    return number


def release_workers(queue: Queue) -> None:
    """Do what a driver that was killed could not: remove its workers' key, and cancel them."""
    for name in (KEY_FILE, queues.ORDERS_FILE):
        (queue.folder / name).unlink(missing_ok=True)
    queue.cancel("worker")


def cancel(run: Path) -> dict[str, Any]:
    """Stop a run's driver, which saves first, and cancel the jobs that the run submitted, and no others."""
    before = run_status(run)
    folder = Path(before["folder"])

    def status() -> Status:
        return read_status(folder) or {"state": "cancelled"}

    def at_work() -> bool:
        return (now := status())["state"] == "running" and driver_lives(folder, now | {"job": None})

    active = before["state"] in ("running", "queued")
    if active:
        write_text(folder / STOP_FILE, "")
    deadline = time.monotonic() + CANCEL_PATIENCE
    while at_work() and time.monotonic() < deadline:
        time.sleep(0.2)
    queue = queue_of(folder, status())
    if at_work() and not (queue and status().get("job")):
        raise TradeflowError(
            f"The driver (process {before['pid']} on {before['host']}) is in the middle of a long step.\n"
            "It has been asked to stop, and will when the step ends. To end it now, kill that process."
        )
    if queue:
        queue.cancel("driver")
        release_workers(queue)
    if active and status()["state"] in ("running", "queued"):
        write_status(folder, status() | {"state": "cancelled"})
    jobs = [*before["jobs"]["driver"], *before["jobs"]["worker"]]
    return {"folder": str(folder), "was": before["state"], "state": run_status(folder)["state"], "jobs": jobs}
