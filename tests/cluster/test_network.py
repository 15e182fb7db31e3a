"""Runs inside network namespaces that the tests make, and that reach nothing else."""

import os
import shutil
import subprocess
import uuid
from contextlib import ExitStack

import pandas as pd
import pytest

from tests.cluster.driving import (
    PATIENCE,
    TRADEFLOW,
    dask_scheduler,
    dask_worker,
    diary_lines,
    done_in,
    draws_in,
    running,
    sleepy_job,
    unbroken,
    until,
    while_running,
)

pytestmark = pytest.mark.system


def ip(*words):
    return subprocess.check_output(["ip", *words], encoding="utf-8")


@pytest.fixture
def new_host():
    """Makes a namespace with loopback alone, and returns its name."""
    if not shutil.which("ip") or os.geteuid():
        pytest.skip("needs root, and the package iproute2")
    with ExitStack() as stack:

        def make():
            name = f"tradeflow-{uuid.uuid4().hex[:8]}"
            ip("netns", "add", name)
            stack.callback(ip, "netns", "delete", name)
            ip("-n", name, "link", "set", "lo", "up")
            return name

        yield make


def on(host, words):
    return ["ip", "netns", "exec", host, *words]


def test_a_local_run_listens_on_loopback_only_and_needs_no_other_network(tmp_path, new_host):
    host, run, output = new_host(), tmp_path / "run", tmp_path / "output"
    with running(
        on(host, [*TRADEFLOW, "run", sleepy_job(tmp_path, 800), "--workers", "2"]), output
    ) as driver:
        while_running(driver, output, lambda: done_in(run))
        sockets = ip("netns", "exec", host, "ss", "--no-header", "--listening", "--numeric", "--tcp", "--udp")
        assert driver.wait(PATIENCE) == 0, output.read_text()
    addresses = [line.split()[4].rpartition(":")[0] for line in sockets.splitlines()]
    assert addresses == ["127.0.0.1"] * 6  # The scheduler and two workers, each with its HTTP server.
    assert "Warning" not in output.read_text()
    pd.testing.assert_frame_equal(draws_in(run), unbroken(800), check_exact=True)


def test_cutting_a_workers_link_midway_changes_nothing(tmp_path, new_host, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP", "15s")  # Notice the cut sooner than in 30 s.
    file, run, output = tmp_path / "scheduler.json", tmp_path / "run", tmp_path / "output"
    head, nodes = new_host(), [new_host(), new_host()]
    ip("-n", head, "link", "add", "switch", "type", "bridge")
    ip("-n", head, "address", "add", "10.77.0.1/24", "dev", "switch")
    ip("-n", head, "link", "set", "switch", "up")
    with ExitStack() as stack:
        stack.enter_context(running(on(head, dask_scheduler(file, "10.77.0.1")), tmp_path / "scheduler.log"))
        for number, node in enumerate(nodes, start=2):
            ip("-n", head, "link", "add", f"port{number}", "type", "veth", "peer", "cable", "netns", node)
            ip("-n", head, "link", "set", f"port{number}", "master", "switch", "up")
            ip("-n", node, "address", "add", f"10.77.0.{number}/24", "dev", "cable")
            ip("-n", node, "link", "set", "cable", "up")
            environment = os.environ | {"SLEEPY_DIARY": str(tmp_path / node)}
            stack.enter_context(running(on(node, dask_worker(file, f"10.77.0.{number}")), env=environment))
        until(file.exists)
        job = sleepy_job(tmp_path, 1200, {"scheduler_file": str(file)})
        driver = stack.enter_context(running(on(head, [*TRADEFLOW, "run", job]), output))
        while_running(driver, output, lambda: all(len(diary_lines(tmp_path / node)) > 30 for node in nodes))
        ip("-n", head, "link", "set", "port2", "down")
        assert done_in(run) < 1200
        assert driver.wait(PATIENCE) == 0, output.read_text()
        assert "Remove worker addr: tcp://10.77.0.2" in (tmp_path / "scheduler.log").read_text()
    pd.testing.assert_frame_equal(draws_in(run), unbroken(1200), check_exact=True)
