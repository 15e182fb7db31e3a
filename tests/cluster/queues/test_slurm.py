"""What needs only one real queue, or is Slurm's own."""

import json
import os
import stat
import sys
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

from tests.cluster.driving import TRADEFLOW, diary_lines, done_in, draws_in, sleepy_job, unbroken, until
from tests.cluster.queues.hosts import opened
from tests.cluster.queues.slurm import TwoSlurms
from tradeflow.job.folder.status import read_status

pytestmark = pytest.mark.system
AWKWARD = 'it\'s a "run" $(touch hacked) `x` 100%j'
COLUMNS = {"firm": "NIT", "product": "POSAR", "destination": "COD_PAI4", "year": "FECH"}
COLUMNS |= {"value": "FOBDOL", "quantity": "PNK"}


SIDE_BY_SIDE = "while [ $(ls | grep -c ^worker-) = 1 ]; do sleep 0.1; done"
"""Neither of two worker jobs begins without the other, so that one cannot do all the work."""


@pytest.fixture
def per_unit_job(request):
    """The Colombian job where its records are there, and else a simulated one of its size."""
    options = {"min_firms": 21, "method": "paper", "null_samples": 39}
    keys = {"model": "per-unit", "replications": 40_000, "options": options}
    try:
        records = request.getfixturevalue("real_data") / "colombia-customs" / "2016-01.csv"
    except pytest.skip.Exception:
        return keys | {"simulation": {"products": 12, "destinations": 10}}
    return keys | {"input": str(records), "columns": COLUMNS}


def test_a_submitted_job_loses_a_worker_job_and_equals_a_local_run(slurm, tmp_path, per_unit_job):
    folder = tmp_path / AWKWARD
    folder.mkdir()
    job, run = folder / "job.toml", folder / "runs" / "job"
    cluster = slurm.cluster(workers=2, prologue=[SIDE_BY_SIDE])
    job.write_text(tomli_w.dumps(per_unit_job | {"cluster": cluster}), encoding="utf-8")

    driver = slurm.tradeflow("submit", job)["job"]
    assert "Another driver has" in slurm.run(*TRADEFLOW, "submit", job).stderr
    slurm.until(run, lambda: done_in(run) and read_status(run)["workers"] == 2)
    assert stat.S_IMODE((run / "queue" / "tls.pem").stat().st_mode) == 0o600
    slurm.ask("scancel", (run / "queue" / "worker.jobs").read_text(encoding="utf-8").split()[0])
    assert done_in(run) < per_unit_job["replications"]
    slurm.finish(run)

    assert "1 workers left" in (run / "run.log").read_text(encoding="utf-8"), slurm.logs(run)
    assert (run / "queue" / f"driver-{driver}.log").exists()
    assert not (run / "queue" / "tls.pem").exists() and not list(tmp_path.rglob("hacked"))
    job.write_text(tomli_w.dumps(per_unit_job), encoding="utf-8")
    local = slurm.tradeflow("run", job, "--out", tmp_path / "local", "--workers", 2)
    pd.testing.assert_frame_equal(draws_in(run), draws_in(tmp_path / "local"), check_exact=True)
    assert json.loads((run / "result.json").read_text(encoding="utf-8"))["estimates"] == local["estimates"]
    assert local["replications"]["completed"] == per_unit_job["replications"]


