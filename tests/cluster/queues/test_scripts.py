"""What each queue's job scripts ask for."""

import os
import subprocess
import sys

import dask
import pytest

from tradeflow.cluster.queues.commands import DIALECTS
from tradeflow.cluster.queues.directives import PREFIXES, driver_is_on_a_node
from tradeflow.cluster.queues.scripts import check_omissions, driver_scripts, worker_scripts
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.errors import InputError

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


@pytest.mark.parametrize("kind", DIRECTIVES)
def test_scripts_ask_for_the_settings_and_keep_paths_as_text(kind, tmp_path, monkeypatch):
    folder = tmp_path / 'it\'s a "run" $(touch hacked) `touch hacked` $HOME\n#SBATCH 100%j'
    folder.mkdir()
    python = folder / "python"
    python.write_text('#!/bin/sh\nprintf "%s\\0" "$@"\n', encoding="utf-8")
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    settings = ClusterSettings.parse(SETTINGS | {"queue": kind, "directives": ["--qos=a,b"]})
    files = worker_scripts(settings, folder)

    lines = "".join(files.values()).splitlines()
    assert set(DIRECTIVES[kind]) <= set(lines) and "module load a,b || true" in lines
    assert sum(line.endswith("--qos=a,b") for line in lines) == 1
    environment = os.environ | {DIALECTS[kind].job_number: "4711.head2"}
    command = ["bash", "-c", files["worker.sh"], "worker.sh", "4711"]
    subprocess.run(command, env=environment, cwd=tmp_path, check=True)
    words = (folder / "worker-4711.log").read_text(encoding="utf-8")
    assert words.split("\0")[2:6] == ["tradeflow.cluster.processes", str(folder / "orders.json"), "4", "4711"]
    assert not list(tmp_path.rglob("hacked"))


@pytest.fixture
def asked(tmp_path, stand_in):
    """The directives of the driver's job and of the workers', from those lines that have some `words`."""

    def lines(kind, words, **keys):
        settings = ClusterSettings.parse(SETTINGS | {"queue": kind} | keys)
        files = driver_scripts(settings, tmp_path, ["driver"]) | worker_scripts(settings, tmp_path)
        ending, prefix = "sub" if kind == "htcondor" else "sh", PREFIXES[kind]
        return [
            [
                line.removeprefix(prefix)
                for line in files[f"{role}.{ending}"].splitlines()
                if line.startswith(prefix) and any(word in line for word in words)
            ]
            for role in ("driver", "worker")
        ]

    return lines


def test_the_driver_and_the_workers_have_their_own_partition_and_directives(asked):
    keys = {"driver_directives": "--qos=long", "worker_directives": "#SBATCH -C avx", "directives": "--nice"}
    assert asked("slurm", ["-p ", "qos", "-C", "nice"], driver_partition="service", **keys) == [
        ["-p service", "--nice", "--qos=long"],
        ["-p long", "--nice", "-C avx"],
    ]


@pytest.mark.parametrize(
    ("keys", "driver", "worker"),
    [
        ({"directives": "--mem-per-cpu=3G"}, ["--mem-per-cpu=8192M"], ["--mem-per-cpu=3G"]),
        ({"worker_directives": "--mem-per-cpu 3G"}, ["--mem=8192M"], ["--mem-per-cpu 3G"]),
        (
            {"directives": "--mem-per-cpu=3G", "driver_directives": "--mem=9G"},
            ["--mem=9G"],
            ["--mem-per-cpu=3G"],
        ),
        ({"directives": "--mem-bind=local"}, *[["--mem=8192M", "--mem-bind=local"]] * 2),
        ({"omit_directives": "--mem"}, [], []),
    ],
)
def test_slurm_is_asked_for_memory_in_one_way(asked, keys, driver, worker):
    assert asked("slurm", ["--mem"], **keys) == [driver, worker]


def test_jobqueues_own_defaults_are_kept_without_a_clash(asked):
    with dask.config.set({"jobqueue.slurm.job-extra-directives": ["--qos=low", "--mem-per-cpu=1G"]}):
        assert asked("slurm", ["--mem", "qos"]) == [
            ["--qos=low", "--mem-per-cpu=8192M"],
            ["--qos=low", "--mem-per-cpu=2048M"],
        ]


