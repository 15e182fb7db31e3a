"""Submission to stand-ins that print what each queue's manual shows."""

import json
import os
import subprocess
import sys
import time
from contextlib import closing
from queue import SimpleQueue

import pytest

from tests.cluster.driving import sleepy_job
from tradeflow.cli import main
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.queues import DRIVER_JOB
from tradeflow.cluster.queues import workers as queued_workers
from tradeflow.cluster.queues.commands import DIALECTS
from tradeflow.cluster.queues.jobs import Queue
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.cluster.worker import Orders
from tradeflow.errors import InputError
from tradeflow.job.folder.status import read_status, run_status, write_status
from tradeflow.job.queue import driver

pytestmark = pytest.mark.skipif(os.name != "posix", reason="batch queues run shell scripts")
SETTINGS = {"interface": "lo", "cores": 4, "workers": 8, "memory": "2GB", "walltime": "1-02:30:00"}
SETTINGS |= {"partition": "long", "account": "trade", "prologue": "module load a,b || true"}
ANSWERS = {
    "slurm": ("Submitted batch job 4711", "4711 PENDING Priority\n98 RUNNING None"),
    "pbs": ("4711.head2", "Job ID  Username S\n------\n4711.head2 me long R 00:01\n12.head2 me long C 00:09"),
    "sge": (
        'Your job 4711 ("tradeflow-driver") has been submitted',
        "job-ID prior\n-----\n   4711 0.5 t me qw",
    ),
    "lsf": ("Job <4711> is submitted to queue <long>.", "JOBID USER STAT\n4711 me PEND"),
    "htcondor": ("Submitting job(s).\n1 job(s) submitted to cluster 4711.", "4711 1 undefined"),
}


@pytest.mark.parametrize("kind", ANSWERS)
def test_submit_status_and_cancel_speak_each_queues_words(kind, tmp_path, stand_in, capsys):
    dialect, run = DIALECTS[kind], tmp_path / "run"
    stand_in(dialect.submit, ANSWERS[kind][0])
    stand_in(dialect.listing[0], ANSWERS[kind][1])
    cancelled = stand_in(dialect.cancel)
    job = str(sleepy_job(tmp_path, 10, SETTINGS | {"queue": kind}))

    assert main(["submit", job, "--json"]) == 0 and json.loads(capsys.readouterr().out)["job"] == "4711"
    assert run_status(run)["state"] == "queued" and run_status(run)["jobs"]["driver"] == ["4711"]
    assert main(["run", job]) == 2 and "waiting in the queue" in capsys.readouterr().err
    assert main(["cancel", str(run)]) == 0 and cancelled.read_text(encoding="utf-8") == "4711\n"
    assert run_status(run)["state"] == "cancelled"


def test_a_driver_that_left_the_queue_without_starting_is_dead_with_its_log(tmp_path, stand_in):
    stand_in("sbatch", "Submitted batch job 4711")
    stand_in("squeue", "98")
    assert main(["submit", str(sleepy_job(tmp_path, 10, SETTINGS | {"queue": "slurm"}))]) == 0
    (tmp_path / "run/queue/driver-4711.log").write_text("module: command not found", encoding="utf-8")
    status = run_status(tmp_path / "run")
    assert status["state"] == "dead" and "module: command not found" in status["message"]


def test_a_dry_run_prints_both_scripts_and_writes_nothing(tmp_path, stand_in, capsys):
    assert main(["submit", str(sleepy_job(tmp_path, 10, SETTINGS | {"queue": "slurm"})), "--dry-run"]) == 0
    printed = capsys.readouterr().out
    assert "-J tradeflow-driver" in printed and "-J tradeflow-worker" in printed
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("cluster", "options", "message"),
    [
        ({}, {}, "names no batch queue"),
        ({"queue": "slurm"}, {}, "needs the network interface"),
        ({"queue": "slurm", "interface": "lo"}, {"paws": 1}, "Did you mean 'pause'"),
        ({"queue": "slurm", "interface": "lo"}, {}, "There is no command `sbatch`"),
        ({"queue": "pbs", "interface": "lo"}, {}, "qsub: Unknown queue"),
    ],
)
def test_what_cannot_be_submitted_is_refused_at_once(tmp_path, stand_in, capsys, cluster, options, message):
    stand_in("qsub", "qsub: Unknown queue", status=1)
    assert main(["submit", str(sleepy_job(tmp_path, 10, cluster, **options))]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "run").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="loopback is called lo on Linux")