def test_two_nodes_replicate_over_tls_and_see_no_folder_but_the_queues(slurm, tmp_path):
    folder, run, nodes = tmp_path / "private", tmp_path / "private" / "run", ("node1", "node2")
    cluster = slurm.cluster(
        workers=2,
        directives=["--mem-per-cpu=1G"],
        driver_partition="service",
        driver_directives=["--hold"],
        worker_directives=["--exclusive"],
        prologue=[f"export SLEEPY_DIARY={tmp_path}/$(hostname).diary", SIDE_BY_SIDE],
    )
    driver = slurm.tradeflow("submit", sleepy_job(folder, 800, cluster, pause=0.05))["job"]
    for node in nodes:
        slurm.root(node, "mount", "--mkdir", "--bind", run / "queue", tmp_path / "kept")
        slurm.root(node, "mount", "--types=tmpfs", "own", folder)
        slurm.root(node, "mount", "--mkdir", "--bind", tmp_path / "kept", run / "queue")
    slurm.ask("scontrol", "release", driver)
    slurm.until(run, lambda: done_in(run))
    status = slurm.tradeflow("status", run)
    assert status["scheduler"].startswith("tls://10.77.0.1:") and status["host"] == "head"
    assert status["ssh"].startswith("ssh -N -L ") and status["ssh"].endswith(" head")
    slurm.finish(run)

    pd.testing.assert_frame_equal(draws_in(run), unbroken(800), check_exact=True)
    shares = [{index for index, _ in diary_lines(tmp_path / f"{node}.diary")} for node in nodes]
    assert all(shares) and set.union(*shares) == set(range(800))
    for node in nodes:
        seen = slurm.root(node, "find", folder, "-maxdepth", "2").splitlines()
        assert seen == [str(folder), str(run), str(run / "queue")]


def test_workers_are_replaced_before_their_time_limit(slurm, tmp_path):
    """A job works for 60 seconds, and the replications sleep for 62."""
    run, cluster = tmp_path / "run", slurm.cluster(walltime="00:01:20", driver_walltime="00:20:00")
    slurm.tradeflow("submit", sleepy_job(tmp_path, 620, cluster, pause=0.1))
    slurm.finish(run)
    pd.testing.assert_frame_equal(draws_in(run), unbroken(620), check_exact=True)
    assert len(list(run.glob("queue/worker-*.log"))) >= 2 and len(list(run.glob("queue/driver-*.log"))) == 1
    assert "TIME LIMIT" not in slurm.logs(run)


def test_a_run_on_another_cluster_is_seen_and_cancelled_there(tmp_path):
    """Only the driver names the cluster, and the login node's has other jobs of the same numbers."""
    with opened(TwoSlurms) as site:
        run, others = tmp_path / "run", {site.submit_other() for _ in range(4)}
        job = sleepy_job(tmp_path, 100_000, site.cluster(driver_directives=["--clusters=far", "--hold"]))
        driver = site.tradeflow("submit", job)["job"]
        status = site.tradeflow("status", run)
        assert status["state"] == "queued" and status["job_states"]["driver"][driver]["state"] == "held"
        site.ask(*status["message"].partition("you run: ")[2].split())
        site.until(run, lambda: done_in(run))
        status = site.tradeflow("status", run)
        jobs = {*status["jobs"]["driver"], *status["jobs"]["worker"]}
        assert status["state"] == "running" and len(jobs) == 2 and set(site.queued_far()) == jobs <= others

        assert site.tradeflow("cancel", run)["state"] == "cancelled"
        until(lambda: not site.queued_far(), lambda: site.logs(run))
        assert set(site.queued()) == others


@pytest.mark.parametrize("command", ["submit", "run"])
def test_a_bad_partition_gives_slurms_own_message(slurm, tmp_path, command):
    refused = slurm.run(*TRADEFLOW, command, sleepy_job(tmp_path, 10, slurm.cluster(partition="nowhere")))
    assert refused.returncode == 2
    assert "invalid partition specified: nowhere" in refused.stderr and "Traceback" not in refused.stderr
    assert not (tmp_path / "run").exists() and not slurm.queued()


def test_the_script_for_one_allocation_runs_a_job(slurm, tmp_path):
    slurm.environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = Path(__file__).parents[3] / "deploy" / "slurm.sbatch"
    job = sleepy_job(tmp_path / "with space", 20)
    slurm.ask("sbatch", "--wait", "--cpus-per-task=1", script, job)
    pd.testing.assert_frame_equal(draws_in(job.parent / "run"), unbroken(20), check_exact=True)
