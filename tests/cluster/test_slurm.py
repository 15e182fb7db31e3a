import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

from tests.cluster.driving import TRADEFLOW, done_in, draws_in, sleepy_job, unbroken, until
from tests.cluster.slurm import ask, empty_queue, own_slurm, queued
from tradeflow.job.folder.status import read_status, run_status

pytestmark = pytest.mark.system
SLURM = {"queue": "slurm", "interface": "lo", "partition": "debug", "memory": "2GB", "dashboard_port": 0}
AWKWARD = 'it\'s a "run" $(touch hacked) `x` 100%j'
COLUMNS = {"firm": "NIT", "product": "POSAR", "destination": "COD_PAI4", "year": "FECH"}
COLUMNS |= {"value": "FOBDOL", "quantity": "PNK"}


@pytest.fixture(scope="module")
def slurm():
    with own_slurm():
        yield


@pytest.fixture(autouse=True)
def queue(slurm):
    yield
    empty_queue()


def tradeflow(*words):
    return subprocess.run([*TRADEFLOW, *map(str, words)], capture_output=True, encoding="utf-8")


def answer(*words):
    done = tradeflow(*words, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def logs(run):
    return "\n".join(f"{log}:\n{log.read_text(encoding='utf-8')}" for log in sorted(run.rglob("*.log")))


def while_alive(run, condition):
    """Wait for `condition`, and fail at once if the run ends first."""

    def met():
        state = read_status(run)["state"]
        return condition() or (state not in ("queued", "running", "stopped") and pytest.fail(logs(run)))

    return until(met, lambda: logs(run))


def finish(run):
    while_alive(run, lambda: read_status(run)["state"] == "finished")
    until(lambda: not queued(), lambda: logs(run))


@pytest.fixture
def per_unit_job(request):
    """The Colombian job where its records are there, and else a simulated one of its size."""
    options = {"min_firms": 21, "method": "paper", "null_samples": 39}
    keys = {"model": "per-unit", "replications": 60_000, "options": options}
    try:
        records = request.getfixturevalue("real_data") / "colombia-customs" / "2016-01.csv"
    except pytest.skip.Exception:
        return keys | {"simulation": {"products": 12, "destinations": 10}}
    return keys | {"input": str(records), "columns": COLUMNS}


def test_a_submitted_job_loses_a_worker_job_and_equals_a_local_run(tmp_path, per_unit_job):
    folder = tmp_path / AWKWARD
    folder.mkdir()
    job, run = folder / "job.toml", folder / "runs" / "job"
    # Neither worker job begins without the other, so that one cannot do all the work on a busy machine.
    prologue = "while [ $(ls | grep -c ^worker-) = 1 ]; do sleep 0.1; done"
    cluster = SLURM | {"workers": 2, "prologue": [prologue]}
    job.write_text(tomli_w.dumps(per_unit_job | {"cluster": cluster}), encoding="utf-8")

    driver = answer("submit", job)["job"]
    assert "Another driver has" in tradeflow("submit", job).stderr
    while_alive(run, lambda: done_in(run) and read_status(run)["workers"] == 2)
    status = run_status(run)
    victim, _ = status["jobs"]["worker"]
    assert stat.S_IMODE((run / "queue" / "tls.pem").stat().st_mode) == 0o600
    ask("scancel", victim)
    assert done_in(run) < per_unit_job["replications"]
    assert status["state"] == "running" and status["jobs"]["driver"] == [driver]
    assert status["scheduler"].startswith("tls://127.0.0.1:")
    assert status["ssh"].startswith("ssh -N -L ") and status["ssh"].endswith(" localhost")
    finish(run)

    assert "1 workers left" in logs(run), logs(run)
    assert not (run / "queue" / "tls.pem").exists() and not list(tmp_path.rglob("hacked"))
    job.write_text(tomli_w.dumps(per_unit_job), encoding="utf-8")
    local = answer("run", job, "--out", tmp_path / "local", "--workers", 2)
    pd.testing.assert_frame_equal(draws_in(run), draws_in(tmp_path / "local"), check_exact=True)
    assert json.loads((run / "result.json").read_text(encoding="utf-8"))["estimates"] == local["estimates"]
    assert local["replications"]["completed"] == per_unit_job["replications"]


@pytest.mark.parametrize("command", ["submit", "run"])
def test_a_bad_partition_gives_slurms_own_message(tmp_path, command):
    refused = tradeflow(command, sleepy_job(tmp_path, 10, SLURM | {"partition": "nowhere"}))
    assert refused.returncode == 2
    assert "invalid partition specified: nowhere" in refused.stderr and "Traceback" not in refused.stderr
    assert not (tmp_path / "run").exists() and not queued()


def test_a_driver_requeues_itself_and_workers_are_replaced_before_their_time_limits(tmp_path):
    """Two runs side by side, since each takes a minute. Both have more work than one job has time for."""
    short = {"driver": {"driver_walltime": "00:01:00"}, "worker": {"walltime": "00:01:00"}}
    short["worker"] |= {"driver_walltime": "00:10:00"}
    for role, limit in short.items():
        answer("submit", sleepy_job(tmp_path / role, 420, SLURM | limit, pause=0.1))
    for role in short:
        run = tmp_path / role / "run"
        while_alive(run, lambda run=run: read_status(run)["state"] == "finished")
        pd.testing.assert_frame_equal(draws_in(run), unbroken(420), check_exact=True)
        assert len(list(run.glob(f"queue/{role}-*.log"))) >= 2 and "TIME LIMIT" not in logs(run)
    assert "replications are saved already" in logs(tmp_path / "driver" / "run")
    assert len(list(tmp_path.glob("worker/run/queue/driver-*.log"))) == 1
    until(lambda: not queued())


def test_cancel_stops_a_studys_own_jobs_and_no_others(tmp_path):
    job, run = sleepy_job(tmp_path, 100_000, SLURM | {"workers": 2, "cores": 2}), tmp_path / "run"
    job.write_text(job.read_text(encoding="utf-8") + '[[runs]]\nname = "first"\n', encoding="utf-8")
    other = ask(
        "sbatch", "--parsable", "--job-name=tradeflow-worker", "--output=/dev/null", "--wrap=sleep 300"
    )
    answer("submit", job)
    while_alive(run, lambda: done_in(run) and read_status(run)["workers"] == 2)

    cancelled = answer("cancel", run)
    assert cancelled["state"] == "cancelled" and len(cancelled["jobs"]) == 2
    until(lambda: queued() == [other], lambda: logs(run))
    assert run_status(run)["state"] == "cancelled" and not (run / "queue" / "tls.pem").exists()
    saved = draws_in(run / "first")
    expected = unbroken(saved["replication"].max() + 1).loc[saved["replication"]].reset_index(drop=True)
    pd.testing.assert_frame_equal(saved, expected, check_exact=True)
    ask("scancel", other)


def test_the_script_for_one_allocation_runs_a_job(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    script = Path(__file__).parents[2] / "deploy" / "slurm.sbatch"
    job = sleepy_job(tmp_path / "with space", 20)
    subprocess.run(["sbatch", "--wait", "--cpus-per-task=1", script, job], cwd=tmp_path, check=True)
    pd.testing.assert_frame_equal(draws_in(job.parent / "run"), unbroken(20), check_exact=True)
