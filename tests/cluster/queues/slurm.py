"""A real Slurm of several nodes, from Debian's slurmctld, slurmd, slurm-client and munge."""

import shutil

import pytest

from tests.cluster.driving import until
from tests.cluster.queues.hosts import Site, unpacked

CONFIGURATION = """\
ClusterName={name}
SlurmctldHost={hosts[0]}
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
StateSaveLocation={folder}/state-{name}
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld-{name}.pid
SlurmdPidFile={folder}/slurmd-%n.pid
NodeName={nodes} CPUs=8 RealMemory=64000
PartitionName=compute Nodes={compute} Default=YES State=UP
PartitionName=service Nodes={hosts[0]} State=UP
"""
ACCOUNTING = """\
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=head
AccountingStoragePass={folder}/munge.sock
"""
DATABASE = """\
AuthInfo=socket={folder}/munge.sock
DbdHost=head
SlurmUser=root
PidFile={folder}/slurmdbd.pid
MessageTimeout=60
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StorageUser=root
"""
MUNGE_FILES = {"key-file": "munge.key", "socket": "munge.sock", "pid-file": "munge.pid", "seed-file": "seed"}


class Slurm(Site):
    hosts = ("head", "node1", "node2")
    settings = (("queue", "slurm"), ("partition", "compute"))
    obstacle = "--hold"
    stuck = ("held", "PENDING", "JobHeld")

    def boot(self):
        self._start_munge()
        self._start_cluster("near", self.hosts, "node[1-2]")

    def _start_munge(self):
        if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))):
            pytest.skip("needs the packages slurmctld, slurmd, slurm-client and munge")
        self.ask("mungekey", "--create", "--keyfile", self.folder / "munge.key")
        files = [f"--{flag}={self.folder / name}" for flag, name in MUNGE_FILES.items()]
        self.start("head", "munged", "--foreground", *files)
        until((self.folder / "munge.sock").exists, self.logs)

    def _start_cluster(self, name, hosts, compute, more=""):
        """Slurm's commands speak to the cluster that was started last."""
        for place in (f"state-{name}", *(f"spool-{host}" for host in hosts)):
            (self.folder / place).mkdir()
        parts = {"name": name, "hosts": hosts, "nodes": ",".join(hosts), "compute": compute}
        configuration = (CONFIGURATION + more).format(folder=self.folder, **parts)
        self.environment["SLURM_CONF"] = str(self.write(f"{name}.conf", configuration))
        self.start(hosts[0], "slurmctld", "-D", "-c")
        for host in hosts:
            self.start(host, "slurmd", "-D")
        ready = f"idle {len(hosts)}\n"
        until(lambda: self.run("sinfo", "--noheader", "--format=%t %D").stdout == ready, self.logs)

    def queued(self):
        return self.ask("squeue", "--noheader", "--format=%i").split()

    def mend(self, job):
        """A hold has no cause to remove."""

    def submit_other(self):
        words = ["--parsable", "--job-name=tradeflow-worker", "--output=/dev/null", "--wrap=sleep 3000"]
        return self.ask("sbatch", *words)


class TwoSlurms(Slurm):
    """The login node's cluster and another, `far`. They find each other through Slurm's database."""

    hosts = ("head", "node1")

    def boot(self):
        self.install(unpacked("slurmdbd") / "usr")
        self._start_munge()
        (self.folder / "database").mkdir()
        flags = [
            "--user=root",
            "--skip-grant-tables",
            "--bind-address=127.0.0.1",
            "--innodb-log-file-size=8M",
        ]
        flags += [f"--datadir={self.folder}/database", f"--socket={self.folder}/database.sock"]
        self.start("head", "mariadbd", "--no-defaults", *flags)
        self._await_port(3306)
        self.write("slurmdbd.conf", DATABASE.format(folder=self.folder)).chmod(0o600)
        self.environment["SLURM_CONF"] = str(self.folder / "near.conf")  # Its own file lies beside this one.
        self.start("head", "slurmdbd", "-D")
        self._await_port(6819)
        self._start_cluster("far", ("node1",), "node1", ACCOUNTING)
        self._start_cluster("near", ("head",), "head", ACCOUNTING)
        until(lambda: self.run("sinfo", "--clusters=far").returncode == 0, self.logs)

    def _await_port(self, port):
        until(lambda: f":{port} " in self.ask("ss", "--listening", "--tcp", "--numeric"), self.logs)

    def queued_far(self):
        return (
            self.ask("squeue", "--clusters=far", "--noheader", "--format=%i")
            .replace("CLUSTER: far", "")
            .split()
        )