def test_worker_jobs_that_never_join_end_the_wait(tmp_path, stand_in, monkeypatch):
    monkeypatch.setattr(queued_workers, "FIRST_LOOK", 0)
    submitted = stand_in("sbatch", "Submitted batch job 4711")
    stand_in("squeue")
    (tmp_path / "queue").mkdir()
    (tmp_path / "queue" / "worker-4711.log").write_text("No module named dask", encoding="utf-8")
    cluster = Cluster(ClusterSettings(queue="slurm", interface="lo", dashboard_port=0))
    cluster.run_folder = tmp_path
    with pytest.raises(InputError, match="No module named dask"), cluster:
        cluster.require_visible(tmp_path)
    assert len(submitted.read_text(encoding="utf-8").splitlines()) == 3
    assert not (tmp_path / "queue" / "tls.pem").exists()


@pytest.mark.parametrize("error", [InputError("The account has no hours left."), KeyError("uid 1234")])
def test_a_queue_that_stops_taking_jobs_ends_the_wait(tmp_path, stand_in, monkeypatch, error):
    monkeypatch.setattr(queued_workers, "FIRST_LOOK", 0)
    monkeypatch.setattr(queued_workers, "REFUSALS", 2)
    stand_in("squeue")
    queue, answers, problems = Queue("slurm", tmp_path), ["4711"], SimpleQueue()

    def submit(role):
        if not answers:
            raise error
        return answers.pop()

    monkeypatch.setattr(queue, "submit", submit)
    workers = queued_workers.QueuedWorkers(ClusterSettings(queue="slurm"), queue, list, problems.put)
    with closing(workers):
        workers.connect(Orders("tcp://127.0.0.1:0", None, None, 1, None))
        assert error.args[0] in str(problems.get(timeout=20))


def test_the_command_in_a_first_release_drivers_script_still_runs_the_job(tmp_path, stand_in):
    """Such a script may wait in the queue while tradeflow is upgraded."""
    stand_in("squeue")
    run = tmp_path / "run"
    (run / "queue").mkdir(parents=True)
    asked = {"queue": "slurm", "arguments": [str(sleepy_job(tmp_path, 0)), "--workers=1"], "overwrite": False}
    asked |= {"login": "login1", "directory": str(tmp_path)}
    status = {
        "format": 1,
        "tradeflow": "1.0.0",
        "updated": 0,
        "state": "queued",
        "queue": "slurm",
        "job": "47",
    }
    for name, contents in {"queue/submission.json": asked, "status.json": status}.items():
        (run / name).write_text(json.dumps(contents), encoding="utf-8")
    subprocess.run(
        [sys.executable, "-P", "-m", "tradeflow.job.queued_driver", run, "47", str(time.time() + 600)],
        check=True,
    )
    assert run_status(run)["state"] == "finished" and (run / "result.json").exists()


@pytest.mark.parametrize(
    ("kind", "listing", "details", "expected"),
    [
        (
            "slurm",
            "4711 PENDING ReqNodeNotAvail, UnavailableNodes:n[1-4]",
            "",
            "waiting (PENDING): ReqNodeNotAvail, Un",
        ),
        ("slurm", "4711 PENDING launch failed requeued held", "", "held (PENDING): launch failed"),
        ("slurm", "4711 NOVEL None", "", "unknown (NOVEL)\n"),
        (
            "pbs",
            "4711.head2 me long tradeflow-dri -- 1 1 8gb 26:30 H --",
            "Job Id: 4711.head2\n    job_state = H\n"
            "    comment = job held, too many failed att\n\tempts to run\n    x = 1",
            "held (H): job held, too many failed attempts to run\n",
        ),
        (
            "lsf",
            "4711 me PSUSP long login1 - tradeflow-driver Mar 9 11:04",
            "JOBID USER STAT\n4711 me PSUSP long\n Job was suspended by the user while pending;",
            "held (PSUSP): Job was suspended by the user while pending;\n",
        ),
        (
            "sge",
            "4711 0.5 t me hqw",
            "job_number: 4711\nscheduling info: (Collecting is off)",
            "held (hqw)\n",
        ),
        ("sge", "4711 0.5 t me Rq", "job_number: 4711\nscheduling info:  all full", "waiting (Rq): all full"),
        ("htcondor", "4711 5 Job has gone over memory limit", "", "held (Held): Job has gone over memory"),
    ],
)
def test_status_gives_the_queues_state_and_reason(
    tmp_path, stand_in, capsys, kind, listing, details, expected
):
    stand_in(DIALECTS[kind].submit, ANSWERS[kind][0])
    stand_in(DIALECTS[kind].listing[0], listing, cases={"-[fj] *|-w -p *": details, "-w -s *": ""})
    assert main(["submit", str(sleepy_job(tmp_path, 10, SETTINGS | {"queue": kind}))]) == 0
    assert main(["status", str(tmp_path / "run")]) == 0
    printed = capsys.readouterr().out
    assert f"  4711 {expected}" in printed
    assert (f"you run: {DIALECTS[kind].release} 4711" in printed) == expected.startswith("held")
    assert run_status(tmp_path / "run")["state"] == "queued"


