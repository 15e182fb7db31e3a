"""A run folder's status.json: what its driver is doing, and whether that driver still lives."""

import json
import os
import shlex
import socket
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from tradeflow.cluster import queues
from tradeflow.cluster.queues.jobs import Queue
from tradeflow.cluster.queues.states import STUCK
from tradeflow.errors import FULL, InputError
from tradeflow.files import write_text
from tradeflow.version import __version__

FORMAT = 1
"""Of run folders."""
STATUS_FILE = "status.json"
STOP_FILE = ".stop"
"""Asks the driver to save and stop, from whichever machine can see the folder."""
SUBMISSION_FILE = f"{queues.FOLDER}/submission.json"
SILENCE = 60
"""A driver on another machine is dead when it has not written its status for this many seconds."""
Status = dict[str, Any]


def this_process() -> Status:
    """What tells this driver from any other, even one that later has its process number."""
    import psutil

    return {"host": socket.gethostname(), "pid": os.getpid(), "born": psutil.Process().create_time()}


def write_status(folder: Path, status: Status) -> None:
    """Replace the folder's status."""
    stamp = {"format": FORMAT, "tradeflow": __version__, "updated": time.time()}
    try:
        write_text(folder / STATUS_FILE, json.dumps(stamp | status | stamp, allow_nan=False) + "\n")
    except OSError as error:
        if error.errno not in FULL or status["state"] == "running":
            raise
        # A full disk has no room for a draft, but why the run ended fits in the block that the file has.
        ending = {key: status.get(key) for key in ("state", "message", "title", "host", "queue", "job")}
        with (folder / STATUS_FILE).open("r+", encoding="utf-8") as file:
            file.write(json.dumps(stamp | ending) + "\n")
            file.truncate()


def read_status(folder: Path) -> Status | None:
    """The folder's status as it was last written; None where tradeflow has written none."""
    try:
        status = json.loads((folder / STATUS_FILE).read_text(encoding="utf-8"))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    if not isinstance(status, dict) or not {"format", "tradeflow", "state"} <= status.keys():
        return None
    if status["format"] != FORMAT:
        raise InputError(
            f"{folder} was written by tradeflow {status['tradeflow']}, in format {status['format']}; "
            f"this version knows format {FORMAT}.\nUse that version, or choose another folder with --out."
        )
    return status


def submission(folder: Path) -> dict[str, Any] | None:
    """What `tradeflow submit` was last asked to do with this folder."""
    path = folder / SUBMISSION_FILE
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else None


def queue_of(folder: Path, status: Status) -> Queue | None:
    """The queue that holds this run's jobs, if it has any."""
    place = folder / queues.FOLDER
    kind = status.get("queue") or (submission(folder) or {}).get("queue")
    return Queue(kind, place) if kind and place.is_dir() else None


def _process_lives(status: Status) -> bool:
    import psutil

    try:
        process = psutil.Process(status["pid"])
        # A process's time of birth moves a little when the clock is set.
        return bool(
            abs(process.create_time() - status["born"]) < 5 and process.status() != psutil.STATUS_ZOMBIE
        )
    except psutil.Error:
        return False


def driver_lives(folder: Path, status: Status) -> bool:
    """Whether the run has a driver, at work or waiting in the queue."""
    if status["state"] not in ("running", "queued"):
        return False
    if status["state"] == "running" and status["host"] == socket.gethostname():
        return _process_lives(status)
    queue = queue_of(folder, status) if status["state"] == "queued" or status.get("job") else None
    if queue and (states := queue.states("driver")) is not None:
        # A driver that the queue killed, and then held, is not at work.
        return any(status["state"] == "queued" or job.state not in STUCK for job in states.values())
    return status["state"] == "queued" or time.time() - status["updated"] < SILENCE


def ssh_line(dashboard: str, host: str, login: str | None) -> str:
    """The command that brings a dashboard to the same port on the user's own computer."""
    address = urlsplit(dashboard)
    hop = ["-J", login] if login and login != host else []
    return shlex.join(["ssh", "-N", "-L", f"{address.port}:{address.hostname}:{address.port}", *hop, host])


def run_status(run: str | os.PathLike[str]) -> Status:
    """The state of a run or a study, as `tradeflow status` prints it.

    `state` is queued, running, finished, stopped, cancelled, failed, or dead: the driver vanished.
    `job_states` has each job's `state` in the queue, the queue's own `code` for it, and its `reason`.
    `timing` has the CPU seconds of the last driver's `tasks`, by name, and of their `critical_path`.
    """
    folder = Path(run).absolute()
    status = read_status(folder)
    if status is None:
        raise InputError(
            f"{folder} is not a run folder. Name the folder that --out or the job file gave to a run."
        )
    queue, alive = queue_of(folder, status), driver_lives(folder, status)
    state, message = status["state"], status.get("message")
    drivers = queue.submitted("driver") if queue else []
    if state in ("running", "queued") and not alive:
        if (latest := read_status(folder)) and latest["updated"] != status["updated"]:
            return run_status(folder)  # It moved on while we asked.
        state, message = (
            "dead",
            "Its driver ended without a word, as when it is killed or its machine is lost.",
        )
        if queue and drivers and (status["state"] == "queued" or status.get("job")):
            message += f" The log of job {drivers[-1]} ends:\n{queue.last_words(drivers[-1])}"
    running = state == "running"
    dashboard = status.get("dashboard") if running else None
    jobs = {role: queue.explained(queue.states(role) or {}) if queue else {} for role in ("driver", "worker")}
    for number, job in jobs["driver"].items():
        if queue and job.state in STUCK:
            release = queue.release_command("driver", number, job)
            message = f"The driver's job does not start until the cause is gone and you run: {release}"
    login = (submission(folder) or {}).get("login") if status.get("job") else None
    idle = {} if running else {"rate": None, "seconds_left": None}
    return {
        "folder": str(folder),
        "state": state,
        "message": message,
        "title": status.get("title"),
        "step": status.get("step") if running else None,
        "host": status.get("host"),
        "pid": status.get("pid") if running else None,
        "seconds_since_update": max(time.time() - status["updated"], 0),
        "stages": [stage | idle for stage in status.get("stages", [])],
        "level": status.get("level"),
        "intervals": status.get("intervals", {}),
        "timing": status.get("timing"),
        "workers": status.get("workers") if running else None,
        "scheduler": status.get("scheduler") if running else None,
        "dashboard": dashboard,
        "ssh": dashboard and urlsplit(dashboard).port and ssh_line(dashboard, status["host"], login),
        "jobs": {role: list(states) for role, states in jobs.items()},
        "job_states": {
            role: {number: job._asdict() for number, job in states.items()} for role, states in jobs.items()
        },
    }


def how_to_go_on(folder: Path) -> str:
    """The sentence that ends every message about an unfinished run."""
    if (asked := submission(folder)) is not None:
        return f"Go on with: {shlex.join(['tradeflow', 'submit', *asked['arguments']])}"
    if (folder / "job.toml").exists():
        return (
            f"Go on with the same command, or: {shlex.join(['tradeflow', 'run', str(folder / 'job.toml')])}"
        )
    return "Go on with the same command."
