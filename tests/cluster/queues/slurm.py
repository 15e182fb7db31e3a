"""A real Slurm of three nodes, from Debian's slurmctld, slurmd, slurm-client and munge."""

import shutil

import pytest

from tests.cluster.driving import until
from tests.cluster.queues.hosts import Site

CONFIGURATION = """\
ClusterName=test
SlurmctldHost=head
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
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
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
NodeName=head,node[1-2] CPUs=8 RealMemory=64000
PartitionName=compute Nodes=node[1-2] Default=YES State=UP
PartitionName=service Nodes=head State=UP
"""
MUNGE_FILES = {"key-file": "munge.key", "socket": "munge.sock", "pid-file": "munge.pid", "seed-file": "seed"}


class Slurm(Site):
    hosts = ("head", "node1", "node2")
    settings = (("queue", "slurm"), ("partition", "compute"))
    obstacle = "--hold"
    stuck = ("held", "PENDING", "JobHeld")

    def boot(self):
        if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))):
            pytest.skip("needs the packages slurmctld, slurmd, slurm-client and munge")
        folder = self.folder
        for name in ("state", *(f"spool-{host}" for host in self.hosts)):
            (folder / name).mkdir()
        self.environment["SLURM_CONF"] = str(self.write("slurm.conf", CONFIGURATION.format(folder=folder)))
        self.ask("mungekey", "--create", "--keyfile", folder / "munge.key")
        files = [f"--{flag}={folder / name}" for flag, name in MUNGE_FILES.items()]
        self.start("head", "munged", "--foreground", *files)
        until((folder / "munge.sock").exists, self.logs)
        self.start("head", "slurmctld", "-D", "-c")
        for host in self.hosts:
            self.start(host, "slurmd", "-D")
        until(lambda: self.run("sinfo", "--noheader", "--format=%t %D").stdout == "idle 3\n", self.logs)

    def queued(self):
        return self.ask("squeue", "--noheader", "--format=%i").split()

    def mend(self, job):
        """A hold has no cause to remove."""

    def submit_other(self):
        words = ["--parsable", "--job-name=tradeflow-worker", "--output=/dev/null", "--wrap=sleep 3000"]
        return self.ask("sbatch", *words)
