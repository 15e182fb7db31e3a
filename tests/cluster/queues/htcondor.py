"""A real HTCondor, from Debian's package. As at most sites, its execute node cannot submit jobs."""

import os

from tests.cluster.driving import until
from tests.cluster.queues.hosts import Site, unpacked

CONFIGURATION = """\
RELEASE_DIR = {usr}
LIBEXEC = $(RELEASE_DIR)/libexec/condor
LOCAL_DIR = {folder}/$(HOSTNAME)
LOG = $(LOCAL_DIR)/log
SPOOL = $(LOCAL_DIR)/spool
EXECUTE = $(LOCAL_DIR)/execute
LOCAL_DISK_LOCK_DIR = $(LOG)
DAEMONS_head = COLLECTOR NEGOTIATOR SCHEDD
DAEMONS_node1 = STARTD
DAEMON_LIST = MASTER $(DAEMONS_$(HOSTNAME))
CONDOR_HOST = head
NETWORK_INTERFACE = cable
ENABLE_IPV6 = false
USE_SHARED_PORT = false
UID_DOMAIN = test
TRUST_UID_DOMAIN = true
FILESYSTEM_DOMAIN = test
SEC_DEFAULT_AUTHENTICATION_METHODS = CLAIMTOBE
SEC_CLIENT_AUTHENTICATION_METHODS = CLAIMTOBE
ALLOW_READ = *
ALLOW_WRITE = *
ALLOW_DAEMON = *
ALLOW_NEGOTIATOR = *
ALLOW_ADMINISTRATOR = *
SUBMIT_ALLOW_GETENV = false
NUM_CPUS = 8
MEMORY = 64000
use FEATURE : PartitionableSlot
NEGOTIATOR_INTERVAL = 2
NEGOTIATOR_MIN_INTERVAL = 1
NEGOTIATOR_CYCLE_DELAY = 1
SCHEDD_INTERVAL = 2
SCHEDD_MIN_INTERVAL = 1
UPDATE_INTERVAL = 2
# By default it sends mail, tunes the kernel, makes control groups, tries Docker and runs benchmarks.
MAIL = /bin/true
SENDMAIL = /bin/true
ENABLE_KERNEL_TUNING = false
BASE_CGROUP =
DOCKER =
STARTER_LIST = STARTER
SINGULARITY =
JAVA =
ENABLE_URL_TRANSFERS = false
STARTD_DETECT_GPUS =
RUNBENCHMARKS = false
MOUNT_UNDER_SCRATCH =
PREEN =
"""


class HTCondor(Site):
    hosts = ("head", "node1")
    settings = (("queue", "htcondor"), ("directives", 'requirements = Machine == "node1"'))
    obstacle = "hold = true"
    stuck = ("held", "Held", "submitted on hold")

    def boot(self):
        usr = unpacked("htcondor") / "usr"
        for host in self.hosts:
            for name in ("log", "spool", "execute"):
                (self.folder / host / name).mkdir(parents=True)
        configuration = self.write("condor_config", CONFIGURATION.format(usr=usr, folder=self.folder))
        self.environment |= {"CONDOR_CONFIG": str(configuration), "USER": "daemon", "LOGNAME": "daemon"}
        self.environment["PATH"] += f"{os.pathsep}{usr / 'bin'}"
        # It runs no job of root's. This is an ordinary user, to whom the tests' own files belong.
        self.as_user = ["unshare", "--map-user=daemon", "--map-group=daemon"]
        for host in self.hosts:
            self.start(host, usr / "sbin/condor_master", "-f")
            until(lambda: self.run("condor_q").returncode == 0, self.logs)
        until(lambda: self.run("condor_status", "-af", "Name").stdout, self.logs)

    def queued(self):
        return self.ask("condor_q", "-af", "ClusterId").split()

    def mend(self, job):
        """A hold has no cause to remove."""

    def submit_other(self):
        job = self.write("other.sub", "executable = /bin/sleep\narguments = 3000\nqueue\n")
        return self.ask("condor_submit", "-terse", job).split(".")[0]
