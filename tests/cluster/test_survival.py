"""Real processes are killed, and the same command is given again."""

import json
import os
import random
import signal
import subprocess
import time

import pandas as pd
import pytest

from tests.cluster.driving import (
    PATIENCE,
    TRADEFLOW,
    dask_scheduler,
    dask_worker,
    diary_lines,
    draws_in,
    gone,
    running,
    saved_in,
    sleepy_job,
    unbroken,
    until,
    while_running,
)
from tradeflow.job.folder.status import run_status

pytestmark = pytest.mark.system
REPLICATIONS = 2000


@pytest.fixture
def diary(tmp_path, monkeypatch):
    monkeypatch.setenv("SLEEPY_DIARY", str(tmp_path / "diary"))
    return tmp_path / "diary"


def heed_ctrl_c():
    """A shell makes its background jobs ignore SIGINT, and their children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def begun(diary):
    return {index for index, _ in diary_lines(diary)}


def test_killing_workers_and_the_driver_at_random_moments_changes_nothing(tmp_path, diary):
    command = [*TRADEFLOW, "run", sleepy_job(tmp_path, REPLICATIONS, pause=0.02), "--workers", "2"]
    run, output, moments = tmp_path / "run", tmp_path / "output", random.Random(0)
    saved = set()
    for fate in (
        "early",
        signal.SIGKILL,
        signal.SIGINT,
        signal.SIGKILL,
        signal.SIGTERM,
        signal.SIGKILL,
        None,
    ):
        diary.unlink(missing_ok=True)
        with running(command, output, preexec_fn=heed_ctrl_c) as driver:
            if fate == "early":
                until((run / "job.toml").exists)
                driver.kill()
            elif fate:
                while_running(driver, output, lambda saved=saved: saved_in(run) > saved)
                assert run_status(run)["state"] == "running"
                time.sleep(moments.uniform(0, 1.5))
                driver.send_signal(fate)
            else:
                for _ in range(2):
                    dead = {pid for _, pid in diary_lines(diary) if gone(pid)}
                    victim = until(lambda dead=dead: {pid for _, pid in diary_lines(diary)} - dead).pop()
                    time.sleep(moments.uniform(0, 1))
                    os.kill(victim, signal.SIGKILL)
                    until(lambda victim=victim: gone(victim))
            driver.wait(PATIENCE)
        until(
            lambda: all(gone(pid) for _, pid in diary_lines(diary)), lambda: "Workers outlive their driver."
        )
        assert not begun(diary) & saved and saved <= saved_in(run)
        saved = saved_in(run)
        if fate in (signal.SIGINT, signal.SIGTERM):
            assert driver.returncode == 1 and run_status(run)["state"] == "stopped"
            assert f"tradeflow run {run / 'job.toml'}" in output.read_text()
        elif fate:
            assert run_status(run)["state"] == "dead" and not (run / "result.json").exists()
        assert "Traceback" not in output.read_text()
    assert driver.returncode == 0, output.read_text()
    pd.testing.assert_frame_equal(draws_in(run), unbroken(REPLICATIONS), check_exact=True)


def test_killing_the_scheduler_loses_nothing_saved(tmp_path, diary):
    """The scheduler and its worker are the user's, and start in a folder without the model's module."""
    file, output, run = tmp_path / "scheduler.json", tmp_path / "output", tmp_path / "job" / "run"
    job = sleepy_job(tmp_path / "job", 1000, {"scheduler_file": str(file)})
    saved, moments = set(), random.Random(0)
    for killed in (True, True, False):
        file.unlink(missing_ok=True)
        diary.unlink(missing_ok=True)
        with (
            running(dask_scheduler(file), cwd=tmp_path) as scheduler,
            running(dask_worker(file), cwd=tmp_path),
        ):
            until(file.exists)
            with running([*TRADEFLOW, "run", job], output) as driver:
                if killed:
                    while_running(driver, output, lambda saved=saved: len(saved_in(run)) > len(saved))
                    time.sleep(moments.uniform(0, 1.5))
                    scheduler.kill()
                assert driver.wait(PATIENCE) == killed, output.read_text()
        assert ("The connection to the scheduler was lost" in output.read_text()) == killed
        assert "Traceback" not in output.read_text()
        assert not begun(diary) & saved
        saved = saved_in(run)
    pd.testing.assert_frame_equal(draws_in(run), unbroken(1000), check_exact=True)


def test_a_second_driver_is_refused_and_cancel_stops_the_first(tmp_path):
    command = [*TRADEFLOW, "run", str(sleepy_job(tmp_path, 100_000)), "--workers", "1"]
    with running(command) as driver:
        until(lambda: saved_in(tmp_path / "run"))
        second = subprocess.run([*command, "--overwrite"], capture_output=True, encoding="utf-8")
        assert second.returncode == 2 and f"process {driver.pid}" in second.stderr
        cancelled = subprocess.check_output([*TRADEFLOW, "cancel", tmp_path / "run", "--json"])
        assert json.loads(cancelled)["state"] == "cancelled" and driver.wait(PATIENCE) == 1
    assert len(draws_in(tmp_path / "run")) == len(saved_in(tmp_path / "run")) > 0