def test_a_parallel_environment_is_the_workers_unless_the_driver_is_given_one(asked):
    assert asked("sge", ["-pe", "vmem"], directives="-pe mpi 4") == [
        ["-l h_vmem=8192M"],
        ["-l h_vmem=2048M", "-pe mpi 4"],
    ]
    assert asked("sge", ["-pe", "vmem"], driver_directives="-pe smp 2") == [
        ["-l h_vmem=4096M", "-pe smp 2"],
        ["-l h_vmem=2048M", "-pe smp 4"],
    ]


def test_torque_is_never_asked_to_select(asked, stand_in):
    words, memory = ["select", "nodes", "mem"], "-l mem=8192mb"
    stand_in("qstat", "pbs_version = 2022.1.1")
    assert asked("pbs", words)[1] == ["-l select=1:ncpus=4:mem=8192MB"]
    assert asked("pbs", words, worker_directives="-l select=1:ncpus=4:mem=9gb")[1] == [
        "-l select=1:ncpus=4:mem=9gb"
    ]
    assert asked("pbs", words, directives="-l nodes=1:ppn=4:fast") == [
        [memory, "-l nodes=1:ppn=1:fast"],
        [memory, "-l nodes=1:ppn=4:fast"],
    ]
    stand_in("qstat", "Version: 6.1.2")
    assert asked("pbs", words) == [["-l nodes=1:ppn=1", memory], ["-l nodes=1:ppn=4", memory]]
    assert asked("pbs", words, directives="-l mem=9gb")[1] == ["-l nodes=1:ppn=4", "-l mem=9gb"]


def test_lsf_reserves_the_memory_for_the_job_or_for_each_task(asked, stand_in):
    assert asked("lsf", ["rusage"], driver_memory="1GB") == [
        ['-R "rusage[mem=1024MB]"'],
        ['-R "rusage[mem=8192MB]"'],
    ]
    assert asked("lsf", ["rusage"], directives="-R rusage[tmp=1:mem=9]")[1] == ["-R rusage[tmp=1:mem=9]"]
    stand_in("bparams", "  RESOURCE_RESERVE_PER_TASK = Y")
    assert asked("lsf", ["rusage"])[1] == ['-R "rusage[mem=2048MB]"']


def test_htcondors_driver_stays_where_jobs_can_be_submitted(asked):
    assert asked("htcondor", ["universe"]) == [["universe = local"], []]
    assert asked("htcondor", ["niverse"], driver_directives="Universe = vanilla")[0] == ["Universe = vanilla"]
    shared = ["universe = vanilla", "requirements = HasGPU"]
    assert asked("htcondor", ["universe", "HasGPU"], directives=shared) == [["universe = local"], shared]
    shared[0] = "universe = container"
    assert asked("htcondor", ["universe", "HasGPU"], directives=shared) == [shared, shared]
    assert not driver_is_on_a_node(ClusterSettings(queue="htcondor"))
    assert driver_is_on_a_node(ClusterSettings(queue="htcondor", omit_directives=["universe"]))


def test_htcondor_passes_the_whole_environment_only_where_that_is_allowed(asked, stand_in):
    assert asked("htcondor", ["getenv"]) == [["getenv = True"]] * 2
    assert asked("htcondor", ["getenv"], directives="getenv = A, B") == [["getenv = A, B"]] * 2
    stand_in("condor_config_val", "false")
    assert asked("htcondor", ["getenv"])[1][0].startswith("getenv = PATH, HOME, ")


def test_omitting_what_is_not_there_is_refused_with_what_is(tmp_path, stand_in):
    check_omissions(ClusterSettings(queue="slurm", omit_directives=["--no-requeue", "-t"]), tmp_path)
    with pytest.raises(InputError, match=r"(?s)has '--me'.*\n  --mem=8192M\n"):
        check_omissions(ClusterSettings(queue="slurm", omit_directives=["--me"]), tmp_path)


@pytest.mark.parametrize("call", ["write()", "ThreadPoolExecutor().submit(write).result()"])
def test_any_thread_writes_the_first_script_and_ctrl_c_stays_as_it_was(call, tmp_path):
    program = f"""
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tradeflow.cluster.queues.scripts import worker_scripts
from tradeflow.cluster.settings import ClusterSettings
before = signal.getsignal(signal.SIGINT)
write = lambda: worker_scripts(ClusterSettings(queue="slurm", interface="lo"), Path.cwd())
{call}
assert signal.getsignal(signal.SIGINT) is before
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