@pytest.mark.parametrize("first_release", [False, True])
def test_a_job_on_another_of_slurms_clusters_is_found_and_cancelled_there(tmp_path, stand_in, first_release):
    stand_in("sbatch", "Submitted batch job 4711 on cluster far")
    stand_in("squeue", cases={"*--clusters=*far": "CLUSTER: far\n4711 PENDING Priority"})
    cancelled, run = stand_in("scancel"), tmp_path / "run"
    directive = "-M far" if first_release else "--clusters=near,far"
    assert (
        main(
            ["submit", str(sleepy_job(tmp_path, 10, SETTINGS | {"queue": "slurm", "directives": directive}))]
        )
        == 0
    )
    if first_release:
        (run / "queue" / "driver.jobs").write_text("4711\n", encoding="utf-8")
    assert run_status(run)["state"] == "queued" and run_status(run)["jobs"]["driver"] == ["4711"]
    assert (
        main(["cancel", str(run)]) == 0 and cancelled.read_text(encoding="utf-8") == "--clusters=far 4711\n"
    )


def test_workers_that_name_no_cluster_are_on_their_drivers(tmp_path, stand_in, monkeypatch):
    stand_in("sbatch", "Submitted batch job 12")
    stand_in("squeue", "12 RUNNING None", cases={"*--clusters=far": "12 PENDING Resources"})
    (tmp_path / "driver.jobs").write_text("4711 far\n", encoding="utf-8")
    monkeypatch.setenv(DRIVER_JOB, "4711")
    queue = Queue("slurm", tmp_path)
    assert queue.submit("worker") == "12" and queue.states("worker") == {
        "12": ("waiting", "PENDING", "Resources")
    }


def test_submitting_again_takes_a_driver_that_was_held_in_mid_run_out_of_the_queue(tmp_path, stand_in):
    stand_in("condor_submit", ANSWERS["htcondor"][0])
    stand_in("condor_q", "4711 5 Job has gone over memory limit")
    cancelled, run = stand_in("condor_rm"), tmp_path / "run"
    job = str(sleepy_job(tmp_path, 10, SETTINGS | {"queue": "htcondor"}))
    assert main(["submit", job]) == 0 and main(["submit", job]) == 2 and not cancelled.exists()
    write_status(run, read_status(run) | {"state": "running", "host": "node7"})
    assert run_status(run)["state"] == "dead"
    assert main(["submit", job]) == 0 and cancelled.read_text(encoding="utf-8") == "4711\n"


def test_workers_that_are_held_every_time_end_the_wait_with_the_reason(tmp_path, stand_in, monkeypatch):
    monkeypatch.setattr(queued_workers, "FIRST_LOOK", 0)
    monkeypatch.setattr(queued_workers, "HOLD_PATIENCE", 0)
    stand_in("condor_submit", ANSWERS["htcondor"][0])
    stand_in("condor_q", "4711 5 Cannot access initial working directory")
    cancelled, problems = stand_in("condor_rm"), SimpleQueue()
    settings = ClusterSettings(queue="htcondor")
    with closing(
        queued_workers.QueuedWorkers(settings, Queue("htcondor", tmp_path), list, problems.put)
    ) as workers:
        workers.connect(Orders("tcp://127.0.0.1:0", None, None, 1, None))
        assert "held (Held): Cannot access initial working directory" in str(problems.get(timeout=60))
        assert cancelled.read_text(encoding="utf-8") == "4711\n" * 3


