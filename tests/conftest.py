import json
import os
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync", "--no-proxy-server"]
QUIET += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    """So that a sentence that a test looks for stays on one line."""
    monkeypatch.setenv("COLUMNS", "2000")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real customs records and reference results, which the project may not redistribute."""
    folder = os.environ.get("TRADEFLOW_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip(
            "needs real data, which is not part of the project: set TRADEFLOW_TEST_DATA to its folder"
        )
    return Path(folder).resolve()


@pytest.fixture
def client():
    """A scheduler and a worker in this process, which tradeflow uses as it would a user's own Client."""
    from distributed import Client

    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=1,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        memory_limit=0,
    ) as opened:
        yield opened


@pytest.fixture
def browser():
    """Headless Chromium, which can reach nothing but loopback."""
    api = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or pytest.skip("needs chromium on the path")
    with api.sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield launched
        launched.close()


class Outcome(NamedTuple):
    status: int
    stdout: str
    stderr: str

    def json(self):
        assert self.status == 0, self.stderr
        return json.loads(self.stdout)


@pytest.fixture
def cli(client, capsys):
    """Run a command line in this process: `cli("ingest", path, "--out", panel, "--json").json()`."""
    from tradeflow.cli import main

    def run(*words):
        capsys.readouterr()
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run
