"""A real Slurm on loopback, from Debian's slurmctld, slurmd, slurm-client and munge. It needs root."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.cluster.driving import running, until

CONFIGURATION = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MessageTimeout=60
ReturnToService=2
MailProg=/bin/true
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000
PartitionName=debug Nodes=ALL Default=YES State=UP
"""
# The daemons bind to the address of their host's name. Under this one that is loopback on any machine, and
# jobs seem to run on another host than the tests do, as they would on a cluster.
AS_LOCALHOST = ["unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$@"', "-"]


def ask(*words):
    return subprocess.run(words, capture_output=True, encoding="utf-8").stdout.strip()


def queued():
    """The numbers of the jobs in the queue."""
    return ask("squeue", "--noheader", "--format=%i").split()


def empty_queue():
    if jobs := queued():
        ask("scancel", *jobs)
    until(lambda: not queued())


def _free_ports():
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return one.getsockname()[1], other.getsockname()[1]


@contextmanager
def own_slurm():
    """Within the block, Slurm's commands speak to a Slurm of our own, and to no other."""
    if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))) or os.geteuid():
        pytest.skip("needs root, and the packages slurmctld, slurmd, slurm-client and munge")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        (folder / "state").mkdir()
        (folder / "spool").mkdir()
        configuration = CONFIGURATION.format(folder=folder, ports=_free_ports())
        (folder / "slurm.conf").write_text(configuration, encoding="utf-8")
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("SLURM_CONF", str(folder / "slurm.conf"))
        subprocess.run(["mungekey", "--create", "--keyfile", folder / "munge.key"], check=True)

        def logs():
            return "\n".join(log.read_text(encoding="utf-8") for log in folder.glob("*.log"))

        files = {
            "key-file": "munge.key",
            "socket": "munge.sock",
            "pid-file": "munge.pid",
            "seed-file": "seed",
        }
        munge = ["munged", "--foreground", *(f"--{flag}={folder / name}" for flag, name in files.items())]
        stack.enter_context(running(munge, folder / "munge.log"))
        until((folder / "munge.sock").exists, logs)
        stack.enter_context(running([*AS_LOCALHOST, "slurmctld", "-D", "-c"], folder / "slurmctld.log"))
        stack.enter_context(running([*AS_LOCALHOST, "slurmd", "-D"], folder / "slurmd.log"))
        until(lambda: ask("sinfo", "--noheader", "--format=%t") == "idle", logs)
        stack.callback(empty_queue)
        yield