@pytest.mark.parametrize("kind", ANSWERS)
def test_a_sites_banner_is_not_taken_for_the_jobs_number(kind, tmp_path, stand_in):
    stand_in(DIALECTS[kind].submit, f"1500 core hours are left for this job 2 days\n{ANSWERS[kind][0]}")
    queue = Queue(kind, tmp_path)
    queue.write({"driver.sh": ""})
    assert queue.submit("driver") == "4711"


def test_a_users_own_filter_for_squeue_hides_no_job(tmp_path, stand_in, monkeypatch):
    stand_in("squeue")
    script = '#!/bin/sh\n[ "$SQUEUE_STATES" = RUNNING ] || echo 4711 PENDING Priority\n'
    (tmp_path / "bin" / "squeue").write_text(script, encoding="utf-8")
    (tmp_path / "driver.jobs").write_text("4711\n", encoding="utf-8")
    monkeypatch.setenv("SQUEUE_STATES", "RUNNING")
    assert list(Queue("slurm", tmp_path).states("driver")) == ["4711"]


def test_a_job_that_the_queue_will_not_cancel_is_reported_and_remembered(tmp_path, stand_in, capsys):
    stand_in("sbatch", ANSWERS["slurm"][0])
    stand_in("squeue", ANSWERS["slurm"][1])
    stand_in("scancel", "Socket timed out", status=1)
    run = tmp_path / "run"
    assert main(["submit", str(sleepy_job(tmp_path, 10, SETTINGS | {"queue": "slurm"}))]) == 0
    assert main(["cancel", str(run)]) == 1 and "Socket timed out" in capsys.readouterr().err
    assert run_status(run)["state"] == "queued" and run_status(run)["jobs"]["driver"] == ["4711"]
    stand_in("squeue", "4711 COMPLETING None")
    assert main(["cancel", str(run)]) == 0 and run_status(run)["state"] == "cancelled"


def test_workers_that_cannot_be_cancelled_do_not_fail_the_run(tmp_path, stand_in, caplog):
    stand_in("squeue", ANSWERS["slurm"][1])
    stand_in("scancel", "Socket timed out", status=1)
    (tmp_path / "worker.jobs").write_text("4711\n", encoding="utf-8")
    queue = Queue("slurm", tmp_path)
    queued_workers.QueuedWorkers(ClusterSettings(queue="slurm"), queue, list, print).close()
    assert "Socket timed out" in caplog.text and queue.submitted("worker") == ["4711"]


@pytest.fixture
def drive(tmp_path, stand_in, monkeypatch):
    """Runs the driver's job, with `work` in place of a run that reaches its time limit. Gives its command."""
    stand_in("sbatch", ANSWERS["slurm"][0])
    stand_in("squeue")
    monkeypatch.setenv(DRIVER_JOB, "4711")

    def one_job(work=lambda: None):
        commands = []

        def run_until(command, *_):
            commands.append(command)
            work()
            return 1, True

        monkeypatch.setattr(driver, "_run_until", run_until)
        assert driver.main(str(tmp_path / "run"), "4711", "0") == 0
        return commands[0]

    return one_job


def earlier_run(folder):
    """A run folder with one batch, which is returned."""
    batch = folder / "checkpoints" / "bootstrap" / "0.parquet"
    batch.parent.mkdir(parents=True)
    batch.touch()
    os.utime(batch, (0, 0))
    write_status(folder, {"state": "finished"})
    return batch


def test_overwrite_holds_until_a_job_has_saved_something(tmp_path, drive):
    """A run that saves nothing puts the earlier one back, which the next job must not take for its own."""
    batch = earlier_run(tmp_path / "run")
    assert main(["submit", str(sleepy_job(tmp_path, 10, SETTINGS | {"queue": "slurm"})), "--overwrite"]) == 0
    commands = drive(), drive(batch.touch), drive()
    assert ["--overwrite" in command for command in commands] == [True, True, False]


def test_overwrite_clears_a_studys_own_runs_and_no_other_in_its_folder(tmp_path, drive):
    earlier_run(tmp_path / "run")
    member, other = earlier_run(tmp_path / "run" / "first"), earlier_run(tmp_path / "run" / "tariff")
    job = sleepy_job(tmp_path, 10, SETTINGS | {"queue": "slurm"})
    job.write_text(job.read_text(encoding="utf-8") + '[[runs]]\nname = "first"\n', encoding="utf-8")
    assert main(["submit", str(job), "--overwrite"]) == 0
    drive()
    assert not member.exists() and other.exists()
