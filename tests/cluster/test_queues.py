"""Job scripts for every queue, and submission to stand-ins that print what each queue's manual shows."""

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
from tradeflow.cluster import queued_workers, queues
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.cluster.worker import Orders
from tradeflow.errors import InputError
from tradeflow.job.folder.status import run_status

pytestmark = pytest.mark.skipif(os.name != "posix", reason="batch queues run shell scripts")
SETTINGS = {"interface": "lo", "cores": 4, "workers": 8, "memory": "2GB", "walltime": "1-02:30:00"}
SETTINGS |= {"partition": "long", "account": "trade", "prologue": "module load a,b || true"}
DIRECTIVES = {
    "slurm": ["#SBATCH -p long", "#SBATCH -A trade", "#SBATCH --mem=8192M", "#SBATCH -t 26:30:00"],
    "pbs": [
        "#PBS -q long",
        "#PBS -A trade",
        "#PBS -l select=1:ncpus=4:mem=8192MB",
        "#PBS -l walltime=26:30:00",
    ],
    "sge": ["#$ -q long", "#$ -P trade", "#$ -pe smp 4", "#$ -l h_vmem=2048M", "#$ -l h_rt=26:30:00"],
    "lsf": ["#BSUB -q long", '#BSUB -P "trade"', "#BSUB -n 4", "#BSUB -W 26:30"],
    "htcondor": ["MY.DaskWorkerCores = 4", "accounting_group = trade", "executable = worker.sh"],
}
ANSWERS = {
    "slurm": ("Submitted batch job 4711", "4711\n98"),
    "pbs": ("4711.head2", "Job ID  Username S\n------\n4711.head2 me long R 00:01\n12.head2 me long C 00:09"),
    "sge": (
        'Your job 4711 ("tradeflow-driver") has been submitted',
        "job-ID prior\n-----\n   4711 0.5 t me qw",
    ),
    "lsf": ("Job <4711> is submitted to queue <long>.", "JOBID USER STAT\n4711 me PEND"),
    "htcondor": ("Submitting job(s).\n1 job(s) submitted to cluster 4711.", "4711"),
}


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a command on the path. No real queue can be reached from these tests."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder))

    def add(name, prints="", status=0):
        script = f"#!/bin/sh\necho \"$@\" >> '{folder / name}.calls'\necho '{prints}'\nexit {status}\n"
        (folder / name).write_text(script, encoding="utf-8")
        (folder / name).chmod(0o755)
        return folder / f"{name}.calls"

    return add


@pytest.mark.parametrize("kind", DIRECTIVES)
def test_scripts_ask_for_the_settings_and_keep_paths_as_text(kind, tmp_path, monkeypatch):
    folder = tmp_path / 'it\'s a "run" $(touch hacked) `touch hacked` $HOME\n#SBATCH 100%j'
    folder.mkdir()
    python = folder / "python"
    python.write_text('#!/bin/sh\nprintf "%s\\0" "$@"\n', encoding="utf-8")
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    settings = ClusterSettings.parse(SETTINGS | {"queue": kind, "directives": ["--qos=a,b"]})
    files = queues.worker_scripts(settings, folder)

    lines = "".join(files.values()).splitlines()
    assert set(DIRECTIVES[kind]) <= set(lines) and "module load a,b || true" in lines
    assert sum(line.endswith("--qos=a,b") for line in lines) == 1
    environment = os.environ | {queues.DIALECTS[kind].job_number: "4711.head2"}
    command = ["bash", "-c", files["worker.sh"], "worker.sh", "4711"]
    subprocess.run(command, env=environment, cwd=tmp_path, check=True)
    words = (folder / "worker-4711.log").read_text(encoding="utf-8")
    assert words.split("\0")[2:6] == ["tradeflow.cluster.processes", str(folder / "orders.json"), "4", "4711"]
    assert not list(tmp_path.rglob("hacked"))


@pytest.mark.parametrize("kind", ANSWERS)
def test_submit_status_and_cancel_speak_each_queues_words(kind, tmp_path, stand_in, capsys):
    dialect, run = queues.DIALECTS[kind], tmp_path / "run"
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
    queue, answers, problems = queues.Queue("slurm", tmp_path), ["4711"], SimpleQueue()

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
