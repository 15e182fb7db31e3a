"""Driving tradeflow as a user does, in processes of its own."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
import tomli_w

from tests.cluster import sleepy_model
from tradeflow.inference.replication.engine import Engine
from tradeflow.job.folder.status import read_status

TRADEFLOW = [sys.executable, "-m", "tradeflow"]
PATIENCE = 400
"""Seconds before a test gives up waiting. It is reached only when something is wrong."""


def sleepy_job(folder, replications, cluster=None, **options):
    """A job file in `folder`, with its model beside it. Its run folder is folder/run."""
    folder.mkdir(exist_ok=True)
    shutil.copy(sleepy_model.__file__, folder)
    keys = {"model": "sleepy_model:MODEL", "out": "run", "replications": replications, "options": options}
    (folder / "job.toml").write_text(tomli_w.dumps(keys | {"cluster": cluster or {}}), encoding="utf-8")
    return folder / "job.toml"


def unbroken(replications):
    """The draws of the sleepy model, computed here in one go."""
    engine = Engine(replications=replications)
    return engine.replicate("bootstrap", sleepy_model.resample, sleepy_model.Options(pause=0)).frame


def draws_in(run):
    return pd.read_parquet(run / "draws").sort_values("replication", ignore_index=True)


def saved_in(run):
    """The replications that a run's checkpoints hold."""
    files = run.glob("checkpoints/*/*.parquet")
    return {number for file in files for number in pd.read_parquet(file)["replication"]}


def done_in(run):
    """How far the bootstrap has got, by the status file."""
    stages = (read_status(run) or {}).get("stages", [])
    return sum(stage["done"] for stage in stages if stage["name"] == "bootstrap")


def diary_lines(diary):
    """Each replication that was begun, with the process that began it."""
    lines = diary.read_text(encoding="utf-8").splitlines() if diary.exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def until(condition, explain=lambda: ""):
    """Wait for `condition` to hold, and return what it gave."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Waited in vain. {explain()}"
        time.sleep(0.1)
    return value


def while_running(driver, output, condition):
    """Wait for `condition`, and fail at once, with what the driver printed, if it ends first."""

    def met():
        ended = driver.poll() is not None
        value = condition()
        assert value or not ended, output.read_text()
        return value

    return until(met, output.read_text)


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def running(words, output=os.devnull, **keywords):
    """A process that is ended afterwards, with whatever it started. All that it prints goes to `output`."""
    with Path(output).open("wb") as log:
        process = subprocess.Popen(list(map(str, words)), stdout=log, stderr=log, **keywords)
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def dask_scheduler(file, host="127.0.0.1"):
    """The command of a scheduler that a user starts."""
    place = ["--host", host, "--port", "0", "--dashboard-address", "127.0.0.1:0"]
    return [sys.executable, "-m", "distributed.cli.dask_scheduler", *place, "--scheduler-file", file]


def dask_worker(file, host="127.0.0.1"):
    place = ["--host", host, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    module = "distributed.cli.dask_worker"
    return [sys.executable, "-m", module, *place, "--nthreads", "1", "--no-nanny", "--scheduler-file", file]
